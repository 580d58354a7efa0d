"""A multistate component, and the gamma priors of its rates."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from preposterior.model.distributions import Distribution


@dataclass(frozen=True)
class Prior:
    """λ ~ Gamma(shape α, rate β), with mean α / β and variance α / β²."""

    shape: float
    rate: float

    @classmethod
    def from_moments(cls, mean: float, sd: float) -> Self:
        ratio = mean / sd
        return cls(ratio * ratio, ratio / sd)

    @classmethod
    def from_interval(cls, low: float, high: float) -> Self:
        """The prior whose 5% and 95% points these are. Their ratio fixes the shape."""
        from scipy.optimize import brentq
        from scipy.special import gammaincinv

        def excess(log_shape: float) -> float:
            lower, upper = np.log(gammaincinv(math.exp(log_shape), [0.05, 0.95]))
            return float(upper - lower) - (math.log(high) - math.log(low))

        least, most = math.log(0.005), math.log(1e9)
        if not excess(most) < 0 < excess(least):
            raise ValueError(f"has no gamma distribution: {low:g} and {high:g} are too close or too far apart.")
        shape = math.exp(brentq(excess, least, most, xtol=1e-14))
        return cls(shape, float(gammaincinv(shape, 0.95)) / high)


@dataclass(frozen=True, eq=False)
class Draws:
    """Rates (draw, transition), chain after chain. Those of one `source` are joint draws, row by row."""

    rates: NDArray[np.float64]
    source: int


@dataclass(frozen=True)
class Component:
    """It starts in its best state and steps down to state 0. `priors[j − 1]` is that of the rate of leaving state j."""

    name: str
    capacity: tuple[float, ...]
    priors: tuple[Prior, ...] = ()
    state_names: tuple[str, ...] = ()
    cost: float | None = None
    weight: float = 1.0
    # When it is repaired: the stay in each state, or else in state 0 alone, with the priors for the others.
    sojourns: tuple[Distribution, ...] = ()
    # With it, a binary component survives until t with probability exp(−(λt)^k), and this is the prior of k.
    weibull_shape: Prior | None = None
    # What a fit has found of its rates. The priors are then the gammas with the same means and variances.
    draws: Draws | None = None

    @property
    def states(self) -> int:
        return len(self.capacity)

    @property
    def prior_shapes(self) -> NDArray[np.float64]:
        return np.array([prior.shape for prior in self.priors])

    @property
    def prior_rates(self) -> NDArray[np.float64]:
        return np.array([prior.rate for prior in self.priors])
