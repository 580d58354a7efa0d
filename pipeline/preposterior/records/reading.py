"""Reads the wanted columns of a text file, a workbook or a DataFrame, into a `Sheet`."""

import datetime
import hashlib
import math
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from preposterior.records.calendar import SECONDS
from preposterior.records.decoding import decode
from preposterior.records.header import Header, Rows, find_header
from preposterior.records.rows import MOST_ROWS_NOTED, check_row_count, collect_rows
from preposterior.records.sheet import TYPED, Options, RecordsError, Sheet, Wanted, row_list
from preposterior.records.text_file import read_text
from preposterior.records.workbook import Worksheet, is_workbook, worksheets

MOST_BYTES = 2**28
_MOST_UNPACKED_BYTES = 4 * MOST_BYTES
# Some old programs end a text file with Ctrl-Z.
END_OF_FILE_MARK = "\x1a"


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
        self.checksum = hashlib.sha256(row_hashes + column_names).hexdigest()

    def __repr__(self) -> str:
        return f"DataFrame {self.checksum[:16]}"


def read(source: Path | Frame, wanted: Wanted, options: Options) -> Sheet:
    """Return the wanted columns of a table. Raises RecordsError."""
    if isinstance(source, Frame):
        sheet = _noting_unused(_read_frame(source, wanted, options), "a DataFrame", "encoding", "sheet")
        sheet.checksum = source.checksum
        return sheet
    data = _read_bytes(source)
    if is_workbook(data):
        sheet = _noting_unused(_read_workbook(data, wanted, options), "a workbook", "encoding")
    else:
        sheet = _noting_unused(_read_text_file(data, wanted, options), "a text file", "sheet")
    sheet.checksum = hashlib.sha256(data).hexdigest()
    return sheet


def _noting_unused(sheet: Sheet, kind: str, *settings: str) -> Sheet:
    """Note each of these settings that the user has set, though it means nothing for this kind of table."""
    for setting in settings:
        if getattr(sheet.options, setting) is not None:
            sheet.notes.append(f"The setting {setting} is not used, since the table is {kind}.")
    return sheet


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
    layouts = {name: _rows_as_text(worksheet.rows, options) for name, worksheet in sheets.items()}
    header = find_header(layouts, wanted, search_all=True)
    sheet = collect_rows(layouts[header.layout], header, wanted, options)
    _note_empty_texts(sheet, sheets[header.layout], header)
    return sheet


def _note_empty_texts(sheet: Sheet, worksheet: Worksheet, header: Header) -> None:
    """Note the cells of an xls file that may be formulas with no value, if they are in the columns that are used."""
    used_positions = {*header.dated, *(places[0] for places in header.positions.values())}
    rows = sorted({row + 1 for row, column in worksheet.empty_texts if column in used_positions and row >= header.row})
    if rows:
        sheet.notes.append(
            f"An empty text in {row_list(rows, MOST_ROWS_NOTED)} is taken as a blank, but in an xls file it may be a "
            "formula that was never computed. To be sure, open the file in a spreadsheet and save it as xlsx."
        )


def _read_text_file(data: bytes, wanted: Wanted, options: Options) -> Sheet:
    line_count = max(data.count(b"\n"), data.count(b"\r"))
    check_row_count(line_count)
    expected_words = [*wanted.names.values(), *wanted.words]
    decoded = decode(data, options.encoding, expected_words)
    sheet = read_text(decoded.text.rstrip(END_OF_FILE_MARK), wanted, options)
    sheet.notes.extend(decoded.notes)
    return sheet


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
    if type(cell).__name__ == "Period":
        return _period_as_text(cell)
    return str(cell)


def _period_as_text(period: Any) -> str:
    """Return a pandas Period as an ISO 8601 interval of days, or as its first moment if it lasts a day or less."""
    first_day = period.start_time.date()
    last_day = period.end_time.date()
    return str(period.start_time.isoformat()) if first_day == last_day else f"{first_day}/{last_day}"
