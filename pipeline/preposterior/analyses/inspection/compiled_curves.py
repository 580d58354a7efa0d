"""The `monte-carlo` method at fixed times, by two kernel calls: one from points to sums, and one on to estimates.

These are the cells that are swept by the thousand. Each call releases the GIL, so threads compute them side by side.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from preposterior.analyses.inspection.bins import FEWEST_SAMPLES
from preposterior.arrays import Floats
from preposterior.estimation.jackknife import REPLICATES, Estimate, bootstrap_signs
from preposterior.estimation.labelling import Estimates, prior_estimates
from preposterior.lifecycle.observations import FEW_SAMPLES
from preposterior.lifecycle.paths import sobol_rows
from preposterior.lifecycle.times import Times
from preposterior.model.component import Component

# Up to so many times × transitions, a sum for each time is faster than a difference array.
_MOST_SEPARATE_SUMS = 18


def add_moments(earlier: Floats | None, component: Component, clock: Times, bounds: Sequence[int], seed: int) -> Floats:
    """Return the moments of a `StayTally` over the chunks of points between the `bounds`, added to the `earlier`."""
    from preposterior_kernels.inspection import few_times, many_times
    from preposterior_kernels.numerics.lanes import zero_rows

    transitions = len(component.priors)
    columns = 1 + 2 * transitions
    directions, scrambles = sobol_rows((transitions,), seed)
    alpha = component.prior_shapes
    beta = component.prior_rates
    times = np.array(clock.points, float)
    moments = np.zeros((REPLICATES, len(times), component.states, columns)) if earlier is None else earlier.copy()

    if len(times) * transitions <= _MOST_SEPARATE_SUMS:
        for start, stop in pairwise(bounds):
            of_chunk = np.zeros(moments.shape)
            few_times.add_moments(directions, scrambles, start, stop, alpha, beta, times, of_chunk)
            moments += of_chunk
    else:
        by_replicate = np.ascontiguousarray(scrambles.transpose(1, 0, 2)[:, :, None])
        differences = zero_rows((1, len(times) + 1, component.states), columns)
        many_times.add_chunks(directions, by_replicate, np.array(bounds), alpha, beta, times, differences, moments)
    return moments


def curve_estimates(component: Component, clock: Times, moments: Floats) -> Estimates:
    """Return what `losses.curve_estimates` does for the bins of these moments."""
    from preposterior_kernels.inspection.curves import estimates

    times = np.array(clock.points, float)
    signs = bootstrap_signs(REPLICATES)
    arrays = estimates(
        moments, component.prior_shapes, component.prior_rates, times, signs, FEW_SAMPLES, FEWEST_SAMPLES
    )
    value, gain, probability, variance, best_time = (Estimate(array[0], array[1]) for array in arrays)
    priors = prior_estimates(component)
    _, prior_loss = priors["prior_loss"]
    by_observation = ("time", "observation", "transition")
    return {
        "loss": (by_observation, Estimate(prior_loss.value - value.value, value.error)),
        "value": (by_observation, value),
        "monitoring_gain": (("time", "transition"), gain),
        "probability": (("time", "state"), probability),
        "variance": (("time", "observation", "state", "transition"), variance),
        "best_time": (("observation", "transition"), best_time),
        **priors,
    }
