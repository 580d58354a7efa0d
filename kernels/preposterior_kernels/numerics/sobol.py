"""Scrambled Sobol points, from any position in the sequence.

Each replicate applies a nested scramble (the hash of Laine and Karras, with Vegdahl's constants) and then a random
shift modulo 1. Without the shift, an interval [0, c) holds almost the same number of points in every replicate for
some c, and the replicates' spread misses the error that they share.

The hash lets each bit change only the higher bits, so points are kept with their bits reversed until it is done.
"""

from functools import lru_cache
from importlib.resources import files
from typing import Any

import numpy as np
from numba.extending import intrinsic

from preposterior_kernels.jit import Floats, Words, kernel, step

BITS = 32
# A scramble is an offset and a factor for the hash, and then the shift.
_WORDS_PER_SCRAMBLE = 3


def _table_rows(dimensions: int) -> list[tuple[int, list[int]]]:
    """Return the first rows of Joe and Kuo's table: a primitive polynomial as bits, and the initial integers m_1 … m_s.

    They are read from SciPy's file, since importing `scipy.stats` takes half a second.
    """
    with (files("scipy") / "stats" / "_sobol_direction_numbers.npz").open("rb") as file, np.load(file) as table:
        polynomials = table["poly"]
        initial_integers = table["vinit"][:dimensions].tolist()
    if dimensions > len(polynomials):
        raise ValueError(f"A sample needs {dimensions:,} random numbers, but Sobol points have {len(polynomials):,}.")
    pairs = zip(polynomials[:dimensions].tolist(), initial_integers, strict=True)
    return [(polynomial, initial[: polynomial.bit_length() - 1]) for polynomial, initial in pairs]


def _direction_integers(polynomial: int, initial: list[int]) -> list[int]:
    """Extend one dimension's initial integers m to `BITS` of them, by Sobol's recurrence.

    The bits of `polynomial` are the coefficients 1, a_1, …, a_s of a primitive polynomial of degree s. Then
    m_k = m_(k−s) ⊕ 2 a_1 m_(k−1) ⊕ … ⊕ 2^s a_s m_(k−s).
    """
    degree = polynomial.bit_length() - 1
    if degree == 0:
        return [1] * BITS
    m = list(initial)
    while len(m) < BITS:
        following = m[-degree]
        for lag in range(1, degree + 1):
            if (polynomial >> (degree - lag)) & 1:
                following ^= m[-lag] << lag
        m.append(following)
    return m


def _reverse_digits(number: int, width: int) -> int:
    """Return the number whose `width` binary digits are those of `number`, read backwards."""
    return int(f"{number:0{width}b}"[::-1], 2)


@lru_cache(maxsize=64)
def directions(dimensions: int) -> Words:
    """Return Joe and Kuo's direction numbers (dimension, bit) with their bits reversed."""
    rows = []
    for polynomial, initial in _table_rows(dimensions):
        integers = _direction_integers(polynomial, initial)
        rows.append([_reverse_digits(m, width) for width, m in enumerate(integers, start=1)])
    return np.array(rows, np.uint32)


@lru_cache(maxsize=64)
def scrambles(seed: int, stream: int, dimensions: int, replicates: int) -> Words:
    """Return random scrambles (dimension, replicate, 3). More dimensions leave the first ones as they were."""
    words = np.random.PCG64([stream, seed]).random_raw(dimensions * replicates * _WORDS_PER_SCRAMBLE)
    return words.astype(np.uint32).reshape(dimensions, replicates, _WORDS_PER_SCRAMBLE)


def _define_reverse_bits(typing_context: Any, word_type: Any) -> Any:
    """Return the signature and code generator of an intrinsic that reverses the bits of a word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitreverse(arguments[0])

    return word_type(word_type), generate


_reverse_bits = intrinsic(_define_reverse_bits)


@step
def fill_unscrambled(direction: Words, start: int, points: Words) -> None:
    """Fill `points` with one dimension of the sequence from `start` on, in Gray code order and with bits reversed."""
    gray_code = start ^ (start >> 1)
    point = np.uint32(0)
    for bit in range(BITS):
        if (gray_code >> bit) & 1:
            point = np.uint32(point ^ direction[bit])
    for i in range(len(points)):
        points[i] = point
        # The next Gray code differs in one bit, which is the lowest zero bit of this point's index.
        bit = 0
        while ((start + i) >> bit) & 1:
            bit += 1
        point = np.uint32(point ^ direction[bit])


@step
def scrambled_uniform(point: np.uint32, offset: np.uint32, factor: np.uint32, shift: np.uint32) -> float:
    """Scramble a point from `fill_unscrambled`, and return it as a float strictly between 0 and 1."""
    # Numba widens integers as it computes, so each result is cut back to 32 bits.
    word = np.uint32(point ^ (point * np.uint32(0x3D20ADEA)))
    word = np.uint32((word + offset) * (factor | np.uint32(1)))
    word = np.uint32(word ^ (word * np.uint32(0x05526C56)))
    word = np.uint32(word ^ (word * np.uint32(0x53A22864)))
    shifted = np.uint32(_reverse_bits(word) + shift)
    return (float(shifted) + 0.5) * 2.0**-BITS


@kernel
def uniforms(direction: Words, scramble: Words, start: int, count: int) -> Floats:
    """Return `count` scrambled points from `start` on, as (replicate, dimension, point).

    `direction` comes from `directions`, and `scramble` from `scrambles`.
    """
    dimensions, replicates, _ = scramble.shape
    points = np.empty(count, np.uint32)
    scrambled = np.empty((replicates, dimensions, count))
    for dimension in range(dimensions):
        fill_unscrambled(direction[dimension], start, points)
        for replicate in range(replicates):
            offset = scramble[dimension, replicate, 0]
            factor = scramble[dimension, replicate, 1]
            shift = scramble[dimension, replicate, 2]
            for i in range(count):
                scrambled[replicate, dimension, i] = scrambled_uniform(points[i], offset, factor, shift)
    return scrambled
