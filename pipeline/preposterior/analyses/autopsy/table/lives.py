"""Finds the rows of a life table that are about one life of one unit, such as a row for each year in service."""

import re

import numpy as np

from preposterior.analyses.autopsy.table.columns import START, Coding
from preposterior.arrays import Flags, Floats, Integers, distinct_rows
from preposterior.columns.names import UNIT, read_units
from preposterior.columns.oversights import header_words
from preposterior.records.sheet import Column, Sheet
from preposterior.records.times import Times
from preposterior.time_units import unit_in_header

NO_ROW = -1
_ID_WORDS = re.compile(r"\b(?:id|serial|s/n|sn|tag|asset|equipment|subject|patient)\b|^(?:unit|item)(?: n\w*)?$")
# A column with such a word names what many units share.
_SHARED_WORDS = re.compile(r"\b(?:type|class|model|site|batch|lot|group|make|kind|category|plant|location|mode)\b")
_FEWEST_FAILED_LOGS = 2


def previous_rows(sheet: Sheet, coding: Coding, times: Times, time: Floats, has_failed: Flags) -> Integers:
    """Return the index of the record before each in the same life, or NO_ROW.

    A life is a unit with one start. It is a fault if it goes on after its failure.
    """
    starts = _starts(sheet, times)
    if UNIT not in sheet.columns:
        if UNIT not in coding.columns:
            _ask_about_repeated_ids(sheet, starts, time, has_failed)
        return np.full(len(time), NO_ROW)
    column = sheet.columns[UNIT]
    if all(unit_in_header(f"time {text}") for text in column.texts):
        sheet.ask(f"has units of time in {column.name}, and no names. Set time_unit, and columns = {{ unit = false }}.")
        return np.full(len(time), NO_ROW)
    previous = _previous(read_units(sheet).codes, starts, time, has_failed)
    goes_on = (previous != NO_ROW) & has_failed[previous] & (time > time[previous])
    sheet.refuse_time(
        column,
        goes_on,
        "which has failed in an earlier row. If it was renewed, give each life its own start or its own name, or give "
        "each row the length of one life and set columns = { unit = false }.",
    )
    return previous


def _starts(sheet: Sheet, times: Times) -> Floats | Integers:
    if times.calendar is not None:
        return times.calendar.origins
    return sheet.columns[START].codes if START in sheet.columns else np.zeros(len(sheet.rows), np.int64)


def _previous(units: Integers, starts: Floats | Integers, time: Floats, has_failed: Flags) -> Integers:
    previous = np.full(len(time), NO_ROW)
    shared = np.flatnonzero(np.bincount(units)[units] > 1)
    life = distinct_rows(units[shared], starts[shared]).codes
    order = np.lexsort((has_failed[shared], time[shared], life))
    is_same_life = np.diff(life[order]) == 0
    previous[shared[order][1:][is_same_life]] = shared[order][:-1][is_same_life]
    return previous


def _ask_about_repeated_ids(sheet: Sheet, starts: Floats | Integers, time: Floats, has_failed: Flags) -> None:
    """Ask about an unused column whose repeated values may be the names of units.

    The sign is its header, or else that the rows of each value read as a log that ends with any failure.
    """
    for column in sheet.unused:
        words = header_words(column)
        has_id_header = _ID_WORDS.search(words) is not None and _SHARED_WORDS.search(words) is None
        if not has_id_header and np.count_nonzero(has_failed) > column.codes.max() + 1:
            continue
        previous = _previous(_without_blanks(column), starts, time, has_failed)
        is_later = previous != NO_ROW
        goes_on = has_failed[previous] | (time == time[previous])
        is_log = not goes_on[is_later].any() and np.count_nonzero(has_failed & is_later) >= _FEWEST_FAILED_LOGS
        if is_later.any() and (has_id_header or is_log):
            sheet.ask(
                f"repeats values in {column.name}, as in {sheet.rows_of(is_later)}. If those rows are about one unit, "
                f'set columns = {{ unit = "{column.name}" }}. If each is a life of its own, set columns = '
                "{ unit = false }."
            )
            return


def _without_blanks(column: Column) -> Integers:
    """Return a column's codes, with one of its own for each missing value."""
    is_blank = np.isin(column.codes, np.flatnonzero(column.missing))
    return np.where(is_blank, len(column.codes) + np.arange(len(column.codes)), column.codes)
