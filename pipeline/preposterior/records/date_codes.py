"""Recognises the bare numbers as which spreadsheets and databases export dates.

Such numbers could also be ages, so they are never converted. They only earn a warning.
"""

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.records.calendar import could_be_years

# A count of days or seconds from an epoch lies in one of these ranges, for the dates that records have.
_COUNTS = (
    (2.4e6, 2.5e6, "Julian day numbers"),
    (20_000, 70_000, "a spreadsheet's serial numbers of dates"),
    (3e8, 5e9, "seconds since 1970 or 1960"),
    (3e11, 1e19, "timestamps in milliseconds or less"),
)
# R counts days from 1970, and SAS and Stata from 1960. Ages in hours are common in this range, but vary more widely.
_DAY_COUNTS = (7000, 30_000)
_MOST_DAY_COUNT_RATIO = 2
# No asset is this many years old.
_GREATEST_AGE_IN_YEARS = 1000
# Fewer different numbers could fit a pattern of few digits by chance.
_FEWEST_FOR_A_PATTERN = 4


def date_code(numbers: Floats, unit: str | None) -> str | None:
    """Name the way of writing dates that fits all these finite numbers, or return None. `unit` is that of time."""
    numbers = np.unique(numbers)
    if not len(numbers):
        return None
    packed_digits = _packed_digits(numbers)
    if packed_digits:
        return f"dates written as {packed_digits}"
    if could_be_years(numbers).all():
        return "calendar years"
    for low, high, name in _COUNTS:
        if low <= numbers[0] and numbers[-1] <= high:
            return name
    is_in_range = _DAY_COUNTS[0] <= numbers[0] and numbers[-1] <= _DAY_COUNTS[1]
    if is_in_range and numbers[-1] < _MOST_DAY_COUNT_RATIO * numbers[0]:
        return "days since 1970 or 1960"
    if unit == "year" and np.median(numbers) > _GREATEST_AGE_IN_YEARS:
        return "dates of some kind, since no unit is so many years old"
    return None


def _packed_digits(numbers: Floats) -> str | None:
    """Return the pattern, such as YYYYMMDD, in which all the numbers are dates."""
    whole = np.floor(numbers)
    for clock, clock_digits in (("", 0), ("hh", 2), ("hhmm", 4), ("hhmmss", 6)):
        day_part = whole // 10**clock_digits
        if (could_be_years(day_part // 10_000) & _is_month_and_day(day_part // 100 % 100, day_part % 100)).all():
            return "YYYYMMDD" + clock

    is_distinctive = len(numbers) >= _FEWEST_FOR_A_PATTERN
    two_decimals = np.round((numbers - whole) * 100, 6)
    four_decimals = np.round((numbers - whole) * 10_000, 6)
    ends_in_year = could_be_years(whole % 10_000)
    fits = {
        "YYYYMM": could_be_years(whole // 100) & _is_whole_up_to(whole % 100, 12),
        "YYYYDDD": could_be_years(whole // 1000) & _is_whole_up_to(whole % 1000, 366),
        "DDMMYYYY": ends_in_year & _is_month_and_day(whole // 10_000 % 100, whole // 1_000_000),
        "MMDDYYYY": ends_in_year & _is_month_and_day(whole // 1_000_000, whole // 10_000 % 100),
        "YYMMDD": is_distinctive & (whole < 1e6) & (whole > 1e4) & _is_month_and_day(whole // 100 % 100, whole % 100),
        "YYYY.MM": is_distinctive & could_be_years(whole) & _is_whole_up_to(two_decimals, 12),
        "MM.YYYY": is_distinctive & _is_whole_up_to(whole, 12) & could_be_years(four_decimals),
    }
    return next((pattern for pattern, fit in fits.items() if fit.all()), None)


def _is_whole_up_to(numbers: Floats, most: int) -> Flags:
    return np.asarray((numbers >= 1) & (numbers <= most) & (numbers % 1 == 0))


def _is_month_and_day(month: Floats, day: Floats) -> Flags:
    return _is_whole_up_to(month, 12) & _is_whole_up_to(day, 31)
