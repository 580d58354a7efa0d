"""Puts the columns of a table together as visits, in order of unit and age."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.records.ages import check_for_gaps, read_ages_and_values, refuse_repeated_ages
from preposterior.analyses.fleet.records.columns import notes_on_group_names, read_groups, read_units
from preposterior.analyses.fleet.records.readings import read_states, read_values
from preposterior.analyses.fleet.visits import Visits
from preposterior.arrays import Flags, Integers
from preposterior.records.sheet import Sheet, row_list

_MOST_BLANK_ROWS_LISTED = 10


class VisitTable(NamedTuple):
    """The visits of a table. `records` has the index of each in the sheet, and the `notes` say what was assumed."""

    visits: Visits
    records: Integers
    notes: tuple[str, ...]


def read_visits(sheet: Sheet, state_of: Mapping[str, int], *, keep_blanks: bool = False) -> VisitTable:
    """Read the visits of a sheet that has either the column `value` or the column `state`.

    `state_of` has the state for the `label_key` of each way to write one, and serves only for the column `state`.
    A visit that read nothing is left out with a note, or with `keep_blanks` has the reading NaN. Bad rows are left out
    too, and are noted as faults in the sheet.
    """
    ages, values = read_ages_and_values(sheet)
    units = read_units(sheet)
    if values is None:
        column, readings, is_blank = read_states(sheet, state_of, units)
    else:
        column, readings, is_blank = read_values(sheet, values, units)
    groups = read_groups(sheet)
    notes = notes_on_group_names(sheet)
    # Adding 0 turns −0 into 0, which would otherwise give the same records another key.
    unsorted = Visits(units.codes, ages + 0.0, readings + 0.0, groups.codes, units.labels, groups.labels)

    records = _by_unit_and_age(unsorted, sheet.sound & ~is_blank)
    visits = unsorted.select(records)
    refuse_repeated_ages(sheet, visits, records, column)
    _refuse_changes_of_group(sheet, visits, records)
    notes += check_for_gaps(sheet, visits, records)

    if keep_blanks:
        records = _by_unit_and_age(unsorted, sheet.sound)
        visits = unsorted.select(records)
    elif is_blank.any():
        blank_rows = row_list(sheet.rows[is_blank].tolist(), _MOST_BLANK_ROWS_LISTED)
        notes.append(f"There is no {column.name} in {blank_rows}, so those visits are left out.")
    return VisitTable(visits, records, tuple(notes))


def _by_unit_and_age(unsorted: Visits, is_kept: Flags) -> Integers:
    """Return the indices of the records that are kept, in order of unit and then of age."""
    records = np.flatnonzero(is_kept)
    return records[np.lexsort((unsorted.age[records], unsorted.unit[records]))]


def _refuse_changes_of_group(sheet: Sheet, visits: Visits, records: Integers) -> None:
    later = np.flatnonzero(~visits.is_first)
    for visit in later[visits.group[later] != visits.group[later - 1]]:
        unit = visits.unit_labels[visits.unit[visit]]
        sheet.fault(records[visit - 1 : visit + 1], f"unit {unit} is in two groups.")
