"""The `monte-carlo` method.

The curves come from a discrete-event simulation of the system's histories. The stationary values come from states that
are drawn from their long-run probabilities, because an average over a history would be biased by its start, however
long it ran. Either estimate is the mean of the samples' rows of measures, with a jackknife standard error.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.importance import cycles
from preposterior.analyses.importance.question import ImportanceQuestion
from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Result, Sums
from preposterior.estimation.jackknife import REPLICATES, jackknife, leave_one_out
from preposterior.estimation.sample_sizes import ChunkSizes, power_below
from preposterior.estimation.simulation import SimulationJob
from preposterior.model.distributions import Distribution
from preposterior.model.survey import survey

if TYPE_CHECKING:
    from preposterior_kernels.importance.cycles import Memo

# The stream of Sobol scrambles from which stationary states are drawn.
_STATES_STREAM = 0
# The most numbers that the kernels' cache of rows may hold.
_MEMO_NUMBERS = 2**17
# A chunk has this many points in each replicate at first, and grows to the latter number ÷ components^1.5.
_FIRST_CHUNK_POINTS = 32
_MOST_CHUNK_POINTS = 2**13
_SECONDS_PER_EVENT = 1e-8
_SECONDS_PER_CHUNK = 1e-3
# From so many components on, the cache of rows often misses, and a row costs as many events as this for each of them.
_MANY_COMPONENTS = 8
_EVENTS_PER_UNCACHED_COMPONENT = 10


def events_per_history(question: ImportanceQuestion) -> float:
    """Return roughly how many changes of state one history has, with uncertain rates at their priors' means."""
    horizon = max(question.times, default=0)
    events = 0.0
    for component in question.components:
        mean_rates = component.prior_shapes / component.prior_rates
        cycle_length = float(cycles.mean_stays(component, mean_rates).sum())
        # Until a fit has given a component its rates, its cycle may hold nothing but an instant repair.
        if cycle_length > 0:
            events += component.states * horizon / cycle_length
    return events


def _empty_memo(question: ImportanceQuestion) -> "Memo":
    """Return a new cache in which the kernels keep the rows of the state vectors that they have met."""
    from preposterior_kernels.importance.cycles import Memo

    shape = question.system.program.capacity.shape
    keys = np.random.PCG64(0).random_raw(math.prod(shape)).reshape(shape)
    slots = power_below(_MEMO_NUMBERS / question.row_width)
    return Memo(keys=keys, codes=np.zeros(slots, np.uint64), rows=np.empty((slots, question.row_width)))


def sum_sampled_rows(question: ImportanceQuestion, probabilities: Sequence[Floats], points: range, seed: int) -> Floats:
    """Return the sums (replicate, column) of the rows of measures of state vectors that are drawn at Sobol `points`.

    Each component's state is drawn by inverting its distribution function. Its `probabilities` are either (state,), or
    (replicate, point, state) if they differ between the samples.
    """
    from preposterior_kernels.importance.cycles import add_states
    from preposterior_kernels.numerics import sobol

    dimensions = len(probabilities)
    scrambles = sobol.scrambles(seed, _STATES_STREAM, dimensions, REPLICATES)
    uniforms = sobol.uniforms(sobol.directions(dimensions), scrambles, points.start, len(points))
    states = []
    for k, by_state in enumerate(probabilities):
        boundaries = by_state.cumsum(axis=-1)[..., :-1]
        is_passed = boundaries < uniforms[:, k, :, None]
        states.append(is_passed.sum(axis=-1))

    system = question.system
    sums = np.zeros((REPLICATES, question.row_width))
    add_states(system.program, system.best, question.level_array, _empty_memo(question), np.stack(states, -1), sums)
    return sums


def _shape_and_scale(sojourn: Distribution) -> tuple[float, float]:
    """Return a distribution's parameters in the form that `preposterior_kernels.numerics.streams.sojourn` takes."""
    match sojourn.family, sojourn.parameters:
        case "gamma", (shape, rate):
            return shape, 1 / rate
        case "weibull", (shape, scale):
            return shape, scale
        case "lognormal", (mu, sigma):
            return sigma, math.exp(mu)
        case "uniform", (low, high):
            return low, high - low
    # An exponential or a fixed stay has only a scale, and its shape is not read.
    return 0.0, sojourn.parameters[0]


class _StayTables(NamedTuple):
    """The distribution of every stay, as the kernel of the histories takes them."""

    family: Integers  # (component, state)
    shape: Floats  # (component, state)
    scale: Floats  # (replicate, point, component, state)


def _stay_tables(question: ImportanceQuestion, rates: Mapping[str, Floats], points: int) -> _StayTables:
    """Tabulate the stays, given each uncertain component's `rates` (replicate, point, uncertain rate)."""
    from preposterior_kernels.numerics import streams

    table_shape = question.system.program.capacity.shape
    # Any stay that is not known is exponential.
    family = np.full(table_shape, streams.EXPONENTIAL, np.int64)
    shape = np.zeros(table_shape)
    known_scale = np.zeros(table_shape)
    for k, component in enumerate(question.components):
        for state, sojourn in cycles.known_sojourns(component).items():
            family[k, state] = getattr(streams, sojourn.family.upper())
            shape[k, state], known_scale[k, state] = _shape_and_scale(sojourn)

    scale = np.tile(known_scale, (REPLICATES, points, 1, 1))
    for k, component in enumerate(question.components):
        if component.name in rates:
            # Every stay but the repair is exponential, so its scale is its mean.
            scale[..., k, 1 : component.states] = cycles.mean_stays(component, rates[component.name])[..., 1:]
    return _StayTables(family, shape, scale)


@dataclass(frozen=True, kw_only=True)
class SimulatedImportance(SimulationJob):
    """The job of the `monte-carlo` method.

    Each sample draws the uncertain rates once, and keeps them for a whole history and for one stationary state vector.
    The sums are rows of measures (replicate, time + 1, column), of which the last is the stationary one.
    """

    question: ImportanceQuestion

    @property
    def main_variables(self) -> tuple[str, ...]:
        if self.question.times:
            return ("importance",)
        return ("stationary_importance",)

    @cached_property
    def chunk_sizes(self) -> ChunkSizes:
        largest = power_below(_MOST_CHUNK_POINTS / len(self.question.components) ** 1.5)
        return ChunkSizes(_FIRST_CHUNK_POINTS, largest)

    @cached_property
    def _seconds_per_sample(self) -> float:
        components = len(self.question.components)
        events_per_row = components
        if components >= _MANY_COMPONENTS:
            events_per_row *= _EVENTS_PER_UNCACHED_COMPONENT
        # The stationary row counts twice, since its states must be drawn too.
        rows = len(self.question.times) + 2
        return _SECONDS_PER_EVENT * (events_per_history(self.question) + rows * events_per_row)

    def estimated_seconds(self, chunk: int) -> float:
        samples = REPLICATES * len(self.chunk_sizes.span(chunk))
        return samples * self._seconds_per_sample + _SECONDS_PER_CHUNK

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        points = self.chunk_sizes.span(chunk)
        rng = np.random.default_rng([chunk, self.seed])
        history_seeds = rng.bit_generator.random_raw((REPLICATES, len(points)))
        rates = self._draw_rates(rng, len(points))
        probabilities = [
            cycles.stationary_probabilities(component, rates.get(component.name))
            for component in self.question.components
        ]
        stationary_sums = sum_sampled_rows(self.question, probabilities, points, self.seed)
        history_sums = self._sum_histories(history_seeds, rates)
        return {"rows": np.concatenate([history_sums, stationary_sums[:, None]], axis=1)}

    def _draw_rates(self, rng: np.random.Generator, points: int) -> dict[str, Floats]:
        """Draw each uncertain component's rates (replicate, point, uncertain rate), from its fit or else its priors."""
        components = self.question.uncertain_components
        rates = {}
        for component in components:
            gammas = rng.standard_gamma(component.prior_shapes, (REPLICATES, points, len(component.priors)))
            rates[component.name] = gammas / component.prior_rates
        fit_uniforms = rng.random((cycles.fit_count(components), REPLICATES, points))
        return rates | cycles.fitted_rates(components, fit_uniforms)

    def _sum_histories(self, seeds: NDArray[np.uint64], rates: Mapping[str, Floats]) -> Floats:
        """Return the sums (replicate, time, column) over one history from each of the `seeds` (replicate, point)."""
        from preposterior_kernels.importance.cycles import add_histories

        question = self.question
        sums = np.zeros((REPLICATES, len(question.times), question.row_width))
        if not question.times:
            return sums
        stays = _stay_tables(question, rates, points=seeds.shape[1])
        add_histories(
            question.system.program,
            question.system.best,
            question.level_array,
            _empty_memo(question),
            stays.family,
            stays.shape,
            stays.scale,
            seeds,
            np.array(question.times, float),
            sums,
        )
        return sums

    def estimate(self, sums: Sums, done: int) -> Result:
        samples = self.samples(done)
        counts = leave_one_out(np.full((REPLICATES, 1, 1), samples / REPLICATES))
        means = jackknife(leave_one_out(sums["rows"]) / counts)
        return self.question.result(means.at_least(self._error_floor(samples)), samples)

    def _error_floor(self, samples: int) -> Floats:
        """Return the most (time + 1, column) that one sample could move each mean.

        What is too rare to have been seen has no spread, so this is added to every standard error.
        """
        question = self.question
        surveyed = survey(question.system)
        level_range = surveyed.high - surveyed.low
        # A probability has a range of 1. The performance and the star measures have the range of φ.
        importance_ranges = [1, 1, level_range, level_range] * len(question.components)
        availability_ranges = [1] * len(question.levels)
        ranges = np.array([level_range, *importance_ranges, *availability_ranges])
        # Nothing is random at time 0. The stationary row stands for an infinite time.
        is_random = np.array([*question.times, math.inf]) > 0
        return np.where(is_random[:, None], ranges / samples, 0.0)
