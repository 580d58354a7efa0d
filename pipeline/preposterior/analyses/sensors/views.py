"""The view that names and orders the plans as the study file lists the components."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from preposterior.analyses.sensors.plans import NAME_SEPARATOR, NO_PLAN, plan_name
from preposterior.engine.protocol import Result, Variable
from preposterior.stage.views import Arrangement, take

# The values of these variables are the names of plans.
_PLAN_VARIABLES = ("best", "runner_up")


@dataclass(frozen=True)
class PlanNames:
    """Applies the `arrangement`, lists each plan's components in the order of the file, and puts small plans first.

    A job lists them in name order, so that reordering the file computes nothing again.
    """

    arrangement: Arrangement

    def __call__(self, result: Result, /) -> Result:
        result = self.arrangement(result)
        file_order = _FileOrder([str(name) for name in result.labels["component"]])
        plans = [str(plan) for plan in result.labels["plan"]]
        order = sorted(range(len(plans)), key=lambda position: file_order.sort_key(plans[position]))

        labels = {**result.labels, "plan": tuple(file_order.rename(plans[position]) for position in order)}
        variables = take(result.variables, "plan", order)
        for name in _PLAN_VARIABLES:
            if name in variables:
                dimensions, values = variables[name]
                # The runner-up has no name where only one plan is affordable.
                renamed = [file_order.rename(str(plan)) if plan else "" for plan in values.flat]
                variables[name] = Variable(dimensions, np.reshape(renamed, values.shape))
        return replace(result, labels=labels, variables=variables)


class _FileOrder:
    """The order of the components in the study file, applied to the names of plans."""

    def __init__(self, component_names: Sequence[str]) -> None:
        self._names = component_names
        self._positions = {name: position for position, name in enumerate(component_names)}

    def rename(self, plan: str) -> str:
        return plan_name(self._names[position] for position in self._watched_positions(plan))

    def sort_key(self, plan: str) -> tuple[int, list[int]]:
        positions = self._watched_positions(plan)
        return len(positions), positions

    def _watched_positions(self, plan: str) -> list[int]:
        if plan == NO_PLAN:
            return []
        return sorted(self._positions[name] for name in plan.split(NAME_SEPARATOR))
