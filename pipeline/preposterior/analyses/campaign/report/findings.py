"""The sentences of a `campaign` stage.

`campaigns` are the results of one component in one cell, by the `DESIGN_DIMENSIONS` in rising order and by the
observation: `state` for inspections, or `monitored` for sensors. A `campaign` is one point of that grid.
"""

import math

from xarray import Dataset

from preposterior.errors import counted
from preposterior.report.state_names import selected_labels
from preposterior.report.tables.money import money
from preposterior.report.wording import duration, full_text

DESIGN_DIMENSIONS = ("units", "inspections", "horizon")
# A campaign is worth a mention if it reaches this share of the target, for under this share of the cheapest's cost.
_NEARLY = 0.9
_MUCH_CHEAPER = 0.8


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
        f"That costs {money(cell, cheapest['cost'])} and removes {removed:.0%}{caveat}."
    )

    other_observation = "monitored" if cheapest["observation"] == "state" else "state"
    rival = _cheapest_reaching(campaigns.sel(observation=other_observation), target)
    if rival is not None:
        advice += f" The other way, to {instruction(rival)}, costs {money(cell, rival['cost'])}."
    near_miss = _cheapest_reaching(campaigns, _NEARLY * target)
    if near_miss is not None and near_miss["cost"] < _MUCH_CHEAPER * cheapest["cost"]:
        # The share is rounded down, so that it cannot appear to reach the target.
        share = math.floor(100 * _share_removed(near_miss)) / 100
        advice += (
            f" A much cheaper campaign just misses the target: to {instruction(near_miss)}, costs "
            f"{money(cell, near_miss['cost'])} and removes {share:.0%}."
        )
    return advice


def cheapest_labels(cell: Dataset) -> dict[str, str]:
    """Return the labels of the cheapest campaign that reaches the cell's target."""
    design = {name: full_text(cell[f"cheapest_{name}"]) for name in (*DESIGN_DIMENSIONS, "observation")}
    return selected_labels(cell) | design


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


def _units(campaign: Dataset) -> str:
    """Say how many units a campaign has, and how they start."""
    count = int(campaign["units"])
    if "start_state" not in campaign:
        return counted(count, "new unit")
    state = full_text(campaign["start_state"].values.flat[0])
    if state:
        return f"{counted(count, 'unit')} that start in state {state}"
    return f"{count:,} of the fleet's working units, from their present states,"


def instruction(campaign: Dataset) -> str:
    """Say how to carry out a campaign, as in `inspect 10 new units 4 times, evenly over 8 years`."""
    units = _units(campaign)
    span = duration(campaign, campaign["horizon"])
    if campaign["observation"] == "monitored":
        return f"fit sensors to {units} for {span}"
    inspections = int(campaign["inspections"])
    if inspections > 1:
        return f"inspect {units} {inspections} times, evenly over {span}"
    return f"inspect {units} once, after {span}"
