"""Reads a table's times. They are ages, or dates or years from which each record's `start` is taken away.

The column "time" sets the scale, and the other times in a row are on that scale too. Without a start, calendar times
give only the gaps between a unit's records.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.records.calendar import Calendar, could_be_years, years_as_dates
from preposterior.records.date_codes import date_code
from preposterior.records.dates import looks_like_date, parse_dates
from preposterior.records.decimals import parse_numbers
from preposterior.records.sheet import RecordsError, Sheet

_START_REMEDY = "a column named start, or in columns.start"
# Some bridges and mains are older than any visit could be.
_EARLIEST_START_YEAR = 1000
_NOT_A_NUMBER = "which is not a number, nor a date in a form such as 2021-03-25."
_DATES_REMEDY = "If they are dates, save them in a form such as 2021-03-25."


class Times(NamedTuple):
    """The value of each role in each record, which is NaN where it has none.

    If they `are_ages`, 0 is when a record's unit was new. `calendar` ties them to dates or years, if anything does.
    `method` says in a phrase how they were found.
    """

    values: dict[str, Floats]
    are_ages: bool
    calendar: Calendar | None
    method: str


class _Cells(NamedTuple):
    """The cells of one column: the number in each record or NaN, and each of the column's texts that is no number."""

    name: str
    numbers: Floats
    other_texts: list[str]
    codes: Integers

    @property
    def first_date(self) -> str | None:
        return next(filter(looks_like_date, filter(None, self.other_texts)), None)

    @property
    def finite_numbers(self) -> Floats:
        return self.numbers[~np.isnan(self.numbers)]

    @property
    def could_be_years(self) -> bool:
        return len(self.finite_numbers) > 0 and bool(could_be_years(self.finite_numbers).all())


def times(
    sheet: Sheet, texts: Mapping[str, list[str]], plain: Sequence[str] = (), units: Integers | None = None
) -> Times:
    """Read the times of each record. Raises RecordsError for what is wrong with the table as a whole.

    `texts` has, for each role, the text to read in place of each of its column's `texts`. It must hold the role "time",
    whose bad cells are noted as faults in the sheet. The `plain` roles hold numbers that are no times, and are read
    here so that the table has one decimal mark. `units` numbers each record's unit, if gaps may serve without ages.
    """
    if "start" in sheet.columns:
        texts = {**texts, "start": sheet.columns["start"].texts}
    cells = {}
    for role, numbers in zip(texts, parse_numbers(sheet, list(texts.values())), strict=True):
        column = sheet.columns[role]
        is_unread = np.isnan(numbers).tolist()
        other_texts = [text if unread else "" for text, unread in zip(texts[role], is_unread, strict=True)]
        cells[role] = _Cells(column.name, numbers[column.codes], other_texts, column.codes)
    plain_values = {role: cells.pop(role).numbers for role in plain if role in cells}
    start = cells.pop("start", None)

    if cells["time"].first_date:
        read = _from_dates(sheet, cells, start, units)
    else:
        read = _from_numbers(sheet, cells, start, needs_ages=units is None)
    # A wide table has a cell for each year, even before a unit was built. Only its reader knows which are empty.
    if not sheet.dated_headers:
        cause = "which is before the start."
        if start is not None and start.first_date and not re.search("[0-9]{4}", start.first_date):
            cause += " A year of two digits is taken to be from 1969 to 2068, so write earlier ones in full."
        sheet.refuse(sheet.columns["time"], read.values["time"] < 0, cause)
    return read._replace(values=read.values | plain_values)


def unit_of_time(sheet: Sheet) -> str | None:
    """Return the stage's unit of time, or else the study's."""
    return sheet.options.time_unit or sheet.options.study_unit


def _from_dates(sheet: Sheet, cells: Mapping[str, _Cells], start: _Cells | None, units: Integers | None) -> Times:
    time = cells["time"]
    unit = unit_of_time(sheet)
    needs = []
    if unit is None:
        needs.append('a time_unit, such as "days"')
    if start is None and units is None:
        needs.append(f"the start dates, in {_START_REMEDY}")
    if unit is None or needs:
        raise RecordsError(f"has the date {time.first_date}, and so needs {' and '.join(needs)}.")

    dated = {**cells, "start": start} if start else cells
    parsed = parse_dates(sheet, [column.other_texts for column in dated.values()])
    seconds = {role: dates[dated[role].codes] for role, dates in zip(dated, parsed, strict=True)}
    if start is not None:
        origins = np.where(could_be_years(start.numbers), _first_of_january(sheet, start), seconds["start"])
        sheet.refuse(sheet.columns["start"], np.isnan(origins), "which is not a date.")
        method = f"the time from the date in {start.name}"
    else:
        assert units is not None
        first_dates = np.full(units.max() + 1, np.nan)
        np.fmin.at(first_dates, units, seconds["time"])
        # A unit with no date has only other times, and any origin serves for those.
        origins = np.nan_to_num(first_dates, nan=np.nanmin(first_dates, initial=0))[units]
        method = "the time from the unit's first date, since only the gaps are used"
    calendar = Calendar(origins, in_years=False, unit=unit)

    values = {role: calendar.time_of_dates(seconds[role]) for role in cells}
    time_column = sheet.columns["time"]
    sheet.refuse(time_column, ~np.isnan(time.numbers), "but the other times are dates, so it must be a date.")
    sheet.refuse(time_column, np.isnan(values["time"]) & sheet.sound, "which is not a date.")
    for role, column in cells.items():
        if role == "time" or not len(column.finite_numbers):
            continue
        if column.could_be_years and (start is None or unit in ("month", "year")):
            from_numbers = calendar.time_of_dates(_first_of_january(sheet, column))
        elif start is not None:
            sheet.notes.append(f"The times are dates, but {column.name} has numbers, which are taken as ages.")
            from_numbers = column.numbers
        else:
            continue
        values[role] = np.where(np.isnan(from_numbers), values[role], from_numbers)
    return Times(values, start is not None, calendar, method)


def _first_of_january(sheet: Sheet, column: _Cells) -> Floats:
    """Return the dates of the years in a column, in seconds since 1970, and note that they are so taken."""
    is_year = could_be_years(column.numbers)
    if is_year.any():
        sheet.notes.append(f"The times are dates, so each year in {column.name} is taken as its 1 January.")
    return years_as_dates(np.where(is_year, column.numbers, np.nan))


def _from_numbers(sheet: Sheet, cells: Mapping[str, _Cells], start: _Cells | None, *, needs_ages: bool) -> Times:
    time = cells["time"]
    if start is None:
        read = _without_start(sheet, cells, needs_ages=needs_ages)
    elif start.first_date or not len(start.finite_numbers):
        read = _with_unusable_start(sheet, cells, start)
    else:
        read = _with_numbers_for_start(sheet, cells, start)
    sheet.refuse(sheet.columns["time"], np.isnan(time.numbers) & sheet.sound, _NOT_A_NUMBER)

    values = dict(read.values)
    for role, column in cells.items():
        if read.calendar is not None and column.first_date:
            (seconds,) = parse_dates(sheet, [column.other_texts])
            from_dates = read.calendar.time_of_dates(seconds[column.codes])
            values[role] = np.where(np.isnan(values[role]), from_dates, values[role])
        if column.could_be_years and column.finite_numbers.min() > 2 * time.finite_numbers.max(initial=0):
            sheet.notes.append(
                f"The numbers in {column.name} look like calendar years, but they are taken on the scale of "
                f"{time.name}, which has none. Give all the times as ages, or all as years."
            )
    return read._replace(values=values)


def _without_start(sheet: Sheet, cells: Mapping[str, _Cells], *, needs_ages: bool) -> Times:
    time = cells["time"]
    unit = unit_of_time(sheet)
    year_zero = Calendar(np.zeros(len(time.numbers)), in_years=True, unit=unit or "year")
    # No unit is 2,000 years old, but it may have run for 2,000 hours.
    if sheet.dated_headers or (unit == "year" and time.could_be_years):
        if needs_ages:
            raise RecordsError(f"has calendar years in {time.name}, and so needs the start years, in {_START_REMEDY}.")
        _doubt_numbers(sheet, time, "decimal years", expected="calendar years")
        values = {role: year_zero.time_of_years(column.numbers) for role, column in cells.items()}
        return Times(values, False, year_zero, "calendar years, of which only the gaps are used")
    _doubt_numbers(sheet, time, "ages")
    calendar = year_zero if unit is None and time.could_be_years else None
    return Times(_numbers(cells), True, calendar, "taken as written")


def _with_unusable_start(sheet: Sheet, cells: Mapping[str, _Cells], start: _Cells) -> Times:
    """Read times that are numbers, beside a start that holds dates or words."""
    time = cells["time"]
    unit = unit_of_time(sheet)
    if sheet.dated_headers or (unit == "year" and time.could_be_years):
        raise RecordsError(f"has years in {time.name}, but not in {start.name}. Give both as years, or both as dates.")
    if sheet.options.time_unit:
        cause = "but with dates in start and a time_unit it must be a date."
        sheet.refuse(sheet.columns["time"], ~np.isnan(time.numbers), cause)
    sheet.notes.append(f"{time.name} holds numbers and {start.name} does not, so they are taken as ages as they are.")
    _doubt_numbers(sheet, time, "ages")
    calendar = None
    if unit is not None:
        # The ages do not need these dates, so a fault in them only costs the tie to the calendar.
        with suppress(RecordsError):
            origins = parse_dates(sheet, [start.other_texts])[0][start.codes]
            calendar = None if np.isnan(origins).any() else Calendar(origins, in_years=False, unit=unit)
    return Times(_numbers(cells), True, calendar, "taken as written")


def _with_numbers_for_start(sheet: Sheet, cells: Mapping[str, _Cells], start: _Cells) -> Times:
    time = cells["time"]
    unit = unit_of_time(sheet)
    sheet.refuse(sheet.columns["start"], np.isnan(start.numbers), "which is not a number.")
    is_before = time.numbers < start.numbers
    is_after = time.numbers >= start.numbers
    is_old_year = (start.finite_numbers >= _EARLIEST_START_YEAR) & (unit == "year" or bool(sheet.dated_headers))
    could_be_start_years = start.could_be_years or (time.could_be_years and bool(is_old_year.all()))
    starts_are_years = could_be_start_years and (unit in (None, "year") or bool(sheet.dated_headers))
    calendar = Calendar(start.numbers, in_years=True, unit=unit or "year") if starts_are_years else None

    if not is_after.any() and not sheet.dated_headers:
        sheet.notes.append(f"Every {time.name} is below its {start.name}, so the times are taken as ages as they are.")
        _doubt_numbers(sheet, time, "ages")
        return Times(_numbers(cells), True, calendar, "taken as written")
    if not sheet.dated_headers:
        remedy = f"Give every {time.name} on the scale of {start.name}, or every one as an age."
        if is_before.sum() <= is_after.sum():
            sheet.refuse(sheet.columns["time"], is_before, f"which is below its {start.name}, unlike others. {remedy}")
        else:
            sheet.refuse(
                sheet.columns["time"], is_after, f"which is not below its {start.name}, as others are. {remedy}"
            )

    moment = "the time in each visit's header" if sheet.dated_headers else time.name
    method = f"{moment} minus {start.name}"
    if start.could_be_years and not time.could_be_years:
        sheet.notes.append(
            f"The numbers in {start.name} look like calendar years and those in {time.name} do not, but an age is "
            f"taken as {method}. If {time.name} already holds ages, remove or rename the column {start.name}."
        )
    elif time.could_be_years and not starts_are_years and (unit == "year" or sheet.dated_headers):
        is_no_year = start.numbers < _EARLIEST_START_YEAR
        sheet.refuse(sheet.columns["start"], is_no_year, f"which is not a year, though {time.name} holds years.")
    if calendar is not None:
        _doubt_numbers(sheet, time, "decimal years", expected="calendar years")
        if start.could_be_years:
            _doubt_numbers(sheet, start, "decimal years", expected="calendar years")
        values = {role: calendar.time_of_years(column.numbers) for role, column in cells.items()}
    else:
        _doubt_numbers(sheet, time, f"plain numbers, so that an age is {method}")
        values = {role: column.numbers - start.numbers for role, column in cells.items()}
    # A subtraction such as 2015.3 − 2001.1 leaves rounding, which would part ages that are equal.
    rounded = {role: _rounded_like(ages, time.finite_numbers) for role, ages in values.items()}
    if not sheet.dated_headers:
        rounded["time"] = np.where(is_before, np.nan, rounded["time"])
    return Times(rounded, True, calendar, method)


def _rounded_like(differences: Floats, operands: Floats) -> Floats:
    """Round differences to the 13 significant digits of the largest of the numbers that they were taken from."""
    largest = np.abs(operands).max(initial=0)
    return np.round(differences, 13 - int(np.ceil(np.log10(largest)))) if largest else differences


def _numbers(cells: Mapping[str, _Cells]) -> dict[str, Floats]:
    return {role: column.numbers for role, column in cells.items()}


def _doubt_numbers(sheet: Sheet, column: _Cells, taken_as: str, expected: str = "") -> None:
    """Note it if the numbers in a column could be dates, other than in the `expected` way."""
    code = date_code(column.finite_numbers, unit_of_time(sheet))
    if code is None or code == expected:
        return
    remedy = _DATES_REMEDY
    if code == "calendar years":
        remedy = (
            f'If they are years, set time_unit = "years", and give the year of each unit\'s start in {_START_REMEDY}.'
        )
    sheet.notes.append(f"The numbers in {column.name} are taken as {taken_as}, but they could be {code}. {remedy}")
