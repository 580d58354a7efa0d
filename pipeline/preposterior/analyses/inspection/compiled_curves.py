"""The `monte-carlo` method at fixed times, by two kernel calls: one from points to sums, and one on to estimates.

These are the cells that are swept by the thousand. Each call takes several cells that differ only in their priors, and
releases the GIL, so that threads compute side by side.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from preposterior.analyses.inspection.bins import FEWEST_SAMPLES
from preposterior.analyses.inspection.losses import best_estimates
from preposterior.arrays import Floats
from preposterior.estimation.monte_carlo.jackknife import REPLICATES, Estimate, bootstrap_signs
from preposterior.estimation.monte_carlo.labelling import Estimates, prior_estimates_of
from preposterior.lifecycle.observations import FEW_SAMPLES
from preposterior.lifecycle.paths import sobol_rows
from preposterior.lifecycle.times import FixedTimes
from preposterior.model.component import Component

# Up to so many times × transitions, a sum for each time is faster than a difference array.
_MOST_SEPARATE_SUMS = 18


class Priors(NamedTuple):
    """The α and the β (cell, transition) of one component in several cells."""

    shapes: Floats
    rates: Floats

    @classmethod
    def of(cls, components: Sequence[Component]) -> Self:
        shapes = np.array([[prior.shape for prior in component.priors] for component in components], float)
        rates = np.array([[prior.rate for prior in component.priors] for component in components], float)
        return cls(shapes, rates)


def add_moments(earlier: Floats | None, priors: Priors, clock: FixedTimes, bounds: Sequence[int], seed: int) -> Floats:
    """Return each cell's moments, as a `StayTally` has them, added to the `earlier` ones.

    They are summed over the chunks of points between the `bounds`.
    """
    from preposterior_kernels.inspection import few_times, many_times
    from preposterior_kernels.numerics.lanes import zero_rows

    cells, transitions = priors.shapes.shape
    states = transitions + 1
    columns = 1 + 2 * transitions
    directions, scrambles = sobol_rows((transitions,), seed)
    times = np.array(clock.points, float)
    moments = np.zeros((cells, REPLICATES, len(times), states, columns)) if earlier is None else earlier.copy()

    if len(times) * transitions <= _MOST_SEPARATE_SUMS:
        for alpha, beta, of_cell in zip(priors.shapes, priors.rates, moments, strict=True):
            for start, stop in pairwise(bounds):
                of_chunk = np.zeros(of_cell.shape)
                few_times.add_moments(directions, scrambles, start, stop, alpha, beta, times, of_chunk)
                of_cell += of_chunk
    else:
        by_replicate = np.ascontiguousarray(scrambles.transpose(1, 0, 2)[:, :, None])
        differences = zero_rows((cells, len(times) + 1, states), columns)
        many_times.add_chunks(directions, by_replicate, np.array(bounds), *priors, times, differences, moments)
    return moments


def curve_estimates(priors: Priors, clock: FixedTimes, moments: Floats) -> Estimates:
    """Return what `losses.curve_estimates` does for the bins of these moments, with an unnamed first axis of cells."""
    from preposterior_kernels.inspection.curves import estimates

    times = np.array(clock.points, float)
    arrays = estimates(moments, *priors, times, bootstrap_signs(REPLICATES), FEW_SAMPLES, FEWEST_SAMPLES)
    value, gain, probability, variance, best_time = (Estimate(array[:, 0], array[:, 1]) for array in arrays)
    prior_loss = priors.shapes / priors.rates**2
    by_observation = ("time", "observation", "transition")
    return {
        "loss": (by_observation, Estimate(prior_loss[:, None, None] - value.value, value.error)),
        "value": (by_observation, value),
        "monitoring_gain": (("time", "transition"), gain),
        "probability": (("time", "state"), probability),
        "variance": (("time", "observation", "state", "transition"), variance),
        **best_estimates(clock, best_time),
        **prior_estimates_of(*priors),
    }
