"""The view that adds the sensors' costs to the plans that were tried, and picks the best plan for each budget."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.decision.names import OPTIMAL, WITHOUT_SENSOR
from preposterior.analyses.decision.pricing import Offer, chance_of_loss
from preposterior.analyses.decision.system.problem import NO_PLAN_NAME
from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Label, Result, Variable
from preposterior.estimation.monte_carlo import labelling
from preposterior.policies import draws
from preposterior.policies.parts import SENSOR
from preposterior.stage.views import take
from preposterior.structure.system import with_rounding

# A plan is best only if it saves this share of the cost of every plan that is cheaper to buy.
_LEAST_SAVING = 1e-6
# These variables of the job serve only this view.
_INNER = (
    "cost_by_replicate",
    "cost_by_draw",
    "sensor",
    "sensor_gain",
    "sensor_gain_se",
    "alarm_rule",
    "alarm_excess",
    "alarm_excess_se",
)


@dataclass(frozen=True)
class BestPlans:
    """The job's dimension `strategy` has the plans too. A plan's name lists its `components` in this order.

    Each variable x with that dimension keeps the strategies, and gives `best_x` at the best plan for each of the
    `budgets`. With no budgets there is no such plan.
    """

    offers: tuple[Offer, ...]
    budgets: tuple[float, ...]
    components: tuple[str, ...]

    def __call__(self, result: Result, /) -> Result:
        tried = result.labels["strategy"]
        variables = take(result.variables, "strategy", [tried.index(name) for name in WITHOUT_SENSOR])
        variables = {name: variable for name, variable in variables.items() if name not in _INNER}
        labels: dict[str, tuple[Label, ...]] = {**result.labels, "strategy": WITHOUT_SENSOR}
        del labels["replicate"]
        labels.pop("draw", None)
        if not self.budgets:
            return Result(labels, variables, warnings=result.warnings)

        # The first plan is to buy no sensor.
        with_sensors = [row for row, label in enumerate(tried) if label not in WITHOUT_SENSOR]
        plans = [tried.index(OPTIMAL), *with_sensors]
        by_plan = take(result.variables, "strategy", plans)
        sensors = by_plan["sensor"].values
        sensor_prices, whole_costs = self._sensor_costs(result.labels["component"], sensors)
        prices = sensor_prices.sum(axis=2)
        by_plan = _with_sensor_costs(by_plan, whole_costs)
        costs = by_plan["cost"].values
        chosen = self._best(costs, prices)
        by_plan["price"] = Variable(("demand", "strategy"), prices)
        for name, variable in by_plan.items():
            if "strategy" in variable.dimensions and name not in ("cost_by_replicate", "sensor_gain", "sensor_gain_se"):
                variables[f"best_{name}"] = _at_best(variable, chosen)

        names = self._plan_names([tried[row] for row in plans])
        variables["best"] = Variable(("demand", "budget"), np.array(names)[chosen])
        variables["plan_cost"] = Variable(("demand", "plan"), costs)
        variables["plan_price"] = Variable(("demand", "plan"), np.where(np.isnan(costs), np.nan, prices))
        if "cost_se" in by_plan:
            variables["plan_cost_se"] = Variable(("demand", "plan"), by_plan["cost_se"].values)
        labels["sensor"] = tuple(sorted({offer.sensor for offer in self.offers}))
        if self.offers:
            variables |= self._break_even(by_plan, labels["component"], labels["sensor"])
        else:
            del labels["sensor"]
        return Result({**labels, "budget": self.budgets, "plan": names}, variables, warnings=result.warnings)

    def _break_even(
        self, by_plan: dict[str, Variable], components: tuple[Label, ...], sensors: tuple[Label, ...]
    ) -> dict[str, Variable]:
        """Return the price at which the cheapest plan with each sensor equals the cheapest without, for any budget.

        That is NaN for a sensor which no plan that was tried has.
        """
        costs = np.nan_to_num(by_plan["cost"].values, nan=np.inf)
        quoted, values, errors = np.full((3, len(costs), len(components), len(sensors)), np.nan)
        for offer, (demand, by_its_plan) in product(self.offers, enumerate(costs)):
            k = components.index(offer.component)
            place = (demand, k, sensors.index(offer.sensor))
            quoted[place] = offer.price
            has_it = by_plan["sensor"].values[demand, :, k] == offer.sensor
            if has_it.any():
                with_it, without_it = (np.where(is_one, by_its_plan, np.inf).argmin() for is_one in (has_it, ~has_it))
                # If not all the plans were tried, the one that merely lacks this sensor may be the better rival.
                saving = by_its_plan[without_it] - by_its_plan[with_it]
                values[place] = offer.price + min(saving, by_plan["sensor_saving"].values[demand, with_it, k])
                if "cost_se" in by_plan:
                    errors[place] = by_plan["sensor_saving_se"].values[demand, with_it, k]
        arrays = {"quoted_price": quoted, "break_even": values} | (
            {"break_even_se": errors} if "cost_se" in by_plan else {}
        )
        return {name: Variable(("demand", "component", "sensor"), array) for name, array in arrays.items()}

    def _sensor_costs(self, components: tuple[Label, ...], sensors: NDArray[np.str_]) -> tuple[Floats, Floats]:
        """Return what each of the `sensors` (demand, plan, component) costs to buy, and in all."""
        prices = np.zeros(sensors.shape)
        running_costs = np.zeros(sensors.shape)
        position_of = {name: position for position, name in enumerate(components)}
        for offer in self.offers:
            k = position_of[offer.component]
            is_bought = sensors[..., k] == offer.sensor
            prices[is_bought, k] = offer.price
            running_costs[is_bought, k] = offer.running_cost
        return prices, prices + running_costs

    def _best(self, costs: Floats, prices: Floats) -> Integers:
        """Return the best plan (demand, budget), from their costs and prices (demand, plan)."""
        best = []
        for budget in self.budgets:
            is_allowed = (prices <= with_rounding(budget)) & ~np.isnan(costs)
            least_cost = np.where(is_allowed, costs, np.inf).min(axis=1, keepdims=True)
            is_as_good = is_allowed & (costs <= least_cost + _LEAST_SAVING * np.abs(least_cost))
            best.append(np.where(is_as_good, prices, np.inf).argmin(axis=1))
        return np.column_stack(best)

    def _plan_names(self, labels: list[Label]) -> tuple[str, ...]:
        """Write each plan with its sensors in the order of the study's components."""

        def position_of_component(component_and_sensor: str) -> int:
            return self.components.index(component_and_sensor.partition(":")[0])

        plans = (str(label).split("+") for label in labels[1:])
        return (NO_PLAN_NAME, *("+".join(sorted(plan, key=position_of_component)) for plan in plans))


def _with_sensor_costs(by_plan: dict[str, Variable], sensor_costs: Floats) -> dict[str, Variable]:
    """Add the costs (demand, plan, component) of the sensors, and find what each plan and each of its sensors saves."""
    totals = sensor_costs.sum(axis=2)
    is_sensor_part = np.arange(by_plan["cost_part"].values.shape[-1]) == SENSOR
    additions = {"cost": totals, "cost_part": totals[..., None] * is_sensor_part, "own_cost": sensor_costs}
    changed = dict(by_plan)
    if "cost_if_independent" in by_plan:
        additions["cost_if_independent"] = totals
    if "cost_by_draw" in by_plan:
        by_draw = changed.pop("cost_by_draw").values
        chance = chance_of_loss(by_draw[:, :1] - by_draw, totals)
        changed |= labelling.variables({"loss_probability": (("demand", "strategy"), chance)})
    for name, amounts in additions.items():
        changed[name] = by_plan[name]._replace(values=by_plan[name].values + amounts)

    replicates = by_plan["cost_by_replicate"].values
    saving, error = draws.estimate(replicates[:, :1] - replicates)
    changed["saving"] = Variable(("demand", "strategy"), saving - totals)
    changed["sensor_saving"] = by_plan["sensor_gain"]._replace(values=by_plan["sensor_gain"].values - sensor_costs)
    if "cost_se" in by_plan:
        changed["saving_se"] = Variable(("demand", "strategy"), np.asarray(error))
        changed["sensor_saving_se"] = by_plan["sensor_gain_se"]
    return changed


def _at_best(variable: Variable, chosen: Integers) -> Variable:
    """Replace a variable's dimension `strategy` by `budget`, at the plans that are `chosen` (demand, budget)."""
    others = [dimension for dimension in variable.dimensions[1:] if dimension != "strategy"]
    values = np.moveaxis(variable.values, variable.dimensions.index("strategy"), 1)
    by_demand = [by_plan[best_plans] for by_plan, best_plans in zip(values, chosen, strict=True)]
    return Variable(("demand", "budget", *others), np.array(by_demand))
