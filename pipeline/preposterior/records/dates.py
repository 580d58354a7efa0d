"""Reads dates and times of day, with the day or the month first, whichever the table as a whole shows."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from preposterior.arrays import Floats
from preposterior.records.sheet import RecordsError, Sheet

_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_MONTH_NAME = f"(?:{'|'.join(name[:3] for name in _MONTHS)})[a-z]*"
_ORDINAL_ENDING = "(?:st|nd|rd|th)?"
# The three fields are the day, the month and the year in some order, as in 2021-03-25, 25/3/21 or march 25th, 2021.
_CALENDAR_DATE = (
    rf"(?P<first>[0-9]{{1,4}}|{_MONTH_NAME}){_ORDINAL_ENDING}(?P<separator>[-/. ]+)"
    rf"(?P<middle>[0-9]{{1,2}}|{_MONTH_NAME}){_ORDINAL_ENDING}[-/., ]+"
    r"(?P<last>[0-9]{1,4})"
)
_TIME_OF_DAY = r"(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:\.[0-9]+)?))? ?(?P<am_pm>am|pm)?"
_TIME_ZONE = r"(?:z|utc|(?P<zone_hours>[-+][0-9]{2}):?(?P<zone_minutes>[0-9]{2})?)"
# This matches a text in lower case.
_DATE = re.compile(rf"{_CALENDAR_DATE}(?:(?:t|,? ){_TIME_OF_DAY} ?{_TIME_ZONE}?)?")
_EPOCH = datetime(1970, 1, 1)
# As in POSIX, the two-digit years run from 1969 to 2068.
_FIRST_SHORT_YEAR_IN_1900S = 69
_REMEDY = 'Set date_order = "day-first" or "month-first".'

_Date = re.Match[str]


def looks_like_date(text: str) -> bool:
    """Return whether a text has the form of a date. The day need not exist."""
    return _DATE.fullmatch(text.lower()) is not None


def parse_dates(sheet: Sheet, columns: Sequence[list[str]]) -> list[Floats]:
    """Return the seconds since 1970 of each text in each of the columns, or NaN where it is no date.

    All the columns share one order of day and month. Raises RecordsError if they contradict each other on it, or leave
    it open.
    """
    date_columns = [[_DATE.fullmatch(text.lower()) for text in column] for column in columns]
    open_dates = [date for column in date_columns for date in column if date and _has_open_order(date)]
    day_first = _is_day_first(sheet, open_dates)
    return [
        np.array([_seconds_since_epoch(date, day_first) if date else np.nan for date in column], float)
        for column in date_columns
    ]


def _has_open_order(date: _Date) -> bool:
    """Return whether a date starts with two short numbers, so that its form does not tell which is the month."""
    return len(date["first"]) <= 2 and date["middle"].isdigit()


def _is_day_first(sheet: Sheet, open_dates: list[_Date]) -> bool:
    """Return whether the day comes before the month, as the user set or else as a day above 12 proves."""
    if sheet.options.date_order:
        return sheet.options.date_order == "day-first"

    needs_day_first = next((date[0] for date in open_dates if int(date["first"]) > len(_MONTHS)), None)
    needs_month_first = next((date[0] for date in open_dates if int(date["middle"]) > len(_MONTHS)), None)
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
    second = float(date["second"] or 0)
    return (moment - _EPOCH).total_seconds() + second - _seconds_ahead_of_utc(date)


def _year_month_day(date: _Date, day_first: bool) -> tuple[str, str, str]:
    first, middle, last = date.group("first", "middle", "last")
    if first.isdigit() and len(first) == 4:
        return first, middle, last
    if first.isalpha() or (not day_first and _has_open_order(date)):
        return last, first, middle
    return last, middle, first


def _full_year(year: str) -> int:
    if len(year) == 4:
        return int(year)
    century = 2000 if int(year) < _FIRST_SHORT_YEAR_IN_1900S else 1900
    return century + int(year)


def _month_number(month: str) -> int:
    """Return the number of a month that is given as a number, or as the start of its name. Raises ValueError."""
    if month.isdigit():
        return int(month)
    for number, name in enumerate(_MONTHS, 1):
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
        return 0
    offset = 3600 * abs(int(hours)) + 60 * int(date["zone_minutes"] or 0)
    return -offset if hours.startswith("-") else offset
