"""Joe and Kuo's table, which defines the Sobol sequence: each dimension's primitive polynomial and initial integers.

SciPy keeps the table in a private file, which is quick to read. If that file is missing or has changed, the same rows
are worked out from the points of the public `scipy.stats.qmc.Sobol`.
"""

import math
import zlib
from collections.abc import Iterator
from importlib.resources import files
from itertools import count, islice
from typing import NamedTuple

import numpy as np

MOST_DIMENSIONS = 21201
_FILE_NAME = "_sobol_direction_numbers.npz"
# This is the CRC-32 of the polynomials and then the initial integers, as little-endian words.
_TABLE_CHECKSUM = 838749047


class Row(NamedTuple):
    """The bits of `polynomial` are its coefficients 1, a_1, …, a_s, and `initial` has the integers m_1, …, m_s."""

    polynomial: int
    initial: list[int]


def rows(dimensions: int) -> list[Row]:
    """Return the first rows of the table."""
    if dimensions > MOST_DIMENSIONS:
        raise ValueError(f"A sample needs {dimensions:,} random numbers, but Sobol points have {MOST_DIMENSIONS:,}.")
    try:
        return _read_rows(dimensions)
    except (OSError, KeyError, ValueError):
        return _rows_from_points(dimensions)


def _read_rows(dimensions: int) -> list[Row]:
    with (files("scipy") / "stats" / _FILE_NAME).open("rb") as file, np.load(file) as table:
        polynomials = table["poly"].astype("<u4")
        initial_integers = table["vinit"].astype("<u4")
    if zlib.crc32(polynomials.tobytes() + initial_integers.tobytes()) != _TABLE_CHECKSUM:
        raise ValueError("SciPy's table has changed.")
    pairs = zip(polynomials[:dimensions].tolist(), initial_integers[:dimensions].tolist(), strict=True)
    return [Row(polynomial, initial[: polynomial.bit_length() - 1]) for polynomial, initial in pairs]


def _degrees() -> Iterator[int]:
    """Yield each dimension's degree. The table has all φ(2^s − 1) / s primitive polynomials of each degree s."""
    yield 0
    for degree in count(1):
        order = 2**degree - 1
        totient = sum(math.gcd(number, order) == 1 for number in range(order))
        yield from [degree] * (totient // degree)


def _rows_from_points(dimensions: int) -> list[Row]:
    """Work the rows out from the unscrambled sequence, whose point number 2^k − 1 is m_k / 2^k."""
    from scipy.stats import qmc

    degrees = list(islice(_degrees(), dimensions))
    sequence = qmc.Sobol(dimensions, scramble=False)
    # SciPy warns unless the first draw is of a power of two.
    sequence.random(1)
    integers = []
    for k in range(1, max(degrees, default=0) + 2):
        sequence.fast_forward(2**k - 1 - sequence.num_generated)
        integers.append((sequence.random(1)[0] * 2**k).astype(int))
    pairs = zip(degrees, np.transpose(integers).tolist(), strict=True)
    return [Row(_polynomial(degree, m), m[:degree]) for degree, m in pairs]


def _polynomial(degree: int, m: list[int]) -> int:
    """Solve m_(s+1) = m_1 ⊕ 2 a_1 m_s ⊕ … ⊕ 2^s a_s m_1 for the coefficients.

    Every m is odd, so bit i is the lowest that the term with a_i changes.
    """
    polynomial = 1
    remainder = m[degree] ^ m[0]
    for lag in range(1, degree + 1):
        coefficient = (remainder >> lag) & 1
        remainder ^= coefficient * m[degree - lag] << lag
        polynomial = 2 * polynomial + coefficient
    return polynomial
