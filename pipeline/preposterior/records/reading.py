"""Finds the header and the wanted columns of a CSV, TSV or xlsx file, or of a DataFrame."""

import csv
import datetime
import hashlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from preposterior.errors import counted, suggestion
from preposterior.records.decoding import decode
from preposterior.records.sheet import TYPED, Column, Options, RecordsError, Sheet, folded, tidy
from preposterior.records.values import SECONDS
from preposterior.records.workbook import worksheets

MOST_BYTES = 2**28
MOST_ROWS = 5_000_000
MOST_COLUMNS = 20_000
_TITLE_ROWS = 100
_BATCH = 256
_SUMMARIES = frozenset({"total", "totals", "subtotal", "grand total", "sum", "average", "mean"})
_DELIMITERS = ",;\t|"
_SPLIT_NUMBER = re.compile(r"(?:^|,)[<=≤ ]*[0-9]{1,3},[0-9.]+,")


class Frame:
    """A copy of a user's DataFrame, which stands wherever a data file can."""

    def __init__(self, frame: Any) -> None:
        from pandas.util import hash_pandas_object

        self.table = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
        content = hash_pandas_object(self.table.astype(str)).to_numpy().tobytes() + repr(list(self.table)).encode()
        self._digest = hashlib.sha256(content).hexdigest()[:16]

    def __repr__(self) -> str:
        return f"DataFrame {self._digest}"


class Wanted(NamedTuple):
    """Column names by role. Those of the `optional` roles may be absent. `words` are others that the table may hold."""

    names: Mapping[str, str]
    optional: Collection[str] = ()
    words: Collection[str] = ()


class _Header(NamedTuple):
    """Where a row of one reading of the file has the wanted columns."""

    reading: str
    row: int
    cells: list[str]
    places: dict[str, list[int]]


def read(source: Path | Frame, wanted: Wanted, options: Options) -> Sheet:
    """Raises RecordsError."""
    if isinstance(source, Frame):
        rows = chain([source.table.columns], source.table.itertuples(index=False, name=None))
        return _sheet({"": _as_text(rows, options)}, wanted, options, first_row=0)
    try:
        if (size := source.stat().st_size) > MOST_BYTES:
            raise RecordsError(f"has {size >> 20:,} MB, over the limit of {MOST_BYTES >> 20} MB.")
        with source.open("rb") as file:
            data = file.read(MOST_BYTES)
    except RecordsError:
        raise
    except (OSError, ValueError) as error:
        raise RecordsError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        sheets = worksheets(data, options.sheet, 4 * MOST_BYTES)
        return _sheet({name: _as_text(rows, options) for name, rows in sheets.items()}, wanted, options, exclusive=True)
    if max(data.count(b"\n"), data.count(b"\r")) > MOST_ROWS:
        raise RecordsError(f"has more than the limit of {MOST_ROWS:,} rows.")
    text = decode(data, options.encoding, [*wanted.names.values(), *wanted.words]).rstrip("\x1a")
    return _sheet({delimiter: _split(text, delimiter) for delimiter in _DELIMITERS}, wanted, options)


def _split(text: str, delimiter: str) -> Iterator[Sequence[str]]:
    lines = (match[0] for match in re.finditer(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            # A quote that is never closed would swallow the rows after it.
            if len(row) and "\n" in row[-1] and text.count('"') % 2:
                raise csv.Error("a quotation mark above is never closed")
            yield row
    except csv.Error as error:
        raise RecordsError(f"cannot be split into cells at line {reader.line_num}: {error}.") from None


def _as_text(rows: Iterable[Iterable[Any]], options: Options) -> Iterator[Sequence[str]]:
    def text(cell: Any) -> str:
        if isinstance(cell, datetime.timedelta):
            if not (unit := options.time_unit or options.study_unit):
                return f"{cell}, with no time_unit"
            cell = cell.total_seconds() / SECONDS[unit]
        if isinstance(cell, float | np.floating):
            return "" if cell != cell else str(int(cell)) if float(cell).is_integer() else TYPED + str(cell)
        return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)

    return ([cell if type(cell) is str else text(cell) for cell in row] for row in rows)


def _places(cells: Sequence[str], names: Mapping[str, str]) -> dict[str, list[int]]:
    """A name is matched as it is if it can be, then in any case, and then without a unit in brackets after it."""
    exact = [tidy(cell) for cell in cells]
    loose = [folded(cell.lstrip("# ")) for cell in exact]
    bare = [re.sub(r" ?[(\[][^()\[\]]*[)\]]$", "", cell) for cell in loose]
    taken, places = set(names.values()), {}
    for role, name in names.items():
        free = [i for i, cell in enumerate(exact) if cell == name or cell not in taken]
        for spellings, key in ((loose, folded(name)), (bare, folded(name))):
            if found := [i for i in free if spellings[i] == key]:
                places[role] = found
                break
    return places


def _sheet(
    readings: Mapping[str, Iterator[Sequence[str]]],
    wanted: Wanted,
    options: Options,
    *,
    first_row: int = 1,
    exclusive: bool = False,
) -> Sheet:
    """`readings` are the ways to take the file: by each delimiter, or by each of its `exclusive` sheets."""
    required, nearest, complete = wanted.names.keys() - set(wanted.optional), _Header("", 0, [], {}), []
    for reading, rows in readings.items():
        for number, cells in enumerate(islice(rows, _TITLE_ROWS), first_row):
            if len(cells) > MOST_COLUMNS:
                raise RecordsError(f"has more than the limit of {MOST_COLUMNS:,} columns.")
            header = _Header(reading, number, list(cells), _places(cells, wanted.names))
            nearest = max(nearest, header, key=lambda each: (len(each.places), len(each.cells)))
            if required <= header.places.keys():
                complete.append(header)
                break
        if complete and not exclusive:
            break
    if not complete:
        raise RecordsError(
            _no_header(
                [wanted.names[role] for role in wanted.names if role in required - nearest.places.keys()], nearest
            )
        )
    if len(complete) > 1:
        raise RecordsError(
            f"has records in the sheets {', '.join(each.reading for each in complete)}. Set sheet to one."
        )
    header = complete[0]
    for role, places in header.places.items():
        if len(places) > 1:
            raise RecordsError(f"has {len(places)} columns named {wanted.names[role]!r} in row {header.row}. Keep one.")
    return _collect(readings[header.reading], header, wanted, options)


def _no_header(absent: list[str], nearest: _Header) -> str:
    cells = [tidy(cell)[:40] for cell in nearest.cells if cell.strip()]
    if not cells:
        return "is empty."
    return (
        f"has no column named {', '.join(map(repr, absent[:20]))}. The nearest to a header is row {nearest.row}. "
        f"{suggestion(absent[0], cells)} Rename the column, or give its name in columns."
    )


def _collect(rows: Iterator[Sequence[str]], header: _Header, wanted: Wanted, options: Options) -> Sheet:
    places = {role: found[0] for role, found in header.places.items()}
    width, least = len(header.cells), max(places.values()) + 1
    known: dict[str, dict[str, int]] = {role: {} for role in places}
    codes: dict[str, list[int]] = {role: [] for role in places}
    numbers, faults, numbered = list[int](), dict[str, list[int]](), enumerate(rows, header.row + 1)
    longer: dict[int, bool] = {}
    while batch := list(islice(numbered, _BATCH)):
        kept = []
        for number, cells in batch:
            if not (cells and cells[0].strip()) and not tidy("".join(cells)):
                continue
            if fault := _misshapen(cells, header, least):
                faults.setdefault(fault, []).append(number)
                continue
            kept.append(cells)
            numbers.append(number)
            if len(cells) > width:
                longer[number] = header.reading == "," and bool(_SPLIT_NUMBER.search(",".join(cells)))
        for role, place in places.items():
            own = known[role]
            codes[role] += [own.setdefault(cells[place], len(own)) for cells in kept]
        if len(numbers) > MOST_ROWS:
            raise RecordsError(f"has more than the limit of {MOST_ROWS:,} rows.")
    if len(longer) < len(numbers) and (split := [number for number, suspect in longer.items() if suspect]):
        faults["has more cells than the other rows. Is there a comma in a number?"] = split
    columns = {role: _column(wanted.names[role], known[role], codes[role]) for role in places}
    sheet = Sheet(columns, np.array(numbers, np.int64), options, header.reading, faults)
    if not numbers:
        sheet.finish()
        raise RecordsError(f"has a header in row {header.row}, but no records.")
    return sheet


def _misshapen(cells: Sequence[str], header: _Header, least: int) -> str | None:
    """Why a row is not one record, which needs `least` cells."""
    width, whole = len(header.cells), "".join(cells)
    if ("\n" in whole or "\r" in whole) and header.reading in tuple(_DELIMITERS):
        # A comma in a sentence has a space after it.
        inner = (re.findall(f"[{header.reading}](?! )", cell) for cell in cells if "\n" in cell or "\r" in cell)
        if sum(map(len, inner)) >= max(width - 1, 1):
            return "has a quotation mark that takes the rows after it into one cell. Remove it."
    if len(cells) < least or (len(cells) > width and "".join(cells[width:]).strip()):
        return f"has {counted(len(cells), 'cell')}, but the header has {width}."
    if len(cells[0]) < 16 and cells[0].strip(" :").lower() in _SUMMARIES:
        own = [cells[found[0]].strip() for found in header.places.values()]
        if [0] in header.places.values() or not (all(own) or any(re.search(r"[^\W\d]", cell) for cell in own)):
            return "looks like a summary of the other rows. Remove it."
    return None


def _column(name: str, texts: Iterable[str], codes: list[int]) -> Column:
    return Column(name, [tidy(text) for text in texts], np.array(codes, np.int64))
