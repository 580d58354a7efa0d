"""log, exp and expm1 as polynomials, right to a few units in the last place.

Calls to the C library keep a loop from vectorising.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from preposterior_kernels.jit import fused, step

_LN2, _LN2_HIGH, _LN2_LOW = math.log(2), 0.693145751953125, 1.4286068203094173e-06
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Adding this rounds to a whole number, and leaves it in the low bits with the bias of an exponent.
_ROUNDER = 1.5 * 2.0**52 + 1023
_LARGEST = 700.0


def _shortened(series: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """Fewer terms that do as well on this range, by dropping its highest Chebyshev polynomials."""
    short = Polynomial(series).convert([low, high], Chebyshev).truncate(terms).convert(kind=Polynomial)
    return tuple(float(each) for each in short.coef)


_ATANH = _shortened([2 / (2 * k + 3) for k in range(12)], 0, 0.0295, 7)
_EXPM1 = _shortened([1 / math.factorial(k + 2) for k in range(14)], -0.3466, 0.3466, 10)


@fused
def log(x: float) -> float:
    """For positive normal x: with x = 2^k m and m near 1, log x = k log 2 + 2 atanh((m − 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    c, z = _ATANH, (m - 1) / (m + 1)
    w = z * z
    # In pairs, whose products do not wait for each other as those of Horner's scheme do.
    rest = c[0] + c[1] * w + w * w * (c[2] + c[3] * w + w * w * (c[4] + c[5] * w + w * w * c[6]))
    return float(k * _LN2 + z * (2 + w * rest))


@fused
def _split(x: float) -> tuple[float, float]:
    """2^k and exp(r) − 1, where x = k log 2 + r. x is held within ±700, so that 2^k stays a normal float."""
    x = max(min(x, _LARGEST), -_LARGEST)
    rounded = x * (1 / _LN2) + _ROUNDER
    c, k = _EXPM1, rounded - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    w = r * r
    rest = (
        c[0] + c[1] * r + w * (c[2] + c[3] * r + w * (c[4] + c[5] * r + w * (c[6] + c[7] * r + w * (c[8] + c[9] * r))))
    )
    return float(np.int64(np.float64(rounded).view(np.int64) << 52).view(np.float64)), float(r + w * rest)


@fused
def exp(x: float) -> float:
    power, rest = _split(x)
    return power * rest + power


@fused
def expm1(x: float) -> float:
    power, rest = _split(x)
    return power * rest + (power - 1)


@step
def plus(a: float, b: float) -> float:
    """a + b, or 0 where only rounding is left, as in 0.1 + 0.2 − 0.3."""
    return 0.0 if abs(a + b) < 1e-12 * abs(a) else a + b
