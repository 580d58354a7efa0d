"""Reads a table's times. They are ages, or dates or years from which each record's `start` is taken away.

The column "time" sets the scale, and the other times in a row are on that scale too. Without a start, calendar times
give only the gaps between a unit's records.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.records.calendar import Calendar, could_be_years, years_as_dates
from preposterior.records.date_doubts import ask_if_dates, doubt_centuries, today
from preposterior.records.dates import century_earlier
from preposterior.records.sheet import Sheet
from preposterior.records.time_cells import PLAIN_NUMBERS, YEARS, TimeCells, read_time_cells
from preposterior.time_units import SECONDS, YEAR, other_measure_in_header

AS_WRITTEN = "ages as they are written"
_START_REMEDY = 'in a column named start, or as in columns = { start = "installed" }'
_DATE_REMEDY = 'For another spelling of dates, give its pattern, as in date_format = "%d%m%Y".'
# Some bridges and mains are older than any visit could be.
_EARLIEST_START_YEAR = 1000


@dataclass(frozen=True, eq=False)
class Times:
    """The value of each role in each record, which is NaN where it has none.

    If they `are_ages`, 0 is when a record's unit was new. `calendar` ties them to dates or years, if anything does.
    `method` says in a phrase how they were found.
    """

    values: dict[str, Floats]
    are_ages: bool
    calendar: Calendar | None
    method: str
    # The length of the day, month or year that each record's time names. It is 0 for a plain number.
    span: Floats | float = 0.0
    # Each record's start, if that is a plain number, which is neither a date nor a year.
    plain_starts: Floats | None = None
    # Whether each record's time or start is one that the user lists as missing.
    is_unknown: Flags | bool = False
    # For each role, whether each record's cell is one that the user lists as missing.
    is_listed: Mapping[str, Flags] = field(default_factory=dict)


def times(
    sheet: Sheet, texts: Mapping[str, list[str]], plain: Sequence[str] = (), units: Integers | None = None
) -> Times:
    """Read the times of each record. What is wrong with a record's time or start is noted in the sheet.

    `texts` has, for each role, the text to read in place of each of its column's `texts`. It must hold the role "time",
    in which only an empty text is no fault. The `plain` roles hold numbers that are no times, and are read here so that
    the table has one decimal mark. `units` numbers each record's unit, if gaps may serve without ages.
    """
    if "start" in sheet.columns:
        texts = {**texts, "start": sheet.columns["start"].texts}
    cells, plain_values = read_time_cells(sheet, texts, plain)
    time = cells["time"]
    start = cells.pop("start", None)
    if time.holds_dates:
        read = _from_dates(sheet, cells, start, units)
    elif _are_years(sheet, time, start):
        read = _from_years(sheet, cells, start, needs_ages=units is None)
    else:
        read = _from_ages(sheet, cells, start)

    is_unknown = time.is_listed
    if start is not None and np.any(read.span):
        is_unknown = is_unknown | start.is_listed
    is_unread = np.isnan(read.values["time"]) & time.is_filled & ~is_unknown
    noun = "date, as the other times are" if time.holds_dates else "number, nor a date in a form such as 2021-03-25"
    sheet.refuse_time(time.column, is_unread & sheet.sound, f"which is not a {noun}. {_DATE_REMEDY}")
    # A wide table has a cell for each year, even before a unit was built. Only its reader knows which are empty.
    if not sheet.dated_headers:
        sheet.refuse_time(time.column, read.values["time"] < 0, "which is before the start.")
    is_listed = {role: column.is_listed for role, column in cells.items()}
    return replace(read, values=read.values | plain_values, is_unknown=is_unknown, is_listed=is_listed)


def _from_dates(sheet: Sheet, cells: Mapping[str, TimeCells], start: TimeCells | None, units: Integers | None) -> Times:
    time = cells["time"]
    example = time.column.shown(int(np.isnan(time.seconds).argmin()))
    if sheet.options.time_unit is None:
        sheet.ask(f'has the date {example}, and so needs a time_unit, such as time_unit = "days".')
    unit = sheet.options.time_unit or "day"
    if start is not None:
        origins = _with_years(sheet, start, could_be_years(start.numbers))
        origins = _in_right_century(sheet, start, origins, time)
        is_unread = np.isnan(origins) & ~start.is_listed
        sheet.refuse(start.column, is_unread, f"which is not a date. {_DATE_REMEDY}")
        method = f"the time from the date in {start.column.name}"
    else:
        if units is None:
            sheet.ask(f"has the date {example}, and so needs the start dates, {_START_REMEDY}.", about_times=True)
            units = np.zeros(len(sheet.rows), np.int64)
        first_dates = np.full(units.max() + 1, np.nan)
        np.fmin.at(first_dates, units, time.seconds)
        # A unit with no date has only other times, and any origin serves for those.
        origins = np.nan_to_num(first_dates, nan=np.nanmin(first_dates, initial=0))[units]
        method = "the time from the unit's first date, since only the gaps are used"
    calendar = Calendar(origins, in_years=False, unit=unit)

    values = {"time": calendar.time_of_dates(time.seconds)}
    for role, other in cells.items():
        if role == "time":
            continue
        is_year = could_be_years(other.numbers) & (other.holds_years and (start is None or unit in ("month", "year")))
        values[role] = calendar.time_of_dates(_with_years(sheet, other, is_year))
        is_age = ~np.isnan(other.numbers) & ~is_year & (start is not None)
        if is_age.any():
            ask_if_dates(sheet, other.column, other.numbers[is_age])
            sheet.remarks.append(f"The times are dates, but the numbers in {other.column.name} are ages.")
            values[role] = np.where(is_age, _in_unit(sheet, other), values[role])
    return Times(values, start is not None, calendar, method, time.span / SECONDS[unit])


def _with_years(sheet: Sheet, cells: TimeCells, is_year: Flags) -> Floats:
    """Return a column's dates in seconds since 1970, with the 1 January of each number that is a year."""
    if not is_year.any():
        return cells.seconds
    sheet.remarks.append(f"The times are dates, so each year in {cells.column.name} stands for its 1 January.")
    return np.where(is_year, years_as_dates(np.where(is_year, cells.numbers, np.nan)), cells.seconds)


def _in_right_century(sheet: Sheet, start: TimeCells, origins: Floats, time: TimeCells) -> Floats:
    """Put a start with a year of two digits before its record, and ask wherever two centuries fit."""
    if not start.has_short_year.any() and not time.has_short_year.any():
        return origins
    is_late = start.has_short_year & (origins > time.seconds) & (not sheet.dated_headers)
    origins = np.where(is_late, century_earlier(origins), origins)
    this_century = years_as_dates(np.array([2000.0]))
    doubt_centuries(sheet, start.column, start.has_short_year & (origins >= this_century))
    fits_earlier = (time.seconds >= this_century) & (century_earlier(time.seconds) >= origins)
    doubt_centuries(sheet, time.column, time.has_short_year & fits_earlier & ~start.has_short_year)
    return origins


def _are_years(sheet: Sheet, time: TimeCells, start: TimeCells | None) -> bool:
    """Return whether numbers are calendar years. No unit is 2,000 years old, but it may have run for 2,000 hours."""
    if sheet.dated_headers or sheet.options.date_format == YEARS:
        return True
    if sheet.options.date_format or time.column.unit not in (None, "year"):
        return False
    if sheet.options.time_unit is None:
        return time.holds_years and (start is None or start.holds_years)
    is_year = could_be_years(time.numbers)
    return sheet.options.time_unit == "year" and 2 * is_year.sum() > np.count_nonzero(~np.isnan(time.numbers))


def _from_years(sheet: Sheet, cells: Mapping[str, TimeCells], start: TimeCells | None, *, needs_ages: bool) -> Times:
    time = cells["time"]
    name = time.column.name
    if start is None:
        origins = np.zeros(len(sheet.rows))
        method = "calendar years, of which only the gaps are used"
        if needs_ages:
            _ask_for_start_years(sheet, time)
    else:
        origins = np.where(start.is_listed, np.nan, start.numbers)
        method = f"{'the year in the header' if sheet.dated_headers else name} minus {start.column.name}"
        if start.holds_dates:
            question = f"has years in {name}, but dates in {start.column.name}. Give both as years, or both as dates."
            sheet.ask(question, about_times=True)
        is_no_year = ~(origins >= _EARLIEST_START_YEAR) & ~start.is_listed
        cause = f"which is not a year, though {name} holds years. If it means unknown, list it in missing."
        sheet.refuse_time(start.column, is_no_year, cause)
    ask_if_dates(sheet, time.column, time.numbers, are_years=True)
    is_no_year = ~could_be_years(time.numbers) & ~np.isnan(time.numbers) & ~time.is_listed
    sheet.refuse(time.column, is_no_year, "which is not a year, as the other times are.")
    calendar = Calendar(origins, in_years=True, unit=sheet.options.time_unit or "year")
    values = {}
    for role, column in cells.items():
        ages = calendar.time_of_years(column.numbers)
        values[role] = _rounded_like(np.where(np.isnan(ages), calendar.time_of_dates(column.seconds), ages), time)
    values["time"][is_no_year] = np.nan
    return Times(values, start is not None, calendar, method, (time.numbers % 1 == 0) * YEAR / SECONDS[calendar.unit])


def _ask_for_start_years(sheet: Sheet, cells: TimeCells) -> None:
    question = f"has calendar years in {cells.column.name}, and so needs the start years, {_START_REMEDY}."
    sheet.ask(f'{question} If they are plain numbers, set date_format = "none".', about_times=True)


def _from_ages(sheet: Sheet, cells: Mapping[str, TimeCells], start: TimeCells | None) -> Times:
    """Read times that are plain numbers. They are ages already, unless the start is such a number too."""
    time = cells["time"]
    name = time.column.name
    unit = sheet.options.time_unit
    if unit and (measure := other_measure_in_header(name)):
        question = f"has {name} in {measure}, but the study's unit is the {unit}. Convert it, or change time_unit."
        sheet.doubt("unit-in-header", question, f"its numbers are {unit}s")
    values = {role: _in_unit(sheet, column) for role, column in cells.items()}
    is_after = time.numbers >= (np.inf if start is None else start.numbers)
    has_start_years = start is not None and start.holds_years and sheet.options.date_format != PLAIN_NUMBERS
    if start is not None and is_after.any() and not has_start_years:
        ask_if_dates(sheet, time.column, time.numbers)
        sheet.refuse(start.column, np.isnan(start.numbers), "which is not a number.")
        cause = f"which is below its {start.column.name}, unlike others. Give all on that scale, or all as ages."
        sheet.refuse_time(time.column, time.numbers < start.numbers, cause)
        starts = _in_unit(sheet, start)
        values = {role: _rounded_like(numbers - starts, time) for role, numbers in values.items()}
        values["time"][time.numbers < start.numbers] = np.nan
        return Times(values, True, None, f"{name} minus {start.column.name}", plain_starts=starts)

    calendar = None if start is None else _calendar_of_ages(sheet, start, has_start_years)
    if start is not None and is_after.any() and time.column.unit is None:
        sheet.ask(
            f"has years in {start.column.name}, but not in {name}, so one cannot be taken from the other. If {name} "
            'holds ages, set columns = { start = false }. If both are plain numbers, set date_format = "none".',
            about_times=True,
        )
    ages_next_year = np.inf if calendar is None else calendar.time_of_dates(np.array([today() + YEAR]))
    ask_if_dates(sheet, time.column, time.numbers, too_old=bool(np.mean(values["time"] > ages_next_year) > 0.5))
    for role, other in cells.items():
        has_years = other.holds_years and np.nanmin(other.numbers) > 2 * np.nanmax(time.numbers, initial=0)
        if calendar is not None and role != "time":
            moments = calendar.time_of_years(other.numbers) if has_years else values[role]
            values[role] = np.where(np.isnan(moments), calendar.time_of_dates(other.seconds), moments)
        elif has_years and not sheet.options.date_format:
            _ask_for_start_years(sheet, other)
    plain_starts = start.numbers if start is not None and not has_start_years and calendar is None else None
    return Times(values, True, calendar, AS_WRITTEN, plain_starts=plain_starts)


def _calendar_of_ages(sheet: Sheet, start: TimeCells, has_start_years: bool) -> Calendar | None:
    """Return what ties ages to the calendar. The ages do not need the start, so a fault in it only costs that tie."""
    unit = sheet.options.time_unit
    origins = start.numbers if has_start_years else start.seconds
    if unit is None or np.isnan(origins).any() or start.has_short_year.any():
        return None
    return Calendar(origins, has_start_years, unit)


def _in_unit(sheet: Sheet, cells: TimeCells) -> Floats:
    """Return a column's numbers in the study's unit of time, or with none in that of the column of times."""
    unit = sheet.options.time_unit or sheet.columns["time"].unit
    written_unit = cells.column.unit
    if unit is None or written_unit is None or written_unit == unit:
        return cells.numbers
    sheet.remarks.append(f"The {written_unit}s in {cells.column.name} are converted to {unit}s.")
    return cells.numbers * SECONDS[written_unit] / SECONDS[unit]


def _rounded_like(differences: Floats, time: TimeCells) -> Floats:
    """Round differences to the 13 significant digits of the largest time.

    A subtraction such as 2015.3 − 2001.1 leaves rounding, which would part ages that are equal.
    """
    largest = np.nanmax(np.abs(time.numbers), initial=0)
    return np.round(differences, 13 - int(np.ceil(np.log10(largest)))) if largest else differences
