"""The probability distributions of a time: that of an inspection, a sojourn or a repair."""

import math
from dataclasses import dataclass

import numpy as np

from preposterior.arrays import Floats

PARAMETERS = {
    "exponential": ("mean",),
    "gamma": ("shape", "rate"),
    "weibull": ("shape", "scale"),
    "lognormal": ("mu", "sigma"),
    "uniform": ("low", "high"),
    "fixed": ("value",),
}
# The further families have only a `quantile`. A parameter of a scenario may be drawn from them.
ANY_NUMBER_PARAMETERS = {
    **PARAMETERS,
    "normal": ("mean", "sd"),
    "beta": ("a", "b"),
    "triangular": ("low", "mode", "high"),
    "log-uniform": ("low", "high"),
}


@dataclass(frozen=True)
class Distribution:
    """The distribution of a time T, as a family and its parameters in the order that `PARAMETERS` lists them."""

    family: str
    parameters: tuple[float, ...]

    def quantile(self, p: Floats) -> Floats:
        """Return the times t at which P(T ≤ t) = p, in the shape of `p`."""
        from scipy.special import betaincinv, gammaincinv, ndtri

        match self.family:
            case "exponential":
                mean = self.parameters[0]
                return -mean * np.log1p(-p)
            case "gamma":
                shape, rate = self.parameters
                return np.asarray(gammaincinv(shape, p) / rate)
            case "weibull":
                shape, scale = self.parameters
                return np.asarray(scale * (-np.log1p(-p)) ** (1 / shape))
            case "lognormal":
                mu, sigma = self.parameters
                return np.asarray(np.exp(mu + sigma * ndtri(p)))
            case "normal":
                mean, sd = self.parameters
                return np.asarray(mean + sd * ndtri(p))
            case "beta":
                return np.asarray(betaincinv(*self.parameters, p))
            case "triangular":
                low, mode, high = self.parameters
                from_below = low + np.sqrt(p * (high - low) * (mode - low))
                from_above = high - np.sqrt((1 - p) * (high - low) * (high - mode))
                return np.where(from_below < mode, from_below, from_above)
            case "log-uniform":
                low, high = self.parameters
                return np.asarray(low * (high / low) ** p)
            case _:
                low, high = self._uniform_range()
                return low + (high - low) * p

    def moments(self) -> tuple[float, float]:
        """Return the mean and the variance. Raises OverflowError if they are too large for a float."""
        match self.family:
            case "exponential":
                mean = self.parameters[0]
                variance = mean**2
            case "gamma":
                shape, rate = self.parameters
                mean = shape / rate
                variance = shape * rate**-2
            case "weibull":
                # With shape k, the variance is mean² (Γ(1 + 2/k) / Γ(1 + 1/k)² − 1).
                shape, scale = self.parameters
                mean = scale * math.gamma(1 + 1 / shape)
                variance = mean**2 * math.expm1(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape))
            case "lognormal":
                mu, sigma = self.parameters
                mean = math.exp(mu + sigma**2 / 2)
                variance = mean**2 * math.expm1(sigma**2)
            case _:
                low, high = self._uniform_range()
                mean = (low + high) / 2
                variance = (high - low) ** 2 / 12
        return mean, variance

    @property
    def phases(self) -> int | None:
        """The number of phases of an Erlang distribution, or None if the distribution is not Erlang.

        An Erlang time is a sum of exponential times with one rate, its phases. A time fixed at 0 is the sum of none.
        """
        match self.family, self.parameters:
            case "exponential", _:
                return 1
            case "weibull", (shape, _) if shape == 1:
                return 1
            case "gamma", (shape, _) if shape.is_integer():
                return int(shape)
            case "fixed", (value,) if value == 0:
                return 0
        return None

    def _uniform_range(self) -> tuple[float, float]:
        """Return the ends of a uniform distribution. A fixed time counts as one whose ends coincide."""
        return self.parameters[0], self.parameters[-1]
