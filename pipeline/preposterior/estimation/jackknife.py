"""Standard errors of any function of sums, from independent replicates of the sums."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats

REPLICATES = 32


class Estimate(NamedTuple):
    """Values and their standard errors. An exact value has none."""

    value: Floats
    error: Floats | None = None

    def times(self, factor: Floats | float) -> "Estimate":
        return Estimate(self.value * factor, None if self.error is None else self.error * factor)

    def at_least(self, floor: Floats) -> "Estimate":
        """With an error that the replicates cannot show added to the one that they do."""
        return self if self.error is None else Estimate(self.value, np.hypot(self.error, floor))

    def at(self, index: Any) -> "Estimate":
        return Estimate(self.value[index], None if self.error is None else self.error[index])

    def only(self, known: NDArray[np.bool_]) -> "Estimate":
        return self.times(np.where(known, 1.0, np.nan))


def leave_one_out(sums: Floats) -> Floats:
    """From sums (replicate, …) to (1 + replicate, …): their total, and the total without each replicate."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - sums])


def jackknife(statistic: Floats, *, debias: bool = False) -> Estimate:
    """The estimate from a statistic of `leave_one_out` sums. A statistic with a single row is exact.

    `debias` removes the bias that comes from the curvature of the statistic, such as a variance of bin means.
    """
    count = len(statistic) - 1
    if not count:
        return Estimate(statistic[0])
    shifts = statistic[1:] - statistic[0]
    centre = shifts.mean(axis=0)
    error = np.sqrt((count - 1) / count * ((shifts - centre) ** 2).sum(axis=0))
    return Estimate(statistic[0] - (count - 1) * centre if debias else statistic[0], error)


def resampled(statistic: Floats, draws: int = 64) -> Floats:
    """Plausible other values (draw, …) of the statistic, for the error of what is not smooth, such as an argmin."""
    count = len(statistic) - 1
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (draws, count))
    shifts = statistic[1:] - statistic[1:].mean(axis=0)
    return np.asarray(statistic[0] + np.einsum("dr,r...->d...", signs, shifts))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, and 0 where the bottom is: an empty bin adds nothing."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast_shapes(top.shape, bottom.shape)), where=bottom > 0)
