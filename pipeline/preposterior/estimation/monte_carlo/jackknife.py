"""The delete-one jackknife, which gives the standard error of any smooth function of simulated sums.

A simulation keeps its sums apart for each of several independent replicates. An estimate then takes three steps:

1. `leave_one_out` turns the sums (replicate, …) into totals (1 + replicate, …).
2. The caller computes its statistic from the totals, and keeps their first axis.
3. `jackknife` turns that statistic into a value and a standard error.
"""

from functools import cache
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats, Integers

REPLICATES = 32
_BOOTSTRAP_DRAWS = 64

_AxisIndex = int | slice | EllipsisType | Integers | Flags


class Estimate(NamedTuple):
    """An estimate is an array of values with their standard errors. For exact values, `error` is None."""

    value: Floats
    error: Floats | None = None

    def times(self, factor: Floats | float) -> "Estimate":
        """Multiply the values and their errors by a factor that is exact and not negative."""
        if self.error is None:
            return Estimate(self.value * factor)
        return Estimate(self.value * factor, self.error * factor)

    def at_least(self, floor: Floats) -> "Estimate":
        """Add an error that the replicates cannot show to the one that they do, as √(error² + floor²).

        An exact value stays exact.
        """
        if self.error is None:
            return self
        return Estimate(self.value, np.hypot(self.error, floor))

    def at(self, index: _AxisIndex | tuple[_AxisIndex, ...]) -> "Estimate":
        """Index the values and their errors alike."""
        if self.error is None:
            return Estimate(self.value[index])
        return Estimate(self.value[index], self.error[index])

    def only(self, known: Flags) -> "Estimate":
        """Keep the entries that are `known`, and make the others NaN."""
        return self.times(np.where(known, 1.0, np.nan))


def leave_one_out(sums: Floats) -> Floats:
    """Turn sums (replicate, …) into totals (1 + replicate, …): first that of all, then that without each replicate."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - sums])


def jackknife(statistic: Floats, *, debias: bool = False) -> Estimate:
    """Return the estimate (…) from a statistic (1 + replicate, …) of `leave_one_out` totals.

    Let θ be the statistic of all n replicates, θ_r that without replicate r, and m the mean of the θ_r. Then

        standard error = √((n − 1) / n × Σ_r (θ_r − m)²)
        bias = (n − 1) (m − θ)

    `debias` subtracts the bias, which comes from the curvature of a statistic such as a variance of bin means. A
    statistic with a single row is exact.
    """
    overall = statistic[0]
    replicates = len(statistic) - 1
    if replicates == 0:
        return Estimate(overall)
    deviations = statistic[1:] - overall
    mean_deviation = deviations.mean(axis=0)
    sum_of_squares = ((deviations - mean_deviation) ** 2).sum(axis=0)
    error = np.sqrt((replicates - 1) / replicates * sum_of_squares)
    if debias:
        bias = (replicates - 1) * mean_deviation
        return Estimate(overall - bias, error)
    return Estimate(overall, error)


@cache
def bootstrap_signs(replicates: int) -> Floats:
    """Return the random signs (replicate, draw) of `resampled`. The array is shared, and must not be changed."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_BOOTSTRAP_DRAWS, replicates))
    return np.ascontiguousarray(signs.T)


def resampled(statistic: Floats) -> Floats:
    """Return plausible other values (draw, …) of a statistic (1 + replicate, …) of `leave_one_out` totals.

    They give the error of what is not smooth, such as an argmin. This is a multiplier bootstrap: in the terms of
    `jackknife`, a draw is θ + Σ_r ±(θ_r − m) with random signs. The signs are the same at every call.
    """
    left_out = statistic[1:]
    deviations = left_out - left_out.mean(axis=0)
    return np.asarray(statistic[0] + np.einsum("rd,r...->d...", bootstrap_signs(len(left_out)), deviations))


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, but return 0 where the denominator is not positive, so that an empty bin adds nothing."""
    quotient = np.zeros(np.broadcast_shapes(numerator.shape, denominator.shape))
    return np.divide(numerator, denominator, out=quotient, where=denominator > 0)
