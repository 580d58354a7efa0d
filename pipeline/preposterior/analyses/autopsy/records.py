"""Autopsy records as checked arrays, and the pooling of equal records."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Flags, Floats, Integers, distinct_rows

# These are codes from `preposterior_kernels.autopsy.findings`, such as OK and FAILED.
Findings = NDArray[np.int8]
# A row that stands for no system has this in place of the index of its record.
NO_RECORD = -1


class Autopsies(NamedTuple):
    """Autopsy records. Each tells of one system at one age, and of what is known of its components.

    Every field has the records along its first axis. Two records are equal if they agree in every field.
    """

    time: Floats  # (record,): the system's age when it failed or was found failed, or when it was last known to work
    system_failed: Flags  # (record,)
    finding: Findings  # (record, component)
    finding_time: Floats  # (record, component): the age that the finding refers to, by default the record's time
    entry: Floats  # (record,): the age at which the system came under observation, working
    last_ok: Floats  # (record,): the age until which it is known to have worked, which is at least `entry`
    profile: Integers  # (record,): the row of its covariates, or 0 if there are none

    def at(self, indices: Integers) -> "Autopsies":
        """Return the records with these indices."""
        return Autopsies._make(array[indices] for array in self)

    @property
    def has_interval(self) -> Flags:
        """Whether each system failed at an unknown moment between `last_ok` and `time`."""
        return self.last_ok < self.time

    @property
    def is_plain(self) -> Flags:
        """Whether each record has neither a late entry nor an interval."""
        return np.equal(self.entry, 0) & ~self.has_interval

    @property
    def is_at_record_time(self) -> Flags:
        """Whether each finding (record, component) refers to the record's own time, and not to an earlier one."""
        return np.equal(self.finding_time, self.time[:, None])


class CountedRecords(NamedTuple):
    """The records in the rows of a table."""

    records: Autopsies
    counts: Integers  # (record,): how many systems the row stands for, which may be none


class PooledRecords(NamedTuple):
    """The distinct records of one or more tables, in an order that does not depend on the order of the rows."""

    records: Autopsies
    counts: Integers  # (record,): how many systems have this record
    record_of_row: Integers  # (row of the first table,): an index into `records`, or NO_RECORD


def pool(tables: Sequence[CountedRecords]) -> PooledRecords:
    """Join the tables and merge their equal records, so that the likelihood evaluates each record only once."""
    joined = Autopsies._make(map(np.concatenate, zip(*(table.records for table in tables), strict=True)))
    row_counts = np.concatenate([table.counts for table in tables])
    counted_rows = np.flatnonzero(row_counts)
    # Compared by their bits, two NaNs are equal.
    bits = np.column_stack(joined)[counted_rows].view(np.int64)
    representatives, record_of_counted_row = distinct_rows(*bits.T)

    counts = np.zeros(len(representatives), np.int64)
    np.add.at(counts, record_of_counted_row, row_counts[counted_rows])
    record_of_row = np.full(len(row_counts), NO_RECORD)
    record_of_row[counted_rows] = record_of_counted_row
    first_table_rows = len(tables[0].counts)
    return PooledRecords(joined.at(counted_rows[representatives]), counts, record_of_row[:first_table_rows].copy())
