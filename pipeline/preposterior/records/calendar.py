"""Measures the time between calendar moments, which are dates or years."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.time_units import DAY, SECONDS, YEAR

_MONTHS_IN_CALENDAR_UNIT = {"month": 1, "year": 12}
_EPOCH_YEAR = 1970
_FIRST_YEAR = 1750
_LAST_YEAR = 2200


def could_be_years(numbers: Floats) -> Flags:
    """Return whether each number lies in the range of the calendar years that a table may hold."""
    return (numbers >= _FIRST_YEAR) & (numbers <= _LAST_YEAR)


@dataclass(frozen=True, eq=False)
class Calendar:
    """Ties the times of some records to the calendar. A record's time is measured from its origin, in the `unit`.

    The `origins` are years if they are `in_years`, and otherwise dates, as seconds since 1970.
    """

    origins: Floats
    in_years: bool
    unit: str

    def of_records(self, indices: Integers) -> "Calendar":
        return Calendar(self.origins[indices], self.in_years, self.unit)

    def time_of_dates(self, seconds: Floats) -> Floats:
        """Return the time in each record of a date, which is given in seconds since 1970."""
        if self.in_years:
            return self.time_of_years(_EPOCH_YEAR + _calendar_units_between(np.zeros(1), seconds, 12))
        if self.unit in _MONTHS_IN_CALENDAR_UNIT:
            return _calendar_units_between(self.origins, seconds, _MONTHS_IN_CALENDAR_UNIT[self.unit])
        return (seconds - self.origins) / SECONDS[self.unit]

    def time_of_years(self, years: Floats) -> Floats:
        """Return the time in each record of a year. Among dates, a whole year stands for its 1 January."""
        if self.in_years:
            return (years - self.origins) * (YEAR / SECONDS[self.unit])
        return self.time_of_dates(years_as_dates(years))

    def moments_of(self, times: Floats) -> Floats:
        """Return the year of a time in each record, or its date in seconds since 1970 if the origins are dates."""
        if self.in_years:
            return self.origins + times * (SECONDS[self.unit] / YEAR)
        if self.unit not in _MONTHS_IN_CALENDAR_UNIT:
            return self.origins + times * SECONDS[self.unit]
        months = _MONTHS_IN_CALENDAR_UNIT[self.unit]
        whole_units = np.floor(np.nan_to_num(times)).astype(np.int64)
        last, following = map(_later_by_months(self.origins), (whole_units * months, (whole_units + 1) * months))
        return np.asarray(last + (times - whole_units) * (following - last)).round(3)


def date_text(seconds: float) -> str:
    """Return a moment in seconds since 1970 as 2021-03-25, with the time of day if it has one."""
    return str(np.datetime64(round(seconds), "s")).removesuffix("T00:00:00")


def years_as_dates(years: Floats) -> Floats:
    """Return the seconds since 1970 of some years, which may have fractions. NaN stays NaN."""
    whole_years = np.floor(np.nan_to_num(years, nan=_EPOCH_YEAR))
    january = (12 * (whole_years - _EPOCH_YEAR)).astype(np.int64)
    year_length = _start_of(january + 12) - _start_of(january)
    return np.asarray(_start_of(january) + (years - whole_years) * year_length)


def _calendar_units_between(starts: Floats, ends: Floats, months_in_unit: int) -> Floats:
    """Return the years or months between moments that are given in seconds since 1970, or NaN where either is NaN.

    They go by the calendar, so that a visit on an anniversary is at a whole age. The result is the number of
    anniversaries that have passed, plus the share of the time from the last one to the next.
    """
    is_known = ~np.isnan(ends - starts)
    starts = np.where(is_known, starts, 0)
    ends = np.where(is_known, ends, 0)

    after_months = _later_by_months(starts)
    whole_units = (_month_of(ends) - _month_of(starts)) // months_in_unit
    # The anniversary that is so many units after the start may be the last one before the end, or the next.
    anniversary = after_months(whole_units * months_in_unit)
    direction = np.where(ends < anniversary, -1, 1)
    unit_length = np.abs(after_months((whole_units + direction) * months_in_unit) - anniversary)
    return np.where(is_known, whole_units + (ends - anniversary) / unit_length, np.nan)


def _later_by_months(moments: Floats) -> Callable[[Integers], Floats]:
    """Return a function that gives the same day and time so many months after each moment.

    A month that is too short for that day gives its last day.
    """
    month = _month_of(moments)
    into_month = moments - _start_of(month)
    before_midnight = (np.floor(into_month / DAY) + 1) * DAY - into_month

    def after_months(months: Integers) -> Floats:
        later = month + months
        return np.asarray(np.minimum(_start_of(later) + into_month, _start_of(later + 1) - before_midnight))

    return after_months


def _month_of(moments: Floats) -> Integers:
    """Return the calendar month of each moment in seconds since 1970, counted from January 1970."""
    return _converted(np.floor(moments / DAY).astype(np.int64), "D", "M")


def _start_of(months: Integers) -> Floats:
    """Return the first moment of each calendar month, in seconds since 1970."""
    return _converted(months, "M", "s").astype(float)


def _converted(counts: Integers, unit: str, new_unit: str) -> Integers:
    """Convert counts since 1970. NumPy's calendar is slow, so a long array looks its values up in a table of them."""
    least, greatest = int(counts.min(initial=0)), int(counts.max(initial=0))
    if greatest - least + 1 < counts.size:
        return _converted(np.arange(least, greatest + 1), unit, new_unit)[counts - least]
    return counts.astype(f"datetime64[{unit}]").astype(f"datetime64[{new_unit}]").astype(np.int64)
