"""The settings of `posterior`, `inspection`, `random-inspection` and `critical-level`."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from preposterior.analyses.monitoring.binned import Binned
from preposterior.analyses.monitoring.inspection import Inspection
from preposterior.analyses.monitoring.paths import Clock
from preposterior.analyses.monitoring.posterior import Posterior
from preposterior.analyses.monitoring.random_inspection import RandomInspection
from preposterior.analyses.monitoring.times import Times
from preposterior.engine.stage import Cell
from preposterior.study.checking import Problem, Whole
from preposterior.study.distributions import TimeDistribution
from preposterior.study.grids import Grid, NotNegativeGrid, Points
from preposterior.study.scope import Scope
from preposterior.study.stages.levels import levels
from preposterior.study.stages.settings import Count, Simulated, arrangement, check_size

_COMMON = ("component", "state", "state_name", "transition", "probability", "prior_shape", "prior_rate", "prior_loss")
_LOSSES = ("observation", "loss", "value", "monitoring_gain", "samples")
Observation = Literal["state", "monitored"]


class _Monitoring(Simulated):
    components: Annotated[list[str], Field(min_length=1)] | None = None

    def _subject(self, scope: Scope, time: Points | None, level: Points | None) -> tuple[list[str], Clock]:
        """The components inspected, in file order, and what sets off the inspections."""
        if time:
            return scope.chosen(self.components, scope.names), Times(tuple(sorted(time.values)))
        assert level is not None
        names = scope.chosen(self.components, scope.structure.names())
        return names, levels(scope, level, names)

    def _binned(
        self, kind: type[Binned], scope: Scope, names: list[str], clock: Clock, rates: tuple[float, ...] = ()
    ) -> Binned:
        components, effort = scope.with_priors(names), self.effort()
        job = kind(components=components, clock=clock, method=self.method, rates=rates, effort=effort, seed=scope.seed)
        check_size(job.size, "Use fewer grid points or components in one stage.")
        return job


class PosteriorSettings(_Monitoring):
    time: NotNegativeGrid | None = None
    level: Grid | None = None
    rate: NotNegativeGrid | None = None

    names: ClassVar[tuple[str, ...]] = (*_COMMON, "mean", "variance", "cdf", "prior_cdf", "samples")

    def result_names(self) -> Sequence[str]:
        return [*self.names, *self.model_fields_set & {"time", "level", "rate"}]

    def cell(self, scope: Scope) -> Cell:
        if (self.time is None) == (self.level is None):
            raise Problem("needs either time or level, and not both.")
        names, clock = self._subject(scope, self.time, self.level)
        job = self._binned(Posterior, scope, names, clock, tuple(sorted(self.rate.values)) if self.rate else ())
        return Cell(job, arrangement(scope, names, {"time": self.time, "level": self.level, "rate": self.rate}))


class InspectionSettings(_Monitoring):
    time: NotNegativeGrid

    names: ClassVar[tuple[str, ...]] = (*_COMMON, *_LOSSES, "time", "variance", "best_time")

    def cell(self, scope: Scope) -> Cell:
        names, clock = self._subject(scope, self.time, None)
        return Cell(self._binned(Inspection, scope, names, clock), arrangement(scope, names, {"time": self.time}))


class CriticalLevelSettings(_Monitoring):
    level: Grid
    observations: Annotated[list[Observation], Field(min_length=1)] = ["state", "monitored"]

    names: ClassVar[tuple[str, ...]] = (*_COMMON, *_LOSSES, "level", "variance", "best_level")

    def cell(self, scope: Scope) -> Cell:
        names, clock = self._subject(scope, None, self.level)
        view = arrangement(scope, names, {"level": self.level}, observation=list(dict.fromkeys(self.observations)))
        return Cell(self._binned(Inspection, scope, names, clock), view)


class RandomInspectionSettings(_Monitoring):
    time: TimeDistribution
    samples: Annotated[Whole, Field(ge=2, le=2**26)] = 10_000
    draws: Count = 10_000
    max_draws: Count = 2**20

    names: ClassVar[tuple[str, ...]] = (*_COMMON, *_LOSSES, "draws", "time_mean", "time_variance")

    def cell(self, scope: Scope) -> Cell:
        if "max_samples" in self.model_fields_set:
            raise Problem("has no effect here: a precision adds draws. Use max_draws.", "max_samples")
        names = scope.chosen(self.components, scope.names)
        job = RandomInspection(
            components=scope.with_priors(names),
            time=self.time,
            inner=self.samples,
            method=self.method,
            effort=self.effort("draws", "max_draws"),
            seed=scope.seed,
        )
        return Cell(job, arrangement(scope, names, {}))
