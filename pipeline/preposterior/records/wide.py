"""Unpivots a wide table, which has a row for each unit and a column for each year or date."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from preposterior.records.header import moment_in_header
from preposterior.records.sheet import Column, Sheet, Wanted


def unpivot(sheet: Sheet, dated_columns: Sequence[Column], wanted: Wanted) -> Sheet:
    """Return a sheet with a record for each cell of the dated columns, even an empty one.

    A record has its row's values of the other columns, and its row's number.
    """
    assert wanted.wide_role is not None
    row_count = len(sheet.rows)
    row_of_record = np.repeat(np.arange(row_count), len(dated_columns))
    moments = [moment_in_header(column.name) or "" for column in dated_columns]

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
