"""The views that add the campaigns' costs, their Pareto front, the cheapest that reaches a target, and their net worth.

Since they are views, a new price, target or size of fleet computes nothing again.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from preposterior.analyses.campaign.designs import DESIGN_DIMENSIONS
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Variable
from preposterior.estimation.pareto import front
from preposterior.model.costs import Costs
from preposterior.structure.system import with_rounding

# Each component chooses among all the combinations of these dimensions.
_OPTION_DIMENSIONS = (*DESIGN_DIMENSIONS, "observation")
# These are the dimensions of `remaining`, and of every array here that has no other shape stated.
_DIMENSIONS = ("component", *_OPTION_DIMENSIONS)
# The remaining variance lengthens a horizon by at most this share, so that it decides only between equal horizons.
_TIE_BREAK = 1e-9


@dataclass(frozen=True)
class CampaignPricing:
    """Prices the campaigns by the `costs` of each component, which are in name order, as the job's result is.

    A component's costs have at most one inspection, which costs the same in every state, and at most one sensor, which
    has no name and no running cost. An observation whose instrument is absent has the cost NaN, and is never chosen.
    `target` is the share of the variance to remove.
    """

    costs: tuple[Costs, ...]
    target: float | None

    def __call__(self, result: Result, /) -> Result:
        cost = self._campaign_costs(result)
        variables = {**result.variables, "cost": Variable(_DIMENSIONS, cost)}
        if "remaining" in variables:
            variables["on_front"] = Variable(_DIMENSIONS, _on_front(cost, variables["remaining"].values))
        if self.target is not None:
            variables |= _cheapest_campaigns(result, cost, self.target)
            variables["target"] = Variable((), np.array(self.target))
        return replace(result, variables=variables)

    def _campaign_costs(self, result: Result) -> Floats:
        """Return each campaign's cost. Inspecting pays for each look at each unit, and monitoring for each sensor."""
        units = np.array(result.labels["units"])[:, None, None]
        inspections = np.array(result.labels["inspections"])[:, None]
        inspected = result.labels["observation"].index("state")
        monitored = result.labels["observation"].index("monitored")
        cost = np.empty([len(result.labels[dimension]) for dimension in _DIMENSIONS])
        for component, costs in enumerate(self.costs):
            cost[component, ..., inspected] = units * inspections * _inspection_price(costs)
            cost[component, ..., monitored] = units * _sensor_price(costs)
        return cost


@dataclass(frozen=True)
class ForFleet:
    """Turns each worth for one unit into that for a fleet of this `size`, and takes off the cost if there is one."""

    size: int

    def __call__(self, result: Result, /) -> Result:
        variables = {**result.variables, "fleet_size": Variable((), np.array(self.size))}
        for name in ("worth", "worth_se", "perfect_worth", "perfect_worth_se"):
            variables[name] = variables[name]._replace(values=self.size * variables[name].values)
        if "cost" in variables:
            cost = variables["cost"].values
            variables["net_worth"] = Variable(_DIMENSIONS, variables["worth"].values - cost)
            errors = np.where(np.isnan(cost), np.nan, variables["worth_se"].values)
            variables["net_worth_se"] = Variable(_DIMENSIONS, errors)
        return replace(result, variables=variables)


def _inspection_price(costs: Costs) -> float:
    if not costs.inspections:
        return math.nan
    (inspection,) = costs.inspections
    # A cost that varied by state would need the states that the campaign finds, which the result does not keep.
    (price,) = set(inspection.cost)
    return price


def _sensor_price(costs: Costs) -> float:
    return math.nan if costs.sensor_price is None else costs.sensor_price


def _on_front(cost: Floats, remaining: Floats) -> Floats:
    """Return 1 for each campaign that is its component's best for some budget, and 0 for the others."""
    on_front = np.zeros(cost.shape)
    for component in range(len(cost)):
        is_priced = ~np.isnan(cost[component] + remaining[component])
        on_front[component, is_priced] = front(cost[component, is_priced], remaining[component, is_priced])
    return on_front


def _cheapest_campaigns(result: Result, cost: Floats, target: float) -> dict[str, Variable]:
    """Return the design, observation and cost of each component's cheapest campaign that reaches the target.

    Time costs nothing here, so of equally cheap campaigns the shortest wins, and then the one that teaches most. Where
    no campaign reaches the target, the numbers are NaN and the observation is empty.
    """
    remaining = result.variables["remaining"].values
    component_count = len(cost)
    reaches_target = remaining <= 1 - target
    eligible_cost = np.where(reaches_target, np.nan_to_num(cost, nan=np.inf), np.inf).reshape(component_count, -1)
    least_cost = eligible_cost.min(axis=1)
    is_reached = np.isfinite(least_cost)
    is_cheapest = eligible_cost <= with_rounding(least_cost[:, None])

    horizons = np.array(result.labels["horizon"])[:, None]
    duration = (horizons * (1 + _TIE_BREAK * remaining)).reshape(component_count, -1)
    winners = np.where(is_cheapest, duration, np.inf).argmin(axis=1)

    variables = {}
    for dimension, positions in zip(_OPTION_DIMENSIONS, np.unravel_index(winners, cost.shape[1:]), strict=True):
        labels = np.array(result.labels[dimension])[positions]
        missing = "" if dimension == "observation" else np.nan
        variables[f"cheapest_{dimension}"] = Variable(("component",), np.where(is_reached, labels, missing))
    variables["cheapest_cost"] = Variable(("component",), np.where(is_reached, least_cost, np.nan))
    return variables
