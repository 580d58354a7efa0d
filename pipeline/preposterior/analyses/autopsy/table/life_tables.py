"""Checks the columns `count`, `entry` and `last_ok`, and those of a table of failures in so much exposure."""

from dataclasses import replace

import numpy as np

from preposterior.analyses.autopsy.table.ages import ROUNDING, Ages
from preposterior.analyses.autopsy.table.columns import COUNT, ENTRY, EXPOSURE, FAILURES, LAST_OK, START, SYSTEM, TIME
from preposterior.arrays import Floats, Integers
from preposterior.records.sheet import Sheet
from preposterior.time_units import unit_in_header

# The counts of the longest table then still add up within 64 bits.
_LARGEST_COUNT = 10**12
_REMEDY_IF_NEGATIVE = {
    ENTRY: "Leave it blank for a system that was observed from new.",
    LAST_OK: "Give the start for a system that was never seen working.",
}


def read_counts(sheet: Sheet, ages: Ages) -> Integers:
    """Return the number that each row stands for, which is 1 where the table does not say."""
    column = sheet.columns.get(COUNT)
    if column is None:
        return np.ones(len(sheet.rows), np.int64)
    numbers = ages.times.values[COUNT]
    is_count = (numbers >= 0) & (numbers <= _LARGEST_COUNT) & (numbers == np.round(numbers))
    sheet.refuse(column, ~is_count, f"but a count must be a whole number from 0 to {_LARGEST_COUNT:,}.")
    return np.where(is_count, numbers, 1).astype(np.int64)


def earlier_ages(sheet: Sheet, ages: Ages, role: str) -> Floats:
    """Return the ages at entry or when last seen working, which lie between 0 and the records' times.

    A blank cell, or a table without that column, gives NaN.
    """
    column = sheet.columns.get(role)
    if column is None:
        return np.full(len(sheet.rows), np.nan)
    age = ages.times.values[role]
    is_blank = column.missing[column.codes] | ages.times.is_listed[role]
    time_name = sheet.columns[TIME].name
    # A bad start leaves every date in its row without an age, and has been reported already.
    sheet.refuse(column, np.isnan(age) & ~is_blank & ~np.isnan(ages.time), f"which is not a time like {time_name}.")
    on_scale = f"It must be on the scale of {time_name}. " if START in sheet.columns else ""
    sheet.refuse_time(column, age < 0, f"which is before the start. {on_scale}{_REMEDY_IF_NEGATIVE[role]}")
    remedy = (
        f" {time_name} must include the entry, so add {column.name} to a time that counts from it."
        if role == ENTRY
        else ""
    )
    sheet.refuse_time(column, age > ages.time * (1 + ROUNDING), f"which is after the record's {time_name}.{remedy}")
    # Adding 0 turns −0 into 0, so that equal records have equal bytes.
    return np.where(age >= ages.time * (1 - ROUNDING), ages.time, age) + 0.0


def take_exposure_as_time(sheet: Sheet) -> None:
    """Give the exposure the role of the time, and the failures that of the count. They are plain numbers."""
    columns = dict(sheet.columns)
    for role in (EXPOSURE, FAILURES):
        if role not in columns:
            sheet.stop(f'has no column {role}, which goes with the other. Set columns = {{ {role} = "…" }}.')
    for role in [
        role
        for role in columns
        if role in (TIME, SYSTEM, START, COUNT, ENTRY, LAST_OK) or role.startswith("component ")
    ]:
        key = role.removeprefix("component ")
        remedy = f"Set columns = {{ {key} = false }}."
        if role == COUNT:
            remedy += " If a row stands for so many systems, first make its exposure and its failures their totals."
        sheet.ask(f"has failures in so much exposure, and so cannot also have a column {key}. {remedy}")
        del columns[role]
    exposure = columns.pop(EXPOSURE)
    columns[TIME] = replace(exposure, unit=unit_in_header(exposure.name))
    columns[COUNT] = columns.pop(FAILURES)
    sheet.columns = {role: column for role, column in columns.items() if not role.startswith("unit")}
    sheet.options = replace(sheet.options, date_format="none")
