"""Reads a table's times, which are either numbers or dates that are measured from each record's start."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats, Integers
from preposterior.records.dates import looks_like_date, parse_dates
from preposterior.records.decimals import parse_numbers
from preposterior.records.sheet import RecordsError, Sheet

_DAY = 86_400
_YEAR = 365.25 * _DAY
# The length of each unit of time. The lengths of the month and the year serve only for durations, not for dates.
SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": _DAY, "week": 7 * _DAY, "month": _YEAR / 12, "year": _YEAR}
_MONTHS_IN_CALENDAR_UNIT = {"month": 1, "year": 12}

_Months = NDArray[np.datetime64]


def times(sheet: Sheet, texts: dict[str, list[str]], plain: Sequence[str] = ()) -> dict[str, Floats]:
    """Return the value of each role in each record, or NaN where it has none.

    `texts` has, for each role, the text to read in place of each of its column's `texts`. It must hold the role "time",
    whose bad cells are noted as faults in the sheet. A date is measured from the date in the record's "start" column,
    but the `plain` roles can hold only numbers. Raises RecordsError for what is wrong with the table as a whole.
    """
    numbers = dict(zip(texts, parse_numbers(sheet, list(texts.values())), strict=True))
    values = {role: numbers[role][sheet.columns[role].codes] for role in texts}
    date_texts = {role: _without_numbers(texts[role], numbers[role]) for role in texts if role not in plain}
    time_column = sheet.columns["time"]

    unit = _unit_for_dates(sheet, date_texts)
    if unit is None:
        sheet.refuse(time_column, np.isnan(values["time"]) & sheet.sound, "which is not a number.")
    else:
        times_from_dates = _measure_dates(sheet, date_texts, unit)
        sheet.refuse(time_column, ~np.isnan(values["time"]), "but with a start and a time_unit it must be a date.")
        for role, elapsed in times_from_dates.items():
            values[role] = np.where(np.isnan(values[role]), elapsed, values[role])
        sheet.refuse(time_column, np.isnan(values["time"]) & sheet.sound, "which is not a date.")
    sheet.refuse(time_column, values["time"] < 0, "which is before the start.")
    return values


def _without_numbers(texts: list[str], numbers: Floats) -> list[str]:
    """Return the texts, with an empty one in place of each that was read as a number."""
    unread = np.isnan(numbers).tolist()
    return [text if is_unread else "" for text, is_unread in zip(texts, unread, strict=True)]


def _unit_for_dates(sheet: Sheet, date_texts: dict[str, list[str]]) -> str | None:
    """Return the unit in which to measure dates, or None if the times are plain numbers.

    A start column together with the stage's own unit always means dates. The study's unit serves only if the table
    does hold a date. Raises RecordsError if it holds one but lacks the start or the unit.
    """
    has_start = "start" in sheet.columns
    all_texts = (text for texts in date_texts.values() for text in texts if text)
    first_date = next(filter(looks_like_date, all_texts), None)
    if first_date is None:
        return sheet.options.time_unit if has_start else None

    unit = sheet.options.time_unit or sheet.options.study_unit
    needs = []
    if not unit:
        needs.append('a time_unit, such as "days"')
    if not has_start:
        needs.append("a column of start dates, named start or in columns.start")
    if needs:
        raise RecordsError(f"has the date {first_date}, and so needs {' and '.join(needs)}.")
    return unit


def _measure_dates(sheet: Sheet, date_texts: dict[str, list[str]], unit: str) -> dict[str, Floats]:
    """Return the time from each record's start to its date in each role, or NaN. A bad start is noted as a fault."""
    start_column = sheet.columns["start"]
    start_seconds, *role_seconds = parse_dates(sheet, [start_column.texts, *date_texts.values()])
    starts = start_seconds[start_column.codes]
    sheet.refuse(start_column, np.isnan(starts), "which is not a date.")

    elapsed = {}
    for role, seconds in zip(date_texts, role_seconds, strict=True):
        ends = seconds[sheet.columns[role].codes]
        if unit in _MONTHS_IN_CALENDAR_UNIT:
            elapsed[role] = _calendar_units_between(starts, ends, _MONTHS_IN_CALENDAR_UNIT[unit])
        else:
            elapsed[role] = (ends - starts) / SECONDS[unit]
    return elapsed


def _calendar_units_between(starts: Floats, ends: Floats, months_in_unit: int) -> Floats:
    """Return the years or months between moments that are given in seconds since 1970, or NaN where either is NaN.

    They go by the calendar, so that a visit on an anniversary is at a whole age. The result is the number of
    anniversaries that have passed, plus the share of the time from the last one to the next.
    """
    known = ~np.isnan(ends - starts)
    starts = np.where(known, starts, 0)
    ends = np.where(known, ends, 0)

    months_apart = (_month_of(ends) - _month_of(starts)).astype(np.int64)
    whole_units = months_apart // months_in_unit
    # An end in the month of an anniversary may still come before it.
    is_early = ends < _add_months(starts, whole_units * months_in_unit)
    whole_units = np.where(is_early, whole_units - 1, whole_units)

    last_anniversary = _add_months(starts, whole_units * months_in_unit)
    next_anniversary = _add_months(starts, (whole_units + 1) * months_in_unit)
    share = (ends - last_anniversary) / (next_anniversary - last_anniversary)
    return np.where(known, whole_units + share, np.nan)


def _add_months(moments: Floats, months: Integers) -> Floats:
    """Return the same day and time some months later. A month that is too short for that day gives its last day."""
    first_month = _month_of(moments)
    later_month = first_month + months.astype("timedelta64[M]")
    following_month = later_month + np.timedelta64(1, "M")
    on_same_day = _start_of(later_month) + moments - _start_of(first_month)
    on_last_day = _start_of(following_month) - _DAY + moments % _DAY
    return np.minimum(on_same_day, on_last_day)


def _month_of(moments: Floats) -> _Months:
    """Return the calendar month of each moment in seconds since 1970."""
    return np.floor(moments).astype(np.int64).astype("datetime64[s]").astype("datetime64[M]")


def _start_of(months: _Months) -> Floats:
    """Return the first moment of each calendar month, in seconds since 1970."""
    return months.astype("datetime64[s]").astype(np.int64).astype(float)
