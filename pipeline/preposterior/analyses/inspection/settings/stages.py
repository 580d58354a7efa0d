"""The settings and the outputs of `posterior`, `inspection`, `random-inspection` and `critical-level`."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Literal

from pydantic import Field

from preposterior.analyses.inspection.critical_level import CriticalLevel
from preposterior.analyses.inspection.exact import ExactBins, ExactCriticalLevel, ExactFixedInspection, ExactPosterior
from preposterior.analyses.inspection.exact_random_inspection import ExactRandomInspection
from preposterior.analyses.inspection.fixed_inspection import FixedInspection
from preposterior.analyses.inspection.like import Sharing
from preposterior.analyses.inspection.method import SimulationMethod
from preposterior.analyses.inspection.monte_carlo import MonteCarlo
from preposterior.analyses.inspection.plain import Plain
from preposterior.analyses.inspection.posterior import Posterior
from preposterior.analyses.inspection.random_inspection import (
    FEWEST_DRAWN_TIMES,
    GridRandomInspection,
    PlainRandomInspection,
    inner_sobol_points,
)
from preposterior.analyses.inspection.settings.sharing import sharing_among
from preposterior.analyses.inspection.system_wide import ALL_STATES, ALL_STATES_AND_TIME, SYSTEM_OBSERVATIONS
from preposterior.engine.protocol import Job
from preposterior.engine.stage import View
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import Clock, Group
from preposterior.lifecycle.times import FixedTimes
from preposterior.stage import limits
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output, Precision, SampleCount
from preposterior.stage.built_in import EXACT_TAKES_NO_SAMPLES, OnPriors
from preposterior.stage.levels import critical_levels
from preposterior.stage.sample_settings import sample_size
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem, Whole
from preposterior.study.distributions import TimeDistribution
from preposterior.study.grids import Grid, NotNegativeGrid

_OwnObservations = Annotated[
    Annotated[list[Literal["state", "like-states", "monitored"]], Field(min_length=1)] | None,
    Field(
        description="What may be known: the component's own state, the states of all that are like it, or their whole "
        "paths. By default it is each of those, and like-states only if some components are like others."
    ),
]
Observation = Literal["state", "like-states", "all-states", "all-states-and-time", "monitored"]

_SIMULATION_METHODS: Mapping[str, SimulationMethod] = {"monte-carlo": MonteCarlo(), "plain": Plain()}
_USE_LESS = "Use fewer grid points or components in one stage."
_KEEP_THE_TIME = f"The observation {ALL_STATES_AND_TIME} needs no bins."
_DIMENSIONS = {**common.COMPONENT, **common.TRANSITION, **common.STATE_NAME, "state": "state found; 0 is failed"}


def _probability_output(*inspection: str) -> Output:
    return Output("probability of finding the state", ["component", *inspection, "state"])


def _variance_output(*dimensions: str) -> Output:
    return Output("mean posterior variance of the rate, given the state", dimensions)


def _loss_outputs(*inspection: str) -> dict[str, Output]:
    """Return the outputs of an analysis of losses, whose inspections run along this dimension if there is one."""
    return {
        **common.loss_and_value("component", *inspection, "observation", "transition"),
        "monitoring_gain": Output(
            "further variance that monitoring removes, beyond the state", ["component", *inspection, "transition"]
        ),
        "probability": _probability_output(*inspection),
        **common.PRIORS,
        **common.SAMPLES,
    }


_BEST_TIME_IS_LAST = {
    "best_time_is_last": Output(
        "1 if the best time is the last of the grid, so that a later one may be better",
        ["component", "observation", "transition"],
    )
}


def _curve_outputs(inspection: str) -> dict[str, Output]:
    """Return the outputs of an analysis of losses along a grid of this name, which is `time` or `level`."""
    return {
        **_loss_outputs(inspection),
        f"best_{inspection}": Output(
            f"{inspection} on the grid with the least loss", ["component", "observation", "transition"]
        ),
        **(_BEST_TIME_IS_LAST if inspection == "time" else {}),
        "variance": _variance_output("component", inspection, "observation", "state", "transition"),
    }


def _distinct(observations: Sequence[str] | None) -> list[str] | None:
    return None if observations is None else list(dict.fromkeys(observations))


def _check_exact(job: ExactBins) -> None:
    """Raise a Problem unless quadrature suits a job, and its sums fit in memory."""
    if isinstance(job.clock, Levels):
        limits.check_exact_levels(job.clock, len(job.rates))
    else:
        limits.check_exact(job.components, len(job.rates))
    limits.check_size(job.size, _USE_LESS)


class _OneInspection(OnPriors):
    """An analysis of what a single inspection teaches about the rates of some components."""

    components: Annotated[list[str], Field(min_length=1)] | None = Field(
        None,
        description="The components to inspect. By default they are all of the study's, or at a level the system's.",
    )

    @property
    def _is_at_level(self) -> bool:
        """Whether a critical level of the system sets off the inspection."""
        return False

    def components_used(self, scope: Scope) -> Collection[str]:
        if self._is_at_level:
            return {*scope.structure.names(), *self._inspected_names(scope)}
        return self._inspected_names(scope)

    def _inspected_names(self, scope: Scope) -> list[str]:
        """Return the names of the components that are inspected, in the order of the file."""
        default = scope.structure.names() if self._is_at_level else scope.component_names
        return scope.chosen_components(self.components, default)

    def _sharing(self, scope: Scope, inspected: Group, clock: Clock, observations: Sequence[str] | None) -> Sharing:
        sharing = sharing_among(scope, inspected, clock, observations)
        if self.is_exact and sharing.sets:
            limits.refuse_like(sharing.members, "the exact method", limits.SIMULATE)
            raise Problem(f"has like-states, which the exact method does not give. {limits.SIMULATE}", "observations")
        return sharing

    def _at_times(self, scope: Scope, times: Grid) -> tuple[Group, FixedTimes]:
        """Return the components that are inspected, in name order, and the clock of these times."""
        # The cells of a sweep share one clock, which is then hashed and pickled once. The memo keeps the grid alive.
        _, clock = scope.memo(("times", id(times)), lambda: (times, FixedTimes(tuple(sorted(times)))))
        return scope.with_priors(self._inspected_names(scope)), clock

    def _at_levels(self, scope: Scope, levels: Grid) -> tuple[Group, Levels]:
        """Return the components that are inspected, in name order, and the clock of these levels."""
        names = self._inspected_names(scope)
        clock = critical_levels(scope, levels, names)
        components = tuple(component for component in clock.components if component.name in names)
        return components, clock


class PosteriorAnalysis(_OneInspection):
    """The posterior of each rate, given the state that an inspection finds at a fixed time or a critical level."""

    time: NotNegativeGrid | None = Field(None, description="The times of the inspection. Give either time or level.")
    level: Grid | None = Field(
        None, description="In place of time: the inspection is made when the system first falls to this level or below."
    )
    rate: NotNegativeGrid | None = Field(
        None, description="The rates at which to give the prior and the posterior distribution functions."
    )

    name = "posterior"
    dimensions = {**_DIMENSIONS, **common.TIME, **common.LEVEL, "rate": "transition rate"}
    outputs = {
        "mean": Output("posterior mean of the rate", ["component", "time", "level", "state", "transition"]),
        "variance": _variance_output("component", "time", "level", "state", "transition"),
        "cdf": Output(
            "posterior distribution function of the rate", ["component", "time", "level", "state", "transition", "rate"]
        ),
        "prior_cdf": Output("prior distribution function of the rate", ["component", "transition", "rate"]),
        "probability": _probability_output("time", "level"),
        **common.PRIORS,
        **common.SAMPLES,
    }

    @property
    def _is_at_level(self) -> bool:
        return self.level is not None

    def result_names(self, scope: Scope) -> Collection[str]:
        absent_dimensions = {"time", "level", "rate"} - self.model_fields_set
        return set(super().result_names(scope)) - absent_dimensions

    def view(self, scope: Scope) -> View:
        return scope.arrangement(self._inspected_names(scope), time=self.time, level=self.level, rate=self.rate)

    def job(self, scope: Scope, *awaited: object) -> Job:
        components, clock = self._at_times_or_levels(scope)
        rates = () if self.rate is None else tuple(sorted(self.rate))
        sharing = self._sharing(scope, components, clock, observations=())
        if self.is_exact:
            exact_job = ExactPosterior(components=components, clock=clock, rates=rates)
            _check_exact(exact_job)
            return exact_job
        job = Posterior(
            components=components,
            clock=clock,
            rates=rates,
            sharing=sharing,
            method=_SIMULATION_METHODS[self.method],
            sample_size=sample_size(self),
            seed=scope.seed,
        )
        limits.check_size(job.size, _USE_LESS)
        return job

    def _at_times_or_levels(self, scope: Scope) -> tuple[Group, Clock]:
        if self.time is not None and self.level is None:
            return self._at_times(scope, self.time)
        if self.level is not None and self.time is None:
            return self._at_levels(scope, self.level)
        raise Problem("needs either time or level, and not both.")


class InspectionAnalysis(_OneInspection):
    """The variance of each rate that is left after an inspection at a fixed time, or after monitoring until then."""

    time: NotNegativeGrid = Field(description="The times to compare. Each is the time of a single inspection.")
    observations: _OwnObservations = None

    name = "inspection"
    dimensions = {**_DIMENSIONS, **common.TIME, **common.OBSERVATION}
    outputs = _curve_outputs("time")

    def view(self, scope: Scope) -> View:
        return scope.arrangement(self._inspected_names(scope), time=self.time, observation=_distinct(self.observations))

    def job(self, scope: Scope, *awaited: object) -> Job:
        components, clock = self._at_times(scope, self.time)
        sharing = self._sharing(scope, components, clock, self.observations)
        if self.is_exact:
            exact_job = ExactFixedInspection(components=components, clock=clock)
            _check_exact(exact_job)
            return exact_job
        job = FixedInspection(
            components=components,
            clock=clock,
            sharing=sharing,
            method=_SIMULATION_METHODS[self.method],
            sample_size=sample_size(self),
            seed=scope.seed,
        )
        limits.check_size(job.size, _USE_LESS)
        return job


class CriticalLevelAnalysis(_OneInspection):
    """The variance of each rate that is left after an inspection at the moment when the system falls to a level."""

    level: Grid = Field(
        description="The levels to compare. The inspection is made when the system first falls to the level or below."
    )
    observations: Annotated[list[Observation], Field(min_length=1)] | None = Field(
        None,
        description="What may be known at the inspection: the component's own state, the states of all that are like "
        "it, those of all the components, those and the time, or whole paths. By default it is the first and the last, "
        "with like-states if some components are like others.",
    )

    name = "critical-level"
    dimensions = {**_DIMENSIONS, **common.LEVEL, **common.OBSERVATION}
    outputs = _curve_outputs("level")

    @property
    def _is_at_level(self) -> bool:
        return True

    def view(self, scope: Scope) -> View:
        return scope.arrangement(
            self._inspected_names(scope), level=self.level, observation=_distinct(self.observations)
        )

    def job(self, scope: Scope, *awaited: object) -> Job:
        components, clock = self._at_levels(scope, self.level)
        system_observations = tuple(name for name in SYSTEM_OBSERVATIONS if name in (self.observations or ()))
        sharing = self._sharing(scope, components, clock, self.observations)
        if ALL_STATES_AND_TIME in system_observations:
            limits.refuse_like(clock.components, ALL_STATES_AND_TIME, "Leave it out of observations.")
            limits.check_time_kept(clock, ALL_STATES_AND_TIME)
        if self.is_exact:
            exact_job = ExactCriticalLevel(components=components, clock=clock, system_observations=system_observations)
            _check_exact(exact_job)
            return exact_job

        if ALL_STATES in system_observations:
            limits.check_outcomes(clock, f"{ALL_STATES}, whose bins would be too sparse", _KEEP_THE_TIME)
        job = CriticalLevel(
            components=components,
            clock=clock,
            system_observations=system_observations,
            sharing=sharing,
            method=_SIMULATION_METHODS[self.method],
            sample_size=sample_size(self),
            seed=scope.seed,
        )
        if ALL_STATES in system_observations:
            limits.check_size(job.size, f"{_USE_LESS} Or leave out {ALL_STATES}.")
            _check_bins_are_filled(job)
        else:
            limits.check_size(job.size, _USE_LESS)
        return job


def _check_bins_are_filled(job: CriticalLevel) -> None:
    """Raise a Problem if even the most samples that a job may take would leave the bins of `all-states` sparse."""
    if job.samples(job.most_chunks) < job.fewest_samples:
        raise Problem(
            f"has bins too sparse for {ALL_STATES}: the system can be found in {max(job.outcome_counts):,} ways, "
            f'which takes at least {job.fewest_samples:,} samples. Raise samples, or use method = "exact". '
            f"{_KEEP_THE_TIME}"
        )


class RandomInspectionAnalysis(_OneInspection):
    """The variance of each rate that is left after an inspection at a random time, independent of the component."""

    time: TimeDistribution = Field(description="The distribution of the time of the inspection.")
    samples: Whole = Field(
        10_000,
        ge=2,
        le=2**26,
        description="The number of paths on which each drawn time is judged. The method monte-carlo rounds it up to a "
        "power of two, and to at least 1,024.",
    )
    precision: Precision | None = Field(
        None, description="In place of draws: the relative standard error at which to stop doubling the draws."
    )
    draws: SampleCount = Field(10_000, description="The number of times to draw. It may be rounded up.")
    max_draws: SampleCount = Field(2**20, description="The most draws that a precision may take.")
    observations: _OwnObservations = None

    name = "random-inspection"
    dimensions = {**_DIMENSIONS, **common.OBSERVATION}
    outputs = {
        **_loss_outputs(),
        "draws": Output("draws used"),
        "time_mean": Output("mean of the inspection time"),
        "time_variance": Output("variance of the inspection time"),
    }

    def view(self, scope: Scope) -> View:
        return scope.arrangement(self._inspected_names(scope), observation=_distinct(self.observations))

    def unused_settings(self, scope: Scope) -> Mapping[str, str]:
        if not self.is_exact:
            return {}
        return dict.fromkeys(["samples", "precision", "draws", "max_draws"], EXACT_TAKES_NO_SAMPLES)

    def job(self, scope: Scope, *awaited: object) -> Job:
        if "max_samples" in self.model_fields_set:
            raise Problem("has no effect here: a precision adds draws. Use max_draws.", "max_samples")
        components = scope.with_priors(self._inspected_names(scope))
        sharing = self._sharing(scope, components, FEWEST_DRAWN_TIMES, self.observations)
        if self.is_exact:
            limits.check_exact(components)
            return ExactRandomInspection(components=components, time=self.time)
        draws = sample_size(self, "draws", "max_draws")
        if self.method == "plain" and not sharing.sets:
            return PlainRandomInspection(
                components=components, time=self.time, inner_samples=self.samples, sample_size=draws, seed=scope.seed
            )
        return GridRandomInspection(
            components=components,
            sharing=sharing,
            method=_SIMULATION_METHODS[self.method],
            time=self.time,
            inner_samples=inner_sobol_points(self.samples),
            sample_size=draws,
            seed=scope.seed,
        )
