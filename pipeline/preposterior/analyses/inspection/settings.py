"""The settings of `posterior`, `inspection`, `random-inspection` and `critical-level`."""

from collections.abc import Collection
from typing import Annotated, Any, Literal

from pydantic import Field

from preposterior.analyses.inspection.binned import Binned
from preposterior.analyses.inspection.exact import ExactBinned, ExactInspection, ExactPosterior, ExactRandomInspection
from preposterior.analyses.inspection.fixed_inspection import Inspection
from preposterior.analyses.inspection.posterior import Posterior
from preposterior.analyses.inspection.random_inspection import RandomInspection, inner_samples
from preposterior.analyses.inspection.system_wide import ALL_STATES, SAMPLES_PER_OUTCOME, WIDER, WITH_TIME, SystemWide
from preposterior.engine.protocol import Job
from preposterior.engine.stage import View
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import Clock
from preposterior.lifecycle.times import Times
from preposterior.model.component import Component
from preposterior.stage import limits
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output, SampleCount
from preposterior.stage.built_in import OnPriors
from preposterior.stage.levels import critical_levels
from preposterior.stage.limits import check_size
from preposterior.stage.sample_settings import sample_size
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem, Whole
from preposterior.study.distributions import TimeDistribution
from preposterior.study.grids import Grid, NotNegativeGrid

_DIMENSIONS = {
    **common.COMPONENT,
    **common.TRANSITION,
    **common.STATE_NAME,
    "state": "state found; 0 is failed",
}


def _probability(*inspection: str) -> dict[str, Output]:
    return {"probability": Output("probability of finding the state", ["component", *inspection, "state"])}


def _variance(*dimensions: str) -> dict[str, Output]:
    return {"variance": Output("mean posterior variance of the rate, given the state", dimensions)}


def _losses(*inspection: str) -> dict[str, Output]:
    """Return the outputs of an analysis of losses, whose inspections run along this dimension if there is one."""
    gain = Output(
        "further variance that monitoring removes, beyond the state", ["component", *inspection, "transition"]
    )
    return {
        **common.loss_and_value("component", *inspection, "observation", "transition"),
        "monitoring_gain": gain,
        **_probability(*inspection),
        **common.PRIORS,
        **common.SAMPLES,
    }


def _best(inspection: str) -> dict[str, Output]:
    best = Output(f"{inspection} on the grid with the least loss", ["component", "observation", "transition"])
    return {f"best_{inspection}": best, **_variance("component", inspection, "observation", "state", "transition")}


_SMALLER = "Use fewer grid points or components in one stage."
_NO_BINS = f"The observation {WITH_TIME} needs no bins."
Observation = Literal["state", "all-states", "all-states-and-time", "monitored"]


class _Monitoring(OnPriors):
    components: Annotated[list[str], Field(min_length=1)] | None = None

    def components_used(self, scope: Scope) -> Collection[str]:
        if "level" in self.model_fields_set:
            return {*scope.structure.names(), *scope.chosen_components(self.components, scope.structure.names())}
        return scope.chosen_components(self.components, scope.component_names)

    def _inspected(self, scope: Scope) -> list[str]:
        """Return the components that are inspected, in the order of the file."""
        default = scope.structure.names() if "level" in self.model_fields_set else scope.component_names
        return scope.chosen_components(self.components, default)

    def _subject(self, scope: Scope, time: Grid | None, level: Grid | None) -> tuple[list[str], Clock]:
        """The components inspected, in file order, and what sets off the inspections."""
        if time:
            return scope.chosen_components(self.components, scope.component_names), Times(tuple(sorted(time)))
        assert level is not None
        names = scope.chosen_components(self.components, scope.structure.names())
        return names, critical_levels(scope, level, names)

    def _components(self, scope: Scope, names: list[str], clock: Clock) -> tuple[Component, ...]:
        if isinstance(clock, Levels):
            return tuple(component for component in clock.components if component.name in names)
        return scope.with_priors(names)

    def _binned(self, kind: type[Binned], scope: Scope, names: list[str], clock: Clock, **more: Any) -> Binned:
        components, effort = self._components(scope, names, clock), sample_size(self)
        job = kind(components=components, clock=clock, method=self.method, sample_size=effort, seed=scope.seed, **more)
        check_size(job.size, _SMALLER + f" Or leave out {ALL_STATES}." * (ALL_STATES in more.get("wider", ())))
        return job

    def _exact(self, kind: type[ExactBinned], scope: Scope, names: list[str], clock: Clock, **more: Any) -> ExactBinned:
        job = kind(components=self._components(scope, names, clock), clock=clock, **more)
        if isinstance(clock, Levels):
            limits.check_exact_levels(clock, len(job.rates))
        else:
            limits.check_exact(job.components, len(job.rates))
        size = len(clock.points) * sum(each.states**2 for each in job.components) * (3 + len(job.rates))
        check_size(size, _SMALLER)
        return job

    def _job(
        self, kinds: tuple[type[Binned], type[ExactBinned]], scope: Scope, names: list[str], clock: Clock, **more: Any
    ) -> Job:
        if self.is_exact:
            return self._exact(kinds[1], scope, names, clock, **more)
        return self._binned(kinds[0], scope, names, clock, **more)


class PosteriorAnalysis(_Monitoring):
    time: NotNegativeGrid | None = None
    level: Grid | None = None
    rate: NotNegativeGrid | None = None

    name = "posterior"
    dimensions = {**_DIMENSIONS, **common.TIME, **common.LEVEL, "rate": "transition rate"}
    outputs = {
        "mean": Output("posterior mean of the rate", ["component", "time", "level", "state", "transition"]),
        **_variance("component", "time", "level", "state", "transition"),
        "cdf": Output(
            "posterior distribution function of the rate", ["component", "time", "level", "state", "transition", "rate"]
        ),
        "prior_cdf": Output("prior distribution function of the rate", ["component", "transition", "rate"]),
        **_probability("time", "level"),
        **common.PRIORS,
        **common.SAMPLES,
    }

    def result_names(self, scope: Scope) -> Collection[str]:
        absent = {"time", "level", "rate"} - self.model_fields_set
        return set(super().result_names(scope)) - absent

    def view(self, scope: Scope) -> View:
        return scope.arrangement(self._inspected(scope), time=self.time, level=self.level, rate=self.rate)

    def job(self, scope: Scope) -> Job:
        if (self.time is None) == (self.level is None):
            raise Problem("needs either time or level, and not both.")
        names, clock = self._subject(scope, self.time, self.level)
        rates = tuple(sorted(self.rate)) if self.rate else ()
        return self._job((Posterior, ExactPosterior), scope, names, clock, rates=rates)


class InspectionAnalysis(_Monitoring):
    time: NotNegativeGrid

    name = "inspection"
    dimensions = {**_DIMENSIONS, **common.TIME, **common.OBSERVATION}
    outputs = {**_losses("time"), **_best("time")}

    def view(self, scope: Scope) -> View:
        return scope.arrangement(self._inspected(scope), time=self.time)

    def job(self, scope: Scope) -> Job:
        names, clock = self._subject(scope, self.time, None)
        return self._job((Inspection, ExactInspection), scope, names, clock)


class CriticalLevelAnalysis(_Monitoring):
    level: Grid
    observations: Annotated[list[Observation], Field(min_length=1)] = ["state", "monitored"]

    name = "critical-level"
    dimensions = {**_DIMENSIONS, **common.LEVEL, **common.OBSERVATION}
    outputs = {**_losses("level"), **_best("level")}

    def view(self, scope: Scope) -> View:
        observations = list(dict.fromkeys(self.observations))
        return scope.arrangement(self._inspected(scope), level=self.level, observation=observations)

    def job(self, scope: Scope) -> Job:
        names, clock = self._subject(scope, None, self.level)
        wider = tuple(each for each in WIDER if each in self.observations)
        if not wider:
            return self._job((Inspection, ExactInspection), scope, names, clock)
        assert isinstance(clock, Levels)
        if WITH_TIME in wider:
            limits.check_time_kept(clock, WITH_TIME)
        if ALL_STATES in wider and not self.is_exact:
            limits.check_outcomes(clock, f"{ALL_STATES}, whose bins would be too sparse", _NO_BINS)
        job = self._job((SystemWide, ExactInspection), scope, names, clock, wider=wider)
        if isinstance(job, SystemWide) and job.samples(job.chunks_for(job.sample_size.samples)) < job.fewest_samples:
            raise Problem(
                f"has bins too sparse for {ALL_STATES}: the system can be found in "
                f"{job.fewest_samples // SAMPLES_PER_OUTCOME:,} ways, which takes at least {job.fewest_samples:,} "
                f'samples. Raise samples, or use method = "exact". {_NO_BINS}'
            )
        return job


class RandomInspectionAnalysis(_Monitoring):
    time: TimeDistribution
    samples: Annotated[Whole, Field(ge=2, le=2**26)] = 10_000
    draws: SampleCount = 10_000
    max_draws: SampleCount = 2**20

    name = "random-inspection"
    dimensions = {**_DIMENSIONS, **common.OBSERVATION}
    outputs = {
        **_losses(),
        "draws": Output("draws used"),
        "time_mean": Output("mean of the inspection time"),
        "time_variance": Output("variance of the inspection time"),
    }

    def view(self, scope: Scope) -> View:
        return scope.arrangement(self._inspected(scope))

    def job(self, scope: Scope) -> Job:
        if "max_samples" in self.model_fields_set:
            raise Problem("has no effect here: a precision adds draws. Use max_draws.", "max_samples")
        names = scope.chosen_components(self.components, scope.component_names)
        if self.is_exact:
            limits.check_exact(components := scope.with_priors(names))
            return ExactRandomInspection(components=components, time=self.time)
        return RandomInspection(
            components=scope.with_priors(names),
            time=self.time,
            inner=inner_samples(self.samples, self.method),
            method=self.method,
            sample_size=sample_size(self, "draws", "max_draws"),
            seed=scope.seed,
        )


ANALYSES = [PosteriorAnalysis, InspectionAnalysis, RandomInspectionAnalysis, CriticalLevelAnalysis]
