"""Random draws from SplitMix64 streams.

A stream's whole state is one word of an array, so each component can have its own. Each function that draws takes
that array and the index k of the stream to advance.
"""

import math

import numpy as np
from numpy.typing import NDArray

from preposterior_kernels.jit import Floats, routine, step
from preposterior_kernels.numerics.elementary import exp, log

Streams = NDArray[np.uint64]

# These are the families of `sojourn`. Callers look them up by the distribution's name in capitals.
EXPONENTIAL = 0
GAMMA = 1
WEIBULL = 2
LOGNORMAL = 3
UNIFORM = 4
FIXED = 5

_INCREMENT = 0x9E3779B97F4A7C15
# The polynomial `log` needs a positive normal float.
_TINY = 1e-300


@step
def mix(word: np.uint64) -> np.uint64:
    """Hash a word with SplitMix64's output function. This also turns consecutive seeds into unrelated streams."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@step
def uniform(streams: Streams, k: int) -> float:
    """Draw a number strictly between 0 and 1, from the top 52 bits of the stream's next word."""
    streams[k] += np.uint64(_INCREMENT)
    top_bits = np.int64(mix(streams[k]) >> np.uint64(12))
    return (float(top_bits) + 0.5) * 2.0**-52


@routine
def _normal(streams: Streams, k: int) -> float:
    """Draw a standard normal by Marsaglia's polar method."""
    while True:
        x = 2 * uniform(streams, k) - 1
        y = 2 * uniform(streams, k) - 1
        squared_radius = x * x + y * y
        if squared_radius < 1:
            return x * math.sqrt(-2 * log(squared_radius) / squared_radius)


@routine
def _gamma(streams: Streams, k: int, shape: float) -> float:
    """Draw from Gamma(shape, 1) by Marsaglia and Tsang's method, in their notation.

    The method needs a shape of at least 1. A smaller shape α is raised by 1, and the draw is multiplied by u^(1/α).
    """
    if shape < 1:
        correction = exp(log(uniform(streams, k)) / shape)
        d = shape + 1 - 1 / 3
    else:
        correction = 1.0
        d = shape - 1 / 3
    while True:
        x = _normal(streams, k)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        if v > _TINY and log(uniform(streams, k)) < x * x / 2 + d - d * v + d * log(v):
            return d * v * correction


@step
def exponential(streams: Streams, prefetched: Floats, k: int) -> float:
    """Return the standard exponential in `prefetched[k]`, and draw the next one in its place.

    Drawing one ahead means that the caller does not wait for the logarithm. A new stream needs one call whose result
    is thrown away.
    """
    draw = prefetched[k]
    prefetched[k] = -log(uniform(streams, k))
    return float(draw)


@step
def sojourn(streams: Streams, prefetched: Floats, k: int, family: int, shape: float, scale: float) -> float:
    """Draw the length of a stay from one of the families above.

    A lognormal has σ as its `shape` and its median as its `scale`. A uniform has its lower end and its width. A fixed
    stay lasts for `scale`.
    """
    if family == EXPONENTIAL:
        return scale * exponential(streams, prefetched, k)
    if family == GAMMA:
        return scale * _gamma(streams, k, shape)
    if family == WEIBULL:
        return scale * exp(log(exponential(streams, prefetched, k)) / shape)
    if family == LOGNORMAL:
        return scale * exp(shape * _normal(streams, k))
    if family == UNIFORM:
        return shape + scale * uniform(streams, k)
    return scale


@step
def pick(probabilities: Floats, stream: Streams) -> int:
    """Draw an index in proportion to the `probabilities`, which add up to 1."""
    remaining = uniform(stream, 0)
    picked = 0
    for index in range(len(probabilities)):
        if probabilities[index] > 0:
            picked = index
            remaining -= probabilities[index]
            if remaining < 0:
                break
    return picked
