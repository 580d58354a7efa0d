"""The `monte-carlo` method.

The curves come from a discrete-event simulation of the system's histories. The stationary values come from states that
are drawn from their long-run probabilities, because an average over a history would be biased by its start, however
long it ran. Either estimate is the mean of the samples' rows of measures, with a jackknife standard error.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.importance.long_run import stationary_occupancy
from preposterior.analyses.importance.process import RepairProcess, StepOccupancy, fit_count, fitted_rates, sobol_rates
from preposterior.analyses.importance.question import ImportanceQuestion
from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Result, Sums
from preposterior.estimation.monte_carlo.jackknife import REPLICATES, jackknife, leave_one_out
from preposterior.estimation.monte_carlo.sample_sizes import ChunkSizes, power_below
from preposterior.estimation.monte_carlo.simulation import SimulationJob
from preposterior.model.chain import Chain
from preposterior.model.distributions import Distribution
from preposterior.structure.survey import survey

if TYPE_CHECKING:
    from preposterior_kernels.importance.histories import Memo, Processes

# The stream of Sobol scrambles from which stationary states are drawn.
_STATES_STREAM = 0
# The most numbers that the kernels' cache of rows may hold.
_MEMO_NUMBERS = 2**17
# A chunk has this many points in each replicate at first, and grows to the latter number ÷ components^1.5.
_FIRST_CHUNK_POINTS = 32
_MOST_CHUNK_POINTS = 2**13
# It is smaller in proportion where a component has more steps than this for each of its states.
_USUAL_STEPS_PER_STATE = 2
# In a count of events, an instant repair takes this share of the shortest other stay.
_INSTANT_SHARE = 1e-3
_SECONDS_PER_EVENT = 1e-8
_SECONDS_PER_CHUNK = 1e-3
# From so many components on, the cache of rows often misses, and a row costs as many events as this for each of them.
_MANY_COMPONENTS = 8
_EVENTS_PER_UNCACHED_COMPONENT = 10


def events_per_history(question: ImportanceQuestion) -> float:
    """Return roughly how many changes of state one history has, with uncertain rates at their priors' means."""
    horizon = max(question.times, default=0)
    return sum(_mean_events(RepairProcess(component), horizon) for component in question.components)


def _mean_events(process: RepairProcess, horizon: float) -> float:
    """Return roughly how many steps one component takes, as if all its stays were exponential."""
    component = process.component
    mean_rates = component.prior_shapes / component.prior_rates
    means = process.mean_stays(mean_rates)
    if process.is_cycle:
        cycle_length = float(means[np.isfinite(means)].sum())
        return component.states * horizon / cycle_length if cycle_length > 0 else 0.0
    exit_rates = 1 / np.maximum(means, _INSTANT_SHARE * means[means > 0].min())
    step_rates = exit_rates[process.sources] * process.step_probabilities(mean_rates)
    is_move = process.sources != process.targets
    chain = Chain(component.states, tuple(zip(process.sources[is_move], process.targets[is_move], strict=True)))
    return float(chain.span(step_rates[is_move], 0.0, horizon).time_spent[process.best] @ exit_rates)


def _empty_memo(question: ImportanceQuestion) -> "Memo":
    """Return a new cache in which the kernels keep the rows of the state vectors that they have met."""
    from preposterior_kernels.importance.histories import MOMENTS, Memo

    shape = (*question.system.program.capacity.shape, MOMENTS)
    keys = np.random.PCG64(0).random_raw(math.prod(shape)).reshape(shape)
    slots = power_below(_MEMO_NUMBERS / question.row_width)
    return Memo(keys=keys, codes=np.zeros(slots, np.uint64), rows=np.empty((slots, question.row_width)))


def sum_sampled_rows(
    question: ImportanceQuestion, occupancies: Sequence[StepOccupancy], points: range, seed: int
) -> Floats:
    """Return the sums (replicate, column) of the rows of measures of state vectors that are drawn at Sobol `points`.

    Each component's next step and its last are drawn by inverting their distribution functions. Both are sorted by the
    present state, so one uniform number serves for both. An occupancy is either (step,), or (replicate, point, step) if
    it differs between the samples.
    """
    from preposterior_kernels.importance.histories import MOMENTS, NEXT, PRESENT, PREVIOUS, add_states
    from preposterior_kernels.numerics import sobol

    dimensions = len(occupancies)
    scrambles = sobol.scrambles(seed, _STATES_STREAM, dimensions, REPLICATES)
    uniforms = sobol.uniforms(sobol.directions(dimensions), scrambles, points.start, len(points))
    states = np.empty((REPLICATES, len(points), dimensions, MOMENTS), np.int64)
    for k, occupancy in enumerate(occupancies):
        next_steps = _inverted(occupancy.before, uniforms[:, k])
        by_target = np.argsort(occupancy.targets, kind="stable")
        last_steps = by_target[_inverted(occupancy.after[..., by_target], uniforms[:, k])]
        states[..., k, NEXT] = occupancy.targets[next_steps]
        states[..., k, PREVIOUS] = occupancy.sources[last_steps]
        states[..., k, PRESENT] = occupancy.sources[next_steps]

    system = question.system
    sums = np.zeros((REPLICATES, question.row_width))
    add_states(system.program, system.best, question.level_array, _empty_memo(question), states, sums)
    return sums


def _inverted(probabilities: Floats, uniforms: Floats) -> Integers:
    """Return the outcomes (…) at which the running sums of `probabilities` (…, outcome) reach the uniforms."""
    boundaries = probabilities.cumsum(axis=-1)[..., :-1]
    return np.asarray((boundaries < uniforms[..., None]).sum(axis=-1))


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


def _process_tables(question: ImportanceQuestion, rates: Mapping[str, Floats], points: int) -> "Processes":
    """Tabulate the stays and the steps, given each uncertain component's `rates` (replicate, point, uncertain rate)."""
    from preposterior_kernels.importance.histories import Processes
    from preposterior_kernels.numerics import streams

    processes = [RepairProcess(component) for component in question.components]
    component_count, most_states = question.system.program.capacity.shape
    most_steps = max(len(process.sources) for process in processes)
    tables = Processes(
        # Any stay that is not known is exponential, so its scale is its mean.
        family=np.full((component_count, most_states), streams.EXPONENTIAL, np.int64),
        shape=np.zeros((component_count, most_states)),
        scale=np.zeros((REPLICATES, points, component_count, most_states)),
        only_target=np.full((component_count, most_states), -1, np.int64),
        step_start=np.zeros((component_count, most_states + 1), np.int64),
        target=np.zeros((component_count, most_steps), np.int64),
        probability=np.zeros((REPLICATES, points, component_count, most_steps)),
    )
    for k, process in enumerate(processes):
        component = process.component
        if component.name in rates:
            tables.scale[..., k, : component.states] = process.mean_stays(rates[component.name])
        for state, sojourn in process.known_sojourns().items():
            tables.family[k, state] = getattr(streams, sojourn.family.upper())
            tables.shape[k, state], tables.scale[..., k, state] = _shape_and_scale(sojourn)

        has_one_step = np.diff(process.step_start) == 1
        tables.only_target[k, : component.states] = np.where(has_one_step, process.targets[process.step_start[:-1]], -1)
        if not has_one_step.all():
            tables.step_start[k, : component.states + 1] = process.step_start
            tables.target[k, : len(process.targets)] = process.targets
            tables.probability[..., k, : len(process.targets)] = process.step_probabilities(rates.get(component.name))
    return tables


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
        components = self.question.components
        most_steps_per_state = max(len(component.moves) / component.states for component in components)
        crowding = max(most_steps_per_state / _USUAL_STEPS_PER_STATE, 1)
        largest = power_below(_MOST_CHUNK_POINTS / len(components) ** 1.5 / crowding)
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
        rates = self._draw_rates(rng, points)
        occupancies = [
            stationary_occupancy(RepairProcess(component), rates.get(component.name))
            for component in self.question.components
        ]
        stationary_sums = sum_sampled_rows(self.question, occupancies, points, self.seed)
        history_sums = self._sum_histories(history_seeds, rates)
        return {"rows": np.concatenate([history_sums, stationary_sums[:, None]], axis=1)}

    def _draw_rates(self, rng: np.random.Generator, points: range) -> dict[str, Floats]:
        """Draw each uncertain component's rates (replicate, point, uncertain rate), from its fit or else its priors.

        Rates that like components share have most effect, and so get further dimensions of the states' Sobol points.
        """
        components = self.question.uncertain_components
        rates = {}
        for component in components:
            gammas = rng.standard_gamma(component.prior_shapes, (REPLICATES, len(points), len(component.priors)))
            rates[component.name] = gammas / component.prior_rates
        fit_uniforms = rng.random((fit_count(components), REPLICATES, len(points)))
        like = [component for component in components if component.like]
        if like:
            first_dimension = len(self.question.components)
            rates |= sobol_rates(like, points, self.seed, _STATES_STREAM, range(REPLICATES), first_dimension)
        return rates | fitted_rates(components, fit_uniforms)

    def _sum_histories(self, seeds: NDArray[np.uint64], rates: Mapping[str, Floats]) -> Floats:
        """Return the sums (replicate, time, column) over one history from each of the `seeds` (replicate, point)."""
        from preposterior_kernels.importance.histories import add_histories

        question = self.question
        sums = np.zeros((REPLICATES, len(question.times), question.row_width))
        if not question.times:
            return sums
        add_histories(
            question.system.program,
            question.system.best,
            question.level_array,
            _empty_memo(question),
            _process_tables(question, rates, points=seeds.shape[1]),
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
