"""The settings of `plan`."""

from typing import ClassVar

from preposterior.analyses.sensors.plans import NO_PLAN, Question
from preposterior.analyses.sensors.pricing import ExactPlans, SimulatedPlans
from preposterior.analyses.sensors.search import RIVALS, RUNGS, Searched
from preposterior.analyses.sensors.views import PlanNames
from preposterior.engine.protocol import Job
from preposterior.engine.stage import Cell
from preposterior.stage import limits
from preposterior.stage.levels import levels
from preposterior.stage.scope import Scope
from preposterior.stage.settings import Simulated, arrangement, check_size
from preposterior.study.checking import Problem, within
from preposterior.study.grids import Grid, NotNegativeGrid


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
            job = SimulatedPlans(question=question, method=self.method, sample_size=self.sample_size(), seed=scope.seed)
        view = PlanNames(arrangement(scope, names, {"level": self.level, "budget": self.budget}))
        return Cell(Searched(question=question, seed=scope.seed, main=job) if question.searched else job, view)
