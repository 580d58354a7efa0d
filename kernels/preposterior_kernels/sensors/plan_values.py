"""The running totals and variances, over replicates, of the value of every plan for every rate."""

import numpy as np

from preposterior_kernels.jit import Flags, Floats, kernel, summing


@summing
def _tally_plan(
    monitored: Flags, watched: Floats, unwatched: Floats, weights: Floats, count: int, total: Floats, spread: Floats
) -> float:
    """Do the work of `tally` for one plan. Every array is (row,)."""
    weighted_value = 0.0
    welford_factor = count / (count + 1)
    inverse_count = 1 / max(count, 1)
    for row in range(len(weights)):
        value = watched[row] if monitored[row] else unwatched[row]
        spread[row] += welford_factor * (value - total[row] * inverse_count) ** 2
        total[row] += value
        weighted_value += weights[row] * value
    return weighted_value


@kernel
def tally(
    monitored: Flags, watched: Floats, unwatched: Floats, weights: Floats, count: int, total: Floats, spread: Floats
) -> Floats:
    """Add one replicate to the `total` and the `spread` (plan, row) of `count` earlier ones, by Welford's update.

    The new value x is `watched` (row,) where `monitored` (plan, row), and `unwatched` (plan, row) elsewhere. The spread
    is the sum of squared deviations from the mean, and grows by n / (n + 1) × (x − total / n)² after n replicates.

    Returns each plan's Σ weights × x. A large system's arrays outgrow the CPU's caches, so all this is one pass.
    """
    weighted_values = np.empty(len(monitored))
    for plan in range(len(monitored)):
        weighted_values[plan] = _tally_plan(
            monitored[plan], watched, unwatched[plan], weights, count, total[plan], spread[plan]
        )
    return weighted_values
