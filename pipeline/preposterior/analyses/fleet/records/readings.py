"""Reads what each visit found: a state of the model, one of several states, or a measured value."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.errors import listed
from preposterior.records.sheet import Column, Sheet, label_key


class ReadingColumn(NamedTuple):
    """The readings of a table, by record. A reading is NaN if its cell `is_blank`, or else is at fault."""

    column: Column
    readings: Floats
    is_blank: Flags


def read_states(sheet: Sheet, state_of: Mapping[str, int]) -> ReadingColumn:
    """Read the column `state`. `state_of` has the reading for the `label_key` of each way to write one."""
    column = sheet.columns["state"]
    state_by_text = np.array([state_of.get(label_key(text), np.nan) for text in column.texts], float)
    cause = (
        f"which is not a state of the model: those are {listed(list(state_of))}. If it means not read, set missing = "
        "[{cell}]. If it stands for several states, set censored = { {cell} = [ … ] }."
    )
    return _checked(sheet, column, state_by_text[column.codes], cause)


def read_values(sheet: Sheet, values: Floats) -> ReadingColumn:
    """Check the column `value`, whose numbers have been parsed together with the ages."""
    is_listed = np.isin(values, [value for value in sheet.options.missing if isinstance(value, int | float)])
    cause = "which is not a number. If it means not measured, set missing = [{cell}]."
    column = _checked(sheet, sheet.columns["value"], values, cause)
    return ReadingColumn(column.column, np.where(is_listed, np.nan, column.readings), is_listed | column.is_blank)


def _checked(sheet: Sheet, column: Column, readings: Floats, cause: str) -> ReadingColumn:
    """Note a fault in each record that has no reading, unless its cell says that the reading is missing."""
    is_blank = column.holds_any(sheet.options.missing)[column.codes] | (
        column.missing[column.codes] & np.isnan(readings)
    )
    is_unread = np.isnan(readings) & ~is_blank
    sheet.refuse(column, is_unread, cause.replace("{cell}", column.shown(int(is_unread.argmax()))))
    return ReadingColumn(column, np.where(is_blank, np.nan, readings), is_blank)
