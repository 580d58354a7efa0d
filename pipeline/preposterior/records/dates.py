"""Reads dates and times of day, with the day or the month first, whichever the table as a whole shows."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from preposterior.arrays import Floats
from preposterior.records.date_forms import MONTHS, ZONES, WrittenDate, written_date
from preposterior.records.sheet import RecordsError, Sheet

_EPOCH = datetime(1970, 1, 1)
# As in POSIX, the two-digit years run from 1969 to 2068.
_FIRST_SHORT_YEAR_IN_1900S = 69
# Programs write these days for an unknown date, or show a 0 as one of them.
_PLACEHOLDERS = [(1, 1, 1), (1753, 1, 1), (1899, 12, 30), (1899, 12, 31), (1900, 1, 1), (1904, 1, 1), (1970, 1, 1)]
_PLACEHOLDER_SECONDS = [(datetime(*day) - _EPOCH).total_seconds() for day in _PLACEHOLDERS]
_LATEST_LIKELY_SECONDS = (datetime(2099, 1, 1) - _EPOCH).total_seconds()
_YEAR_AND_TWO_DIGITS = re.compile(r"([0-9]{4})[-/]([0-9]{2})")
_REMEDY = 'Set date_order = "day-first" or "month-first".'

_Date = re.Match[str]


def looks_like_date(text: str) -> bool:
    """Return whether a text has the form of a date. The day need not exist."""
    return written_date(text) is not None


def parse_dates(sheet: Sheet, columns: Sequence[list[str]]) -> list[Floats]:
    """Return the seconds since 1970 of each text in each of the columns, or NaN where it is no date.

    All the columns share one order of day and month. Raises RecordsError if they contradict each other on it, or leave
    it open.
    """
    date_columns = [[written_date(text) for text in column] for column in columns]
    dates = [date for column in date_columns for date in column if date]
    _refuse_financial_years([date.text for date in dates if date.is_period])
    day_first = _is_day_first(sheet, [date.fields for date in dates if _has_open_order(date.fields)])
    seconds = [
        np.array([_seconds_since_epoch(date.fields, day_first) if date else np.nan for date in column], float)
        for column in date_columns
    ]
    _note_assumptions(sheet, dates, day_first)
    for texts, moments in zip(columns, seconds, strict=True):
        placeholders = np.flatnonzero(np.isin(moments, _PLACEHOLDER_SECONDS) | (moments >= _LATEST_LIKELY_SECONDS))
        if len(placeholders):
            sheet.notes.append(
                f"The date {texts[placeholders[0]]} is taken as it is, but programs write such a date where they have "
                "none. If it is not a true date, mend or remove its rows."
            )
    return seconds


def _refuse_financial_years(periods: list[str]) -> None:
    """Raise a RecordsError if all the texts such as 2010-11 could be a year and the next, and not a year's month."""
    pairs = [pair for pair in map(_YEAR_AND_TWO_DIGITS.fullmatch, periods) if pair]
    if pairs and all((int(pair[1]) + 1) % 100 == int(pair[2]) for pair in pairs):
        raise RecordsError(f"has {pairs[0][0]}, which may span two years. Give one year, or a date such as 2021-03-25.")


def _note_assumptions(sheet: Sheet, dates: list[WrittenDate], day_first: bool) -> None:
    """Note what the dates leave unsaid: the day in a period, the century, or the time zone."""
    period = next((date for date in dates if date.is_period), None)
    if period:
        sheet.notes.append(f"A period such as {period.text} is taken as its first day.")

    for date in dates:
        year = _year_month_day(date.fields, day_first)[0]
        if len(year) == 2:
            sheet.notes.append(
                f"Years of two digits are taken to run from 1969 to 2068, so {date.text} is in {_full_year(year)}. "
                "If any is not, write the years with four digits."
            )
            break

    with_zone = next((date for date in dates if date.fields["zone"]), None)
    without_zone = with_zone and next((date for date in dates if not date.fields["zone"]), None)
    if with_zone and without_zone:
        sheet.notes.append(
            f"{with_zone.text} has a time zone, so a date with none, as {without_zone.text}, is taken as UTC."
        )


def _has_open_order(date: _Date) -> bool:
    """Return whether a date starts with two short numbers, so that its form does not tell which is the month."""
    return len(date["first"]) <= 2 and date["middle"].isdigit()


def _is_day_first(sheet: Sheet, open_dates: list[_Date]) -> bool:
    """Return whether the day comes before the month, as the user set or else as a day above 12 proves."""
    if sheet.options.date_order:
        return sheet.options.date_order == "day-first"

    needs_day_first = next((date[0] for date in open_dates if int(date["first"]) > len(MONTHS)), None)
    needs_month_first = next((date[0] for date in open_dates if int(date["middle"]) > len(MONTHS)), None)
    if needs_day_first and needs_month_first:
        raise RecordsError(
            f"has both {needs_day_first} and {needs_month_first}, with day and month in different orders. {_REMEDY}"
        )

    # A date with no field of four digits might even start with its year, so a number above 12 proves nothing.
    ambiguous = next((date[0] for date in open_dates if len(date["last"]) < 4), None)
    if not ambiguous and not needs_day_first and not needs_month_first:
        ambiguous = next((date[0] for date in open_dates if _needs_evidence(date)), None)
    if ambiguous:
        raise RecordsError(f"has the date {ambiguous}, which is ambiguous. {_REMEDY}")
    return not needs_month_first


def _needs_evidence(date: _Date) -> bool:
    """Return whether a date with an open order cannot be read without evidence from other dates."""
    # With points, the day comes first unless the dates show otherwise.
    if date["separator"].startswith("."):
        return False
    return int(date["first"]) != int(date["middle"])


def _seconds_since_epoch(date: _Date, day_first: bool) -> float:
    """Return the seconds from 1970 to a date, or NaN if there is no such day or time. The default time zone is UTC."""
    year, month, day = _year_month_day(date, day_first)
    minute = int(date["minute"] or 0)
    try:
        moment = datetime(_full_year(year), _month_number(month), int(day), _hour_of_day(date), minute)
    except ValueError:
        return np.nan
    second = float(f"{date['second'] or 0}.{date['fraction'] or 0}")
    return (moment - _EPOCH).total_seconds() + second - _seconds_ahead_of_utc(date)


def _year_month_day(date: _Date, day_first: bool) -> tuple[str, str, str]:
    first, middle, last = date.group("first", "middle", "last")
    if len(first) == 4 and first.isdigit():
        return first, middle, last
    if first.isalpha() or (not day_first and _has_open_order(date)):
        return last, first, middle
    return last, middle, first


def _full_year(year: str) -> int:
    """Return a year of two or four digits in full.

    Raises ValueError for one digit, which is left of a date that was cut.
    """
    if len(year) == 4:
        return int(year)
    if len(year) != 2:
        raise ValueError(f"{year!r} is not a year.")
    century = 2000 if int(year) < _FIRST_SHORT_YEAR_IN_1900S else 1900
    return century + int(year)


def _month_number(month: str) -> int:
    """Return the number of a month that is given as a number, or as the start of its name. Raises ValueError."""
    if month.isdigit():
        return int(month)
    for number, name in enumerate(MONTHS, 1):
        if name.startswith(month):
            return number
    raise ValueError(f"{month!r} is not a month.")


def _hour_of_day(date: _Date) -> int:
    """Return the hour on the 24-hour clock."""
    hour = int(date["hour"] or 0)
    match date["am_pm"]:
        case "am":
            return hour % 12
        case "pm":
            return hour % 12 + 12
        case _:
            return hour


def _seconds_ahead_of_utc(date: _Date) -> int:
    hours = date["zone_hours"]
    if hours is None:
        return 3600 * ZONES[date["zone"] or "utc"]
    offset = 3600 * abs(int(hours)) + 60 * int(date["zone_minutes"] or 0)
    return -offset if hours.startswith("-") else offset
