"""Puts the findings and the ages of a table together as autopsy records."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.analyses.autopsy.records import Autopsies, CountedRecords
from preposterior.analyses.autopsy.table.ages import read_ages
from preposterior.analyses.autopsy.table.columns import COUNT, TIME, component_role
from preposterior.analyses.autopsy.table.findings import (
    ZeroOne,
    read_component_cells,
    read_system_states,
)
from preposterior.analyses.autopsy.table.life_tables import read_counts, read_entries, read_last_ok
from preposterior.arrays import Integers
from preposterior.records.sheet import Sheet
from preposterior.records.times import Times
from preposterior_kernels.autopsy.findings import BEFORE, FAILED, OK, UNKNOWN


class AutopsyTable(NamedTuple):
    """The records of a table in the order of its rows, and how its times were read."""

    records: Autopsies
    counts: Integers  # (record,): how many systems the row stands for, which may be none
    has_count_column: bool
    times: Times

    @property
    def rows(self) -> CountedRecords:
        return CountedRecords(self.records, self.counts)


def read_table(sheet: Sheet, state_names: Mapping[str, Sequence[str]], zero_one: ZeroOne | None) -> AutopsyTable:
    """Read the records. `state_names` has each component, in the model's order, with any names for its two states.

    A bad row is noted as a fault in the sheet, and what is assumed as a note. What is wrong with the table as a whole
    raises RecordsError.
    """
    cells_by_role = {}
    for component, names in state_names.items():
        role = component_role(component)
        if role in sheet.columns:
            cells_by_role[role] = read_component_cells(sheet, role, names, zero_one)
    ages = read_ages(sheet, cells_by_role)
    counts = read_counts(sheet, ages)

    if cells_by_role:
        finding = np.stack([cells.finding for cells in cells_by_role.values()], axis=1)
        # To have failed by the record's own time is just what "failed" means.
        is_earlier = ages.finding_time < ages.time[:, None]
        finding[(finding == BEFORE) & ~is_earlier] = FAILED
        system_failed = read_system_states(sheet, finding, (), zero_one)
    else:
        # A lone component with no column is in the state of its system, which may go by the component's names.
        (names,) = state_names.values()
        system_failed = read_system_states(sheet, np.full((len(counts), 1), UNKNOWN, np.int8), names, zero_one)
        finding = np.where(system_failed, FAILED, OK).astype(np.int8)[:, None]

    # A row that stands for no system claims no failure, and so may have a time at which there can be none.
    is_counted = counts > 0
    has_failure = is_counted & (system_failed | (finding == FAILED).any(axis=1))
    sheet.refuse(sheet.columns[TIME], has_failure & (ages.time == 0), "but nothing can fail at the start.")
    entry = read_entries(sheet, ages, system_failed & is_counted)
    last_ok = read_last_ok(sheet, ages, system_failed, entry)
    records = Autopsies(ages.time, system_failed, finding, ages.finding_time, entry, last_ok)
    return AutopsyTable(records, counts, COUNT in sheet.columns, ages.times)
