"""The decision that a whole system poses, and the plans of sensors that can be bought for it."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from preposterior.key_marks import Setting
from preposterior.model.component import Component
from preposterior.policies.parts import PARTS
from preposterior.policies.problem import UnitProblem
from preposterior.policies.timing import Timing
from preposterior.structure.system import System

# A plan has a number for each component: 0 for no sensor, or else the position of its sensor, counted from 1.
Plan = tuple[int, ...]
SYSTEM_PARTS = (*PARTS, "outage", "shortfall")
NO_PLAN_NAME = "none"
# Up to this many plans are all tried.
MOST_LISTED_PLANS = 64


class Prices(NamedTuple):
    """For each component, what no sensor and each of its sensors costs to buy, and costs in all."""

    purchase: tuple[tuple[float, ...], ...]
    whole: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class SystemProblem:
    """A `system` whose components pose the problems in `units`, in its own order.

    While the system's level φ is below the `demand`, a unit of time costs `outage_cost` + `shortfall_cost` × (demand −
    φ).
    """

    units: Annotated[tuple[UnitProblem, ...], Setting("components or their settings")]
    system: Annotated[System, Setting("system")]
    demand: float
    outage_cost: float
    shortfall_cost: float

    @property
    def timing(self) -> Timing:
        return self.units[0].timing

    @property
    def steps(self) -> int:
        assert self.timing.steps is not None
        return self.timing.steps

    @property
    def is_uncertain(self) -> bool:
        return any(unit.is_uncertain for unit in self.units)

    @property
    def sensor_counts(self) -> list[int]:
        return [len(unit.component.costs.sensors) for unit in self.units]

    @property
    def plans_can_be_listed(self) -> bool:
        return math.prod(count + 1 for count in self.sensor_counts) <= MOST_LISTED_PLANS

    def all_plans(self) -> list[Plan]:
        """Return every plan that has a sensor."""
        return list(itertools.product(*(range(count + 1) for count in self.sensor_counts)))[1:]

    def sensor_names(self, plan: Plan) -> list[str]:
        """Return the name of each component's sensor, which is empty if it has none."""
        pairs = zip(self.units, plan, strict=True)
        return [unit.component.costs.sensors[sensor - 1].name if sensor else "" for unit, sensor in pairs]

    def plan_name(self, plan: Plan) -> str:
        pairs = zip(self.system.names, self.sensor_names(plan), strict=True)
        return "+".join(f"{component}:{sensor}" for component, sensor in pairs if sensor) or NO_PLAN_NAME

    @property
    def dependent_components(self) -> list[Component]:
        """The uncertain components that are like another, or that take their rates from one fit with another."""
        uncertain = [unit.component for unit in self.units if unit.is_uncertain]
        sources = [component.draws.source if component.draws else component.original for component in uncertain]
        counts = Counter(sources)
        return [component for component, source in zip(uncertain, sources, strict=True) if counts[source] > 1]
