"""The view that adds what the sensors cost, and names the best strategy.

A price is in no job's key, so changing it runs no solver.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from preposterior.analyses.decision.names import WITHOUT_SENSOR, YARDSTICKS
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Variable
from preposterior.estimation.monte_carlo import labelling
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.policies.parts import SENSOR

# A strategy is best only if it saves this share of the cost of every simpler one.
_LEAST_SAVING = 1e-6
_WHOLE_COSTS = ("cost", "cost_bound", "cost_low", "cost_high")
# With known rates, these variables are exact.
_EXACT_WITH_KNOWN_RATES = (
    "cost",
    "cost_bound",
    "cost_part",
    "saving",
    "break_even",
    "rule_cost",
    "alarm_cost",
    "fleet_loss_probability",
    "failure_probability",
)


class Offer(NamedTuple):
    """A sensor's `price`, and the present value of that part of its `running_cost` which is the same in any state."""

    component: str
    sensor: str
    price: float
    running_cost: float


@dataclass(frozen=True)
class Pricing:
    """Adds the `offers` to the costs of their strategies. Standard errors are kept only if some rates are uncertain."""

    offers: tuple[Offer, ...]
    is_uncertain: bool

    @property
    def sensors(self) -> tuple[str, ...]:
        return tuple(sorted({offer.sensor for offer in self.offers}))

    @property
    def strategies(self) -> tuple[str, ...]:
        """All the strategies, in the order in which they are shown."""
        return (*WITHOUT_SENSOR, *self.sensors, *YARDSTICKS)

    def __call__(self, result: Result, /) -> Result:
        components = result.labels["component"]
        strategies = result.labels["strategy"]
        prices = np.zeros((len(components), len(strategies)))
        running_costs = np.zeros(prices.shape)
        for offer in self.offers:
            place = (components.index(offer.component), strategies.index(offer.sensor))
            prices[place] = offer.price
            running_costs[place] = offer.running_cost

        variables = dict(result.variables)

        def add(name: str, amounts: Floats) -> None:
            variables[name] = variables[name]._replace(values=variables[name].values + amounts)

        for name in _WHOLE_COSTS:
            add(name, prices + running_costs)
        if self.sensors:
            add("alarm_cost", prices + running_costs)
        add("saving", -(prices + running_costs))
        add("cost_part", (prices + running_costs)[..., None] * (np.arange(len(result.labels["expense"])) == SENSOR))
        variables["best_strategy"] = self._best(result, variables["cost"].values)

        labels = dict(result.labels)
        for gains, name in (("gain_by_unit", "loss_probability"), ("gain_by_draw", "fleet_loss_probability")):
            dimensions, values = variables.pop(gains)
            del labels[dimensions[-1]]
            variables |= labelling.variables({name: (dimensions[:-1], chance_of_loss(values, prices + running_costs))})
        if self.sensors:
            labels["sensor"] = self.sensors
            columns = [strategies.index(sensor) for sensor in self.sensors]
            savings = variables["saving"].values[:, columns]
            by_sensor = {
                "quoted_price": np.where(np.isnan(savings), np.nan, prices[:, columns]),
                "break_even": savings + prices[:, columns],
                "break_even_se": variables["saving_se"].values[:, columns],
            }
            variables |= {name: Variable(("component", "sensor"), values) for name, values in by_sensor.items()}
        if not self.is_uncertain:
            for name in _EXACT_WITH_KNOWN_RATES:
                variables.pop(f"{name}_se", None)
            del variables["samples"]
        return replace(result, labels=labels, variables=variables)

    def _best(self, result: Result, costs: Floats) -> Variable:
        """Return the cheapest strategy that can be followed. Of those that tie, it is the simplest."""
        names = [*WITHOUT_SENSOR, *self.sensors]
        costs = costs[:, [result.labels["strategy"].index(name) for name in names]]
        least = np.nanmin(costs, axis=1, keepdims=True)
        is_cheapest = costs <= least + _LEAST_SAVING * np.abs(least)
        return Variable(("component",), np.array(names)[is_cheapest.argmax(axis=1)])


def chance_of_loss(gains: Floats, sensor_costs: Floats) -> Estimate:
    """Return the share of the `gains` (…, case) that fall short of the sensors' costs, with its standard error."""
    count = np.count_nonzero(~np.isnan(gains), axis=-1)
    with np.errstate(invalid="ignore"):
        share = np.count_nonzero(gains < sensor_costs[..., None], axis=-1) / count
        return Estimate(share, np.sqrt(share * (1 - share) / count))
