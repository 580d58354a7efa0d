"""Reads dates. pandas parses them, once this module has settled what it would guess: the order, and the century.

The *shape* of a text is the text with 0 for each digit. A column has few shapes, and each is matched with the forms of
a date only once. A text of another form is no date, though pandas might make one of it, as it does of "12:30".
"""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.records.sheet import TYPED, Sheet
from preposterior.time_units import DAY, SECONDS, YEAR

MONTH_NAME = r"(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]*"
_WEEKDAY = r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? )?"
_DAY = r"(?P<day>00?)(?:ST|ND|RD|TH)?"
_LAST_YEAR = r"(?P<year>0000|00)\.?"
_CLOCK = r"(?:[T :,]+(?P<clock>00?:00(?::00(?:[.,]0+)?)? ?(?:[AP]M)? ?(?P<zone>Z|UTC|GMT|[-+]00(?::?00)?)?))?"
_FORMS = [
    re.compile(_WEEKDAY + form)
    for form in (
        rf"(?P<year>0000)[-/. 年]+(?P<month>00?|{MONTH_NAME})[-/. 月]+{_DAY}[.日]?{_CLOCK}",
        rf"(?P<first>00?)(?P<mark>[-/. ]+)(?P<second>00?)[-/. ]+{_LAST_YEAR}{_CLOCK}",
        rf"{_DAY}[-/. ]*(?P<month>{MONTH_NAME})[-/., ]*{_LAST_YEAR}{_CLOCK}",
        rf"(?P<month>{MONTH_NAME})[-/. ]+{_DAY}[-/., ]+{_LAST_YEAR}{_CLOCK}",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)T(?P<clock>000000(?P<zone>Z)?)",
        rf"(?P<year>0000)(?:[-/]|-?M(?=0)| (?!0))(?P<month>00?|{MONTH_NAME})",
        rf"(?P<month>00?(?=[-/])|{MONTH_NAME})[-/., ]*(?P<year>0000)",
        r"(?P<year>0000)[-/ ]?Q(?P<quarter>0)",
        r"Q(?P<quarter>0)[-/ ]?(?P<year>0000)",
    )
]
_ZEROS = str.maketrans("123456789", "0" * 9)
_ISO_SHAPE = "0000-00-00"
_ORDER_REMEDY = 'Set date_order = "day-first" or date_order = "month-first".'


class Dates(NamedTuple):
    """What each text of a column says as a date."""

    seconds: Floats  # since 1970, or NaN if the text is no date
    span: Floats  # the seconds in the minute, day, month, quarter or year that it names
    has_short_year: Flags  # its year has two digits, and is taken as the latest such year up to the next


class _Group(NamedTuple):
    """The texts of one shape in a column. `fields` has each text's part for each of the named groups of its form."""

    indices: list[int]
    texts: list[str]
    fields: dict[str, list[str]]


def looks_like_date(text: str) -> bool:
    """Return whether a text has the form of a date. The day need not exist."""
    return _form_of(text.upper().translate(_ZEROS)) is not None


def _form_of(shape: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(shape) for form in _FORMS)), None)


def parse_dates(sheet: Sheet, columns: Mapping[str, list[str]]) -> dict[str, Dates]:
    """Read the texts of some columns, which share one order of day and month. A doubt about that is a question."""
    groups = {role: _groups(texts) for role, texts in columns.items()}
    all_groups = [group for own in groups.values() for group in own]
    is_day_first = _is_day_first(sheet, [group for group in all_groups if "first" in group.fields])
    # A date with no zone is in UTC, which matters only if the unit of time is shorter than a day.
    if len({"zone" in group.fields for group in all_groups}) > 1 and SECONDS[sheet.options.time_unit or "day"] < DAY:
        sheet.doubt("time-zone", "has a time zone on only some of its dates.", "the others are in UTC")
    return {role: _parse_column(sheet, groups[role], len(columns[role]), is_day_first) for role in columns}


def _groups(texts: list[str]) -> list[_Group]:
    lines = "\n".join(texts).upper()
    texts = lines.split("\n")
    indices_by_shape: dict[str, list[int]] = {}
    for index, shape in enumerate(lines.translate(_ZEROS).split("\n")):
        indices_by_shape.setdefault(shape, []).append(index)
    groups = []
    for shape, indices in indices_by_shape.items():
        if form := _form_of(shape):
            members = [texts[index] for index in indices]
            spans = {name: slice(*form.span(name)) for name, part in form.groupdict().items() if part}
            fields = {name: [text[span] for text in members] for name, span in spans.items()}
            groups.append(_Group(indices, members, fields))
    return groups


def _is_day_first(sheet: Sheet, groups: list[_Group]) -> bool:
    """Return whether the day comes before the month, as the user set or else as a day above 12 proves."""
    if sheet.options.date_order:
        return sheet.options.date_order == "day-first"
    needs_day_first = needs_month_first = ambiguous = may_start_with_year = ""
    for _, texts, fields in groups:
        parts = (map(int, fields[name]) for name in ("first", "second", "year"))
        for text, mark, first, second, year in zip(texts, fields["mark"], *parts, strict=True):
            if second > 12:
                needs_month_first = needs_month_first or text
            elif first > 12 and not 1 <= year <= 31:
                needs_day_first = needs_day_first or text
            elif 1 <= year <= 31:
                may_start_with_year = may_start_with_year or text
            # With points, the day comes first unless the dates show otherwise.
            elif first != second and not mark.startswith("."):
                ambiguous = ambiguous or text
    if needs_day_first and needs_month_first:
        both = f"has both {needs_day_first} and {needs_month_first}, with day and month in different orders."
        sheet.ask(f"{both} {_ORDER_REMEDY}", about_times=True)
    elif not needs_day_first and not needs_month_first and (ambiguous or may_start_with_year):
        question = f"has the date {ambiguous or may_start_with_year}, which is ambiguous. {_ORDER_REMEDY}"
        if may_start_with_year:
            question += ' If the year comes first, give the pattern, as in date_format = "%y/%m/%d".'
        sheet.ask(question, about_times=True)
    return not needs_month_first


def _parse_column(sheet: Sheet, groups: list[_Group], count: int, is_day_first: bool) -> Dates:
    dates = Dates(np.full(count, np.nan), np.zeros(count), np.zeros(count, bool))
    for indices, texts, fields in groups:
        if "first" in fields:
            fields["day" if is_day_first else "month"] = fields["first"]
            fields["month" if is_day_first else "day"] = fields["second"]
        dates.span[indices] = SECONDS["minute"] if "clock" in fields else DAY
        if "day" not in fields:
            are_spans = all(text[5:] == f"{(int(text[:4]) + 1) % 100:02}" for text in texts if text[:4].isdigit())
            if are_spans and texts[0][:4].isdigit() and not sheet.options.date_format:
                question = f'has {texts[0]}, which may span two years. Give one year, or set date_format = "%Y-%m".'
                sheet.ask(question, about_times=True)
            dates.span[indices] = YEAR / (4 if "quarter" in fields else 12)
        dates.has_short_year[indices] = len(fields["year"][0]) == 2
        is_iso = texts[0].translate(_ZEROS).startswith(_ISO_SHAPE)
        dates.seconds[indices] = _parsed(texts if is_iso else _from_the_year_down(fields), "mixed")
    # A database writes midnight for a date that has no time of day.
    dates.span[(dates.span < DAY) & (dates.seconds % DAY == 0)] = DAY
    return dates


def _from_the_year_down(fields: Mapping[str, list[str]]) -> list[str]:
    """Spell some dates in the one order that cannot be mistaken, with their centuries. A period gives its first day."""
    years = fields["year"]
    if len(years[0]) == 2:
        next_year = date.today().year + 1
        years = [str(next_year - (next_year - int(year)) % 100) for year in years]
    months = fields.get("month") or [str(3 * int(quarter) - 2) for quarter in fields["quarter"]]
    days = fields.get("day", ["1"] * len(years))
    clocks = fields.get("clock", [""] * len(years))
    return [f"{y}-{m}-{d} {clock}".rstrip() for y, m, d, clock in zip(years, months, days, clocks, strict=True)]


def parse_pattern(texts: list[str], pattern: str) -> Floats:
    """Return the seconds since 1970 of texts by a pattern of `strptime`. A number may have lost zeros at both ends."""
    example = date(2000, 10, 10).strftime(pattern)
    decimals = len(example.partition(".")[2])
    texts = [f"{float(text[1:]):.{decimals}f}" if text.startswith(TYPED) else text for text in texts]
    seconds = _parsed([text.zfill(len(example)) if text.isdigit() else text for text in texts], pattern)
    # strptime takes two digits under 69 for a year of this century, even one that is yet to come.
    is_ahead = seconds >= np.datetime64(str(date.today().year + 2), "s").astype(float)
    return np.where(is_ahead, century_earlier(seconds), seconds) if "%y" in pattern else seconds


def century_earlier(seconds: Floats) -> Floats:
    """Return the same days and times a hundred years earlier."""
    import pandas as pd

    return _seconds_of(pd.to_datetime(seconds, unit="s", utc=True).as_unit("us") - pd.DateOffset(years=100))


def _parsed(texts: list[str], pattern: str) -> Floats:
    import pandas as pd

    return _seconds_of(pd.to_datetime(texts, format=pattern, errors="coerce", utc=True))


def _seconds_of(moments: Any) -> Floats:
    return np.asarray((moments.tz_localize(None).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
