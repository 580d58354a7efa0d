"""Scrambled Sobol points, from any position in the sequence.

Each replicate applies a nested scramble (the hash of Laine and Karras, with Vegdahl's constants) and then a random
shift modulo 1. Without the shift, an interval [0, c) holds almost the same number of points in every replicate for
some c, and the replicates' spread misses the error that they share.
"""

from functools import lru_cache
from importlib.resources import files
from typing import Any

import numpy as np
from numba.extending import intrinsic

from preposterior_kernels.jit import Floats, Words, kernel, step

BITS = 32


@lru_cache(maxsize=64)
def directions(dimensions: int) -> Words:
    """Joe and Kuo's direction numbers, from the table that SciPy ships: (dimension, bit), with their bits reversed."""
    with (files("scipy") / "stats" / "_sobol_direction_numbers.npz").open("rb") as file, np.load(file) as table:
        polynomials, initial = table["poly"][:dimensions].tolist(), table["vinit"][:dimensions].tolist()
    rows = []
    for polynomial, first in zip(polynomials, initial, strict=True):
        degree = polynomial.bit_length() - 1
        m = first[:degree] if degree else [1] * BITS
        while len(m) < BITS:
            following = m[-degree]
            for lag in range(1, degree + 1):
                following ^= (polynomial >> (degree - lag) & 1) * m[-lag] << lag
            m.append(following)
        rows.append([int(f"{number:0{bit + 1}b}"[::-1], 2) for bit, number in enumerate(m)])
    return np.array(rows, np.uint32)


@lru_cache(maxsize=64)
def scrambles(seed: int, stream: int, dimensions: int, replicates: int) -> Words:
    """Random words (dimension, replicate, 3). More dimensions leave the first ones as they were."""
    raw = np.random.PCG64([stream, seed]).random_raw(dimensions * replicates * 3)
    return raw.astype(np.uint32).reshape(dimensions, replicates, 3)


def _typed_reverse(context: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, arguments: builder.bitreverse(arguments[0])


_reverse = intrinsic(_typed_reverse)


@step
def sequence(direction: Words, start: int, out: Words) -> None:
    """One dimension of the unscrambled points from `start` on, in Gray code order and with their bits reversed."""
    gray, point = start ^ (start >> 1), np.uint32(0)
    for bit in range(BITS):
        if gray >> bit & 1:
            point = np.uint32(point ^ direction[bit])
    for i in range(len(out)):
        out[i] = point
        bit = 0
        while (start + i) >> bit & 1:
            bit += 1
        point = np.uint32(point ^ direction[bit])


@step
def uniform(point: np.uint32, offset: np.uint32, factor: np.uint32, shift: np.uint32) -> float:
    """A point of `sequence` under one scramble, strictly between 0 and 1."""
    x = np.uint32(point ^ point * np.uint32(0x3D20ADEA))
    x = np.uint32((x + offset) * (factor | np.uint32(1)))
    x = np.uint32(x ^ x * np.uint32(0x05526C56))
    x = np.uint32(x ^ x * np.uint32(0x53A22864))
    return (float(np.uint32(_reverse(x) + shift)) + 0.5) * 2.0**-BITS


@kernel
def uniforms(direction: Words, scramble: Words, start: int, count: int) -> Floats:
    """Scrambled points (replicate, dimension, point)."""
    dimensions, replicates, _ = scramble.shape
    points, out = np.empty(count, np.uint32), np.empty((replicates, dimensions, count))
    for d in range(dimensions):
        sequence(direction[d], start, points)
        for r in range(replicates):
            offset, factor, shift = scramble[d, r, 0], scramble[d, r, 1], scramble[d, r, 2]
            for i in range(count):
                out[r, d, i] = uniform(points[i], offset, factor, shift)
    return out
