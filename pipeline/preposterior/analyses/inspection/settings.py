"""The settings of `posterior`, `inspection`, `random-inspection` and `critical-level`."""

from collections.abc import Collection, Sequence
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from preposterior.analyses.inspection.binned import Binned
from preposterior.analyses.inspection.exact import ExactBinned, ExactInspection, ExactPosterior, ExactRandomInspection
from preposterior.analyses.inspection.fixed_inspection import Inspection
from preposterior.analyses.inspection.posterior import Posterior
from preposterior.analyses.inspection.random_inspection import RandomInspection
from preposterior.analyses.inspection.system_wide import ALL_STATES, SAMPLES_PER_OUTCOME, WIDER, WITH_TIME, SystemWide
from preposterior.engine.protocol import Job
from preposterior.engine.stage import Cell
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import Clock
from preposterior.lifecycle.times import Times
from preposterior.stage import limits
from preposterior.stage.levels import levels
from preposterior.stage.scope import Scope
from preposterior.stage.settings import Count, Simulated, arrangement, check_size
from preposterior.study.checking import Problem, Whole
from preposterior.study.distributions import TimeDistribution
from preposterior.study.grids import Grid, NotNegativeGrid, Points

_COMMON = ("component", "state", "state_name", "transition", "probability", "prior_shape", "prior_rate", "prior_loss")
_LOSSES = ("observation", "loss", "value", "monitoring_gain", "samples")
_SMALLER = "Use fewer grid points or components in one stage."
_NO_BINS = f"The observation {WITH_TIME} needs no bins."
Observation = Literal["state", "all-states", "all-states-and-time", "monitored"]


class _Monitoring(Simulated):
    components: Annotated[list[str], Field(min_length=1)] | None = None

    def used(self, scope: Scope) -> Collection[str]:
        if "level" in self.model_fields_set:
            return {*scope.structure.names(), *scope.chosen(self.components, scope.structure.names())}
        return scope.chosen(self.components, scope.names)

    def _subject(self, scope: Scope, time: Points | None, level: Points | None) -> tuple[list[str], Clock]:
        """The components inspected, in file order, and what sets off the inspections."""
        if time:
            return scope.chosen(self.components, scope.names), Times(tuple(sorted(time.values)))
        assert level is not None
        names = scope.chosen(self.components, scope.structure.names())
        return names, levels(scope, level, names)

    def _binned(self, kind: type[Binned], scope: Scope, names: list[str], clock: Clock, **more: Any) -> Binned:
        components, effort = scope.with_priors(names), self.sample_size()
        job = kind(components=components, clock=clock, method=self.method, sample_size=effort, seed=scope.seed, **more)
        check_size(job.size, _SMALLER + f" Or leave out {ALL_STATES}." * (ALL_STATES in more.get("wider", ())))
        return job

    def _exact(self, kind: type[ExactBinned], scope: Scope, names: list[str], clock: Clock, **more: Any) -> ExactBinned:
        job = kind(components=scope.with_priors(names), clock=clock, **more)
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


class PosteriorSettings(_Monitoring):
    time: NotNegativeGrid | None = None
    level: Grid | None = None
    rate: NotNegativeGrid | None = None

    names: ClassVar[tuple[str, ...]] = (*_COMMON, "mean", "variance", "cdf", "prior_cdf", "samples")

    def result_names(self, job: Job) -> Sequence[str]:
        return [*self.names, *self.model_fields_set & {"time", "level", "rate"}]

    def own_cell(self, scope: Scope) -> Cell:
        if (self.time is None) == (self.level is None):
            raise Problem("needs either time or level, and not both.")
        names, clock = self._subject(scope, self.time, self.level)
        rates = tuple(sorted(self.rate.values)) if self.rate else ()
        job = self._job((Posterior, ExactPosterior), scope, names, clock, rates=rates)
        return Cell(job, arrangement(scope, names, {"time": self.time, "level": self.level, "rate": self.rate}))


class InspectionSettings(_Monitoring):
    time: NotNegativeGrid

    names: ClassVar[tuple[str, ...]] = (*_COMMON, *_LOSSES, "time", "variance", "best_time")

    def own_cell(self, scope: Scope) -> Cell:
        names, clock = self._subject(scope, self.time, None)
        job = self._job((Inspection, ExactInspection), scope, names, clock)
        return Cell(job, arrangement(scope, names, {"time": self.time}))


class CriticalLevelSettings(_Monitoring):
    level: Grid
    observations: Annotated[list[Observation], Field(min_length=1)] = ["state", "monitored"]

    names: ClassVar[tuple[str, ...]] = (*_COMMON, *_LOSSES, "level", "variance", "best_level")

    def own_cell(self, scope: Scope) -> Cell:
        names, clock = self._subject(scope, None, self.level)
        view = arrangement(scope, names, {"level": self.level}, observation=list(dict.fromkeys(self.observations)))
        wider = tuple(each for each in WIDER if each in self.observations)
        if not wider:
            return Cell(self._job((Inspection, ExactInspection), scope, names, clock), view)
        assert isinstance(clock, Levels)
        if WITH_TIME in wider:
            limits.check_time_kept(clock, WITH_TIME)
        if ALL_STATES in wider and not self.is_exact:
            limits.check_outcomes(clock, f"{ALL_STATES}, whose bins would be too sparse", _NO_BINS)
        job = self._job((SystemWide, ExactInspection), scope, names, clock, wider=wider)
        if isinstance(job, SystemWide) and job.samples(job.rounded(job.sample_size.samples)) < job.fewest_samples:
            raise Problem(
                f"has bins too sparse for {ALL_STATES}: the system can be found in "
                f"{job.fewest_samples // SAMPLES_PER_OUTCOME:,} ways, which takes at least {job.fewest_samples:,} "
                f'samples. Raise samples, or use method = "exact". {_NO_BINS}'
            )
        return Cell(job, view)


class RandomInspectionSettings(_Monitoring):
    time: TimeDistribution
    samples: Annotated[Whole, Field(ge=2, le=2**26)] = 10_000
    draws: Count = 10_000
    max_draws: Count = 2**20

    names: ClassVar[tuple[str, ...]] = (*_COMMON, *_LOSSES, "draws", "time_mean", "time_variance")

    def own_cell(self, scope: Scope) -> Cell:
        if "max_samples" in self.model_fields_set:
            raise Problem("has no effect here: a precision adds draws. Use max_draws.", "max_samples")
        names = scope.chosen(self.components, scope.names)
        if self.is_exact:
            limits.check_exact(components := scope.with_priors(names))
            return Cell(ExactRandomInspection(components=components, time=self.time), arrangement(scope, names, {}))
        job = RandomInspection(
            components=scope.with_priors(names),
            time=self.time,
            inner=self.samples,
            method=self.method,
            sample_size=self.sample_size("draws", "max_draws"),
            seed=scope.seed,
        )
        return Cell(job, arrangement(scope, names, {}))
