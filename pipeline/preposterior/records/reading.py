"""Reads the wanted columns of a text file, a workbook or a DataFrame, into a `Sheet`."""

import datetime
import hashlib
import math
import warnings
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from preposterior.errors import suggestion
from preposterior.records.header import Header, Row, find_header
from preposterior.records.rows import MOST_ROWS, CellGrid, check_size, collect_rows
from preposterior.records.sheet import TYPED, Options, RecordsError, Sheet, Wanted
from preposterior.records.text_file import read_text
from preposterior.records.workbook import Worksheet, is_workbook, worksheets
from preposterior.time_units import SECONDS

MOST_BYTES = 2**28


class Frame:
    """A copy of a user's pandas DataFrame, which can stand wherever a data file can.

    Its repr holds a digest of the content, so that two frames have the same repr only if they hold the same table.
    """

    def __init__(self, frame: Any) -> None:
        from pandas.util import hash_pandas_object

        # An index with a name is data, and becomes a column.
        has_named_index = any(frame.index.names)
        self.table = frame.reset_index(drop=not has_named_index, allow_duplicates=True)
        # Each distinct value is written as text only once. An object may be a list, which cannot be compared so.
        self.columns = [
            (np.arange(len(column)), column) if column.dtype == object else column.factorize(use_na_sentinel=False)
            for _, column in self.table.items()
        ]
        digest = hashlib.sha256(repr(list(self.table)).encode())
        for codes, values in self.columns:
            digest.update(hash_pandas_object(values.astype(str), index=False).to_numpy()[codes].tobytes())
        self.checksum = digest.hexdigest()

    def __repr__(self) -> str:
        return f"DataFrame {self.checksum[:16]}"


def read(source: Path | Frame, wanted: Wanted, options: Options) -> Sheet:
    """Return the wanted columns of a table. Raises RecordsError."""
    data = b"" if isinstance(source, Frame) else _read_bytes(source)
    if isinstance(source, Frame):
        sheet, kind, unused_settings = _read_frame(source, wanted, options), "a DataFrame", ["encoding", "sheet"]
    elif is_workbook(data):
        sheet, kind, unused_settings = _read_workbook(data, wanted, options), "a workbook", ["encoding"]
    else:
        sheet, kind, unused_settings = read_text(data, wanted, options), "a text file", ["sheet"]
    sheet.checksum = source.checksum if isinstance(source, Frame) else hashlib.sha256(data).hexdigest()
    for setting in unused_settings:
        if getattr(options, setting) is not None:
            sheet.warnings.append(f"The setting {setting} is not used, since the table is {kind}.")
    return sheet


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1) if path.stat().st_size <= MOST_BYTES else None
    except (OSError, ValueError) as error:
        raise RecordsError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None
    if data is None or len(data) > MOST_BYTES:
        raise RecordsError(f"is larger than the limit of {MOST_BYTES >> 20} MB.")
    return data


def _read_frame(frame: Frame, wanted: Wanted, options: Options) -> Sheet:
    check_size(*frame.table.shape)
    # The column names are row 0, so that the records are numbered from 1.
    header = find_header({"": _as_text(iter([(0, dict(enumerate(frame.table.columns)))]))}, wanted)
    cells = {
        position: _column_as_text(list(values), position, header, options).take(codes)
        for position, (codes, values) in enumerate(frame.columns)
    }
    return collect_rows(CellGrid(np.arange(1, len(frame.table) + 1), cells), header, wanted, options)


def _read_workbook(data: bytes, wanted: Wanted, options: Options) -> Sheet:
    try:
        # openpyxl warns of each feature that it skips, such as a rule of validation.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            sheets = worksheets(data)
            if options.sheet is not None and options.sheet not in sheets:
                raise RecordsError(f"has no sheet {options.sheet!r}. {suggestion(options.sheet, sheets)}")
            layouts = {name: _as_text(rows) for name, rows in sheets.items() if options.sheet in (None, name)}
            header = find_header(layouts, wanted, search_all=True)
            rows = dict(islice(sheets[header.layout], MOST_ROWS + 1))
    except RecordsError:
        raise
    except Exception as error:
        raise RecordsError(f"is not a workbook that can be read: {error}. Save it as xlsx or CSV.") from None
    positions = sorted(set(header.cells).union(*rows.values()))
    check_size(len(rows), len(positions))
    cells = {
        position: _column_as_text([values.get(position) for values in rows.values()], position, header, options)
        for position in positions
    }
    return collect_rows(CellGrid(np.array(list(rows), np.int64), cells), header, wanted, options)


def _as_text(rows: Worksheet) -> Iterator[Row]:
    for row, values in rows:
        yield row, {position: _cell_as_text(value, None) for position, value in values.items()}


def _column_as_text(values: list[object], position: int, header: Header, options: Options) -> Any:
    """Return the cells of a workbook or a DataFrame as an Arrow array of text, as a text file would give them."""
    import pyarrow as pa

    unit = header.unit_at(position) or options.time_unit
    return pa.array([value if type(value) is str else _cell_as_text(value, unit) for value in values], pa.string())


def _cell_as_text(cell: object, time_unit: str | None) -> str:
    """Return the text of a cell that has a type. A duration becomes a number in the unit of time."""
    if isinstance(cell, datetime.timedelta):
        if not time_unit:
            # This text is no number, so the row is refused with a message that quotes it.
            return f"{cell}, with no time_unit"
        cell = cell.total_seconds() / SECONDS[time_unit]
    if isinstance(cell, float | np.floating | Decimal):
        if not math.isfinite(cell):
            return "" if math.isnan(cell) else str(float(cell))
        return str(int(cell)) if float(cell).is_integer() else TYPED + str(cell).lower()
    # A pandas Period stands for its first moment.
    cell = getattr(cell, "start_time", cell)
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00").removeprefix("NaT")
    return "" if cell is None else str(cell)
