"""Lays a table out as lines of text that fit a terminal.

Long text wraps. Numbers are never cut: the columns that do not fit follow below in another block, which repeats the
labels. Widths count the cells of a terminal, of which a character may take two. Rich's tables would cut the numbers
of a wide table, and pandas' would wrap no text.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rich.cells import cell_len

from preposterior.errors import printable
from preposterior.report.tables.notation import LONG_CELL

_GAP = "  "
_NARROWEST_LABEL = 4


@dataclass
class _Column:
    """A column's `cells`, of which the first is its header."""

    cells: list[str]
    width: int
    aligns_left: bool

    def wrap(self, row: int) -> list[str]:
        """Break one cell into lines that fit the column."""
        cell = self.cells[row]
        if cell_len(cell) <= self.width:
            return [cell]

        import textwrap

        return textwrap.wrap(cell, self.width) or [""]

    def pad(self, text: str) -> str:
        padding = " " * (self.width - cell_len(text))
        return text + padding if self.aligns_left else padding + text


def table_lines(header: Sequence[str], rows: Sequence[Sequence[str]], label_columns: int, width: int) -> Iterator[str]:
    """Yield the lines of a table for a terminal of this width. The first `label_columns` columns name the rows."""
    widest_column = max(width // 3, LONG_CELL)
    columns = []
    for position, raw_cells in enumerate(zip(header, *rows, strict=True)):
        cells = [printable(cell) for cell in raw_cells]
        natural_width = max(map(cell_len, cells))
        is_text = position < label_columns or natural_width > LONG_CELL
        columns.append(_Column(cells, min(natural_width, widest_column), aligns_left=is_text))

    labels = columns[:label_columns]
    values = columns[label_columns:]
    _narrow_labels(labels, values, width)
    for position, block in enumerate(_split_into_blocks(labels, values, width)):
        if position > 0:
            yield ""
        yield from _row_lines(block, 0)
        yield "─" * _total_width(block)
        for row in range(1, len(rows) + 1):
            yield from _row_lines(block, row)


def _total_width(columns: Sequence[_Column]) -> int:
    return sum(column.width for column in columns) + len(_GAP) * (len(columns) - 1)


def _narrow_labels(labels: Sequence[_Column], values: Sequence[_Column], width: int) -> None:
    """Narrow the widest columns of labels until any one column of values fits beside them, as far as they allow."""
    if not labels:
        return
    widest_value = max(values, key=lambda column: column.width)
    while _total_width([*labels, widest_value]) > width:
        widest_label = max(labels, key=lambda column: column.width)
        if widest_label.width <= _NARROWEST_LABEL:
            return
        widest_label.width -= 1


def _split_into_blocks(labels: Sequence[_Column], values: Sequence[_Column], width: int) -> list[list[_Column]]:
    """Share the columns of values out among blocks that fit the width. Each has the labels and at least one value."""
    blocks: list[list[_Column]] = []
    for column in values:
        if blocks and _total_width([*blocks[-1], column]) <= width:
            blocks[-1].append(column)
        else:
            blocks.append([*labels, column])
    return blocks


def _row_lines(block: Sequence[_Column], row: int) -> Iterator[str]:
    """Yield the lines of one row, which are several if a cell wraps."""
    wrapped_cells = [column.wrap(row) for column in block]
    for texts in itertools.zip_longest(*wrapped_cells, fillvalue=""):
        padded = [column.pad(text) for column, text in zip(block, texts, strict=True)]
        yield _GAP.join(padded).rstrip()
