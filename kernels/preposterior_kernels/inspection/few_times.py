"""Sums at a few fixed inspection times, made from Sobol points in one pass that stays in the processor's first cache.

Difference arrays gain nothing here, and every sample would wait for the last to add to the same few rows.
"""

import numpy as np

from preposterior_kernels.jit import Floats, Words, kernel, routine, summing
from preposterior_kernels.numerics.elementary import expm1, log
from preposterior_kernels.numerics.sobol import fill_unscrambled, scrambled_uniform

_BLOCK_SAMPLES = 512


@routine
def _draw(points: Words, scramble: Words, shape: float, rate: float, entered: Floats, left: Floats, y: Floats) -> None:
    """Draw one stay T of each path from unscrambled `points`, as `stays.lomax_stays` does.

    The stays begin at the times `entered`. This fills `left` with the times when they end, and `y` with β / (β + T).
    """
    offset = scramble[0]
    factor = scramble[1]
    shift = scramble[2]
    exponent = -1 / shape
    # `y` holds u, then log(1 + T / β), then T / β. Short loops let the processor overlap their iterations.
    for i in range(len(points)):
        y[i] = scrambled_uniform(points[i], offset, factor, shift)
    for i in range(len(points)):
        y[i] = exponent * log(y[i])
    for i in range(len(points)):
        y[i] = expm1(y[i])
    for i in range(len(points)):
        scaled_stay = y[i]
        left[i] = entered[i] + rate * scaled_stay
        y[i] = 1 / (1 + scaled_stay)


@summing
def _sums_in_state(entered: Floats, left: Floats, time: float, y: Floats) -> tuple[float, float, float]:
    """Return the count, Σ y and Σ y² over the paths that have `entered` a state by `time`, and not yet `left` it."""
    count = 0.0
    total = 0.0
    squares = 0.0
    for i in range(len(y)):
        is_inside = (entered[i] <= time) & (time < left[i])
        term = y[i] if is_inside else 0.0
        count += 1.0 if is_inside else 0.0
        total += term
        squares += term * term
    return count, total, squares


@kernel
def add_moments(
    direction: Words, scramble: Words, start: int, stop: int, shape: Floats, rate: Floats, times: Floats, out: Floats
) -> None:
    """Add the paths of the Sobol points from `start` to `stop` to the sums `out` (replicate, time, state, column).

    The columns are those of `bins.add_moments`, less the stays that have not begun. They hold the sums themselves, and
    not their differences. `direction`, `scramble`, `shape` and `rate` have one row for each transition.
    """
    best = len(rate)
    points = np.empty((best, _BLOCK_SAMPLES), np.uint32)
    y = np.empty((best, _BLOCK_SAMPLES))
    # State x is entered at left[x + 1] and left at left[x]. The best state is entered at 0, and failure is for ever.
    left = np.empty((best + 2, _BLOCK_SAMPLES))
    for i in range(_BLOCK_SAMPLES):
        left[0, i] = np.inf
        left[best + 1, i] = 0.0

    for block_start in range(start, stop, _BLOCK_SAMPLES):
        samples = min(_BLOCK_SAMPLES, stop - block_start)
        for j in range(best):
            fill_unscrambled(direction[j], block_start, points[j, :samples])
        for replicate in range(len(out)):
            for j in range(best - 1, -1, -1):
                _draw(points[j, :samples], scramble[j, replicate], shape[j], rate[j], left[j + 2], left[j + 1], y[j])
            for inspection in range(len(times)):
                time = times[inspection]
                for state in range(best + 1):
                    for j in range(max(state - 1, 0), best):
                        count, total, squares = _sums_in_state(left[state + 1], left[state], time, y[j, :samples])
                        # Every transition gives the same count, and only the top one is reached for every state.
                        if j == best - 1:
                            out[replicate, inspection, state, 0] += count
                        out[replicate, inspection, state, 2 * j + 1] += total
                        out[replicate, inspection, state, 2 * j + 2] += squares
