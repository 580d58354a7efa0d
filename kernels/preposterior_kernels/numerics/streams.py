"""Random draws from SplitMix64 streams. A stream is one word of an array, so each component can have its own."""

import math

import numpy as np
from numpy.typing import NDArray

from preposterior_kernels.jit import Floats, routine, step
from preposterior_kernels.numerics.elementary import exp, log

Streams = NDArray[np.uint64]
EXPONENTIAL, GAMMA, WEIBULL, LOGNORMAL, UNIFORM, FIXED = range(6)


@step
def mix(word: np.uint64) -> np.uint64:
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@step
def uniform(streams: Streams, k: int) -> float:
    """Strictly between 0 and 1."""
    streams[k] += np.uint64(0x9E3779B97F4A7C15)
    return (float(np.int64(mix(streams[k]) >> np.uint64(12))) + 0.5) * 2.0**-52


@routine
def _normal(streams: Streams, k: int) -> float:
    """Marsaglia's polar method."""
    while True:
        a, b = 2 * uniform(streams, k) - 1, 2 * uniform(streams, k) - 1
        if a * a + b * b < 1:
            return a * math.sqrt(-2 * log(a * a + b * b) / (a * a + b * b))


@routine
def _gamma(streams: Streams, k: int, shape: float) -> float:
    """Marsaglia and Tsang's method. A shape below 1 is raised by 1, and the draw scaled back."""
    back = exp(log(uniform(streams, k)) / shape) if shape < 1 else 1.0
    d = shape + (shape < 1) - 1 / 3
    while True:
        x = _normal(streams, k)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        if v > 1e-300 and log(uniform(streams, k)) < x * x / 2 + d - d * v + d * log(v):
            return d * v * back


@step
def exponential(streams: Streams, ready: Floats, k: int) -> float:
    """The draw that is `ready`. Making the next one now keeps its logarithm out of the way of what waits for this."""
    drawn, ready[k] = ready[k], -log(uniform(streams, k))
    return float(drawn)


@step
def sojourn(streams: Streams, ready: Floats, k: int, family: int, shape: float, scale: float) -> float:
    """`shape` is a lognormal's σ, and a uniform's lower end."""
    if family == EXPONENTIAL:
        return scale * exponential(streams, ready, k)
    if family == GAMMA:
        return scale * _gamma(streams, k, shape)
    if family == WEIBULL:
        return scale * exp(log(exponential(streams, ready, k)) / shape)
    if family == LOGNORMAL:
        return scale * exp(shape * _normal(streams, k))
    return shape + scale * uniform(streams, k) if family == UNIFORM else scale
