"""Reads the numbers and the dates of a table as ages of its systems, and checks that they are in order."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from preposterior.analyses.autopsy.table.columns import COUNT, LIFE_TABLE_COLUMNS, TIME
from preposterior.analyses.autopsy.table.findings import ComponentCells
from preposterior.arrays import Flags, Floats
from preposterior.records.sheet import Sheet
from preposterior.records.times import Times, times
from preposterior_kernels.autopsy.findings import BEFORE, SEEN

# Two ages that differ by less than this share are the same age, apart from rounding.
ROUNDING = 1e-12


class Ages(NamedTuple):
    """The ages in a table. They mean nothing in a record that has a fault."""

    time: Floats  # (record,): the record's own
    finding_time: Floats  # (record, component): the cell's age if that is earlier, and otherwise exactly `time`
    times: Times  # all the numbers by role, of which those of a life table's columns are yet to be checked


def read_ages(sheet: Sheet, cells_by_role: Mapping[str, ComponentCells]) -> Ages:
    """Read all the numbers and dates. A bad time of a record or of a component is noted as a fault in the sheet."""
    # The columns are read together, so that they all have one decimal mark and one order of day and month.
    texts_by_role = {TIME: sheet.columns[TIME].texts}
    for role, cells in cells_by_role.items():
        texts_by_role[role] = cells.time_texts
    for role in LIFE_TABLE_COLUMNS:
        if role in sheet.columns:
            column = sheet.columns[role]
            texts_by_role[role] = [
                "" if blank else text for text, blank in zip(column.texts, column.missing, strict=True)
            ]
    all_times = times(sheet, texts_by_role, plain=[COUNT])
    ages_by_role = all_times.values

    time = ages_by_role[TIME]
    has_sound_time = sheet.sound
    finding_times = [
        _finding_times(sheet, cells, ages_by_role[role], time, has_sound_time) for role, cells in cells_by_role.items()
    ]
    # A lone component may have no column.
    return Ages(time, np.stack(finding_times or [time], axis=1), all_times)


def _finding_times(
    sheet: Sheet, cells: ComponentCells, cell_age: Floats, time: Floats, has_sound_time: Flags
) -> Floats:
    """Check the ages in one component's cells against the records' times. Every array has the shape (record,)."""
    gives_age = np.isin(cells.finding, (SEEN, BEFORE))
    # A bad start leaves every date in its row without an age, and has been reported already.
    is_unreadable = gives_age & np.isnan(cell_age) & has_sound_time
    sheet.refuse(cells.column, is_unreadable, "which is none of ok, failed, a time, <=time and ?.")
    sheet.refuse(cells.column, gives_age & (cell_age <= 0), "but nothing can fail at or before the start.")
    sheet.refuse(cells.column, gives_age & (cell_age > time * (1 + ROUNDING)), "which is after the record's time.")

    is_earlier = gives_age & (cell_age < time * (1 - ROUNDING))
    return np.where(is_earlier, cell_age, time)
