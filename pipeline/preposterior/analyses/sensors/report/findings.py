"""The sentences of a `plan` stage. Each is about one cell at one level, with only its own plans and components.

A plan is named by the components that get a sensor, as in `pump+valve`.
"""

from typing import NamedTuple

from xarray import Dataset

from preposterior.report.selection import evenly_spaced, standard_error
from preposterior.report.wording import full_text, join_names, short_text

_NO_SENSORS = "none"


class Recommendation(NamedTuple):
    """What to do with one budget. The `finding` repeats the `advice`, and adds the lead over a worse runner-up."""

    advice: str
    finding: str


def budget_recommendations(cell: Dataset, most: int) -> list[Recommendation]:
    """Recommend a plan for up to `most` of the cell's budgets, if it has any."""
    if "best" not in cell:
        return []
    budgets = cell if "budget" in cell.dims else cell.expand_dims("budget")
    # A budget that only another cell of the sweep has is padded with an empty name.
    budgets = budgets.isel(budget=(budgets["best"] != "").values)
    return [_recommend(budgets.isel(budget=position)) for position in evenly_spaced(budgets.sizes["budget"], most)]


def best_sensor_finding(cell: Dataset) -> str:
    """Say what the inspection leaves without sensors, and which single sensor is the best value."""
    sensor = cell.isel(cell["rank"].argmin(...))
    return (
        f"The inspection alone leaves {_remaining(cell, _NO_SENSORS):.1%} of the prior variance. "
        f"The sensor that removes the most for its cost is that on {full_text(sensor['component'])}: "
        f"it removes {float(sensor['removed']):.2%}, and costs {short_text(sensor['sensor_cost'])}."
    )


def _recommend(at_budget: Dataset) -> Recommendation:
    best = full_text(at_budget["best"])
    advice = f"With a budget of {short_text(at_budget['budget'])}, fit {_describe_plan(best)}."
    if best != _NO_SENSORS:
        cost = short_text(at_budget["cost"].sel(plan=best))
        before = _remaining(at_budget, _NO_SENSORS)
        after = _remaining(at_budget, best)
        advice += f" That costs {cost}, and cuts the variance left from {before:.1%} to {after:.1%}."

    runner_up = full_text(at_budget["runner_up"])
    if not runner_up:
        return Recommendation(advice, finding=advice)
    if at_budget["decisive"]:
        lead = f"The runner-up is really worse: it leaves {100 * float(at_budget['lead']):.2g}% more."
        return Recommendation(advice, finding=f"{advice} {lead}")
    caveat = " within the simulation error" if standard_error(at_budget, "lead") > 0 else ""
    advice += f" The runner-up, {_describe_plan(runner_up)}, does as well{caveat}."
    return Recommendation(advice, finding=advice)


def _remaining(cell: Dataset, plan: str) -> float:
    """Return the share of the prior variance that a plan leaves."""
    return float(cell["remaining"].sel(plan=plan))


def _describe_plan(plan: str) -> str:
    """Put a plan's name into words, as in `sensors on pump and valve`."""
    if plan == _NO_SENSORS:
        return "no sensor"
    components = plan.split("+")
    noun = "sensors" if len(components) > 1 else "a sensor"
    return f"{noun} on {join_names(components)}"
