"""Finds a table's header: the first row that names all the required columns.

A file can be split into rows of cells in several ways, which are its *layouts*. A text file has one for each delimiter,
and a workbook has one for each sheet. The search for the header also settles which layout is the right one.
"""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from preposterior.errors import listed, suggestion
from preposterior.records.calendar import could_be_years
from preposterior.records.dates import looks_like_date
from preposterior.records.sheet import MOST_CHARACTERS_SHOWN, RecordsError, Wanted, folded, tidy
from preposterior.time_units import IN_BRACKETS, unit_in_header

MOST_COLUMNS = 20_000
# Titles and notes may stand above the header, which must be within this many rows of the top.
_ROWS_SEARCHED = 100

# A row is its number, and the texts of its cells by their positions.
Row = tuple[int, Mapping[int, str]]


class Header(NamedTuple):
    """A row that may be the header, with the positions of the cells that name each role's column.

    `layout` is the delimiter, or the name of the sheet. In the header that `find_header` returns, every role that is
    present has exactly one position. `dated` has the positions of the years or dates, if it heads a wide table.
    """

    layout: str
    row: int
    cells: dict[int, str]
    positions: dict[str, list[int]]
    dated: tuple[int, ...] = ()

    @property
    def likeness(self) -> tuple[int, bool, int]:
        """How much the row looks like the header. Spaces part the words of any title, so they count for less."""
        return len(self.positions), self.layout != " " and len(self.cells) > 1, len(self.cells)

    def unit_at(self, position: int) -> str | None:
        """Return the unit of time that a column's header names, or else the one that the header of the times names."""
        headers = [self.cells.get(place, "") for place in (position, *self.positions.get("time", ()))]
        return next(filter(None, map(unit_in_header, headers)), None)


def find_header(layouts: Mapping[str, Iterator[Row]], wanted: Wanted, *, search_all: bool = False) -> Header:
    """Return the header, and leave the rows of its layout at the row after it. Raises RecordsError.

    The first layout with a header is taken. With `search_all`, which suits sheets, no other layout may have one.
    """
    headers = []
    nearest = Header(layout=" ", row=0, cells={}, positions={})
    for layout, rows in layouts.items():
        for row, written in islice(rows, _ROWS_SEARCHED):
            if len(written) > MOST_COLUMNS:
                raise RecordsError(f"has more than the limit of {MOST_COLUMNS:,} columns.")
            cells = {position: tidy(cell) for position, cell in written.items()}
            candidate = Header(layout, row, cells, _match_columns(cells, wanted.names))
            is_complete = any(candidate.positions.keys() >= set(roles) for roles in wanted.required)
            header = candidate if is_complete else _as_wide(candidate, wanted)
            if header is not None:
                headers.append(header)
                break
            if candidate.likeness > nearest.likeness:
                nearest = candidate
        if headers and not search_all:
            break

    if not headers:
        raise RecordsError(_why_no_header(wanted, nearest))
    if len(headers) > 1:
        sheet_names = [header.layout for header in headers]
        raise RecordsError(
            f'has records in the sheets {listed(sheet_names)}. Set sheet = "{sheet_names[0]}" or another.'
        )
    header = headers[0]
    for role, positions in header.positions.items():
        if len(positions) > 1:
            name = wanted.names[role]
            raise RecordsError(f"has {len(positions)} columns named {name!r} in row {header.row}. Keep one.")
    return header


def _as_wide(candidate: Header, wanted: Wanted) -> Header | None:
    """Return a row as the header of a wide table, or None if it cannot be one."""
    if wanted.wide_role is None or "time" in candidate.positions:
        return None
    if not set(wanted.required[0]) - {"time", wanted.wide_role} <= candidate.positions.keys():
        return None
    positions = {role: places for role, places in candidate.positions.items() if role != wanted.wide_role}
    taken = {place for places in positions.values() for place in places}
    dated = tuple(place for place, cell in candidate.cells.items() if place not in taken and moment_in_header(cell))
    return candidate._replace(positions=positions, dated=dated) if dated else None


def moment_in_header(cell: str) -> str | None:
    """Return the year or the date that a header is, without any mark of a footnote, or None."""
    text = cell.rstrip(" *†‡")
    # R writes an X before a header that starts with a digit.
    if re.match(r"X[0-9]", text):
        # It also puts points for slashes, so here they do not show that the day comes first.
        text = text[1:].replace(".", "/") if text.count(".") == 2 else text[1:]
    year = re.fullmatch(r"([0-9]{4})(?:[.,]0+)?", text)
    if year:
        return year[1] if could_be_years(np.array(float(year[1]))) else None
    return text if looks_like_date(text) else None


def _match_columns(cells: Mapping[int, str], names: Mapping[str, str]) -> dict[str, list[int]]:
    """Return the positions of the cells that match each role's name, for the roles that have any.

    A cell that spells one of the names exactly belongs to that name alone. Otherwise case is ignored, and so is a #
    before the name. If no cell matches then, a unit in brackets is ignored too, so that "Time (h)" matches "time".
    """
    folded_cells = {place: folded(cell.lstrip("# ")) for place, cell in cells.items()}
    cells_without_units = {place: IN_BRACKETS.sub("", cell) for place, cell in folded_cells.items()}
    all_names = set(names.values())

    positions = {}
    for role, name in names.items():
        folded_name = folded(name)
        available = [place for place, cell in cells.items() if cell == name or cell not in all_names]
        matches = [place for place in available if folded_cells[place] == folded_name]
        if not matches:
            matches = [place for place in available if cells_without_units[place] == folded_name]
        if matches:
            positions[role] = matches
    return positions


def _why_no_header(wanted: Wanted, nearest: Header) -> str:
    """Return the message for a table in which the row `nearest` to a header lacks some required columns."""
    cells = [cell[:MOST_CHARACTERS_SHOWN] for cell in nearest.cells.values() if cell]
    if not cells:
        return "is empty."
    absent = [role for role in wanted.required[0] if role not in nearest.positions]
    names = [wanted.names[role] for role in absent]
    message = (
        f"has no column named {listed([repr(name) for name in names])}. The nearest to a header is row {nearest.row}. "
        f"{suggestion(names[0], cells)} Rename the column, or give its name in columns, as in "
        f'columns = {{ {absent[0].split()[-1]} = "…" }}.'
    )
    if not all(map(str.isascii, names + cells)):
        message += ' If the names are garbled, set encoding, as in encoding = "cp1251".'
    return message
