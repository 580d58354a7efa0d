"""The settings of `plan`."""

from dataclasses import replace

from preposterior.analyses.sensors.plans import NO_PLAN, Question
from preposterior.analyses.sensors.pricing import ExactPlans, SimulatedPlans
from preposterior.analyses.sensors.search import RIVALS, RUNGS, Searched
from preposterior.analyses.sensors.views import PlanNames
from preposterior.engine.protocol import Job
from preposterior.engine.stage import View
from preposterior.stage import limits
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.built_in import OnPriors
from preposterior.stage.levels import critical_levels
from preposterior.stage.limits import check_size
from preposterior.stage.sample_settings import sample_size
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem, within
from preposterior.study.grids import Grid, NotNegativeGrid


class PlanAnalysis(OnPriors):
    level: Grid
    budget: NotNegativeGrid | None = None

    name = "plan"
    dimensions = {
        **common.COMPONENT,
        **common.TRANSITION,
        **common.LEVEL,
        "plan": "components with a sensor",
        "budget": "most that the sensors may cost",
    }
    outputs = {
        **common.expected_loss("level", "plan", "component", "transition"),
        "cost": Output("cost", ["plan"]),
        "remaining": Output("weighted mean over the rates of loss ÷ prior variance", ["level", "plan"]),
        "on_front": Output("1 if it is the best for some budget", ["level", "plan"]),
        "watched": Output("1 if the plan gives the component a sensor", ["plan", "component"]),
        "sensor_cost": Output("cost of the component's sensor", ["component"]),
        "removed": Output("share of the variance that is removed", ["level", "component"]),
        "removed_per_cost": Output("removed ÷ cost", ["level", "component"]),
        "rank": Output("place among the components, from 1", ["level", "component"]),
        "best": Output("best plan within the budget", ["level", "budget"]),
        "runner_up": Output("next best plan within the budget", ["level", "budget"]),
        "lead": Output("remaining of the runner-up less that of the best", ["level", "budget"]),
        "decisive": Output("whether the lead is beyond the simulation error", ["level", "budget"]),
        **common.PRIORS,
        **common.SAMPLES,
    }

    def view(self, scope: Scope) -> View:
        names = scope.chosen_components(None, scope.structure.names())
        return PlanNames(scope.arrangement(names, level=self.level, budget=self.budget))

    def job(self, scope: Scope) -> Job:
        names = scope.chosen_components(None, scope.structure.names())
        clock = critical_levels(scope, self.level, names, "weight", "costs")
        priced = [replace(x, costs=x.costs.with_sensor_price_only()) for x in clock.components]
        clock = replace(clock, components=tuple(priced))
        for each in clock.components:
            with within("components", each.name, top=True):
                if each.costs.sensor_price is None:
                    raise Problem("is missing, and a plan needs the cost of each component's sensor.", "cost")
                if each.name == NO_PLAN or "+" in each.name:
                    raise Problem(
                        f"cannot be part of a plan's name, which is {NO_PLAN} or names joined by +. Rename it."
                    )
        if not any(each.weight for each in clock.components):
            raise Problem("has nothing to learn: every component's weight is 0.")
        limits.check_time_kept(clock, "a plan")
        question = Question(clock, tuple(sorted(self.budget)) if self.budget else ())
        found = len(clock.points) * (RUNGS + (RIVALS + 1) * len(question.budgets))
        plans = len(names) + found if question.searched else 2 ** len(names)
        rows = sum(len(each.priors) for each in clock.components)
        check_size(2 * len(clock.points) * plans * rows, "Use fewer levels or budgets in one stage.")
        job: Job
        if self.is_exact:
            limits.check_exact_levels(clock)
            job = ExactPlans(question)
        else:
            job = SimulatedPlans(
                question=question,
                method=self.method,
                sample_size=sample_size(
                    self,
                ),
                seed=scope.seed,
            )
        return Searched(question=question, seed=scope.seed, main=job) if question.searched else job


ANALYSES = [PlanAnalysis]
