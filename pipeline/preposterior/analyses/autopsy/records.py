"""Autopsy records as checked arrays, and the pooling of equal records."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Flags, Floats, Integers

# These are codes from `preposterior_kernels.autopsy.findings`, such as OK and FAILED.
Findings = NDArray[np.int8]


class Autopsies(NamedTuple):
    """Autopsy records. Each tells of one system at one age, and of what is known of its components.

    Every field has the records along its first axis. Two records are equal if they agree in every field.
    """

    time: Floats  # (record,): the system's age when it failed, or when it was last known to work
    system_failed: Flags  # (record,)
    finding: Findings  # (record, component)
    finding_time: Floats  # (record, component): the age that the finding refers to, by default the record's time

    @property
    def is_at_record_time(self) -> Flags:
        """Whether each finding (record, component) refers to the record's own time, and not to an earlier one."""
        return np.equal(self.finding_time, self.time[:, None])


class PooledRecords(NamedTuple):
    """The distinct records of one or more tables, in an order that does not depend on the order of the rows."""

    records: Autopsies
    counts: Integers  # (record,): how many systems have this record
    record_of_row: Integers  # (row of the first table,): an index into `records`


def pool(tables: Sequence[Autopsies]) -> PooledRecords:
    """Join the tables and merge their equal records, so that the likelihood evaluates each record only once."""
    joined = Autopsies._make(np.concatenate(arrays) for arrays in zip(*tables, strict=True))
    representatives, record_of_row = distinct_rows(np.column_stack(joined))
    records = Autopsies._make(array[representatives] for array in joined)
    first_table_rows = len(tables[0].time)
    return PooledRecords(records, np.bincount(record_of_row), record_of_row[:first_table_rows].copy())


def distinct_rows(matrix: NDArray[np.generic]) -> tuple[Integers, Integers]:
    """Return the index of one row for each distinct row, and each row's number among the distinct ones.

    The rows are sorted as strings of bytes, which is much faster than `np.unique(matrix, axis=0)`.
    """
    row_type = np.dtype((np.void, matrix.shape[1] * matrix.itemsize))
    rows_as_bytes = np.ascontiguousarray(matrix).view(row_type).ravel()
    _, representatives, number_of_row = np.unique(rows_as_bytes, return_index=True, return_inverse=True)
    return representatives, number_of_row
