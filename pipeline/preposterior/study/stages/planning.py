"""The settings of `plan`."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from preposterior.analyses.planning.plans import NO_PLAN, Question, name_of
from preposterior.analyses.planning.pricing import ExactPlans, SimulatedPlans
from preposterior.analyses.planning.search import RIVALS, RUNGS, Searched
from preposterior.engine.protocol import Job, Result, Variable
from preposterior.engine.stage import Cell
from preposterior.study.checking import Problem, within
from preposterior.study.grids import Grid, NotNegativeGrid
from preposterior.study.scope import Scope
from preposterior.study.stages import limits
from preposterior.study.stages.levels import levels
from preposterior.study.stages.settings import Simulated, arrangement, check_size
from preposterior.study.view import Arrangement, take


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


class PlanSettings(Simulated):
    level: Grid
    budget: NotNegativeGrid | None = None

    names: ClassVar[tuple[str, ...]] = (
        *("component", "transition", "level", "plan", "budget", "prior_shape", "prior_rate", "prior_loss", "samples"),
        *("loss", "cost", "remaining", "on_front", "watched", "sensor_cost", "removed", "removed_per_cost", "rank"),
        *("best", "runner_up", "lead", "decisive"),
    )

    def own_cell(self, scope: Scope) -> Cell:
        names = scope.chosen(None, scope.structure.names())
        clock = levels(scope, self.level, names)
        for each in clock.components:
            with within("components", each.name, top=True):
                if each.cost is None:
                    raise Problem("is missing, and a plan needs the cost of each component's sensor.", "cost")
                if each.name == NO_PLAN or "+" in each.name:
                    raise Problem(
                        f"cannot be part of a plan's name, which is {NO_PLAN} or names joined by +. Rename it."
                    )
        if not any(each.weight for each in clock.components):
            raise Problem("has nothing to learn: every component's weight is 0.")
        limits.check_time_kept(clock, "a plan")
        question = Question(clock, tuple(sorted(self.budget.values)) if self.budget else ())
        found = len(clock.points) * (RUNGS + (RIVALS + 1) * len(question.budgets))
        plans = len(names) + found if question.searched else 2 ** len(names)
        rows = sum(len(each.priors) for each in clock.components)
        check_size(2 * len(clock.points) * plans * rows, "Use fewer levels or budgets in one stage.")
        job: Job
        if self.is_exact:
            limits.check_exact_levels(clock)
            job = ExactPlans(question)
        else:
            job = SimulatedPlans(question=question, method=self.method, effort=self.effort(), seed=scope.seed)
        view = PlanNames(arrangement(scope, names, {"level": self.level, "budget": self.budget}))
        return Cell(Searched(question=question, seed=scope.seed, main=job) if question.searched else job, view)
