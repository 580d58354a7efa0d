"""Checks that a user's `sample` takes its random numbers from `rng` alone.

A sample that does not has a wrong standard error, and often a wrong mean. A fixed seed gives every call the same rows,
so a million of them know no more than the first few thousand.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.errors import RunError
from preposterior.stage.returned import Returned

_Sample = Callable[[np.random.Generator], Returned]
_REMEDY = "Draw all random numbers from rng alone, and keep nothing from one call to the next."
# Chance does not give two calls the same column of 32 rows, if it has this many different values.
_LEAST_DISTINCT_VALUES = 16
_PAIRS_COMPARED = 2048
_ROWS_COMPARED = 256
# Scrambled quasi-random points are alike in two calls about half the time, but not in this many calls in a row.
_LEAST_COMPARISONS = 14
# Independent rows pass this many standard deviations less than once in 10¹⁴ runs.
_MOST_DEVIATIONS = 8.0


def checked_call(sample: _Sample, rng: np.random.Generator) -> Returned:
    """Call `sample`. Raises RunError if its rows differ although it drew nothing from `rng`."""
    position = _position_of(rng)
    returned = sample(rng)
    if _position_of(rng) == position:
        for name, values in returned.arrays.items():
            if not _are_equal(values, np.broadcast_to(values[0], values.shape)):
                raise RunError(f"sample gave rows of {name!r} that differ, but never used rng. {_REMEDY}")
    return returned


def _position_of(rng: np.random.Generator) -> object:
    """Return a value that changes whenever a generator is drawn from, or spawns another."""
    bits: Any = rng.bit_generator
    return bits.state, bits.seed_seq.n_children_spawned


def check_first_call(
    rows: Mapping[str, NDArray[Any]], sample: _Sample, same_rng: np.random.Generator, other_rng: np.random.Generator
) -> None:
    """Raise RunError unless a generator in the same state gives these rows again, and another gives other rows."""
    # The rows are copied, since `sample` may fill the same array in each call.
    first = {name: values.copy() for name, values in rows.items()}
    others = {name: values.copy() for name, values in sample(other_rng).arrays.items()}
    again = sample(same_rng).arrays
    for name, values in first.items():
        if not _are_equal(values, again[name]):
            raise RunError(f"sample gave other rows of {name!r} when it was called again with the same rng. {_REMEDY}")
        if values.shape == others[name].shape and _has_fixed_column(values, others[name]):
            raise RunError(f"sample gave the same rows of {name!r} with another rng, as a fixed seed does. {_REMEDY}")


def _has_fixed_column(first: NDArray[Any], second: NDArray[Any]) -> bool:
    is_unchanged = (first == second).reshape(len(first), -1).all(axis=0)
    unchanged = np.sort(first.reshape(len(first), -1)[:, is_unchanged], axis=0)
    distinct_counts = 1 + (unchanged[1:] != unchanged[:-1]).sum(axis=0)
    return bool((distinct_counts >= _LEAST_DISTINCT_VALUES).any())


def pattern(values: NDArray[Any]) -> NDArray[np.int8]:
    """Return which row is the greater in each of the first pairs of rows. A short call has an empty pattern."""
    if len(values) < 2 * _PAIRS_COMPARED:
        return np.zeros(0, np.int8)
    with np.errstate(invalid="ignore", over="ignore"):
        totals = values[: 2 * _PAIRS_COMPARED].reshape(2 * _PAIRS_COMPARED, -1).sum(axis=1, dtype=float)
    signs: NDArray[np.int8] = np.subtract(totals[::2] > totals[1::2], totals[::2] < totals[1::2], dtype=np.int8)
    return signs


def likeness(first: NDArray[np.int8], second: NDArray[np.int8]) -> Floats:
    """Compare the patterns of two calls by a sign test. The answers of successive comparisons can be added.

    They are the sum of the products of the centred signs, its variance if the calls are independent, the number of
    comparisons, and the number of those in which the calls were more alike than not.
    """
    if len(first) == 0 or len(second) == 0:
        return np.zeros(4)
    products = (first - first.mean()) * (second - second.mean())
    return np.array([products.sum(), np.square(products).sum(), 1, products.sum() > 0])


def refuse_alike(name: str, summed_likeness: Floats) -> None:
    """Raise RunError if each call was like the one before, as when only some of the numbers have a fixed seed."""
    total, variance, comparisons, alike_count = summed_likeness
    is_persistent = comparisons >= _LEAST_COMPARISONS and alike_count > 0.95 * comparisons
    if is_persistent and total > _MOST_DEVIATIONS * np.sqrt(variance):
        raise RunError(f"sample gave rows of {name!r} that are alike in every call, as a fixed seed does. {_REMEDY}")


def _are_equal(first: NDArray[Any], second: NDArray[Any]) -> bool:
    return np.array_equal(first, second, equal_nan=True)


def some_rows(values: NDArray[Any], chunk: int) -> Floats:
    """Return the totals of some of a call's rows. They are picked at random, since the rows may be sorted."""
    rows = values[np.random.default_rng(chunk).choice(len(values), min(len(values), _ROWS_COMPARED), replace=False)]
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(rows.reshape(len(rows), -1).sum(axis=1, dtype=float))


def shift(first: Floats, second: Floats) -> Floats:
    """Compare `some_rows` of two calls by a sign test. Return z² and 1, which can be added over comparisons."""
    count = min(len(first), len(second))
    above = int((first[:count] > second[:count]).sum())
    below = int((first[:count] < second[:count]).sum())
    return np.array([(above - below) ** 2 / max(above + below, 1), 1])


def refuse_shifted(name: str, summed_shifts: Floats) -> None:
    """Raise RunError if whole calls lie above or below others, as when one number is drawn for all of a call's rows."""
    squares, comparisons = summed_shifts
    if squares > 3 * comparisons + 2 * _MOST_DEVIATIONS**2:
        raise RunError(
            f"sample gave rows of {name!r} that are not independent: those of one call lie above those of another. "
            "Draw every number once for each row, as rng.normal(10, 3, count) does."
        )
