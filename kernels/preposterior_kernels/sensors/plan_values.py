"""Adds one replicate to the value of every plan for every rate."""

import numpy as np

from preposterior_kernels.jit import Flags, Floats, kernel, summing


@summing
def _tally_plan(
    monitored: Flags, watched: Floats, unwatched: Floats, weights: Floats, count: int, total: Floats, spread: Floats
) -> float:
    removed, share, inverse = 0.0, count / (count + 1), 1 / max(count, 1)
    for row in range(len(weights)):
        value = watched[row] if monitored[row] else unwatched[row]
        spread[row] += share * (value - total[row] * inverse) ** 2
        total[row] += value
        removed += weights[row] * value
    return removed


@kernel
def tally(
    monitored: Flags, watched: Floats, unwatched: Floats, weights: Floats, count: int, total: Floats, spread: Floats
) -> Floats:
    """Welford's update of the `total` and the squared deviations (plan, row) of `count` earlier replicates.

    The new value is `watched` (row) where `monitored` (plan, row), and else `unwatched` (plan, row). Returns each
    plan's weighted sum of it. A large system's arrays outgrow the CPU's caches, so this is one pass.
    """
    removed = np.empty(len(monitored))
    for p in range(len(monitored)):
        removed[p] = _tally_plan(monitored[p], watched, unwatched[p], weights, count, total[p], spread[p])
    return removed
