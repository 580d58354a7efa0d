"""The view that names and orders the plans as the study file lists the components."""

from dataclasses import dataclass, replace

import numpy as np

from preposterior.analyses.sensors.plans import NO_PLAN, name_of
from preposterior.engine.protocol import Result, Variable
from preposterior.stage.views import Arrangement, take


@dataclass(frozen=True)
class PlanNames:
    """After the arrangement, names the plans in file order, and puts the smaller ones first."""

    arrangement: Arrangement

    def __call__(self, result: Result, /) -> Result:
        result = self.arrangement(result)
        position = {str(name): k for k, name in enumerate(result.labels["component"])}

        def members(plan: object) -> list[str]:
            return [] if plan == NO_PLAN else sorted(str(plan).split("+"), key=position.__getitem__)

        plans = [members(plan) for plan in result.labels["plan"]]
        order = sorted(range(len(plans)), key=lambda i: (len(plans[i]), [position[name] for name in plans[i]]))
        variables = take(result.variables, "plan", order)
        for name in variables.keys() & {"best", "runner_up"}:
            dimensions, values = variables[name]
            renamed = [name_of(members(plan)) if plan else "" for plan in values.flat]
            variables[name] = Variable(dimensions, np.reshape(renamed, values.shape))
        labels = {**result.labels, "plan": tuple(name_of(plans[i]) for i in order)}
        return replace(result, labels=labels, variables=variables)
