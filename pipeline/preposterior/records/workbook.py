"""Reads the filled cells of a workbook: xlsx with openpyxl, xls with xlrd, and ods with odfdo.

Calamine is several times as fast. But it holds the whole rectangle up to the furthest cell, which can take gigabytes,
and it reads a formula with no value as a blank.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import cache
from itertools import chain, repeat
from typing import Any

from preposterior.records.rows import ERROR_TEXT, MOST_ROWS, NO_VALUE, NOT_AVAILABLE
from preposterior.records.sheet import RecordsError

# The formats xlsx, xlsm and ods are zip archives. The older xls is an OLE compound file.
_ZIP_SIGNATURE = b"PK\3\4"
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED_BYTES = 2**30
_MOST_COLUMNS = 2**14
_OTHER_ERROR = "#ERROR!"

# A sheet gives the number of each row, and the values of its cells by their positions.
Worksheet = Iterator[tuple[int, dict[int, object]]]


def is_workbook(data: bytes) -> bool:
    """Return whether a file starts as a workbook does, whatever its name is."""
    return data.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))


def worksheets(data: bytes) -> dict[str, Worksheet]:
    """Return the sheets by their names. The libraries raise errors of many kinds for a damaged file."""
    if data.startswith(_OLE_SIGNATURE):
        import xlrd

        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True)
        return {sheet.name: _xls_rows(sheet) for sheet in book.sheets()}

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
        raise RecordsError(f"unpacks to more than the limit of {_MOST_UNPACKED_BYTES >> 20:,} MB. Save it as CSV.")
    if "content.xml" in archive.namelist():
        from odfdo import Document

        return {str(table.name): _ods_rows(table) for table in Document(io.BytesIO(data)).body.tables}

    from openpyxl import load_workbook

    # A workbook gives either its formulas or their values.
    written, computed = (load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (False, True))
    asks_for_computing = re.search(rb"fullCalcOnLoad=.[1t]", archive.read("xl/workbook.xml")) is not None
    return {sheet.title: _xlsx_rows(sheet, computed[sheet.title], asks_for_computing) for sheet in written.worksheets}


def _xlsx_rows(written: Any, computed: Any, asks_for_computing: bool) -> Worksheet:
    """Yield the rows of a sheet. Its computed values are read only as far as its last formula."""
    written.reset_dimensions()
    computed.reset_dimensions()
    computed_rows = enumerate(computed.rows, 1)

    @cache
    def has_only_placeholders() -> bool:
        """A program that cannot compute stores 0 or nothing for each formula, and asks for them to be computed."""
        pairs = chain.from_iterable(map(zip, written.rows, computed.rows))
        results = (result.value for cell, result in pairs if cell.data_type == "f")
        return asks_for_computing and not any(results)

    def value_of_formula(result: Any) -> object:
        # A formula may rightly give an empty text.
        has_no_value = result.value is None and result.data_type != "str"
        return NO_VALUE if has_no_value or (not result.value and has_only_placeholders()) else _xlsx_value(result)

    for row, cells in enumerate(written.rows, 1):
        values = {place: value for place, value in enumerate(map(_xlsx_value, cells)) if value is not None}
        formulas = [place for place in values if cells[place].data_type == "f"]
        if formulas:
            results = next(results for number, results in computed_rows if number == row)
            values |= {place: value_of_formula(results[place]) for place in formulas}
        if values:
            yield row, values


def _xlsx_value(cell: Any) -> object:
    return _error_text(cell.value) if cell.data_type == "e" else cell.value


def _xls_rows(sheet: Any) -> Worksheet:
    import xlrd
    from openpyxl.styles.numbers import is_timedelta_format
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

    book = sheet.book

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return _error_text(xlrd.error_text_from_code.get(cell.value))
        if cell.ctype != xlrd.XL_CELL_DATE:
            return cell.value
        is_duration = is_timedelta_format(book.format_map[book.xf_list[cell.xf_index].format_key].format_str)
        try:
            return from_excel(cell.value, MAC_EPOCH if book.datemode else WINDOWS_EPOCH, is_duration)
        except OverflowError:
            return _OTHER_ERROR

    for row, cells in enumerate(sheet.get_rows(), 1):
        yield row, {place: value(cell) for place, cell in enumerate(cells) if cell.value != ""}


def _ods_rows(table: Any) -> Worksheet:
    """Yield the rows of a sheet, which stores a run of equal rows or cells once."""
    row = 1
    for element in table.get_elements("descendant::table:table-row"):
        values: dict[int, object] = {}
        place = 0
        for cell in element.children:
            count = min(cell.repeated or 1, _MOST_COLUMNS - place)
            value = _ods_value(cell)
            if value is not None:
                values |= dict.fromkeys(range(place, place + count), value)
            place += count
        count = element.repeated or 1
        if values:
            yield from enumerate(repeat(values, min(count, MOST_ROWS + 1)), row)
        row += count


def _ods_value(cell: Any) -> object:
    """The format has no type for an error, and may give one the value 0. But the cell always shows it."""
    try:
        value = cell.value
    except OverflowError:
        return _OTHER_ERROR
    if value:
        return value
    shown = cell.inner_text.strip()
    if shown == NOT_AVAILABLE or ERROR_TEXT.fullmatch(shown):
        return shown
    return NO_VALUE if value is None and cell.formula and not cell.children else value


def _error_text(shown: object) -> str:
    """Return an error's own text if that will be known for an error, and otherwise one that will."""
    return str(shown) if shown == NOT_AVAILABLE or ERROR_TEXT.fullmatch(str(shown)) else _OTHER_ERROR
