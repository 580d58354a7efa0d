"""Tells the user how a table was read."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats
from preposterior.errors import counted, listed
from preposterior.records.calendar import date_text
from preposterior.records.sheet import MOST_CHARACTERS_SHOWN, TYPED, Column, Sheet
from preposterior.records.times import Times

_MOST_NAMES_LISTED = 30
_MOST_VALUES_LISTED = 8


class Reading(NamedTuple):
    """What is said of one table. `account` has lines on how it was read, and `notes` are warnings.

    `source` names the table, and `checksum` is the SHA-256 of its content.
    """

    account: str
    notes: tuple[str, ...]
    source: str
    checksum: str


def reading_of(sheet: Sheet, times: Times, counts: Sequence[str], meanings: Mapping[str, str]) -> Reading:
    """Say how a table was read: a line of counts, a line for each column, and the remarks that have been made.

    `counts` are phrases such as "40 units", and `meanings` has a phrase for each role, such as "the state that was
    read".
    """
    row_count = int(np.count_nonzero(np.diff(sheet.rows, prepend=-1)))
    lines = [f"{sheet.source} has {', '.join([counted(row_count, 'row'), *counts])}."]
    for role, column in sheet.columns.items():
        name = repr(column.name)
        if sheet.dated_headers and role in ("time", "state", "value"):
            name = f"Each header from {column.texts[0]} to {column.texts[-1]}" if role == "time" else "Each cell below"
        span = _range_of_starts(times) if role == "start" else None
        span = span or _range(times.values.get(role), column)
        if role == "time":
            unit = sheet.options.time_unit or column.unit
            are_years = not times.are_ages and times.calendar is not None and times.calendar.in_years
            span = f"{times.method}, {span}" + (f" {unit}s" if unit and not are_years else "")
        lines.append(f"{name} is {meanings.get(role, meanings['unit'])}: {span}.")
    if sheet.unused:
        lines.append(f"Not used: {listed([repr(column.name) for column in sheet.unused], _MOST_NAMES_LISTED)}.")
    account = "\n".join([*lines, *dict.fromkeys(sheet.remarks)])
    return Reading(account, tuple(dict.fromkeys(sheet.warnings)), sheet.source, sheet.checksum)


def _range_of_starts(times: Times) -> str | None:
    if times.calendar is None or np.isnan(times.calendar.origins).all():
        return None
    ends = np.nanmin(times.calendar.origins), np.nanmax(times.calendar.origins)
    first, last = (f"{end:.6g}" if times.calendar.in_years else date_text(end) for end in ends)
    return f"from {first} to {last}"


def _range(values: Floats | None, column: Column) -> str:
    """Return the least and the greatest of a column's values, or with no numbers its first texts."""
    if values is not None and not np.isnan(values).all():
        return f"from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
    texts = [text.removeprefix(TYPED)[:MOST_CHARACTERS_SHOWN] or "blank" for text in column.texts[:_MOST_VALUES_LISTED]]
    more = len(column.texts) - len(texts)
    return f"{', '.join(texts[:3])} and {more + len(texts) - 3:,} more" if more else ", ".join(sorted(texts))
