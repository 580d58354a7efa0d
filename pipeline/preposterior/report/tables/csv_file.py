"""Writes a table as CSV, in which a user's text stays text when a spreadsheet opens it.

Each label is quoted once and each column is formatted at once, which is several times as fast as `csv.writer` on the
million rows that a sweep can have.
"""

import codecs
import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

_ROWS_AT_ONCE = 2**14
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')


def csv_bytes(
    header: Sequence[str], labels_by_column: Sequence[Sequence[str]], columns: Sequence[NDArray[Any]]
) -> bytes:
    """Return a file with a row for each combination of the labels, which the values in the `columns` follow.

    It starts with a byte-order mark, by which spreadsheets know UTF-8.
    """
    labels = itertools.product(*([_field(label) + "," for label in texts] for texts in labels_by_column))
    pieces = [",".join(map(_field, header)) + "\r\n"]
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        values = map(
            ",".join, zip(*(_fields(column[start : start + _ROWS_AT_ONCE]) for column in columns), strict=True)
        )
        # A row that is one empty field needs its quotes, or it would be read as no row.
        rows = [("".join(next(labels)) + text or '""') + "\r\n" for text in values]
        pieces.append("".join(rows))
    return codecs.BOM_UTF8 + "".join(pieces).encode(errors="replace")


def _fields(column: NDArray[Any]) -> list[str]:
    if column.dtype.kind == "f":
        return ("%.10g," * len(column) % tuple(column.tolist())).replace("nan", "").split(",")[:-1]
    return [_field(str(value)) if isinstance(value, str | int) else _number(value) for value in column.tolist()]


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.10g}"


def _field(text: str) -> str:
    text = _escape_formula(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. A signed number needs none."""
    if not text.lstrip().startswith(("=", "+", "-", "@")):
        return text
    try:
        float(text)
    except ValueError:
        return f"'{text}"
    return text
