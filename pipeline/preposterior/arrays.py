"""The array types that the whole package shares."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


class DistinctRows(NamedTuple):
    """The distinct rows of some columns, in rising order. Row i equals row `first[codes[i]]`."""

    first: Integers
    codes: Integers


def distinct_rows(*columns: NDArray[np.number]) -> DistinctRows:
    """Find the distinct rows of these columns. This is faster than `np.unique`, and lets their types differ."""
    order = np.lexsort(columns[::-1])
    is_new = np.zeros(len(order), bool)
    is_new[:1] = True
    for column in columns:
        ordered = column[order]
        is_new[1:] |= ordered[1:] != ordered[:-1]
    codes = np.empty(len(order), np.int64)
    codes[order] = is_new.cumsum() - 1
    return DistinctRows(order[is_new], codes)
