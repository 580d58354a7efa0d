"""The settings of `plan`."""

from collections.abc import Collection
from dataclasses import replace

from pydantic import Field

from preposterior.analyses.sensors.exact import ExactPlans
from preposterior.analyses.sensors.monte_carlo import SimulatedPlans
from preposterior.analyses.sensors.plans import NAME_SEPARATOR, NO_PLAN, SensorPlacement
from preposterior.analyses.sensors.search import SearchedPlans, estimated_plan_count
from preposterior.analyses.sensors.views import PlanNames
from preposterior.engine.protocol import Job
from preposterior.engine.stage import View
from preposterior.lifecycle.paths import Group
from preposterior.model.costs import NO_COSTS
from preposterior.stage import limits
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.built_in import OnPriors
from preposterior.stage.levels import critical_levels
from preposterior.stage.sample_settings import sample_size
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem, within
from preposterior.study.grids import Grid, NotNegativeGrid


class PlanAnalysis(OnPriors):
    """Finds which components should get a sensor, in a system that is inspected when it falls to a critical level."""

    level: Grid = Field(description="The system is inspected when it first falls to each of these levels.")
    budget: NotNegativeGrid | None = Field(
        None, description="The best plan is found for each of these limits on the total cost of the sensors."
    )
    no_sensor: list[str] = Field([], description="These components cannot take a sensor, and so need no cost.")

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

    def job(self, scope: Scope, *awaited: object) -> Job:
        placement = self._placement(scope)
        value_count = placement.level_count * estimated_plan_count(placement) * placement.row_count
        # Each value is kept with its variance.
        limits.check_size(2 * value_count, "Use fewer levels or budgets in one stage.")
        evaluation = self._evaluation(placement, scope)
        if placement.needs_search:
            return SearchedPlans(placement=placement, seed=scope.seed, main=evaluation)
        return evaluation

    def view(self, scope: Scope) -> View:
        return PlanNames(scope.arrangement(_system_components(scope), level=self.level, budget=self.budget))

    def _placement(self, scope: Scope) -> SensorPlacement:
        scope.check_component_names(self.no_sensor, "no_sensor")
        for name in set(self.no_sensor) - scope.structure.names():
            raise Problem(f"has {name}, which is not in the system.", "no_sensor")
        clock = critical_levels(scope, self.level, _system_components(scope), "weight", "costs")
        limits.refuse_like(clock.components, "a plan", "The analyses critical-level and system-decision take them.")
        # No other cost is read, so no other may enter the key.
        components = tuple(
            replace(
                component,
                costs=NO_COSTS if component.name in self.no_sensor else component.costs.with_sensor_price_only(),
            )
            for component in clock.components
        )
        clock = replace(clock, components=components)
        _check_components(components, self.no_sensor)
        limits.check_time_kept(clock, "a plan")
        budgets = () if self.budget is None else tuple(sorted(self.budget))
        return SensorPlacement(clock, budgets)

    def _evaluation(self, placement: SensorPlacement, scope: Scope) -> Job:
        """Return the job that evaluates the plans by the stage's method."""
        if self.is_exact:
            limits.check_exact_levels(placement.clock)
            return ExactPlans(placement)
        return SimulatedPlans(placement=placement, method=self.method, sample_size=sample_size(self), seed=scope.seed)


def _system_components(scope: Scope) -> list[str]:
    """Return the names of the system's components, in the order of the file."""
    return scope.chosen_components(None, scope.structure.names())


def _check_components(components: Group, no_sensor: Collection[str]) -> None:
    """Raise a Problem unless each sensor has a price and a usable name, and some component has a weight."""
    if len(no_sensor) == len(components):
        raise Problem("lists every component of the system, which leaves no plan to make.", "no_sensor")
    for component in components:
        with within("components", component.name, top=True):
            if component.costs.sensor_price is None and component.name not in no_sensor:
                raise Problem(
                    "is missing, and a plan needs the cost of each component's sensor. If this one can take none, list "
                    "it in the stage's no_sensor.",
                    "cost",
                )
            if component.name == NO_PLAN or NAME_SEPARATOR in component.name:
                raise Problem(
                    f"cannot be part of a plan's name, which is {NO_PLAN} or names joined by {NAME_SEPARATOR}. "
                    "Rename it."
                )
    if all(component.weight == 0 for component in components):
        raise Problem("has nothing to learn: every component's weight is 0.")


ANALYSES = [PlanAnalysis]
