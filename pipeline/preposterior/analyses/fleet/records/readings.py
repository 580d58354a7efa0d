"""Reads what each visit found: a state of the model, or a measured value."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.records.columns import Categories
from preposterior.arrays import Flags, Floats
from preposterior.records.sheet import Column, Sheet, folded

_MOST_STATES_LISTED = 20
_MOST_FAULTS_QUOTED = 200


class ReadingColumn(NamedTuple):
    """The readings of a table, by record. A reading is NaN if its cell `is_blank`, or else is at fault."""

    column: Column
    readings: Floats
    is_blank: Flags


def label_key(label: object) -> str:
    """Return what the spellings of a state's label have in common, so that 2 equals 2.0, and Worn equals worn."""
    return re.sub(r"^([0-9]+)[.,]0{1,2}$", r"\1", folded(str(label)))


def read_states(
    sheet: Sheet, state_of: Mapping[str, int], units: Categories, missing: Sequence[object]
) -> ReadingColumn:
    """Read the column `state`. `state_of` has the state for the `label_key` of each way to write one."""
    column = sheet.columns["state"]
    state_by_text = np.array([state_of.get(label_key(text), np.nan) for text in column.texts], float)
    known_states = ", ".join(list(state_of)[:_MOST_STATES_LISTED])
    cause = f"which is not a state of the model: those are {known_states}. If it means not read, list it in missing."
    return _checked(sheet, column, state_by_text[column.codes], units, missing, cause)


def read_values(sheet: Sheet, values: Floats, units: Categories, missing: Sequence[object]) -> ReadingColumn:
    """Check the column `value`, whose numbers have been parsed together with the ages."""
    missing_numbers = [value for value in missing if isinstance(value, int | float)]
    is_blank = np.isin(values, missing_numbers)
    column = _checked(sheet, sheet.columns["value"], values, units, missing, "which is not a number.")
    return ReadingColumn(column.column, np.where(is_blank, np.nan, column.readings), is_blank | column.is_blank)


def _checked(
    sheet: Sheet, column: Column, readings: Floats, units: Categories, missing: Sequence[object], cause: str
) -> ReadingColumn:
    """Note a fault in each record that has no reading, unless its cell says that the reading is missing."""
    missing_keys = set(map(label_key, missing))
    is_listed = np.array([label_key(text) in missing_keys for text in column.texts])[column.codes]
    is_blank = is_listed | (column.missing[column.codes] & np.isnan(readings))
    readings = np.where(is_blank, np.nan, readings)
    unreadable = np.flatnonzero(np.isnan(readings) & ~is_blank)
    for record in unreadable[:_MOST_FAULTS_QUOTED]:
        unit = units.labels[units.codes[record]]
        sheet.fault([record], f"unit {unit}: {column.name} is {column.shown(record)}, {cause}")
    sheet.fault(unreadable[_MOST_FAULTS_QUOTED:], f"{column.name} has a value {cause}")
    return ReadingColumn(column, readings, is_blank)
