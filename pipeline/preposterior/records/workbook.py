"""Reads the cells of a spreadsheet workbook, with Calamine.

Calamine reads an error such as #REF!, and a formula that was never computed, as an empty cell, which would pass for a
missing value. So those cells are found in another way, and a format in which they cannot be found is refused.
"""

import io
import zipfile
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple
from xml.parsers.expat import ExpatError

from preposterior.errors import suggestion
from preposterior.records.error_cells import OTHER_ERROR, asks_for_computing, with_bad_cells_as_text
from preposterior.records.sheet import RecordsError

# The formats xlsx, xlsm, xlsb and ods are zip archives. The older xls is an OLE compound file.
_ZIP_SIGNATURE = b"PK\3\4"
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_REMEDY = "Save it as xlsx or CSV."


class Worksheet(NamedTuple):
    """The cells of a sheet, from its first row and column.

    `empty_texts` has the row and the column, counted from 0, of each cell that may be a formula with no value.
    """

    rows: list[list[Any]]
    empty_texts: Sequence[tuple[int, int]] = ()


def is_workbook(data: bytes) -> bool:
    """Return whether a file starts as a workbook does, whatever its name is."""
    return data.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))


def worksheets(data: bytes, chosen: str | None, most_bytes: int) -> dict[str, Worksheet]:
    """Return the `chosen` sheet, or else every sheet, by its name. Raises RecordsError.

    `most_bytes` limits the size to which the workbook may unpack.
    """
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(_ZIP_SIGNATURE):
            data = _archive_with_bad_cells_as_text(data, most_bytes)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if chosen is not None and chosen not in book.sheet_names:
            raise RecordsError(f"has no sheet {chosen!r}. {suggestion(chosen, book.sheet_names)}")
        names = book.sheet_names if chosen is None else [chosen]
        # Empty rows at the top are kept, so that a message numbers the rows as the spreadsheet does.
        sheets = {name: Worksheet(book.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, ExpatError) as error:
        raise RecordsError(f"is not a workbook that can be read: {error}. {_REMEDY}") from None
    return _with_errors_of_xls(data, sheets) if data.startswith(_OLE_SIGNATURE) else sheets


def _archive_with_bad_cells_as_text(data: bytes, most_bytes: int) -> bytes:
    """Return a copy of an xlsx, xlsm or ods file in which errors, and formulas that were never computed, are text."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked_bytes = sum(member.file_size for member in archive.infolist())
    if unpacked_bytes > most_bytes:
        raise RecordsError(f"unpacks to more than the limit of {most_bytes >> 20:,} MB. Save it as CSV.")
    # An archive can list a name twice.
    names = list(dict.fromkeys(archive.namelist()))
    if any(name.lower().endswith("workbook.bin") for name in names):
        raise RecordsError(f"is an xlsb workbook, in which errors such as #REF! cannot be told from blanks. {_REMEDY}")
    is_uncomputed = any(asks_for_computing(archive.read(name)) for name in names if name.endswith("workbook.xml"))

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in names:
            copy.writestr(name, with_bad_cells_as_text(archive.read(name), zeros_are_placeholders=is_uncomputed))
    return buffer.getvalue()


def _with_errors_of_xls(data: bytes, sheets: dict[str, Worksheet]) -> dict[str, Worksheet]:
    """Return the sheets of an xls file with the text of each error in its cell. The library xlrd finds the errors."""
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    except Exception as error:
        # A damaged file makes xlrd raise errors of many kinds.
        raise RecordsError(f"is an xls workbook whose errors cannot be looked for: {error}. {_REMEDY}") from None

    checked_sheets = {}
    for sheet in book.sheets():
        if sheet.name not in sheets:
            continue
        rows = sheets[sheet.name].rows
        empty_texts = []
        for row in range(sheet.nrows):
            for column, (kind, value) in enumerate(zip(sheet.row_types(row), sheet.row_values(row), strict=True)):
                if kind == xlrd.XL_CELL_ERROR:
                    _set_cell(rows, row, column, xlrd.error_text_from_code.get(value, OTHER_ERROR))
                elif kind == xlrd.XL_CELL_TEXT and not value:
                    empty_texts.append((row, column))
        checked_sheets[sheet.name] = Worksheet(rows, empty_texts)
    return checked_sheets


def _set_cell(rows: list[list[Any]], row: int, column: int, text: str) -> None:
    """Put a text in a cell, which may lie beyond those that were read."""
    rows.extend([] for _ in range(row + 1 - len(rows)))
    rows[row].extend([""] * (column + 1 - len(rows[row])))
    rows[row][column] = text
