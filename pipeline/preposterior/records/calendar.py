"""Measures the time between calendar moments, which are dates or years."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Flags, Floats, Integers

_DAY = 86_400
_YEAR = 365.25 * _DAY
# The length of each unit of time. The lengths of the month and the year serve only for durations, not for dates.
SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": _DAY, "week": 7 * _DAY, "month": _YEAR / 12, "year": _YEAR}
_MONTHS_IN_CALENDAR_UNIT = {"month": 1, "year": 12}
_EPOCH_YEAR = 1970
_FIRST_YEAR = 1750
_LAST_YEAR = 2200

_Months = NDArray[np.datetime64]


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
            return (years - self.origins) * (_YEAR / SECONDS[self.unit])
        return self.time_of_dates(years_as_dates(years))


def years_as_dates(years: Floats) -> Floats:
    """Return the seconds since 1970 of some years, which may have fractions. NaN stays NaN."""
    whole_years = np.floor(np.nan_to_num(years, nan=_EPOCH_YEAR))
    january = (12 * (whole_years - _EPOCH_YEAR)).astype(np.int64).astype("datetime64[M]")
    year_length = _start_of(january + np.timedelta64(12, "M")) - _start_of(january)
    return np.asarray(_start_of(january) + (years - whole_years) * year_length)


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
