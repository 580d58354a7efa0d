"""Unpivots a wide table, which has a row for each unit and a column for each year or date."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from preposterior.records.error_cells import ERROR_TEXT
from preposterior.records.header import moment_in_header
from preposterior.records.sheet import Column, Sheet, Wanted

# A header that holds a year, a date without its year or century, or a spreadsheet's serial number of a date.
_NEARLY_DATED = re.compile(
    r"(?<![0-9])(?:19|20)[0-9]{2}|^X?[0-9]{5}(?:[.,][0-9]+)?$|^X?[0-9]{1,2}[-/.]\w+$|^\w{1,4}[-/ ']?[0-9]{2}$|^#N/A$"
)
_MOST_HEADERS_LISTED = 10


def unpivot(sheet: Sheet, dated_columns: Sequence[Column], wanted: Wanted) -> Sheet:
    """Return a sheet with a record for each cell of the dated columns, even an empty one.

    A record has its row's values of the other columns, and its row's number.
    """
    assert wanted.wide_role is not None
    row_count = len(sheet.rows)
    row_of_record = np.repeat(np.arange(row_count), len(dated_columns))
    moments = _moments(sheet, dated_columns)
    _note_other_headers(sheet)

    code_of_text: dict[str, int] = {}
    cell_codes = []
    for column in dated_columns:
        new_codes = np.array([code_of_text.setdefault(text, len(code_of_text)) for text in column.texts])
        cell_codes.append(new_codes[column.codes])

    columns = {role: column.of_records(row_of_record) for role, column in sheet.columns.items()}
    columns["time"] = Column("the header", moments, np.tile(np.arange(len(moments)), row_count))
    columns[wanted.wide_role] = Column(wanted.wide_role, list(code_of_text), np.column_stack(cell_codes).ravel())
    return replace(
        sheet,
        columns=columns,
        rows=sheet.rows[row_of_record],
        row_hashes=sheet.row_hashes[row_of_record],
        dated_headers=moments,
        unpivoted_roles=("time", wanted.wide_role),
    )


def _moments(sheet: Sheet, dated_columns: Sequence[Column]) -> list[str]:
    """Return the year or the date of each column. If any is a date, they all are."""
    moments = [moment_in_header(column.name) or "" for column in dated_columns]
    repeated = [moment for moment, count in Counter(moments).items() if count > 1]
    if repeated:
        sheet.notes.append(
            f"Several columns are headed {repeated[0]}, and their cells are taken as visits at one time."
        )
    years = [moment for moment in moments if moment.isdigit()]
    if len(years) in (0, len(moments)):
        return moments
    sheet.notes.append(f"Some headers are dates, so a year such as {years[0]} is taken as its 1 January.")
    return [f"{moment}-01-01" if moment.isdigit() else moment for moment in moments]


def _note_other_headers(sheet: Sheet) -> None:
    """Note the unused columns that may hold visits too, since their headers are nearly years or dates."""
    names = [column.name for column in sheet.unused if not column.name.startswith("column ")]
    suspects = [name for name in names if _NEARLY_DATED.search(name) or ERROR_TEXT.fullmatch(name)]
    if suspects:
        listed = ", ".join(map(repr, suspects[:_MOST_HEADERS_LISTED]))
        sheet.notes.append(
            f"A header that is not just a year or a date is not taken for a visit: {listed}. "
            "If such a column holds readings, give it a header such as 2021 or 2021-03-25."
        )
