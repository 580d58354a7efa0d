"""Tells the user how a table was read."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats
from preposterior.errors import counted, listed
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
        span = _range(times.values.get(role), column)
        lines.append(f"{name} is {meanings.get(role, meanings['unit'])}: {span}.")
        if role == "time":
            unit = sheet.options.time_unit or column.unit
            in_unit = (
                f", in {unit}s"
                if unit and (times.are_ages or not times.calendar or not times.calendar.in_years)
                else ""
            )
            lines[-1] += f" Those are {times.method}{in_unit}."
    if sheet.unused:
        lines.append(f"Not used: {listed([repr(column.name) for column in sheet.unused], _MOST_NAMES_LISTED)}.")
    account = "\n".join([*lines, *dict.fromkeys(sheet.remarks)])
    return Reading(account, tuple(dict.fromkeys(sheet.warnings)), sheet.source, sheet.checksum)


def _range(values: Floats | None, column: Column) -> str:
    """Return the least and the greatest of a column's values, or with no numbers its first texts."""
    if values is not None and not np.isnan(values).all():
        return f"from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
    texts = [text.removeprefix(TYPED)[:MOST_CHARACTERS_SHOWN] or "blank" for text in column.texts[:_MOST_VALUES_LISTED]]
    more = len(column.texts) - len(texts)
    return f"{', '.join(texts[:3])} and {more + len(texts) - 3:,} more" if more else ", ".join(sorted(texts))
