"""Reads the cells of a spreadsheet workbook, with Calamine."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence

from preposterior.errors import suggestion
from preposterior.records.sheet import RecordsError

# An xlsx file is a zip archive of XML files. The older xls is an OLE compound file.
_ZIP_SIGNATURE = b"PK\3\4"
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_WORKSHEET_PATH = re.compile(r"xl/worksheets/[^/]+\.xml")
# In a worksheet, <c> is a cell, with its address in r and its type in t. It holds a formula <f> and a value <v>.
_ERROR_CELL = re.compile(rb'(<c [^>]*\bt=)"e"')
_UNCOMPUTED_CELL = re.compile(
    rb'<c (r="\w+")(?![^>]*\bt="str")[^>]*>'  # A cell whose type is not text, since a text may rightly be empty,
    rb"<f\b[^>]*(?:/>|>[^<]*</f>)"  # with a formula,
    rb"(?:<v ?/>|<v></v>)?</c>"  # and with an empty value or none.
)


def is_workbook(data: bytes) -> bool:
    """Return whether a file starts as a workbook does, whatever its name is."""
    return data.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))


def worksheets(data: bytes, chosen: str | None, most_bytes: int) -> dict[str, Sequence[Sequence[object]]]:
    """Return the rows of the `chosen` sheet, or else of every sheet, by the sheet's name. Raises RecordsError.

    `most_bytes` limits the size to which the workbook may unpack.
    """
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(_ZIP_SIGNATURE):
            data = _with_bad_cells_as_text(data, most_bytes)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if chosen is not None and chosen not in book.sheet_names:
            raise RecordsError(f"has no sheet {chosen!r}. {suggestion(chosen, book.sheet_names)}")
        names = book.sheet_names if chosen is None else [chosen]
        # Empty rows at the top are kept, so that a message numbers the rows as the spreadsheet does.
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise RecordsError(f"is not a workbook that can be read: {error}. Save it as xlsx or CSV.") from None


def _with_bad_cells_as_text(data: bytes, most_bytes: int) -> bytes:
    """Return a copy of an xlsx file in which errors such as #REF!, and formulas that were never computed, are text.

    Calamine would read both as empty cells, which would pass for missing values.
    """
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked_bytes = sum(member.file_size for member in archive.infolist())
    if unpacked_bytes > most_bytes:
        raise RecordsError(f"unpacks to more than the limit of {most_bytes >> 20:,} MB. Save it as CSV.")

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        # An archive can list a name twice.
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            if _WORKSHEET_PATH.fullmatch(name) and (b't="e"' in content or b"<f" in content):
                content = _UNCOMPUTED_CELL.sub(rb'<c \1 t="str"><v>a formula with no value</v></c>', content)
                content = _ERROR_CELL.sub(rb'\1"str"', content)
            copy.writestr(name, content)
    return buffer.getvalue()
