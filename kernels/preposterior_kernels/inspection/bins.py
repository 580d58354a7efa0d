"""Sums over the paths that are in each state at each inspection, by difference arrays.

A path is in state x for one run of inspections. So it is subtracted where the run begins and added where the run ends,
and a running sum does the rest: a whole grid costs about what one point does.

Each `add_` kernel adds to differences `out` (replicate, inspection + 1, state, column), which `running_sums` turns into
sums. It takes a block of `stays` and their `exits`, which count the inspections before each transition. Both are
(replicate, row, sample). It reads the rows of one component, which begin at `first` and whose priors have the rate
parameters β in `rate`. Transitions are indexed from 0, so transition t ends the stay in state t + 1.
"""

import numpy as np

from preposterior_kernels.jit import Floats, Indices, kernel, step, summing
from preposterior_kernels.numerics.elementary import cubic_weights, log
from preposterior_kernels.numerics.lanes import LANES, add_lanes


@step
def _run_of_inspections(
    exits: Indices, replicate: int, first: int, best: int, state: int, sample: int, inspections: int
) -> tuple[int, int]:
    """Return the range [begin, end) of the inspections that find a sample in this state."""
    begin = 0 if state == best else exits[replicate, first + state, sample]
    end = inspections if state == 0 else exits[replicate, first + state - 1, sample]
    return begin, end


@kernel
def add_moments(stays: Floats, exits: Indices, first: int, rate: Floats, out: Floats) -> None:
    """Add 1 to column 0, and y_t and y_t² to columns 2t + 1 and 2t + 2, where y_t = β_t / (β_t + T_t).

    Given the stays, λ_t has the mean (α_t + 1) y_t / β_t. `out` must come from `lanes.zero_rows`.
    """
    replicates, _, samples = stays.shape
    _, boundaries, states, width = out.shape
    inspections = boundaries - 1
    best = len(rate)
    moments = np.ones((samples, width))
    y = np.empty(samples)
    for replicate in range(replicates):
        for transition in range(best):
            stay = stays[replicate, first + transition]
            beta = rate[transition]
            for i in range(samples):
                y[i] = beta / (beta + stay[i])
            for i in range(samples):
                moments[i, 2 * transition + 1] = y[i]
                moments[i, 2 * transition + 2] = y[i] * y[i]

        for state in range(states):
            # In the flattened `out`, this state's row for inspection g starts at origin + g × stride.
            origin = (replicate * boundaries * states + state) * width
            stride = states * width
            for column in range(0, width, LANES):
                for i in range(samples):
                    begin, end = _run_of_inspections(exits, replicate, first, best, state, i, inspections)
                    # An empty run adds zeros: a branch here would be mispredicted half the time.
                    weight = 1.0 if begin < end else 0.0
                    # `running_sums` reads neither where the best state begins nor where the failed state ends.
                    if state < best:
                        add_lanes(out, origin + begin * stride + column, moments, i * width + column, -weight)
                    if state > 0:
                        add_lanes(out, origin + end * stride + column, moments, i * width + column, weight)


@summing
def _sums_in_state(observed: Indices, state: np.int32, y: Floats) -> tuple[float, float, float]:
    """Return the count, Σ y and Σ y² over the samples that were `observed` in this state."""
    count = np.int32(0)
    total = 0.0
    squares = 0.0
    for i in range(len(y)):
        term = y[i] if observed[i] == state else 0.0
        count = np.int32(count + (observed[i] == state))
        total += term
        squares += term * term
    return float(count), total, squares


@kernel
def add_moments_directly(stays: Floats, exits: Indices, first: int, rate: Floats, out: Floats) -> None:
    """Do the work of `add_moments` by one masked sum for each inspection and state.

    This is faster for a few inspections, where every sample would wait for the last to add to the same few rows. It
    leaves out the stays that have not begun, which nothing uses.
    """
    replicates, _, samples = stays.shape
    inspections = out.shape[1] - 1
    best = len(rate)
    y = np.empty((best, samples))
    observed = np.empty(samples, np.int32)
    for replicate in range(replicates):
        for transition in range(best):
            stay = stays[replicate, first + transition]
            beta = rate[transition]
            y_row = y[transition]
            for i in range(samples):
                y_row[i] = beta / (beta + stay[i])

        for inspection in range(inspections):
            # A sample's state is the number of its transitions that are still to come.
            for transition in range(best):
                inspections_before = exits[replicate, first + transition]
                for i in range(samples):
                    counted = observed[i] if transition > 0 else 0
                    observed[i] = counted + (inspections_before[i] > np.int32(inspection))
            for state in range(best + 1):
                at_begin = out[replicate, inspection, state]
                at_end = out[replicate, inspection + 1, state]
                for transition in range(max(state - 1, 0), best):
                    count, total, squares = _sums_in_state(observed, np.int32(state), y[transition])
                    # Every transition gives the same count, and only the top one is reached for every state.
                    if transition == best - 1:
                        at_begin[0] -= count
                        at_end[0] += count
                    at_begin[2 * transition + 1] -= total
                    at_end[2 * transition + 1] += total
                    at_begin[2 * transition + 2] -= squares
                    at_end[2 * transition + 2] += squares


@kernel
def add_cdfs(
    stays: Floats, exits: Indices, first: int, rate: Floats, j: int, table: Floats, spacing: float, out: Floats
) -> None:
    """Add the posterior CDF P(λ ≤ x | stays) of transition `j`, with one column for each x.

    `table` (node, x) holds the CDF at log(1 + T / β) = (node − 1) × spacing, and is interpolated by Lagrange's cubic.
    States in which the stay has not begun are left out.
    """
    replicates, _, samples = stays.shape
    inspections = out.shape[1] - 1
    best = len(rate)
    cdf = np.empty(table.shape[1])
    for replicate in range(replicates):
        for sample in range(samples):
            position = min(log(1 + stays[replicate, first + j, sample] / rate[j]) / spacing, len(table) - 4)
            node = int(position)
            weight_0, weight_1, weight_2, weight_3 = cubic_weights(position - node)
            cdf_0 = table[node]
            cdf_1 = table[node + 1]
            cdf_2 = table[node + 2]
            cdf_3 = table[node + 3]
            for x in range(len(cdf)):
                cdf[x] = weight_0 * cdf_0[x] + weight_1 * cdf_1[x] + weight_2 * cdf_2[x] + weight_3 * cdf_3[x]

            for state in range(j + 2):
                begin, end = _run_of_inspections(exits, replicate, first, best, state, sample, inspections)
                if begin < end:
                    at_begin = out[replicate, begin, state]
                    at_end = out[replicate, end, state]
                    for x in range(len(cdf)):
                        at_begin[x] -= cdf[x]
                        at_end[x] += cdf[x]


@kernel
def running_sums(differences: Floats, columns: int) -> Floats:
    """Return the sums (replicate, inspection, state, column) from the first `columns` of their differences.

    Few paths are failed early or still working late, and their sums would drown in the rounding of all the others.
    So the failed state is summed from the first inspection on, and the other states from the last one back.
    """
    replicates, boundaries, states, _ = differences.shape
    inspections = boundaries - 1
    sums = np.empty((replicates, inspections, states, columns))
    for replicate in range(replicates):
        for state in range(states):
            for column in range(columns):
                total = 0.0
                for done in range(inspections):
                    if state == 0:
                        inspection = done
                        total -= differences[replicate, inspection, state, column]
                    else:
                        inspection = inspections - 1 - done
                        total += differences[replicate, inspection + 1, state, column]
                    sums[replicate, inspection, state, column] = total
    return sums


@kernel
def values(moments: Floats, shape: Floats) -> Floats:
    """Return the value of observing, which is the variance of λ's posterior mean, times β².

    `moments` (row, state, column) are sums as in `add_moments`, and `shape` holds each transition's α. The result is
    (row, 2, transition), for these two observations:

        state       Σ_x P(x) ((α + 1) (E[y | x] − E[y | the stay has begun]))², over the states x where it has begun
        monitored   E[y²; the stay has ended]

    The first is the variance of the bins' means. It is taken around the mean of the paths that began the stay, which
    is the prior mean but for sampling error, so that one full bin gives exactly 0.
    """
    rows, states, _ = moments.shape
    value = np.zeros((rows, 2, states - 1))
    for row in range(rows):
        sums = moments[row]
        samples = 0.0
        for state in range(states):
            samples += sums[state, 0]
        # The stay in state j has begun in the states up to j, and has ended in those below j.
        for j in range(1, states):
            begun_count = 0.0
            begun_total = 0.0
            for state in range(j + 1):
                if sums[state, 0] > 0:
                    begun_count += sums[state, 0]
                    begun_total += sums[state, 2 * j - 1]
            for state in range(j + 1):
                count = sums[state, 0]
                if count > 0:
                    deviation = (shape[j - 1] + 1) * (sums[state, 2 * j - 1] / count - begun_total / begun_count)
                    value[row, 0, j - 1] += count / samples * deviation * deviation
                    monitored_term = sums[state, 2 * j] / samples if state < j else 0.0
                    value[row, 1, j - 1] += monitored_term
    return value
