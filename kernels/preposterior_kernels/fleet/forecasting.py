"""A unit's future under many draws of the rates: the probabilities of its states, and the time to reach some of them.

The draws are the lanes of a block. They are consecutive in their chains, so the standard error of a mean over them is
found by batch means: it is the standard deviation of the means of `BATCHES` runs of draws, divided by √`BATCHES`.
"""

import math
from typing import NamedTuple

import numpy as np

from preposterior_kernels.fleet.events import CYCLE_ROUNDING, LOST
from preposterior_kernels.fleet.propagation import Block, advance, new_block
from preposterior_kernels.jit import Flags, Floats, Integers, kernel, merged, routine, step
from preposterior_kernels.numerics.elementary import exp

BATCHES = 20
# A time to reach the target is followed through at most this many maintenances.
MOST_MAINTENANCES = 5000
_PROBABILITY_TOLERANCE = 1e-5
_TIME_TOLERANCE = 1e-7
_MOST_TRIALS = 200


class ChainDraws(NamedTuple):
    """How a unit changes state under each draw. The last axis of each array of floats but `breaks` is the draw."""

    moves: Integers  # (move, 2): the states before and after
    rates: Floats  # (group, period, move, draw)
    effects: Floats  # (move, covariate, draw)
    maintenance: Floats  # (state, state, draw)
    every: float  # the interval between maintenances, which is infinite if there are none
    breaks: Floats  # the ages at which one period gives way to the next


class _Unit(NamedTuple):
    """The chain of one unit, with its own rates."""

    moves: Integers  # (move, 2)
    rates: Floats  # (period, move, draw)
    maintenance: Floats  # (state, state, draw)
    every: float
    breaks: Floats


@kernel
def _rates_of(chain: ChainDraws, group: int, covariates: Floats) -> Floats:
    """Return a unit's rates (period, move, draw)."""
    rates: Floats = chain.rates[group].copy()
    periods, moves, draws = rates.shape
    log_ratios = np.empty(draws)
    for move in range(moves):
        _fill(log_ratios, 0.0)
        for covariate in range(len(covariates)):
            for draw in range(draws):
                log_ratios[draw] += chain.effects[move, covariate, draw] * covariates[covariate]
        for period in range(periods):
            for draw in range(draws):
                rates[period, move, draw] *= exp(log_ratios[draw])
    return rates


@routine
def _fill(row: Floats, value: float) -> None:
    for column in range(len(row)):
        row[column] = value


@routine
def _copy(source: Floats, target: Floats) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@routine
def _maintain(block: Block, maintenance: Floats) -> None:
    """Replace each lane's v by v M."""
    states, draws = block.start.shape
    for j in range(states):
        _fill(block.end[j], 0.0)
        for i in range(states):
            for draw in range(draws):
                block.end[j, draw] += block.start[i, draw] * maintenance[i, j, draw]
    _copy(block.end, block.start)


@step
def _period_at(breaks: Floats, age: float) -> int:
    period = 0
    while period < len(breaks) and breaks[period] <= age:
        period += 1
    return period


@routine
def _grow_older(block: Block, unit: _Unit, age: float, last_age: float) -> None:
    """Move the block's `start` from one age to another.

    A maintenance at the first is done, and one at the last is not.
    """
    next_maintenance = max(math.ceil(age / unit.every - CYCLE_ROUNDING), 1)
    while age < last_age:
        maintenance_age = next_maintenance * unit.every
        is_maintained_first = maintenance_age < last_age - CYCLE_ROUNDING * unit.every
        if is_maintained_first and maintenance_age <= age:
            _maintain(block, unit.maintenance)
            next_maintenance += 1
            continue
        period = _period_at(unit.breaks, age)
        segment_end = maintenance_age if is_maintained_first else last_age
        if period < len(unit.breaks):
            segment_end = min(segment_end, unit.breaks[period])
        _copy(unit.rates[period], block.rates)
        _fill(block.lengths, segment_end - age)
        advance(block, unit.moves, len(block.lengths))
        _copy(block.end, block.start)
        age = segment_end


@routine
def _mean_and_error(values: Floats) -> tuple[float, float]:
    """Return the mean over the draws, whose number is a multiple of `BATCHES`, and its standard error."""
    batch_size = len(values) // BATCHES
    mean = 0.0
    for value in values:
        mean += value
    mean /= len(values)
    squares = 0.0
    for batch in range(BATCHES):
        deviation = 0.0
        for draw in range(batch * batch_size, (batch + 1) * batch_size):
            deviation += values[draw] - mean
        squares += (deviation / batch_size) ** 2
    return mean, math.sqrt(squares / (BATCHES * (BATCHES - 1)))


class Cases(NamedTuple):
    """Units that differ in something. Each has `vectors` at its `last_age`, and is forecast from its `origin_age`."""

    vectors: Floats  # (case, state, draw)
    group: Integers  # (case,)
    covariates: Floats  # (case, covariate)
    last_age: Floats  # (case,)
    origin_age: Floats  # (case,)
    unit_count: Floats  # (case,): how many units are like this


@merged
def _at_origin(chain: ChainDraws, cases: Cases, case: int, block: Block) -> _Unit:
    """Return a case's chain, and leave its vectors at its origin in the block's `start`."""
    rates = _rates_of(chain, cases.group[case], cases.covariates[case])
    unit = _Unit(chain.moves, rates, chain.maintenance, chain.every, chain.breaks)
    _copy(cases.vectors[case], block.start)
    _grow_older(block, unit, cases.last_age[case], cases.origin_age[case])
    return unit


@kernel
def state_probabilities(
    chain: ChainDraws, cases: Cases, ahead: Floats, is_target: Flags
) -> tuple[Floats, Floats, Floats]:
    """Return the mean probabilities (case, ahead, state), their errors, and the fleet's counts (ahead, state, draw).

    The times `ahead` rise. After the states comes one more probability, which is that of any target state.
    """
    case_count, states, draws = cases.vectors.shape
    means = np.empty((case_count, len(ahead), states + 1))
    errors = np.empty(means.shape)
    counts = np.zeros((len(ahead), states, draws))
    risk = np.empty(draws)
    block = new_block(states, len(chain.moves), draws, False)
    for case in range(case_count):
        unit = _at_origin(chain, cases, case, block)
        age = cases.origin_age[case]
        for position in range(len(ahead)):
            next_age = cases.origin_age[case] + ahead[position]
            _grow_older(block, unit, age, next_age)
            age = next_age
            _fill(risk, 0.0)
            for state in range(states):
                mean, error = _mean_and_error(block.start[state])
                means[case, position, state] = mean
                errors[case, position, state] = error
                for draw in range(draws):
                    counts[position, state, draw] += cases.unit_count[case] * block.start[state, draw]
                    if is_target[state]:
                        risk[draw] += block.start[state, draw]
            mean, error = _mean_and_error(risk)
            means[case, position, states] = mean
            errors[case, position, states] = error
    return means, errors, counts


class _Passage(NamedTuple):
    """The distribution of the time to reach the target, at one time, as a mean over the draws."""

    reached: float  # its distribution function F
    error: float  # the standard error of F
    density: float  # its density f
    reachable: float  # the most that F can ever be


@routine
def _passage(block: Block, unit: _Unit, age: float, leads_to_target: Flags) -> _Passage:
    """Describe the passage, when the block's `start` has the probability that has not yet reached the target."""
    states, draws = block.start.shape
    reached_by_draw = block.means
    _fill(reached_by_draw, 1.0)
    stranded = 0.0
    for state in range(states):
        for draw in range(draws):
            reached_by_draw[draw] -= block.start[state, draw]
            if not leads_to_target[state]:
                stranded += block.start[state, draw]
    rates = unit.rates[_period_at(unit.breaks, age)]
    flow = 0.0
    for move in range(len(unit.moves)):
        if unit.moves[move, 1] == LOST:
            source = block.start[unit.moves[move, 0]]
            for draw in range(draws):
                flow += source[draw] * rates[move, draw]
    reached, error = _mean_and_error(reached_by_draw)
    return _Passage(reached, error, flow / draws, 1 - stranded / draws)


@merged
def _quantile(
    block: Block, unit: _Unit, origin: float, low: float, low_vectors: Floats, level: float, leads_to_target: Flags
) -> tuple[float, float, float]:
    """Find the time t after the origin at which F(t) = level, by Newton's method within a bracket.

    The search starts at the time `low`, with the `low_vectors`, and moves both on for the next search. It returns t,
    its standard error, which is that of F divided by f, and the new `low`.
    """
    _copy(low_vectors, block.start)
    time = low
    passage = _passage(block, unit, origin + time, leads_to_target)
    if passage.reached >= level:
        return time, 0.0, low
    high = math.inf
    shortest_stride = 1 / unit.rates.mean()
    for _ in range(_MOST_TRIALS):
        is_close = abs(passage.reached - level) < _PROBABILITY_TOLERANCE
        if is_close or (high < math.inf and high - low < _TIME_TOLERANCE * high):
            return time, passage.error / passage.density if passage.density > 0 else 0.0, low
        if passage.reachable < level or low > MOST_MAINTENANCES * unit.every:
            break

        time += (level - passage.reached) / passage.density
        furthest = min(high, low + max(low, shortest_stride))
        if not low < time < furthest:
            time = furthest if furthest < high else (low + high) / 2
        _copy(low_vectors, block.start)
        _grow_older(block, unit, origin + low, origin + time)
        passage = _passage(block, unit, origin + time, leads_to_target)
        if passage.reached < level:
            low = time
            _copy(block.start, low_vectors)
        else:
            high = time
    return math.inf, 0.0, low


@kernel
def passage_quantiles(
    chain: ChainDraws, cases: Cases, is_target: Flags, leads_to_target: Flags, levels: Floats
) -> tuple[Floats, Floats]:
    """Return quantiles (case, level) of the time from the origin until a unit is first in a target state, and errors.

    The distribution is the mean of those under the draws, so it has both the chance in the unit's path and the doubt
    about the rates. The `levels` rise. A quantile that is never reached is infinite.
    """
    case_count, states, draws = cases.vectors.shape
    absorbed_moves = chain.moves.copy()
    for move in range(len(absorbed_moves)):
        if is_target[absorbed_moves[move, 1]]:
            absorbed_moves[move, 1] = LOST
    absorbed_maintenance = chain.maintenance.copy()
    for state in range(states):
        if is_target[state]:
            for source in range(states):
                _fill(absorbed_maintenance[source, state], 0.0)

    times = np.empty((case_count, len(levels)))
    errors = np.empty(times.shape)
    block = new_block(states, len(chain.moves), draws, False)
    for case in range(case_count):
        rates = _at_origin(chain, cases, case, block).rates
        unit = _Unit(absorbed_moves, rates, absorbed_maintenance, chain.every, chain.breaks)
        low_vectors = block.start.copy()
        for state in range(states):
            if is_target[state]:
                _fill(low_vectors[state], 0.0)
        low = 0.0
        for position in range(len(levels)):
            origin = cases.origin_age[case]
            time, error, low = _quantile(block, unit, origin, low, low_vectors, levels[position], leads_to_target)
            times[case, position] = time
            errors[case, position] = error
    return times, errors
