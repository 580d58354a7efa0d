"""The cells of a workbook's sheets."""

import io
import re
import zipfile
import zlib
from typing import Any

from preposterior.errors import suggestion
from preposterior.records.sheet import RecordsError

_ERROR = re.compile(rb'(<c [^>]*\bt=)"e"')
_UNCOMPUTED = re.compile(rb'<c (r="\w+")(?![^>]*\bt="str")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml")


def worksheets(data: bytes, chosen: str | None, most_bytes: int) -> dict[str, list[list[Any]]]:
    """The rows of the `chosen` sheet, or of each."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_spelt_out(data, most_bytes) if data[:2] == b"PK" else data))
        if chosen is not None and chosen not in book.sheet_names:
            raise RecordsError(f"has no sheet {chosen!r}. {suggestion(chosen, book.sheet_names)}")
        names = [name for name in book.sheet_names if chosen in (None, name)]
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise RecordsError(f"is not a workbook that can be read: {error}. Save it as xlsx or CSV.") from None


def _spelt_out(data: bytes, most_bytes: int) -> bytes:
    """With errors such as #REF!, and formulas never computed, as text. Calamine would read them as empty cells."""
    source, copy = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    if sum(each.file_size for each in source.infolist()) > most_bytes:
        raise RecordsError(f"unpacks to more than the limit of {most_bytes >> 20:,} MB. Save it as CSV.")
    with zipfile.ZipFile(copy, "w") as target:
        for name in dict.fromkeys(source.namelist()):
            part = source.read(name)
            if _SHEET.fullmatch(name) and (b't="e"' in part or b"<f" in part):
                part = _UNCOMPUTED.sub(rb'<c \1 t="str"><v>a formula with no value</v></c>', part)
                part = _ERROR.sub(rb'\1"str"', part)
            target.writestr(name, part)
    return copy.getvalue()
