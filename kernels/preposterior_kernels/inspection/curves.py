"""A component's losses at a grid of fixed times, with their standard errors, for several cells in one call.

This is the compiled twin of `curve_estimates` in the analysis's `losses.py`, which serves every method and clock, and
whose functions explain the formulas and the floors under the errors. A test holds the two equal.

A statistic is a row (1 + replicate) of values: first that of all the replicates, and then that without each. One
cell's estimate is an array whose first axis has the values and then their errors. Transitions are indexed from 0, so
transition j ends the stay in state j + 1. The observations are the state and monitoring.
"""

import math

import numpy as np

from preposterior_kernels.jit import Floats, kernel, merged, routine, step, summing

_STATE = 0
_MONITORED = 1


@summing
def _mean_deviation(statistic: Floats) -> float:
    """Return the mean of the values that leave a replicate out, less the value of all the replicates."""
    total = 0.0
    for row in range(1, len(statistic)):
        total += statistic[row] - statistic[0]
    return total / (len(statistic) - 1)


@summing
def _jackknife(statistic: Floats, floor: float) -> tuple[float, float]:
    """Return the value less its bias, and the standard error with a `floor` under it."""
    replicates = len(statistic) - 1
    mean_deviation = _mean_deviation(statistic)
    mean = statistic[0] + mean_deviation
    squares = 0.0
    for row in range(1, len(statistic)):
        squares += (statistic[row] - mean) ** 2
    bias = (replicates - 1) * mean_deviation
    return statistic[0] - bias, math.sqrt((replicates - 1) / replicates * squares + floor * floor)


@routine
def _leave_one_out(moments: Floats, inspection: int, sums: Floats, totals: Floats) -> None:
    """Fill `totals` (bin column, 1 + replicate) from one inspection's `moments` (replicate, inspection, bin column).

    A bin column is one column of one state. `sums` is scratch space for one of each.
    """
    for k in range(len(sums)):
        sums[k] = 0.0
    for replicate in range(len(moments)):
        for k in range(len(sums)):
            sums[k] += moments[replicate, inspection, k]
    for k in range(len(sums)):
        total = sums[k]
        totals[k, 0] = total
        for replicate in range(len(moments)):
            totals[k, 1 + replicate] = total - moments[replicate, inspection, k]


@step
def _ratio(numerator: float, count: float) -> float:
    return numerator / count if count > 0 else 0.0


@routine
def _sum_over_states(totals: Floats, states: int, column: int, out: Floats) -> None:
    """Fill the statistic `out` with the sum of a column over the worst so many states."""
    for row in range(len(out)):
        out[row] = 0.0
    for state in range(states):
        for row in range(len(out)):
            out[row] += totals[state, column, row]


@routine
def _values(totals: Floats, samples: Floats, j: int, alpha: float, scratch: Floats, out: Floats) -> None:
    """Fill `out` (observation, 1 + replicate) with the values for transition j, as `bins.values` defines them."""
    begun_count = scratch[0]
    begun_mean = scratch[1]
    of_state = out[_STATE]
    of_monitoring = out[_MONITORED]
    _sum_over_states(totals, j + 2, 0, begun_count)
    _sum_over_states(totals, j + 2, 2 * j + 1, begun_mean)
    _sum_over_states(totals, j + 1, 2 * j + 2, of_monitoring)
    for row in range(len(samples)):
        begun_mean[row] = _ratio(begun_mean[row], begun_count[row])
        of_state[row] = 0.0
    for state in range(j + 2):
        count = totals[state, 0]
        total = totals[state, 2 * j + 1]
        for row in range(len(samples)):
            deviation = (alpha + 1) * (_ratio(total[row], count[row]) - begun_mean[row])
            of_state[row] += count[row] * deviation * deviation
    for row in range(len(samples)):
        of_state[row] /= samples[row]
        of_monitoring[row] /= samples[row]


@routine
def _value_floors(totals: Floats, samples: float, j: int, alpha: float, few: int) -> tuple[float, float]:
    """Return the effect of one more rare path on the two values for transition j, at a time after 0."""
    count_left = 0.0
    for state in range(j + 1):
        count_left += totals[state, 0, 0]
    if count_left < few:
        return 1 / samples, 1 / samples
    if totals[j + 1, 0, 0] < few:
        long_stay_shift = alpha - (alpha + 1) * samples ** (-1 / alpha)
        return long_stay_shift**2 / samples, 0.0
    return 0.0, 0.0


@routine
def _probability_floor(totals: Floats, samples: float, state: int, few: int) -> float:
    """Return the effect of one more rare path on the probability of a state, at a time after 0."""
    count = totals[state, 0, 0]
    # If this state has nearly all the samples, then the others are rare.
    is_doubtful = count < few or count > samples - few
    return 1 / samples if is_doubtful else 0.0


@routine
def _variances(totals: Floats, state: int, j: int, alpha: float, few: int, out: Floats) -> float:
    """Fill `out` (observation, 1 + replicate) with the mean posterior variances in a bin where stay j has begun.

    Return the floor under their errors, which is the effect of one more very short stay.
    """
    count = totals[state, 0]
    total = totals[state, 2 * j + 1]
    squares = totals[state, 2 * j + 2]
    short_stay_square = (alpha + 1) * (alpha + 2)
    monitored_shape = alpha + 1 if state <= j else alpha
    monitored_share = 1 / (monitored_shape + 1)
    for row in range(len(count)):
        share_of_one_path = _ratio(1.0, count[row])
        mean = (alpha + 1) * total[row] * share_of_one_path
        mean_square = short_stay_square * squares[row] * share_of_one_path
        out[_STATE, row] = mean_square - mean * mean
        out[_MONITORED, row] = mean_square * monitored_share
    can_be_short = state < len(totals) - 1
    return short_stay_square / count[0] if can_be_short and squares[0] < few else 0.0


@summing
def _reach(statistic: Floats) -> float:
    """Return the furthest that the bootstrap can move a statistic."""
    mean = statistic[0] + _mean_deviation(statistic)
    reach = 0.0
    for row in range(1, len(statistic)):
        reach += abs(statistic[row] - mean)
    return reach


@routine
def _bootstrap_error(statistics: Floats, times: Floats, best: int, signs: Floats, scratch: Floats) -> float:
    """Return how far the `best` of the times moves under the bootstrap of `jackknife.resampled`, as a root mean square.

    `statistics` are the values (time, 1 + replicate), and `signs` is (replicate, draw). A time that no draw can lift to
    the best one is skipped.
    """
    replicates, draws = signs.shape
    resampled = scratch[0]
    greatest = scratch[1]
    time_of_greatest = scratch[2]
    for draw in range(draws):
        greatest[draw] = -np.inf
    least_at_best = statistics[best, 0] - _reach(statistics[best])
    for inspection in range(len(times)):
        statistic = statistics[inspection]
        if statistic[0] + _reach(statistic) < least_at_best:
            continue
        mean = statistic[0] + _mean_deviation(statistic)
        for draw in range(draws):
            resampled[draw] = statistic[0]
        for replicate in range(replicates):
            deviation = statistic[1 + replicate] - mean
            for draw in range(draws):
                resampled[draw] += signs[replicate, draw] * deviation
        for draw in range(draws):
            if resampled[draw] > greatest[draw]:
                greatest[draw] = resampled[draw]
                time_of_greatest[draw] = times[inspection]
    squares = 0.0
    for draw in range(draws):
        squares += (time_of_greatest[draw] - times[best]) ** 2
    return math.sqrt(squares / draws)


@merged
def _estimate_cell(
    moments: Floats,
    shape: Floats,
    rate: Floats,
    times: Floats,
    signs: Floats,
    few: int,
    fewest: int,
    out: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    """Fill `out` with one cell's part of the `estimates`."""
    replicates, inspections, states, columns = moments.shape
    transitions = states - 1
    rows = 1 + replicates
    value, gain, probability, variance, best = out

    value_statistics = np.empty((2, transitions, inspections, rows))
    totals = np.empty((states, columns, rows))
    flat_moments = moments.reshape(replicates, inspections, states * columns)
    flat_totals = totals.reshape(states * columns, rows)
    flat_sums = np.empty(states * columns)
    samples = np.empty(rows)
    statistic = np.empty(rows)
    by_observation = np.empty((2, rows))
    scratch = np.empty((2, rows))
    for i in range(inspections):
        has_aged = times[i] > 0
        _leave_one_out(flat_moments, i, flat_sums, flat_totals)
        _sum_over_states(totals, states, 0, samples)

        for state in range(states):
            for row in range(rows):
                statistic[row] = totals[state, 0, row] / samples[row]
            floor = _probability_floor(totals, samples[0], state, few) if has_aged else 0.0
            # A share has no bias to subtract.
            probability[0, i, state] = statistic[0]
            probability[1, i, state] = _jackknife(statistic, floor)[1]

        for j in range(transitions):
            alpha = shape[j]
            unit = 1 / rate[j] ** 2
            floors = _value_floors(totals, samples[0], j, alpha, few) if has_aged else (0.0, 0.0)
            _values(totals, samples, j, alpha, scratch, by_observation)
            for observation in range(2):
                estimate, error = _jackknife(by_observation[observation], floors[observation])
                value[0, i, observation, j] = estimate * unit
                value[1, i, observation, j] = error * unit
                for row in range(rows):
                    value_statistics[observation, j, i, row] = by_observation[observation, row]
            for row in range(rows):
                statistic[row] = by_observation[_MONITORED, row] - by_observation[_STATE, row]
            estimate, error = _jackknife(statistic, floors[_STATE])
            gain[0, i, j] = estimate * unit
            gain[1, i, j] = error * unit

            for state in range(states):
                is_known = totals[state, 0, 0] >= fewest
                has_begun = state <= j + 1
                floor = _variances(totals, state, j, alpha, few, by_observation) if is_known and has_begun else 0.0
                for observation in range(2):
                    if not is_known:
                        estimate, error = np.nan, np.nan
                    elif has_begun:
                        estimate, error = _jackknife(by_observation[observation], floor)
                    else:
                        estimate, error = alpha, 0.0
                    variance[0, i, observation, state, j] = estimate * unit
                    variance[1, i, observation, state, j] = error * unit

    draws = np.empty((3, signs.shape[1]))
    for observation in range(2):
        for j in range(transitions):
            earliest_best = 0
            for i in range(inspections):
                if value[0, i, observation, j] > value[0, earliest_best, observation, j]:
                    earliest_best = i
            statistics = value_statistics[observation, j]
            best[0, observation, j] = times[earliest_best]
            best[1, observation, j] = _bootstrap_error(statistics, times, earliest_best, signs, draws)


@kernel
def estimates(
    moments: Floats, shapes: Floats, rates: Floats, times: Floats, signs: Floats, few: int, fewest: int
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return five estimates from the `moments` (cell, replicate, time, state, column) of `bins.add_moments`.

        value            (cell, 2, time, observation, transition)
        monitoring gain  (cell, 2, time, transition)
        probability      (cell, 2, time, state)
        variance         (cell, 2, time, observation, state, transition)
        best time        (cell, 2, observation, transition)

    The priors' `shapes` and `rates` are (cell, transition). An outcome that was seen less than `few` times is rare. A
    state with less than `fewest` samples has no variance.
    """
    cells, _, inspections, states, _ = moments.shape
    transitions = states - 1
    value = np.empty((cells, 2, inspections, 2, transitions))
    gain = np.empty((cells, 2, inspections, transitions))
    probability = np.empty((cells, 2, inspections, states))
    variance = np.empty((cells, 2, inspections, 2, states, transitions))
    best = np.empty((cells, 2, 2, transitions))
    for cell in range(cells):
        out = (value[cell], gain[cell], probability[cell], variance[cell], best[cell])
        _estimate_cell(moments[cell], shapes[cell], rates[cell], times, signs, few, fewest, out)
    return value, gain, probability, variance, best
