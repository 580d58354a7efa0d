"""The sentences of a `plan` stage. Each is about one cell at one level, with only its own plans and components.

A plan is named by the components that get a sensor, as in `pump+valve`.
"""

from typing import NamedTuple

from xarray import Dataset

from preposterior.report.selection import evenly_spaced, standard_error
from preposterior.report.state_names import selected_labels
from preposterior.report.tables.money import money
from preposterior.report.wording import full_text, join_names

_NO_SENSORS = "none"
# A plan is worth a mention if it gains this share of what the best does, for at most this share of its cost.
_NEARLY = 0.85
_MUCH_CHEAPER = 0.7


class Recommendation(NamedTuple):
    """What to do with one budget. The `finding` repeats the `advice`, and adds the lead over a worse runner-up."""

    advice: str
    finding: str
    labels: dict[str, str]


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
        f"it removes {float(sensor['removed']):.2%}, and costs {money(cell, sensor['sensor_cost'])}."
    )


def _recommend(at_budget: Dataset) -> Recommendation:
    best = full_text(at_budget["best"])
    advice = f"With a budget of {money(at_budget, at_budget['budget'])}, fit {_describe_plan(best)}."
    if best != _NO_SENSORS:
        cost = money(at_budget, at_budget["cost"].sel(plan=best))
        before = _remaining(at_budget, _NO_SENSORS)
        after = _remaining(at_budget, best)
        advice += f" That costs {cost}, and cuts the variance left from {before:.1%} to {after:.1%}."
        advice += _cheaper_alternative(at_budget, best)

    labels = {**selected_labels(at_budget), "plan": best}
    runner_up = full_text(at_budget["runner_up"])
    if not runner_up:
        return Recommendation(advice, finding=advice, labels=labels)
    if at_budget["decisive"]:
        lead = (
            f"The next best plan, {_describe_plan(runner_up)}, would leave {100 * float(at_budget['lead']):.2g} "
            "percentage points more of the variance. That difference is beyond any error of the computation."
        )
        return Recommendation(advice, finding=f"{advice} {lead}", labels=labels)
    caveat = " within the simulation error" if standard_error(at_budget, "lead") > 0 else ""
    advice += f" The runner-up, {_describe_plan(runner_up)}, does as well{caveat}."
    return Recommendation(advice, finding=advice, labels=labels)


def _cheaper_alternative(cell: Dataset, best: str) -> str:
    """Return a sentence to append if a plan that is much cheaper than the best gains nearly as much."""
    gains = _remaining(cell, _NO_SENSORS) - cell["remaining"]
    share_of_gain = gains / gains.sel(plan=best)
    is_alternative = (share_of_gain >= _NEARLY) & (cell["cost"] <= _MUCH_CHEAPER * cell["cost"].sel(plan=best))
    costs = cell["cost"].where(is_alternative & (cell["plan"] != best))
    if costs.isnull().all():
        return ""
    cheapest = costs.argmin(...)
    return (
        f" For {money(cell, costs.min())}, {_describe_plan(full_text(cell['plan'].isel(cheapest)))} would gain "
        f"{float(share_of_gain.isel(cheapest)):.0%} as much."
    )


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
