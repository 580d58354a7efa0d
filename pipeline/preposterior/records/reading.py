"""Reads the wanted columns of a CSV, TSV or xlsx file, or of a DataFrame, into a `Sheet`."""

import csv
import datetime
import hashlib
import math
import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from preposterior.records.calendar import SECONDS
from preposterior.records.decoding import decode
from preposterior.records.header import Rows, find_header
from preposterior.records.rows import DELIMITERS, check_row_count, collect_rows
from preposterior.records.sheet import TYPED, Options, RecordsError, Sheet, Wanted
from preposterior.records.workbook import is_workbook, worksheets

MOST_BYTES = 2**28
_MOST_UNPACKED_BYTES = 4 * MOST_BYTES
# Some old programs end a text file with Ctrl-Z.
END_OF_FILE_MARK = "\x1a"
# A line with its ending, which may be \n, \r, \r\n or even \r\r\n. The last line may have none.
_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")


class Frame:
    """A copy of a user's pandas DataFrame, which can stand wherever a data file can.

    Its repr holds a digest of the content, so that two frames have the same repr only if they hold the same table.
    """

    def __init__(self, frame: Any) -> None:
        from pandas.util import hash_pandas_object

        # An index with a name is data, and becomes a column.
        has_named_index = any(frame.index.names)
        self.table = frame.reset_index(drop=not has_named_index, allow_duplicates=True)
        row_hashes = hash_pandas_object(self.table.astype(str)).to_numpy().tobytes()
        column_names = repr(list(self.table)).encode()
        self._digest = hashlib.sha256(row_hashes + column_names).hexdigest()[:16]

    def __repr__(self) -> str:
        return f"DataFrame {self._digest}"


def read(source: Path | Frame, wanted: Wanted, options: Options) -> Sheet:
    """Return the wanted columns of a table. Raises RecordsError."""
    if isinstance(source, Frame):
        return _read_frame(source, wanted, options)
    data = _read_bytes(source)
    if is_workbook(data):
        return _read_workbook(data, wanted, options)
    return _read_delimited_text(data, wanted, options)


def _read_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        if size <= MOST_BYTES:
            with path.open("rb") as file:
                return file.read(MOST_BYTES)
    except OSError as error:
        raise RecordsError(f"cannot be read: {error.strerror}.") from None
    except ValueError as error:
        # The path holds a character that no path may.
        raise RecordsError(f"cannot be read: {error}.") from None
    raise RecordsError(f"has {size >> 20:,} MB, over the limit of {MOST_BYTES >> 20} MB.")


def _read_frame(frame: Frame, wanted: Wanted, options: Options) -> Sheet:
    records = frame.table.itertuples(index=False, name=None)
    rows = _rows_as_text(chain([frame.table.columns], records), options)
    # The column names are row 0, so that the records are numbered from 1.
    header = find_header({"": rows}, wanted, first_row=0)
    return collect_rows(rows, header, wanted, options)


def _read_workbook(data: bytes, wanted: Wanted, options: Options) -> Sheet:
    sheets = worksheets(data, options.sheet, _MOST_UNPACKED_BYTES)
    layouts = {name: _rows_as_text(rows, options) for name, rows in sheets.items()}
    header = find_header(layouts, wanted, search_all=True)
    return collect_rows(layouts[header.layout], header, wanted, options)


def _read_delimited_text(data: bytes, wanted: Wanted, options: Options) -> Sheet:
    line_count = max(data.count(b"\n"), data.count(b"\r"))
    check_row_count(line_count)
    expected_words = [*wanted.names.values(), *wanted.words]
    text = decode(data, options.encoding, expected_words).rstrip(END_OF_FILE_MARK)
    layouts = {delimiter: _split_into_cells(text, delimiter) for delimiter in DELIMITERS}
    header = find_header(layouts, wanted)
    return collect_rows(layouts[header.layout], header, wanted, options)


def _split_into_cells(text: str, delimiter: str) -> Rows:
    """Yield the rows of a delimited text. They are split lazily, so that a wrong delimiter costs only a few rows."""
    lines = (match[0] for match in _LINE.finditer(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            # A quote that is never closed would swallow the rows after it.
            if cells and "\n" in cells[-1] and text.count('"') % 2 == 1:
                raise csv.Error("a quotation mark above is never closed")
            yield cells
    except csv.Error as error:
        raise RecordsError(f"cannot be split into cells at line {reader.line_num}: {error}.") from None


def _rows_as_text(rows: Iterable[Iterable[object]], options: Options) -> Rows:
    """Yield the rows of a workbook or a DataFrame with their cells as text, as a text file would give them."""
    time_unit = options.time_unit or options.study_unit
    for cells in rows:
        yield [cell if type(cell) is str else _cell_as_text(cell, time_unit) for cell in cells]


def _cell_as_text(cell: object, time_unit: str | None) -> str:
    """Return the text of a cell that has a type. A duration becomes a number in the unit of time."""
    if isinstance(cell, datetime.timedelta):
        if not time_unit:
            # This text is no number, so the row is refused with a message that quotes it.
            return f"{cell}, with no time_unit"
        cell = cell.total_seconds() / SECONDS[time_unit]
    if isinstance(cell, float | np.floating):
        if math.isnan(cell):
            return ""
        if float(cell).is_integer():
            return str(int(cell))
        return TYPED + str(cell)
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(cell)
