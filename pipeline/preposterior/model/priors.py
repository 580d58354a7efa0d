"""What is known of an uncertain rate: a gamma prior, or draws from a fit."""

import hashlib
import math
from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np

from preposterior.arrays import Floats
from preposterior.key_marks import OUTSIDE_KEY

_SHAPES_SEARCHED = (0.005, 1e9)


@dataclass(frozen=True)
class Prior:
    """The gamma distribution of a rate λ, with shape α and rate parameter β.

    Its mean is α / β, and its variance α / β².
    """

    shape: float
    rate: float

    @classmethod
    def from_moments(cls, mean: float, sd: float) -> Self:
        """Return the prior with this mean and standard deviation: α = (mean / sd)² and β = mean / sd²."""
        ratio = mean / sd
        return cls(ratio * ratio, ratio / sd)

    @classmethod
    def from_interval(cls, low: float, high: float) -> Self:
        """Return the prior whose 5% and 95% points these are.

        The ratio of the two points depends on the shape alone, which is found by Brent's method. Raises ValueError if
        no shape gives that ratio.
        """
        from scipy.optimize import brentq
        from scipy.special import gammaincinv

        def excess_log_ratio(log_shape: float) -> float:
            log_low, log_high = np.log(gammaincinv(math.exp(log_shape), [0.05, 0.95]))
            return float(log_high - log_low) - (math.log(high) - math.log(low))

        least, most = map(math.log, _SHAPES_SEARCHED)
        if not excess_log_ratio(most) < 0 < excess_log_ratio(least):
            raise ValueError(f"has no gamma distribution: {low:g} and {high:g} are too close or too far apart.")
        shape = math.exp(brentq(excess_log_ratio, least, most, xtol=1e-14))
        return cls(shape, float(gammaincinv(shape, 0.95)) / high)


@dataclass(frozen=True)
class Draws:
    """Draws from the posterior of a component's rates, with the shape (draw, move), chain after chain.

    The draws of components with the same `source` come from one fit, and belong together row by row. There are
    no rows until that fit has run.
    """

    rates: Floats = field(compare=False)
    source: Annotated[int, OUTSIDE_KEY]
    # Equal draws are equal in every task, so that what is tabulated from them is made only once in a process.
    checksum: Annotated[bytes, OUTSIDE_KEY] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "checksum", hashlib.sha256(self.rates.tobytes()).digest())
