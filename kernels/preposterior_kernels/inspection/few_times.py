"""A few fixed inspection times: from Sobol points to sums in one pass that stays in the processor's first cache.

Difference arrays gain nothing here, and every sample would wait for the last to add to the same few rows.
"""

import numpy as np

from preposterior_kernels.jit import Floats, Words, kernel, routine, summing
from preposterior_kernels.numerics.elementary import expm1, log
from preposterior_kernels.numerics.sobol import sequence, uniform

_BLOCK = 512


@routine
def _draw(points: Words, scramble: Words, shape: float, rate: float, entered: Floats, left: Floats, y: Floats) -> None:
    """One stay of each path, as in `stays.lomax_stays`: when it ends, and β / (β + T)."""
    offset, factor, shift, power = scramble[0], scramble[1], scramble[2], -1 / shape
    for i in range(len(points)):
        y[i] = uniform(points[i], offset, factor, shift)
    for i in range(len(points)):
        y[i] = power * log(y[i])
    for i in range(len(points)):
        y[i] = expm1(y[i])
    for i in range(len(points)):
        left[i], y[i] = entered[i] + rate * y[i], 1 / (1 + y[i])


@summing
def _masked_sums(entered: Floats, left: Floats, time: float, y: Floats) -> tuple[float, float, float]:
    count = total = squares = 0.0
    for i in range(len(y)):
        inside = (entered[i] <= time) & (time < left[i])
        own = y[i] if inside else 0.0
        count, total, squares = count + (1.0 if inside else 0.0), total + own, squares + own * own
    return count, total, squares


@kernel
def add_moments(
    direction: Words, scramble: Words, start: int, stop: int, shape: Floats, rate: Floats, times: Floats, out: Floats
) -> None:
    """The sums of `bins.add_moments` themselves (replicate, time, state, column), less the stays not yet begun."""
    steps = len(rate)
    points, y = np.empty((steps, _BLOCK), np.uint32), np.empty((steps, _BLOCK))
    # State x is entered at ends[x + 1] and left at ends[x].
    ends = np.empty((steps + 2, _BLOCK))
    for i in range(_BLOCK):
        ends[0, i], ends[steps + 1, i] = np.inf, 0.0
    for first in range(start, stop, _BLOCK):
        count = min(_BLOCK, stop - first)
        for j in range(steps):
            sequence(direction[j], first, points[j, :count])
        for r in range(len(out)):
            for j in range(steps - 1, -1, -1):
                _draw(points[j, :count], scramble[j, r], shape[j], rate[j], ends[j + 2], ends[j + 1], y[j])
            for g in range(len(times)):
                for state in range(steps + 1):
                    for j in range(max(state - 1, 0), steps):
                        found, total, squares = _masked_sums(ends[state + 1], ends[state], times[g], y[j, :count])
                        out[r, g, state, 0] += found if j == steps - 1 else 0.0
                        out[r, g, state, 2 * j + 1] += total
                        out[r, g, state, 2 * j + 2] += squares
