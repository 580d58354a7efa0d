"""Lays out the text of a table for a reader: it names states and moves, and blanks the labels that repeat.

A column of transition 1 may be `worn>failed` for one component and `stuck>broken` for the next. The rows of such a
table are sorted into blocks that share a header, and each block is shown as a table of its own.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from xarray import DataArray

from preposterior.report.state_names import StateNames
from preposterior.report.tables.notation import LONG_CELL
from preposterior.report.tables.summary import RenderedTable
from preposterior.report.wording import full_text, label_texts

# The name of each column's move, or None where it has no name.
_MoveNames = tuple[str | None, ...]


class TextRow(NamedTuple):
    """A row's stored labels, its values as text, and which of the values are missing."""

    labels: tuple[str, ...]
    cells: list[str]
    missing: list[bool]


class TextCells(NamedTuple):
    """A table as text, before any naming. If a dimension runs `across` it, `column_labels` are its stored labels."""

    label_header: list[str]
    value_header: list[str]
    across: str | None
    column_labels: list[str]
    rows: list[TextRow]


class Naming(NamedTuple):
    """Where a table's names come from.

    Attributes:
        moves: The names of the whole store.
        shared_labels: The labels that hold for all the table's rows, and so may not be among its columns.
        state_name: The table's coordinate of that name, if it has one.
    """

    moves: StateNames
    shared_labels: Mapping[str, str]
    state_name: DataArray | None


def lay_out_blocks(name: str, title: str, table: TextCells, naming: Naming, note: str) -> list[RenderedTable]:
    """Return the blocks of a table, of which there is at least one. The `note` on the whole table follows the last."""
    groups = _rows_by_move_names(table, naming)
    has_named_moves = any(any(move_names) for move_names in groups)
    blocks: list[RenderedTable] = []
    for move_names, rows in groups.items():
        block = table._replace(rows=rows)
        columns = _columns_of_block(block, move_names) if has_named_moves else range(len(move_names))
        value_header = [move_names[column] or table.value_header[column] for column in columns]
        header = table.label_header + value_header
        block_title = f"{title} (continued)" if blocks else title
        lines = _lines(block, columns, naming)
        blocks.append(RenderedTable(name, block_title, header, lines, len(table.label_header), note=""))
    blocks[-1] = blocks[-1]._replace(note=note)
    return blocks


def _labels_of(row: TextRow, table: TextCells, naming: Naming) -> dict[str, str]:
    return {**naming.shared_labels, **dict(zip(table.label_header, row.labels, strict=True))}


def _rows_by_move_names(table: TextCells, naming: Naming) -> dict[_MoveNames, list[TextRow]]:
    """Group the rows by the names that they give to the columns. A group that is only padding is left out."""
    no_names = (None,) * len(table.value_header)
    if table.across is None or not table.rows:
        return {no_names: table.rows}
    groups: dict[_MoveNames, list[TextRow]] = {}
    for row in table.rows:
        labels = _labels_of(row, table, naming)
        move_names = tuple(naming.moves.column_label(table.across, label, labels) for label in table.column_labels)
        groups.setdefault(move_names, []).append(row)
    with_values = {names: rows for names, rows in groups.items() if not all(all(row.missing) for row in rows)}
    return with_values or groups


def _columns_of_block(block: TextCells, move_names: _MoveNames) -> Sequence[int]:
    """Leave out the empty columns of the transitions that only other components have, unless none would remain."""
    columns = range(len(move_names))
    in_use = [column for column in columns if move_names[column] or not all(row.missing[column] for row in block.rows)]
    return in_use or columns


def _lines(block: TextCells, columns: Sequence[int], naming: Naming) -> list[list[str]]:
    """Write each row as its named labels and then its values in these columns."""
    state_names = _state_names_by_labels(block, naming.state_name)
    lines = []
    labels_above: Sequence[str] = ()
    for row in block.rows:
        labels = _named_labels(row, block, naming, state_names)
        cells = [*_blank_repeats(labels, labels_above), *(row.cells[column] for column in columns)]
        lines.append([_allow_wrapping(cell) for cell in cells])
        labels_above = labels
    return lines


def _state_names_by_labels(table: TextCells, state_name: DataArray | None) -> dict[tuple[str, ...], str]:
    """Return the coordinate `state_name` by the labels of its dimensions, or nothing unless all run down the table."""
    if state_name is None or not state_name.dims or not set(state_name.dims) <= set(table.label_header):
        return {}
    combinations = itertools.product(*(label_texts(state_name, str(dimension)) for dimension in state_name.dims))
    return dict(zip(combinations, map(full_text, state_name.values.flat), strict=True))


def _named_labels(
    row: TextRow, table: TextCells, naming: Naming, state_names: Mapping[tuple[str, ...], str]
) -> list[str]:
    """Write a row's move and its state by their names."""
    labels = _labels_of(row, table, naming)
    named = [
        naming.moves.move_label(dimension, label, labels) or label
        for dimension, label in zip(table.label_header, row.labels, strict=True)
    ]
    if naming.state_name is not None and state_names:
        # The coordinate's last dimension is the state, and others such as the component may come before it.
        dimensions = [str(dimension) for dimension in naming.state_name.dims]
        number = labels[dimensions[-1]]
        name = state_names.get(tuple(labels[dimension] for dimension in dimensions), "")
        if name not in ("", number):
            named[table.label_header.index(dimensions[-1])] = name
    return named


def _blank_repeats(labels: Sequence[str], labels_above: Sequence[str]) -> list[str]:
    """Blank the labels before the first that differs from the row above. If none differs, all are kept."""
    for column, (label, label_above) in enumerate(zip(labels, labels_above, strict=False)):
        if label != label_above:
            return [""] * column + list(labels[column:])
    return list(labels)


def _allow_wrapping(cell: str) -> str:
    """Put spaces into a long name of a plan, such as `pump+valve+…`, so that a line can break there."""
    return cell.replace("+", " + ") if len(cell) > LONG_CELL else cell
