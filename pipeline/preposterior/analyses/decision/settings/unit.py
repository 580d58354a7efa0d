"""The keys of `decision`."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from preposterior.analyses.decision.pricing import Pricing
from preposterior.analyses.decision.settings import outputs
from preposterior.analyses.decision.settings.common import DecisionSettings, year_length
from preposterior.analyses.decision.settings.limits import MOST_STEPS, refuse_free_failure
from preposterior.analyses.decision.unit_job import UnitDecision
from preposterior.analyses.decision.work_list import WorkList
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Job, Label
from preposterior.engine.stage import Cell, View
from preposterior.engine.upstream import Deferred, job_from
from preposterior.estimation.monte_carlo.sample_sizes import power_above, power_below
from preposterior.fits.fitted_model import RateChoice
from preposterior.policies.hidden_states import HiddenStates
from preposterior.policies.problem import Accuracy, AwaitedProblem, UnitProblem
from preposterior.policies.timing import Timing
from preposterior.stage.built_in import WrittenMoment
from preposterior.stage.limits import MOST_SUMS, check_size
from preposterior.stage.priors import PresentFleet, fitted_components, present_fleet
from preposterior.stage.rate_choice import commonest_levels
from preposterior.stage.scope import Scope
from preposterior.stage.views import Arrangement, CountedFrom, InTurn, Noted
from preposterior.study.checking import Number, Positive, Problem, Whole

# By default the draws × the steps come to this many, within these limits.
_DRAWS_OF_ALL_STEPS = 2**19
_FEWEST_DEFAULT_DRAWS = 2**12
_MOST_DEFAULT_DRAWS = 2**16
_DEFAULT_DRAWS_WITHOUT_HORIZON = 2**14


class DecisionAnalysis(DecisionSettings):
    """Finds the cheapest way to inspect, monitor and repair a unit, and what each sensor is worth in money."""

    gap: Annotated[Number, Field(gt=0, lt=1)] = Field(
        1e-4, description="The solver stops once a policy's cost is within this share of its bound."
    )
    samples: Annotated[Whole, Field(ge=128, le=2**20)] | None = Field(
        None,
        description="With uncertain rates, each cost is a mean over so many draws, rounded up to a power of two. "
        "The default is from 4,096 to 65,536, and falls as the steps grow.",
    )
    outlook: Positive | None = Field(
        None,
        description="The chance of a failure and a fleet's spend are given up to this time. By default it is the "
        "horizon, or else about the time in which money loses half its worth.",
    )
    fit: str | None = Field(None, description="The work list is for the units of this deterioration stage.")
    at: WrittenMoment = Field(
        None, description="The work list starts at this date or year. By default, at the latest of the records."
    )
    delay: Positive | None = Field(
        None, description="The work list gives the cost of doing nothing for so long. By default, one step."
    )
    rate_groups: Annotated[Whole, Field(ge=1, le=1000)] | None = Field(
        None, description="Units with similar rates share a policy, in at most so many groups. By default, 16 to 64."
    )

    name = "decision"
    dimensions = {**outputs.DIMENSIONS, **outputs.WORK_LIST_DIMENSIONS}
    outputs = {**outputs.OUTPUTS, **outputs.WORK_LIST_OUTPUTS}

    def result_names(self, scope: Scope) -> Collection[str]:
        names = [*outputs.DIMENSIONS, *outputs.OUTPUTS]
        return names if self.fit is None else [*names, *outputs.WORK_LIST_DIMENSIONS, *outputs.WORK_LIST_OUTPUTS]

    def unused_settings(self, scope: Scope) -> Mapping[str, str]:
        unused = {}
        if self.fit is None:
            reason = 'it is about a work list, which needs fit = "STAGE".'
            unused = dict.fromkeys(["at", "delay", "rate_groups"], reason)
        if not any(scope.component(name).priors for name in self._names(scope)):
            unused["samples"] = "all the rates are known, so the costs are exact."
        return unused

    def unit_problems(self, scope: Scope) -> Sequence[AwaitedProblem]:
        problems = self.problems(scope, self._names(scope), self._priors(scope))
        for each in problems:
            refuse_free_failure(each.problem.component, f"stages.{scope.path[-1]}")
        return problems

    def cell(self, scope: Scope) -> Cell:
        problems = self.unit_problems(scope)
        names = self._names(scope)
        outlook = self._outlook(self.timing(scope), scope)
        jobs = [
            job_from(partial(UnitDecision, accuracy=self._accuracy(each.problem, scope), outlook=outlook), each)
            for each in problems
        ]
        pricing = Pricing(self.offers(scope, names), any(each.problem.is_uncertain for each in problems))
        arrangement = Arrangement((("component", tuple(names)), ("strategy", pricing.strategies)))
        views: list[View] = [pricing, arrangement]
        if self.fit is not None:
            fleet = self._fleet(scope)
            problem = next(each for each in problems if each.problem.component.name == fleet.component)
            jobs.append(self._work_list(fleet, problem, outlook, scope))
            views += [CountedFrom(fleet.moment), Noted(tuple(self._notes_on_fleet(fleet, problem, scope)))]
        return Cell(tuple(jobs), InTurn(tuple(views)), joined_along="component")

    def _names(self, scope: Scope) -> list[str]:
        default = scope.component_names if self.fit is None else [self._fleet(scope).component]
        return scope.chosen_components(self.components, default)

    def _fleet(self, scope: Scope) -> PresentFleet:
        assert self.fit is not None
        return present_fleet(self.fit, self.at, scope)

    def _priors(self, scope: Scope) -> object:
        """Return the key `priors`, with the stage's `fit` added unless some other fit covers that component."""
        if self.fit is None:
            return self.priors
        fleet = self._fleet(scope)
        if fleet.component not in self._names(scope):
            raise Problem(f"lacks {fleet.component}, of which the units of {self.fit} are.", "components")
        if fleet.component in fitted_components(self.priors, scope, self._names(scope), any_moves=True):
            return self.priors
        written = [] if self.priors is None else self.priors if isinstance(self.priors, list) else [self.priors]
        return [*written, {"stage": self.fit, "at": _typical_unit(fleet)}]

    def _notes_on_fleet(self, fleet: PresentFleet, problem: AwaitedProblem, scope: Scope) -> Iterator[Caveat]:
        """Say what the work list leaves out of its fit, and where the strategies have other rates than its units."""
        if fleet.units.fit.model.is_maintained:
            yield Caveat(
                "maintenance-not-applied",
                "The work list does not apply the maintenance of {fit}, since the policy replaces it.",
                fit=self.fit,
            )
        assert problem.fitted.rates is not None
        source = problem.fitted.rates.stage.stage
        if source != self.fit:
            yield (
                Caveat(
                    "two-fits",
                    "The strategies of {component} take their rates from {priors}, but the work list takes each "
                    "unit's own from {fit}. Leave priors out to have both from {fit}.",
                    component=fleet.component,
                    priors=source,
                    fit=self.fit,
                )
            )

    def _accuracy(self, problem: UnitProblem, scope: Scope) -> Accuracy:
        if not problem.is_uncertain:
            return Accuracy(self.gap, self.beliefs, samples=0, seed=scope.seed)
        component = problem.component
        numbers_per_draw = 4 * (1 + len(component.costs.actions)) * HiddenStates.of(component).count ** 2
        steps = problem.timing.steps
        default = _DEFAULT_DRAWS_WITHOUT_HORIZON
        if steps is not None:
            default = min(max(power_below(_DRAWS_OF_ALL_STEPS / steps), _FEWEST_DEFAULT_DRAWS), _MOST_DEFAULT_DRAWS)
        samples = power_above(self.samples or min(default, power_below(MOST_SUMS / numbers_per_draw)))
        check_size(samples * numbers_per_draw, "Use fewer samples.")
        return Accuracy(self.gap, self.beliefs, samples, scope.seed)

    def _outlook(self, timing: Timing, scope: Scope) -> int:
        """Return the outlook in steps. With no horizon, its default is a whole number of years where it can be."""
        if self.outlook is not None:
            return self._steps_to_horizon(self.outlook, "outlook", timing)
        if timing.steps is not None:
            return timing.steps
        steps_in_year = (year_length(scope) or 1.0) / timing.step
        years = round(timing.half_life / steps_in_year)
        return min(max(round(years * steps_in_year), 1), MOST_STEPS) if years else timing.half_life

    def _steps_to_horizon(self, time: float, key: str, timing: Timing) -> int:
        steps = self.whole_steps(time, key)
        if timing.steps is not None and steps > timing.steps:
            raise Problem(f"is {time:g}, which is past the horizon of {timing.horizon:g}.", key)
        if steps > MOST_STEPS:
            raise Problem(f"makes {steps:,} steps, over the limit of {MOST_STEPS:,}.", key)
        return steps

    def _work_list(self, fleet: PresentFleet, awaited: AwaitedProblem, outlook: int, scope: Scope) -> Job | Deferred:
        # Each unit has a start and rates of its own.
        problem = replace(awaited.problem, start=0)
        awaited = AwaitedProblem(problem, replace(awaited.fitted, rates=None, choice=RateChoice()))
        calendar_year = year_length(scope)
        year = calendar_year or max(self.step, 1.0)
        check_size(outlook * round(1 + outlook * self.step / year), "Use a shorter outlook, or name the time_unit.")
        work_list = partial(
            WorkList,
            accuracy=self._accuracy(problem, scope),
            delay=1 if self.delay is None else self._steps_to_horizon(self.delay, "delay", problem.timing),
            outlook=outlook,
            year=year,
            year_is_calendar=calendar_year is not None,
            rate_groups=self.rate_groups,
            offers=self.offers(scope, [fleet.component]),
        )
        return job_from(work_list, awaited, fleet.units)


def _typical_unit(present: PresentFleet) -> dict[str, Label]:
    """Name the largest group and the commonest level of each covariate, as the key `priors.at` would."""
    fleet = present.units.fit.fleet.value({})
    typical: dict[str, Label] = {**commonest_levels(fleet.visits.covariates)}
    if fleet.model.rates_differ_by_group:
        typical["group"] = fleet.visits.group_labels[np.bincount(fleet.rate_group).argmax()]
    return typical
