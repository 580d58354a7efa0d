"""Unpivots a wide table, which has a row for each unit and a column for each year or date."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from preposterior.errors import listed
from preposterior.records.dates import MONTH_NAME
from preposterior.records.header import moment_in_header
from preposterior.records.sheet import Column, Sheet, Wanted

# A header that holds a year, a spreadsheet's serial number or error, or a date without its year or its century.
_NEARLY_DATED = re.compile(
    rf"(?<![0-9])(?:1[89]|20)[0-9]{{2}}|^X?[0-9]{{5}}(?:[.,][0-9]+)?$|^#\S+[!?A]$|^X?[0-9]{{1,2}}[-/.]\w+$"
    rf"|^(?:{MONTH_NAME}|FY|Q[1-4]|')?[-/ ']?[0-9]{{2}}$",
    re.IGNORECASE,
)


def unpivot(sheet: Sheet, dated_columns: Sequence[Column], wanted: Wanted) -> Sheet:
    """Return a sheet with a record for each cell of the dated columns, even an empty one.

    A record has its row's values of the other columns, and its row's number.
    """
    assert wanted.wide_role is not None
    row_count = len(sheet.rows)
    row_of_record = np.repeat(np.arange(row_count), len(dated_columns))
    moments = _moments(sheet, dated_columns)
    _doubt_other_headers(sheet)

    def by_record(column: Column) -> Column:
        return replace(column, codes=column.codes[row_of_record])

    texts, codes = np.unique(
        np.array([text for column in dated_columns for text in column.texts], object), return_inverse=True
    )
    offsets = np.cumsum([0, *(len(column.texts) for column in dated_columns[:-1])])
    cell_codes = codes[np.column_stack([column.codes for column in dated_columns]) + offsets]
    columns = {role: by_record(column) for role, column in sheet.columns.items()}
    columns["time"] = Column("the header", moments, np.tile(np.arange(len(moments)), row_count))
    columns[wanted.wide_role] = Column(wanted.wide_role, texts.tolist(), cell_codes.ravel())
    return replace(
        sheet,
        columns=columns,
        rows=sheet.rows[row_of_record],
        unused=list(map(by_record, sheet.unused)),
        dated_headers=moments,
    )


def _moments(sheet: Sheet, dated_columns: Sequence[Column]) -> list[str]:
    """Return the year or the date of each column. If any is a date, they all are."""
    moments = [moment_in_header(column.name) or "" for column in dated_columns]
    years = [moment for moment in moments if moment.isdigit()]
    if len(years) in (0, len(moments)):
        return moments
    sheet.remarks.append(f"Some headers are dates, so a year such as {years[0]} stands for its 1 January.")
    return [f"{moment}-01-01" if moment.isdigit() else moment for moment in moments]


def _doubt_other_headers(sheet: Sheet) -> None:
    """Ask about the unused columns that may hold visits too, since their headers are nearly years or dates."""
    names = [column.name for column in sheet.unused if any(column.texts) and not column.name.startswith("column ")]
    suspects = [repr(name) for name in names if _NEARLY_DATED.search(name)]
    if suspects:
        sheet.doubt(
            "dated-header",
            f"has {listed(suspects)} beside its years or dates. To read the visits in a column, give it a header such "
            "as 2021 or 2021-03-25.",
            "they hold no visits",
        )
