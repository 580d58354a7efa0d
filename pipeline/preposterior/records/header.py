"""Finds a table's header: the first row that names all the required columns.

A file can be split into rows of cells in several ways, which are its *layouts*. A text file has one for each delimiter,
and a workbook has one for each sheet. The search for the header also settles which layout is the right one.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from preposterior.errors import suggestion
from preposterior.records.calendar import could_be_years
from preposterior.records.dates import looks_like_date
from preposterior.records.sheet import MOST_CHARACTERS_SHOWN, RecordsError, Wanted, folded, tidy

MOST_COLUMNS = 20_000
# Titles and notes may stand above the header, which must be within this many rows of the top.
_ROWS_SEARCHED = 100
_MOST_NAMES_LISTED = 20
_UNIT_IN_BRACKETS = re.compile(r" ?[(\[][^()\[\]]*[)\]]$")

Rows = Iterator[Sequence[str]]


class Header(NamedTuple):
    """A row that may be the header, with the positions of the cells that name each role's column.

    `layout` is the delimiter, or the name of the sheet. In the header that `find_header` returns, every role that is
    present has exactly one position. `dated` has the positions of the years or dates, if it heads a wide table.
    """

    layout: str
    row: int
    cells: list[str]
    positions: dict[str, list[int]]
    dated: tuple[int, ...] = ()

    @property
    def likeness(self) -> tuple[int, int]:
        """How much the row looks like the header: first by the columns that it names, and then by its width."""
        return len(self.positions), len(self.cells)

    def after_column(self, name: str) -> "Header":
        """Return the header with one more column before its first."""
        positions = {role: [place + 1 for place in places] for role, places in self.positions.items()}
        dated = tuple(place + 1 for place in self.dated)
        return self._replace(cells=[name, *self.cells], positions=positions, dated=dated)


class NoHeaderError(RecordsError):
    """No row names all the required columns. `nearest` is the row that comes closest."""

    def __init__(self, message: str, nearest: Header) -> None:
        super().__init__(message)
        self.nearest = nearest


def find_header(
    layouts: Mapping[str, Rows],
    wanted: Wanted,
    *,
    first_row: int = 1,
    search_all: bool = False,
) -> Header:
    """Return the header, and leave the rows of its layout at the row after it. Raises RecordsError.

    Rows are numbered from `first_row`. The first layout with a header is taken. With `search_all`, which suits sheets,
    no other layout may have one.
    """
    names = wanted.names
    required = names.keys() - set(wanted.optional)
    headers = []
    nearest = Header(layout="", row=0, cells=[], positions={})
    for layout, rows in layouts.items():
        for row, cells in enumerate(islice(rows, _ROWS_SEARCHED), first_row):
            if len(cells) > MOST_COLUMNS:
                raise RecordsError(f"has more than the limit of {MOST_COLUMNS:,} columns.")
            candidate = Header(layout, row, list(cells), _match_columns(cells, names))
            header = candidate if required <= candidate.positions.keys() else _as_wide(candidate, wanted, required)
            if header is not None:
                headers.append(header)
                break
            if candidate.likeness > nearest.likeness:
                nearest = candidate
        if headers and not search_all:
            break

    if not headers:
        absent = [name for role, name in names.items() if role in required and role not in nearest.positions]
        raise NoHeaderError(_why_no_header(absent, nearest), nearest)
    if len(headers) > 1:
        sheet_names = ", ".join(header.layout for header in headers)
        raise RecordsError(f"has records in the sheets {sheet_names}. Set sheet to one.")
    header = headers[0]
    for role, positions in header.positions.items():
        if len(positions) > 1:
            raise RecordsError(f"has {len(positions)} columns named {names[role]!r} in row {header.row}. Keep one.")
    return header


def _as_wide(candidate: Header, wanted: Wanted, required: set[str]) -> Header | None:
    """Return a row as the header of a wide table, or None if it cannot be one."""
    if wanted.wide_role is None or "time" in candidate.positions:
        return None
    if not required - {"time", wanted.wide_role} <= candidate.positions.keys():
        return None
    positions = {role: places for role, places in candidate.positions.items() if role != wanted.wide_role}
    taken = {place for places in positions.values() for place in places}
    dated = tuple(i for i, cell in enumerate(candidate.cells) if i not in taken and moment_in_header(cell))
    return candidate._replace(positions=positions, dated=dated) if dated else None


def moment_in_header(cell: str) -> str | None:
    """Return the year or the date that a header is, or None. R writes an X before a header that starts with a digit."""
    text = tidy(cell)
    if re.match(r"X[0-9]", text):
        # R also puts points for slashes, so here they do not show that the day comes first.
        text = text[1:].replace(".", "/") if text.count(".") == 2 else text[1:]
    year = re.fullmatch(r"([0-9]{4})(?:[.,]0+)?", text)
    if year:
        return year[1] if could_be_years(np.array(float(year[1]))) else None
    return text if looks_like_date(text) else None


def _match_columns(cells: Sequence[str], names: Mapping[str, str]) -> dict[str, list[int]]:
    """Return the positions of the cells that match each role's name, for the roles that have any.

    A cell that spells one of the names exactly belongs to that name alone. Otherwise case is ignored, and so is a #
    before the name. If no cell matches then, a unit in brackets is ignored too, so that "Time (h)" matches "time".
    """
    exact_cells = [tidy(cell) for cell in cells]
    folded_cells = [folded(cell.lstrip("# ")) for cell in exact_cells]
    cells_without_units = [_UNIT_IN_BRACKETS.sub("", cell) for cell in folded_cells]
    all_names = set(names.values())

    positions = {}
    for role, name in names.items():
        folded_name = folded(name)
        available = [i for i, cell in enumerate(exact_cells) if cell == name or cell not in all_names]
        matches = [i for i in available if folded_cells[i] == folded_name]
        if not matches:
            matches = [i for i in available if cells_without_units[i] == folded_name]
        if matches:
            positions[role] = matches
    return positions


def _why_no_header(absent: list[str], nearest: Header) -> str:
    """Return the message for a table in which the row `nearest` to a header lacks the `absent` names."""
    cells = [tidy(cell)[:MOST_CHARACTERS_SHOWN] for cell in nearest.cells if cell.strip()]
    if not cells:
        return "is empty."
    listed = ", ".join(repr(name) for name in absent[:_MOST_NAMES_LISTED])
    return (
        f"has no column named {listed}. The nearest to a header is row {nearest.row}. "
        f"{suggestion(absent[0], cells)} Rename the column, or give its name in columns."
    )
