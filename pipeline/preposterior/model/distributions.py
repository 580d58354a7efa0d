"""The distributions of a time: an inspection's, a sojourn's or a repair's."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

PARAMETERS = {
    "exponential": ("mean",),
    "gamma": ("shape", "rate"),
    "weibull": ("shape", "scale"),
    "lognormal": ("mu", "sigma"),
    "uniform": ("low", "high"),
    "fixed": ("value",),
}


@dataclass(frozen=True)
class Distribution:
    """A family, with its parameters in the order of `PARAMETERS`."""

    family: str
    parameters: tuple[float, ...]

    def quantile(self, p: NDArray[np.float64]) -> NDArray[np.float64]:
        from scipy.special import gammaincinv, ndtri

        a, b = self.parameters[0], self.parameters[-1]
        match self.family:
            case "exponential":
                return -a * np.log1p(-p)
            case "gamma":
                return np.asarray(gammaincinv(a, p) / b)
            case "weibull":
                return np.asarray(b * (-np.log1p(-p)) ** (1 / a))
            case "lognormal":
                return np.asarray(np.exp(a + b * ndtri(p)))
            case _:
                return a + (b - a) * p

    def moments(self) -> tuple[float, float]:
        """The mean and the variance. Raises OverflowError if they are beyond a float."""
        a, b = self.parameters[0], self.parameters[-1]
        match self.family:
            case "exponential":
                return a, a**2
            case "gamma":
                return a / b, a * b**-2
            case "weibull":
                mean = b * math.gamma(1 + 1 / a)
                return mean, mean**2 * math.expm1(math.lgamma(1 + 2 / a) - 2 * math.lgamma(1 + 1 / a))
            case "lognormal":
                mean = math.exp(a + b**2 / 2)
                return mean, mean**2 * math.expm1(b**2)
            case _:
                return (a + b) / 2, (b - a) ** 2 / 12

    @property
    def phases(self) -> int | None:
        """How many equal exponential stays it is the sum of, if it is such a sum."""
        first = self.parameters[0]
        if self.family == "exponential" or (self.family == "weibull" and first == 1):
            return 1
        whole = (self.family == "gamma" and first.is_integer()) or (self.family == "fixed" and first == 0)
        return int(first) if whole else None
