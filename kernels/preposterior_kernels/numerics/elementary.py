"""The functions log, exp and expm1 as polynomials, which are right to a few units in the last place.

A call to the C library keeps a loop from vectorising, and these do not. Each polynomial is summed in pairs of terms,
whose products do not wait for each other as those of Horner's scheme do.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from preposterior_kernels.jit import fused, step

_LN2 = math.log(2)
# These add up to log 2. The first has so few bits that its product with an exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Adding this rounds to a whole number, and leaves it in the low bits with the bias of an exponent.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS + _EXPONENT_BIAS
_LARGEST_ARGUMENT = 700.0
_RELATIVE_ROUNDING = 1e-12


def _economise(series: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """Shorten a power series by Chebyshev economisation, to `terms` coefficients that do as well on [low, high]."""
    chebyshev = Polynomial(series).convert([low, high], Chebyshev)
    shortened = chebyshev.truncate(terms).convert(kind=Polynomial)
    return tuple(float(coefficient) for coefficient in shortened.coef)


# 2 atanh z = z (2 + w P(w)), where w = z². These are the coefficients of P, for the z that `log` needs.
_ATANH_SERIES = _economise([2 / (2 * k + 3) for k in range(12)], low=0, high=0.0295, terms=7)
# exp r − 1 = r + r² P(r). These are the coefficients of P, for |r| ≤ (log 2) / 2.
_EXPM1_SERIES = _economise([1 / math.factorial(k + 2) for k in range(14)], low=-0.3466, high=0.3466, terms=10)


@fused
def log(x: float) -> float:
    """Return the logarithm of a positive normal float.

    With x = 2^k m and √½ ≤ m < √2, log x = k log 2 + 2 atanh z, where z = (m − 1) / (m + 1).
    """
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    m = np.int64(bits - (k << _MANTISSA_BITS)).view(np.float64)
    z = (m - 1) / (m + 1)
    w = z * z
    c = _ATANH_SERIES
    polynomial = c[0] + c[1] * w + w * w * (c[2] + c[3] * w + w * w * (c[4] + c[5] * w + w * w * c[6]))
    return float(k * _LN2 + z * (2 + w * polynomial))


@fused
def _reduce_range(x: float) -> tuple[float, float]:
    """Return 2^k and exp(r) − 1, where x = k log 2 + r and k is whole.

    The argument is held within ±700, so that 2^k stays a normal float.
    """
    x = max(min(x, _LARGEST_ARGUMENT), -_LARGEST_ARGUMENT)
    rounded = x * (1 / _LN2) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    w = r * r
    c = _EXPM1_SERIES
    polynomial = (
        c[0] + c[1] * r + w * (c[2] + c[3] * r + w * (c[4] + c[5] * r + w * (c[6] + c[7] * r + w * (c[8] + c[9] * r))))
    )
    power_bits = np.int64(np.float64(rounded).view(np.int64) << _MANTISSA_BITS)
    return float(power_bits.view(np.float64)), float(r + w * polynomial)


@fused
def exp(x: float) -> float:
    """Return e^x, with x held within ±700."""
    power_of_two, expm1_of_remainder = _reduce_range(x)
    return power_of_two * expm1_of_remainder + power_of_two


@fused
def expm1(x: float) -> float:
    """Return e^x − 1, with x held within ±700. The result keeps its relative accuracy near 0."""
    power_of_two, expm1_of_remainder = _reduce_range(x)
    return power_of_two * expm1_of_remainder + (power_of_two - 1)


@step
def add_or_cancel(a: float, b: float) -> float:
    """Return a + b, or exactly 0 where only rounding is left, as in 0.1 + 0.2 − 0.3."""
    total = a + b
    if abs(total) < _RELATIVE_ROUNDING * abs(a):
        return 0.0
    return total


@step
def cubic_weights(fraction: float) -> tuple[float, float, float, float]:
    """Return Lagrange's weights for four even nodes, at this `fraction` of the way from the second to the third."""
    return (
        -fraction * (fraction - 1) * (fraction - 2) / 6,
        (fraction + 1) * (fraction - 1) * (fraction - 2) / 2,
        -(fraction + 1) * fraction * (fraction - 2) / 2,
        (fraction + 1) * fraction * (fraction - 1) / 6,
    )
