"""Checks the columns `count`, `entry` and `last_ok`, and notes how each is taken."""

import numpy as np

from preposterior.analyses.autopsy.table.ages import ROUNDING, Ages
from preposterior.analyses.autopsy.table.columns import COUNT, ENTRY, LAST_OK, START, TIME
from preposterior.arrays import Flags, Floats, Integers
from preposterior.records.sheet import RecordsError, Sheet, row_list

# The counts of the longest table then still add up within 64 bits.
_LARGEST_COUNT = 10**12
_MOST_ROWS_IN_NOTE = 10


def read_counts(sheet: Sheet, ages: Ages) -> Integers:
    """Return the number of systems that each row stands for, which is 1 where the table does not say."""
    column = sheet.columns.get(COUNT)
    if column is None:
        return np.ones(len(sheet.rows), np.int64)
    numbers = ages.times.values[COUNT]
    is_count = (numbers >= 0) & (numbers <= _LARGEST_COUNT) & (numbers == np.round(numbers))
    sheet.refuse(column, ~is_count, f"but a count of systems must be a whole number from 0 to {_LARGEST_COUNT:,}.")
    counts = np.where(is_count, numbers, 1).astype(np.int64)
    if not counts.any():
        raise RecordsError(f"has 0 for {column.name} in every row, and so has no system to learn from.")
    _note_taken(sheet, COUNT, f"the number of systems that each row stands for, {counts.sum():,} in all")
    return counts


def read_entries(sheet: Sheet, ages: Ages, system_failed: Flags) -> Floats:
    """Return the age at which each system came under observation, which is 0 where the table does not say."""
    if ENTRY not in sheet.columns:
        return np.zeros(len(sheet.rows))
    entry = _earlier_ages(sheet, ages, ENTRY, "Leave it blank for a system that was observed from new.")
    cause = f"but a system works at its entry, so its failure needs a later {sheet.columns[TIME].name}."
    sheet.refuse(sheet.columns[ENTRY], system_failed & (entry == ages.time) & (entry > 0), cause)

    is_blank = np.isnan(entry)
    _note_taken(sheet, ENTRY, "when each system came under observation, so that its survival until then is no evidence")
    _note_rows(sheet, ENTRY, is_blank, "is blank in {rows}, where the system is taken as observed from new.")
    return np.where(is_blank, 0.0, entry)


def read_last_ok(sheet: Sheet, ages: Ages, system_failed: Flags, entry: Floats) -> Floats:
    """Return the age until which each system is known to have worked, which is by default the record's time."""
    if LAST_OK not in sheet.columns:
        return ages.time
    last_ok = _earlier_ages(sheet, ages, LAST_OK, "Give the start for a system that was never seen working.")
    is_blank = np.isnan(last_ok)
    time_name = sheet.columns[TIME].name
    _note_taken(sheet, LAST_OK, f"when a system was last seen working, so that it failed between then and {time_name}")
    _note_rows(
        sheet,
        LAST_OK,
        system_failed & is_blank,
        f"is blank in {{rows}}, where the system is taken to have failed at exactly its {time_name}. "
        "If it was only found failed then, give its start.",
    )
    _note_rows(
        sheet,
        LAST_OK,
        ~system_failed & (last_ok < ages.time),
        f"adds nothing in {{rows}}, where the system still worked at its {time_name}.",
    )
    return np.where(system_failed & ~is_blank, np.maximum(last_ok, entry), ages.time)


def _earlier_ages(sheet: Sheet, ages: Ages, role: str, remedy_if_negative: str) -> Floats:
    """Return the ages in a column, which lie between 0 and the records' times. A blank cell gives NaN."""
    column = sheet.columns[role]
    age = ages.times.values[role]
    is_blank = column.missing[column.codes]
    # A bad start leaves every date in its row without an age, and has been reported already.
    is_unreadable = np.isnan(age) & ~is_blank & ~np.isnan(ages.time)
    on_scale = f"on the scale of {sheet.columns[TIME].name}"
    sheet.refuse(column, is_unreadable, f"which is not a time {on_scale}.")
    if START in sheet.columns:
        remedy_if_negative = f"It must be {on_scale}. {remedy_if_negative}"
    sheet.refuse(column, age < 0, f"which is before the start. {remedy_if_negative}")
    sheet.refuse(column, age > ages.time * (1 + ROUNDING), "which is after the record's time.")
    # Adding 0 turns −0 into 0, so that equal records have equal bytes.
    return np.where(age >= ages.time * (1 - ROUNDING), ages.time, age) + 0.0


def _note_taken(sheet: Sheet, role: str, meaning: str) -> None:
    sheet.notes.append(
        f"The column {sheet.columns[role].name!r} is taken as {meaning}. "
        f"If it means something else, set columns = {{ {role} = false }}."
    )


def _note_rows(sheet: Sheet, role: str, applies: Flags, predicate: str) -> None:
    """Note something of a column in the rows to which it applies, if there are any. They replace {rows}."""
    rows = sheet.rows[applies].tolist()
    if rows:
        listed = row_list(rows, _MOST_ROWS_IN_NOTE)
        sheet.notes.append(f"{sheet.columns[role].name} {predicate.replace('{rows}', listed)}")
