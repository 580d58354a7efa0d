"""The sentences of a `campaign` stage.

`campaigns` are the results of one component in one cell, by the `DESIGN_DIMENSIONS` in rising order and by the
observation: `state` for inspections, or `monitored` for sensors. A `campaign` is one point of that grid.
"""

import math

from xarray import Dataset

from preposterior.errors import counted
from preposterior.report.wording import full_text, short_text, time_with_unit

DESIGN_DIMENSIONS = ("units", "inspections", "horizon")


def target_advice(campaigns: Dataset, cell: Dataset) -> str:
    """Advise the cheapest campaign that reaches the cell's target, or say how near the best one comes."""
    target = float(cell["target"])
    goal = f"remove {100 * target:g}% of the variance of the rates of {full_text(campaigns['component'])}"
    if cell["cheapest_cost"].isnull():
        best = campaigns.isel(campaigns["remaining"].argmin(...))
        # The share is rounded down, so that it cannot appear to reach the target.
        most_removed = math.floor(1000 * _share_removed(best)) / 1000
        return f"None of these campaigns can {goal}. The most is {most_removed:.1%}: {instruction(best)}."

    design = {name: cell[f"cheapest_{name}"].item() for name in (*DESIGN_DIMENSIONS, "observation")}
    cheapest = campaigns.sel(design)
    removed = _share_removed(cheapest)
    is_marginal = removed - target < 2 * float(cheapest["remaining_se"])
    caveat = ", within the simulation error of the target" if is_marginal else ""
    advice = (
        f"To {goal} most cheaply, {instruction(cheapest)}. "
        f"That costs {short_text(cheapest['cost'])} and removes {removed:.0%}{caveat}."
    )

    other_observation = "monitored" if cheapest["observation"] == "state" else "state"
    rival = _cheapest_reaching(campaigns.sel(observation=other_observation), target)
    if rival is not None:
        advice += f" The other way, to {instruction(rival)}, costs {short_text(rival['cost'])}."
    return advice


def largest_campaign_finding(campaigns: Dataset) -> str:
    """Compare inspections with sensors, for the most units, the most inspections and the longest horizon."""
    largest = campaigns.isel(dict.fromkeys(DESIGN_DIMENSIONS, -1))
    inspected = largest.sel(observation="state")
    monitored = largest.sel(observation="monitored")
    return (
        f"If you {instruction(inspected)}, that removes {_share_removed(inspected):.0%} of the variance of the rates "
        f"of {full_text(largest['component'])}, and sensors on them would remove {_share_removed(monitored):.0%}."
    )


def _share_removed(campaign: Dataset) -> float:
    return 1 - float(campaign["remaining"])


def _cheapest_reaching(campaigns: Dataset, target: float) -> Dataset | None:
    """Return the cheapest campaign that removes at least the target's share of the variance, if any does."""
    costs = campaigns["cost"].where(campaigns["remaining"] <= 1 - target)
    if costs.isnull().all():
        return None
    return campaigns.isel(costs.argmin(...))


def instruction(campaign: Dataset) -> str:
    """Say how to carry out a campaign, as in `inspect 10 units 4 times, evenly over 8 years`."""
    units = counted(int(campaign["units"]), "unit")
    duration = time_with_unit(campaign, campaign["horizon"])
    if "time_unit" not in campaign.attrs:
        duration = f"a time of {duration}"
    if campaign["observation"] == "monitored":
        return f"fit sensors to {units} for {duration}"
    inspections = int(campaign["inspections"])
    if inspections > 1:
        return f"inspect {units} {inspections} times, evenly over {duration}"
    return f"inspect {units} once, after {duration}"
