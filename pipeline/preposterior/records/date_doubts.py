"""Asks about the times that may not be what they seem: numbers that may be dates, and dates that may stand for none."""

from datetime import date

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.records.calendar import could_be_years
from preposterior.records.dates import parse_pattern
from preposterior.records.sheet import Column, Sheet
from preposterior.time_units import DAY, SECONDS, YEAR

# Programs write these days for an unknown date, or show a 0 as one of them.
_STAND_INS = ("0001-01-01", "1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01")
# A date from this one on stands for "never".
_NEVER = np.datetime64("2099-01-01", "s").astype(float)
_GREATEST_AGE_IN_YEARS = 300
# A spreadsheet's serial numbers from 1970 to 2050.
_SERIALS = (25_569, 54_789)
# A number this large is a timestamp, such as a Unix time, whatever the unit is.
_LEAST_TIMESTAMP = 1e9
_PATTERNS = ("%Y", "%Y%m%d", "%Y%m", "%d%m%Y", "%m%d%Y")
# A few ages could fit these patterns by chance.
_LOOSE_PATTERNS = ("%y%m%d", "%d%m%y", "%m%d%y", "%m%Y", "%Y%j")
_FEWEST_FOR_A_LOOSE_PATTERN = 5
_FIRST_YEAR = 1900
_USUAL_DATES = np.array([str(_FIRST_YEAR), "2100"], "datetime64[s]").astype(float)
_NUMBERS_SAMPLED = 200
# Typing errors and codes for "unknown" may leave some numbers that are no dates.
_LEAST_SHARE_THAT_FITS = 0.9
# Planned ages are often all multiples of this, and dates are not.
_ROUND_NUMBER = 50


def today() -> float:
    """Return the start of this day, in seconds since 1970."""
    return (date.today() - date(1970, 1, 1)).days * DAY


def ask_if_dates(
    sheet: Sheet, column: Column, numbers: Floats, *, too_old: bool = False, are_years: bool = False
) -> None:
    """Ask about numbers that fit a way to write dates, or are too old for ages, unless their header has a unit."""
    numbers = np.unique(numbers[numbers > 0])
    if sheet.options.date_format or column.unit or not len(numbers):
        return
    unit = sheet.options.time_unit
    greatest_age = _GREATEST_AGE_IN_YEARS * YEAR / SECONDS[unit] if unit else np.inf
    patterns = _fitting_patterns(numbers[:: len(numbers) // _NUMBERS_SAMPLED + 1], are_years=are_years)
    if patterns or too_old or (np.median(numbers) > min(greatest_age, _LEAST_TIMESTAMP) and not are_years):
        choices = " or ".join(f'"{pattern}"' for pattern in patterns)
        if_dates = f"set date_format = {choices}" if patterns else 'give their pattern, as in date_format = "%m%y"'
        sheet.ask(
            f"has numbers such as {numbers[-1]:.15g} in {column.name}, which could be dates or years. If they are, "
            f'{if_dates}. If they are plain numbers, set date_format = "none".',
            about_times=True,
        )


def _fitting_patterns(numbers: Floats, *, are_years: bool) -> list[str]:
    """Return each `date_format` that fits nearly all these distinct numbers, which may be known to lie among years."""
    hundredths = (numbers % 1 * 100).round(6)
    if np.isin(hundredths, range(1, 13)).all() and (hundredths < 10).any() and could_be_years(numbers).all():
        return ["%Y.%m"]
    are_round = len(numbers) > 1 and (numbers % _ROUND_NUMBER == 0).all()
    if are_years or are_round or np.median(numbers) < _FIRST_YEAR:
        return []
    texts = [f"{number:.15g}" for number in numbers.tolist()]
    fits = {"spreadsheet": (numbers >= _SERIALS[0]) & (numbers <= _SERIALS[1])}
    for pattern in _PATTERNS + _LOOSE_PATTERNS * (len(numbers) >= _FEWEST_FOR_A_LOOSE_PATTERN):
        fits[pattern] = np.searchsorted(_USUAL_DATES, parse_pattern(texts, pattern), "right") == 1
    return [pattern for pattern, does_fit in fits.items() if does_fit.mean() >= _LEAST_SHARE_THAT_FITS]


def doubt_stand_ins(sheet: Sheet, column: Column, seconds: Floats) -> None:
    """Ask about the dates, by text, that programs write where they have none.

    Such a day is taken for a true one if the column has an earlier date, and another date that is as common.
    """
    is_suspect = np.isin(seconds, np.array(_STAND_INS, "datetime64[s]").astype(float)) | (seconds >= _NEVER)
    counts = np.bincount(column.codes, minlength=len(seconds))
    is_other = ~is_suspect & ~np.isnan(seconds)
    blends_in = (seconds > seconds[is_other].min(initial=np.inf)) & (counts <= counts[is_other].max(initial=0))
    is_suspect &= ~blends_in | (seconds >= _NEVER)
    for day in np.unique(seconds[is_suspect]).astype("datetime64[s]").astype("datetime64[D]")[:3]:
        rows = sheet.rows_of((seconds // DAY == day.astype(float))[column.codes])
        sheet.doubt(
            "stand-in-date",
            f"has the date {day} in {column.name}, in {rows}. Programs write that where they have no date. If it means "
            f'unknown, set missing = ["{day}"].',
            "it is a true date",
        )


def doubt_centuries(sheet: Sheet, column: Column, is_doubtful: Flags) -> None:
    """Ask about the records whose date in this column would also fit in the century before."""
    if is_doubtful.any() and not sheet.times_are_open:
        example = column.shown(int(is_doubtful.argmax()))
        sheet.doubt(
            "two-digit-year",
            f"has {example} in {column.name}, which fits two centuries, in {sheet.rows_of(is_doubtful)}. Write the "
            "years with four digits.",
            "those are all in this century",
        )
