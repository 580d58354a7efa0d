"""Sums over the paths that are in each state at each inspection, by difference arrays.

A path is in state x for one run of inspections, so it is entered at the run's two ends and a running sum does the
rest: a whole grid costs about what one point does. Each kernel takes one component's rows of a block, and adds to
differences (replicate, inspection + 1, state, …) that `running_sums` turns into sums.
"""

import numpy as np

from preposterior_kernels.jit import Floats, Indices, kernel, step, summing
from preposterior_kernels.numerics.elementary import log
from preposterior_kernels.numerics.lanes import LANES, add_lanes


@step
def _run(exits: Indices, r: int, top_row: int, steps: int, state: int, i: int, inspections: int) -> tuple[int, int]:
    """The inspections, from and before, that find sample i in this state."""
    row = top_row - steps + state
    return (0 if state == steps else exits[r, row + 1, i]), (exits[r, row, i] if state else inspections)


@kernel
def add_moments(stays: Floats, exits: Indices, first: int, rate: Floats, out: Floats) -> None:
    """Add 1 at [..., 0], and y_j and y_j² at [..., 2j − 1] and [..., 2j], where y_j = β_j / (β_j + T_j).

    Given the stays, λ_j has mean (α_j + 1) y_j / β_j. `out` must come from `lanes.zero_rows`.
    """
    replicates, _, count = stays.shape
    steps, (_, ends, states, width) = len(rate), out.shape
    powers, y = np.ones((count, width)), np.empty(count)
    for r in range(replicates):
        for j in range(steps):
            line, scale = stays[r, first + j], rate[j]
            for i in range(count):
                y[i] = scale / (scale + line[i])
            for i in range(count):
                powers[i, 2 * j + 1], powers[i, 2 * j + 2] = y[i], y[i] * y[i]
        for state in range(states):
            base, stride = (r * ends * states + state) * width, states * width
            for column in range(0, width, LANES):
                for i in range(count):
                    begin, end = _run(exits, r, first + steps - 1, steps, state, i, ends - 1)
                    # An empty run adds zeros: a branch here would be mispredicted half the time.
                    weight = 1.0 if begin < end else 0.0
                    if state < steps:
                        add_lanes(out, base + begin * stride + column, powers, i * width + column, -weight)
                    if state > 0:
                        add_lanes(out, base + end * stride + column, powers, i * width + column, weight)


@summing
def _masked_sums(found: Indices, state: np.int32, y: Floats) -> tuple[float, float, float]:
    count, total, squares = np.int32(0), 0.0, 0.0
    for i in range(len(y)):
        own = y[i] if found[i] == state else 0.0
        count, total, squares = np.int32(count + (found[i] == state)), total + own, squares + own * own
    return float(count), total, squares


@kernel
def add_moments_directly(stays: Floats, exits: Indices, first: int, rate: Floats, out: Floats) -> None:
    """`add_moments` for a few inspections, where every sample would wait for the last to add to the same few rows.

    It leaves out the stays that have not begun, which nothing uses.
    """
    replicates, _, count = stays.shape
    steps = len(rate)
    y, found = np.empty((steps, count)), np.empty(count, np.int32)
    for r in range(replicates):
        for j in range(steps):
            line, scale, own = stays[r, first + j], rate[j], y[j]
            for i in range(count):
                own[i] = scale / (scale + line[i])
        for g in range(out.shape[1] - 1):
            for j in range(steps):
                before = exits[r, first + j]
                for i in range(count):
                    found[i] = (found[i] if j else 0) + (before[i] > np.int32(g))
            for state in range(steps + 1):
                for j in range(max(state - 1, 0), steps):
                    sums = _masked_sums(found, np.int32(state), y[j])
                    for k in range(j < steps - 1, 3):
                        column = 2 * j + k if k else 0
                        out[r, g, state, column] -= sums[k]
                        out[r, g + 1, state, column] += sums[k]


@kernel
def add_cdfs(
    stays: Floats, exits: Indices, first: int, rate: Floats, j: int, table: Floats, spacing: float, out: Floats
) -> None:
    """Add P(λ ≤ rate | stays) of the transition in row `first + j`, to (replicate, inspection + 1, state, rate).

    `table` (node, rate) holds it at log(1 + T / β) = (node − 1) × spacing, and is interpolated by cubics.
    """
    replicates, _, count = stays.shape
    steps, inspections = len(rate), out.shape[1] - 1
    cdf = np.empty(table.shape[1])
    for r in range(replicates):
        for i in range(count):
            position = min(log(1 + stays[r, first + j, i] / rate[j]) / spacing, len(table) - 4)
            node = int(position)
            f = position - node
            a, b = -f * (f - 1) * (f - 2) / 6, (f + 1) * (f - 1) * (f - 2) / 2
            c, d = -(f + 1) * f * (f - 2) / 2, (f + 1) * f * (f - 1) / 6
            before, left, right, after = table[node], table[node + 1], table[node + 2], table[node + 3]
            for q in range(len(cdf)):
                cdf[q] = a * before[q] + b * left[q] + c * right[q] + d * after[q]
            for state in range(j + 2):
                begin, end = _run(exits, r, first + steps - 1, steps, state, i, inspections)
                if begin < end:
                    low, high = out[r, begin, state], out[r, end, state]
                    for q in range(len(cdf)):
                        low[q] -= cdf[q]
                        high[q] += cdf[q]


@kernel
def running_sums(differences: Floats, columns: int) -> Floats:
    """Sums (replicate, inspection, state, column) from the first `columns` of their differences.

    Few paths are failed early or still working late, and their sums would drown in the rounding of all the others.
    So the failed state is summed from the first inspection on, and the other states from the last one back.
    """
    replicates, ends, states, _ = differences.shape
    out = np.empty((replicates, ends - 1, states, columns))
    for r in range(replicates):
        for state in range(states):
            for column in range(columns):
                total = 0.0
                for n in range(ends - 1):
                    g = ends - 2 - n if state else n
                    total += differences[r, g + 1, state, column] if state else -differences[r, g, state, column]
                    out[r, g, state, column] = total
    return out


@kernel
def values(moments: Floats, shape: Floats) -> Floats:
    """The values (row, 2, transition) of `state` and `monitored`, times β², from sums (row, state, column).

    `state`: the variance of the bins' means. It is taken around the mean of the paths that began the stay, which is
    the prior mean but for sampling error, so that one full bin gives exactly 0.
    `monitored`: E[(β + T)^−2; the state has been left].
    """
    rows, states, _ = moments.shape
    out = np.zeros((rows, 2, states - 1))
    for row in range(rows):
        sums, samples = moments[row], 0.0
        for state in range(states):
            samples += sums[state, 0]
        for j in range(1, states):
            begun = total = 0.0
            for state in range(j + 1):
                if sums[state, 0] > 0:
                    begun += sums[state, 0]
                    total += sums[state, 2 * j - 1]
            for state in range(j + 1):
                if sums[state, 0] > 0:
                    shift = (shape[j - 1] + 1) * (sums[state, 2 * j - 1] / sums[state, 0] - total / begun)
                    out[row, 0, j - 1] += sums[state, 0] / samples * shift * shift
                    out[row, 1, j - 1] += sums[state, 2 * j] / samples if state < j else 0.0
    return out
