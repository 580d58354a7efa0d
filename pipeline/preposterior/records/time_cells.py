"""Reads each cell of a table's columns of times as a number or as a date, before any is measured from a start."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.records.calendar import could_be_years
from preposterior.records.date_doubts import doubt_stand_ins
from preposterior.records.dates import parse_dates, parse_pattern
from preposterior.records.decimals import parse_numbers
from preposterior.records.sheet import Column, Sheet
from preposterior.time_units import DAY

# These values of the setting `date_format` are not read as patterns.
PLAIN_NUMBERS = "none"
YEARS = "%Y"
SERIALS = "spreadsheet"
# A spreadsheet counts days from this one.
_SERIAL_ORIGIN = np.datetime64("1899-12-30", "s").astype(float)
_MOST_SECONDS = 1e12


@dataclass(frozen=True, eq=False)
class TimeCells:
    """The cells of one column, by record. A cell has a number, or the `seconds` since 1970 of a date, or neither.

    `span` and `has_short_year` are as in `Dates`. A cell `is_listed` if the user lists it as missing.
    """

    column: Column
    numbers: Floats
    seconds: Floats
    span: Floats
    has_short_year: Flags
    is_filled: Flags
    is_listed: Flags

    @cached_property
    def holds_dates(self) -> bool:
        """Whether it has more dates than numbers."""
        return bool(np.isnan(self.seconds).sum() < np.isnan(self.numbers).sum())

    @cached_property
    def holds_years(self) -> bool:
        return _are_all_years(self.numbers[~self.is_listed])


def _are_all_years(numbers: Floats) -> bool:
    known = numbers[~np.isnan(numbers)]
    return len(known) > 0 and bool(could_be_years(known).all())


def read_time_cells(
    sheet: Sheet, texts: Mapping[str, list[str]], plain: Sequence[str]
) -> tuple[dict[str, TimeCells], dict[str, Floats]]:
    """Return the cells of each role of times, and the numbers by record of each `plain` role.

    The `texts` are as `times.times` takes them.
    """
    pattern = sheet.options.date_format
    time_roles = [role for role in texts if role not in plain]
    texts = dict(texts)
    if pattern not in (None, PLAIN_NUMBERS, YEARS, SERIALS):
        texts |= {role: _respelt_by_pattern(texts[role], str(pattern), role == "time") for role in time_roles}
    numbers = dict(zip(texts, parse_numbers(sheet, list(texts.values())), strict=True))
    for role in time_roles:
        if pattern == SERIALS and (role == "time" or not _are_all_years(numbers[role])):
            texts[role] = _respelt(texts[role], _SERIAL_ORIGIN + (numbers[role] * DAY).round(), "s")
            numbers[role] = np.full(len(texts[role]), np.nan)

    other_texts = {
        role: np.where(np.isnan(numbers[role]), np.array(texts[role], object), "").tolist() for role in time_roles
    }
    dates = parse_dates(sheet, other_texts | {"missing": list(map(str, sheet.options.missing))})
    cells = {}
    for role in time_roles:
        column = sheet.columns[role]
        seconds, span, has_short_year = dates[role]
        is_listed = np.isin(seconds // DAY, dates["missing"].seconds // DAY)
        # A listed number, such as 0, is a fair age. But it is no date, and no year.
        if role == "start" or not np.isnan(seconds).all():
            is_listed |= column.holds_any(sheet.options.missing)
        seconds[is_listed] = np.nan
        doubt_stand_ins(sheet, column, seconds)
        if (span > DAY).any():
            sheet.remarks.append(f"In {column.name}, a month or a quarter stands for its first day.")
        has_short_year |= ~np.isnan(seconds) & ("%y" in (pattern or ""))
        by_text = (numbers[role], seconds, span, has_short_year, np.fromiter(map(bool, texts[role]), bool), is_listed)
        cells[role] = TimeCells(column, *(np.take(array, column.codes) for array in by_text))
    return cells, {role: numbers[role][sheet.columns[role].codes] for role in plain if role in numbers}


def _respelt_by_pattern(texts: list[str], pattern: str, is_time: bool) -> list[str]:
    """Respell the dates that fit the user's pattern. Beside the times, a column of years alone stays one of years."""
    if not is_time and _are_all_years(np.array([text for text in texts if text.isascii() and text.isdigit()], float)):
        return texts
    precision = "s" if re.search("%[dj]", pattern) else "M"
    return _respelt(texts, parse_pattern(texts, pattern), precision)


def _respelt(texts: list[str], seconds: Floats, precision: str) -> list[str]:
    """Put the ISO form of a date, to a `precision` of NumPy's, in place of each text that has its `seconds`."""
    is_date = np.abs(seconds) < _MOST_SECONDS
    spelt = np.where(is_date, seconds, 0).astype("datetime64[s]").astype(f"datetime64[{precision}]").astype(str)
    return list(np.where(is_date, spelt.astype(object), np.array(texts, object)))
