"""log, exp and expm1 as polynomials, right to a few units in the last place.

Calls to the C library keep a loop from vectorising.
"""

import math

import numpy as np

from preposterior_kernels.jit import fused, step

_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH = tuple(2 / (2 * k + 1) for k in range(12))
_EXPM1 = tuple(1 / math.factorial(k) for k in range(1, 13))
_LARGEST = 700.0


@fused
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Twelve terms by Estrin's scheme, whose products do not wait for each other as Horner's do."""
    x2 = x * x
    x4 = x2 * x2
    low = c[0] + c[1] * x + (c[2] + c[3] * x) * x2
    middle = c[4] + c[5] * x + (c[6] + c[7] * x) * x2
    high = c[8] + c[9] * x + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


@fused
def log(x: float) -> float:
    """For positive normal x: with x = 2^k m and m near 1, log x = k log 2 + 2 atanh((m − 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    z = (m - 1) / (m + 1)
    return float(k * _LN2_HIGH + (z * _polynomial(_ATANH, z * z) + k * _LN2_LOW))


@fused
def _split(x: float) -> tuple[float, float]:
    """2^k and exp(r) − 1, where x = k log 2 + r. x is held within ±700, so that 2^k stays a normal float."""
    x = max(min(x, _LARGEST), -_LARGEST)
    biased = np.int32(x * (1 / math.log(2)) + 1023.5)
    k = biased - 1023.0
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    return float(np.int64(np.int64(biased) << 52).view(np.float64)), float(r * _polynomial(_EXPM1, r))


@step
def exp(x: float) -> float:
    power, rest = _split(x)
    return power * rest + power


@step
def expm1(x: float) -> float:
    power, rest = _split(x)
    return power * rest + (power - 1)


@step
def plus(a: float, b: float) -> float:
    """a + b, or 0 where only rounding is left, as in 0.1 + 0.2 − 0.3."""
    return 0.0 if abs(a + b) < 1e-12 * abs(a) else a + b
