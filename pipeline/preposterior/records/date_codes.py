"""Recognises the bare numbers as which spreadsheets and databases export dates.

Such numbers could also be ages, so they are never converted. They only earn a warning.
"""

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.records.calendar import could_be_years

# A count of days or seconds from an epoch lies in one of these ranges, for the dates that records have.
_COUNTS = (
    (18_000, 65_000, "a spreadsheet's serial numbers of dates"),
    (7.1e5, 7.5e5, "days since the year 0 or 1"),
    (2.4e6, 2.5e6, "Julian day numbers"),
    (1e8, 5e9, "seconds since 1970 or 1960"),
    (1e10, 1e19, "timestamps, such as milliseconds since 1970"),
)
# R counts days from 1970, and SAS and Stata from 1960. Ages in hours are common in this range, but vary more widely.
_DAY_COUNTS = (7000, 26_000)
_MOST_DAY_COUNT_RATIO_IN_HOURS = 1.5
# Planned ages are often all multiples of this, and dates are not.
_ROUND_NUMBER = 50
# Typing errors and codes for "unknown" may leave some numbers that are no dates.
_LEAST_SHARE_THAT_FITS = 0.9
# No asset is this many years old.
_GREATEST_AGE_IN_YEARS = 1000
# Fewer different numbers could fit a pattern of few digits by chance.
_FEWEST_FOR_A_PATTERN = 4


def date_code(numbers: Floats, unit: str | None) -> str | None:
    """Name the way of writing dates that fits nearly all these finite numbers, or return None.

    `unit` is that of time.
    """
    numbers = np.unique(numbers)
    if not len(numbers):
        return None
    if unit == "year" and np.median(numbers) > _GREATEST_AGE_IN_YEARS:
        return _fitting_code(numbers, unit) or "dates of some kind, since no unit is so many years old"
    are_round = len(numbers) > 1 and (numbers % _ROUND_NUMBER == 0).all()
    # A timestamp at midnight is a round number too.
    if are_round and numbers[-1] < _COUNTS[-2][0]:
        return None
    return _fitting_code(numbers, unit)


def _fitting_code(numbers: Floats, unit: str | None) -> str | None:
    """Name the first way of writing dates that fits these sorted, distinct numbers."""
    for pattern, fits in _packed_digits(numbers).items():
        if _nearly_all(fits):
            return f"dates written as {pattern}"
    if _nearly_all(could_be_years(numbers)):
        return "calendar years"
    for low, high, name in _COUNTS:
        if _nearly_all((numbers >= low) & (numbers <= high)) and not _has_tail(numbers, low, high):
            return name
    low, high = _DAY_COUNTS
    is_day_count = (numbers >= low) & (numbers <= high) & (numbers % 1 == 0)
    if not _nearly_all(is_day_count) or _has_tail(numbers, low, high):
        return None
    day_counts = numbers[is_day_count]
    varies_like_hours = unit == "hour" and day_counts[-1] > _MOST_DAY_COUNT_RATIO_IN_HOURS * day_counts[0]
    return None if varies_like_hours else "days since 1970 or 1960"


def _nearly_all(fits: Flags) -> bool:
    return bool(fits.mean() >= _LEAST_SHARE_THAT_FITS)


def _has_tail(numbers: Floats, low: float, high: float) -> bool:
    """Return whether some numbers lie just outside a range, as ages would and a typing error seldom does."""
    is_just_below = (numbers < low) & (numbers > low / 2)
    is_just_above = (numbers > high) & (numbers < 1.5 * high)
    return bool((is_just_below | is_just_above).any())


def _packed_digits(numbers: Floats) -> dict[str, Flags]:
    """Return whether each number is a date in each pattern, such as YYYYMMDD."""
    whole = np.floor(numbers)
    fits = {}
    for clock in ("", "hh", "hhmm", "hhmmss"):
        day = whole // 10 ** len(clock)
        fits["YYYYMMDD" + clock] = could_be_years(day // 10_000) & _is_month_and_day(day // 100 % 100, day % 100)

    last_pair = whole % 100
    middle_pair = whole // 100 % 100
    first_digits = whole // 10_000
    ends_in_year = could_be_years(whole % 10_000)
    is_distinctive = len(numbers) >= _FEWEST_FOR_A_PATTERN
    has_six_digits = is_distinctive & (numbers % 1 == 0) & (whole > 1e4) & (whole < 1e6)
    two_decimals = np.round((numbers - whole) * 100, 6)
    four_decimals = np.round((numbers - whole) * 10_000, 6)
    # Plain decimals such as 2020.1 and 3.2 would fit by themselves.
    has_second_decimal = bool((two_decimals % 10 != 0).any())
    has_four_decimals = len(numbers) > 1 and bool((four_decimals % 10 != 0).any())
    return fits | {
        "YYYYMM": could_be_years(whole // 100) & _is_whole_up_to(last_pair, 12),
        "YYYYWW": could_be_years(whole // 100) & _is_whole_up_to(last_pair, 53),
        "YYYYDDD": could_be_years(whole // 1000) & _is_whole_up_to(whole % 1000, 366),
        "DDMMYYYY": ends_in_year & _is_month_and_day(first_digits % 100, first_digits // 100),
        "MMDDYYYY": ends_in_year & _is_month_and_day(first_digits // 100, first_digits % 100),
        "MMYYYY": is_distinctive & ends_in_year & _is_whole_up_to(first_digits, 12),
        "YYMMDD": has_six_digits & _is_month_and_day(middle_pair, last_pair),
        "DDMMYY": has_six_digits & _is_month_and_day(middle_pair, first_digits),
        "MMDDYY": has_six_digits
        & (len(numbers) > 2 * _FEWEST_FOR_A_PATTERN)
        & _is_month_and_day(first_digits, middle_pair),
        "CYYMMDD": is_distinctive & (first_digits // 100 == 1) & _is_month_and_day(middle_pair, last_pair),
        "YYYY.MM": has_second_decimal & could_be_years(whole) & _is_whole_up_to(two_decimals, 12),
        "MM.YYYY": has_four_decimals
        & _is_whole_up_to(whole, 12)
        & could_be_years(four_decimals)
        & (four_decimals % 1 == 0),
    }


def _is_whole_up_to(numbers: Floats, most: int) -> Flags:
    return np.asarray((numbers >= 1) & (numbers <= most) & (numbers % 1 == 0))


def _is_month_and_day(month: Floats, day: Floats) -> Flags:
    return _is_whole_up_to(month, 12) & _is_whole_up_to(day, 31)
