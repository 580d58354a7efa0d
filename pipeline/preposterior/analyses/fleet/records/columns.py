"""Reads the columns that say whose visit a row is: its unit, which life of that unit, and its group."""

from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats, Integers, distinct_rows
from preposterior.columns.names import Names, in_natural_order
from preposterior.errors import listed
from preposterior.records.sheet import Column, Sheet
from preposterior.records.times import Times


class UnitLives(NamedTuple):
    """The units of a table, in which a later start under one name begins a new life.

    Each life is one of the `units`. Those that have been replaced come last, and keep their names.
    """

    units: Names
    replaced_at: Floats  # (replaced unit,): its age when the next life began


def read_groups(sheet: Sheet) -> Names:
    """Return the group of each record, ignoring case. Without such a column, all the records are in the group 0."""
    column = sheet.columns.get("group")
    if column is None:
        return Names(np.zeros(len(sheet.rows), np.int64), (0,))
    sheet.refuse(column, column.is_empty, "but every row needs one.")
    if column.missing.any():
        names = [repr(text) for text, looks_missing in zip(column.texts, column.missing, strict=True) if looks_missing]
        sheet.remarks.append(f"In {column.name}, {listed(names)} is a group's name.")
    # Taking the least of a label's spellings makes the choice independent of the order of the rows.
    spelling_of = {text.casefold(): text for text in sorted(column.texts, reverse=True)}
    code_of = {key: code for code, key in enumerate(spelling_of)}
    codes = np.array([code_of[text.casefold()] for text in column.texts])
    return in_natural_order(Column(column.name, list(spelling_of.values()), codes[column.codes]))


def read_lives(sheet: Sheet, units: Names, times: Times, is_read: Flags) -> UnitLives:
    """Part the rows of a unit by their starts. It is a fault if a life has a reading after the next has begun."""
    one_life_each = UnitLives(units, np.zeros(0))
    if "start" not in sheet.columns or sheet.times_are_open:
        return one_life_each
    calendar = times.calendar
    starts = times.plain_starts if calendar is None else calendar.origins
    if starts is None:
        if _differs_within_units(units, sheet.columns["start"].codes.astype(float)):
            sheet.ask("has several starts for one unit, which cannot be put in order. Give each life its own name.")
        return one_life_each
    if not _differs_within_units(units, starts):
        return one_life_each
    has_a_start = np.bincount(units.codes, ~np.isnan(starts))[units.codes] > 0
    cause = "but another row of that unit has one, so its life is not known. Give the start in every row."
    sheet.refuse(sheet.columns["start"], np.isnan(starts) & has_a_start & is_read & sheet.sound, cause)

    first, life = distinct_rows(units.codes, np.nan_to_num(starts, nan=-np.inf))
    unit_of_life = units.codes[first]
    is_replaced = np.diff(unit_of_life, append=-1) == 0
    next_start = np.where(is_replaced, np.roll(starts[first], -1), np.nan)[life]
    if calendar is None:
        end = next_start - starts
    else:
        end = calendar.time_of_years(next_start) if calendar.in_years else calendar.time_of_dates(next_start)
    cause = "which is after a later start of that unit. A later start begins a new life, so mend the one that is wrong."
    sheet.refuse(sheet.columns["time"], is_read & (times.values["time"] > end), cause)
    sheet.remark(
        is_replaced[life], "A later start begins a new life. The earlier ones are fitted, but get no forecast: {rows}."
    )

    new_codes: Integers = np.where(is_replaced, len(units.labels) + is_replaced.cumsum() - 1, unit_of_life)
    labels = (*units.labels, *(units.labels[unit] for unit in unit_of_life[is_replaced].tolist()))
    return UnitLives(Names(new_codes[life], labels), end[first][is_replaced])


def _differs_within_units(units: Names, values: Floats) -> bool:
    of_unit = np.zeros(len(units.labels))
    of_unit[units.codes] = values
    return not np.array_equal(values, of_unit[units.codes], equal_nan=True)
