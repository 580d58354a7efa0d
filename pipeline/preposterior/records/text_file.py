"""Reads the table in a text file. chardet finds its encoding, and Arrow splits it into cells."""

import csv
import io
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from preposterior.arrays import Integers
from preposterior.records.header import Header, Row, find_header
from preposterior.records.rows import CellGrid, check_size, collect_rows
from preposterior.records.sheet import Options, RecordsError, Sheet, Wanted

DELIMITERS = ",;\t| "
# A few names cannot tell one code page from another, so any but the Western one must be named.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252")


def read_text(data: bytes, wanted: Wanted, options: Options) -> Sheet:
    """Return the wanted columns of the table in a text file. Raises RecordsError."""
    import chardet

    encoding = (
        options.encoding or chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)["encoding"]
    )
    if encoding is None:
        raise RecordsError('is neither text nor a workbook. If it is text, set encoding, as in encoding = "utf-8".')
    try:
        streams = {delimiter: io.TextIOWrapper(io.BytesIO(data), encoding) for delimiter in DELIMITERS}
        header = find_header({delimiter: _rows(stream, delimiter) for delimiter, stream in streams.items()}, wanted)
        body = streams[header.layout].read()
        check_size(body.count("\n"), len(header.cells))
        grid, cell_counts = _split(body, header)
    except (LookupError, UnicodeError) as error:
        raise RecordsError(f'cannot be read as text: {error}. Set encoding, as in encoding = "cp1251".') from None
    except csv.Error as error:
        raise RecordsError(f"cannot be split into cells: {error}. Is a quotation mark never closed?") from None

    has_row_names = _has_row_names(grid, cell_counts, header)
    if has_row_names:
        grid = CellGrid(grid.rows, {position - 1: cells for position, cells in grid.cells.items() if position})
        cell_counts = cell_counts - 1
    sheet = collect_rows(grid, header, wanted, options, cell_counts, is_cut=body[-1:] not in "\n")
    if has_row_names:
        sheet.remarks.append("Each row starts with its number, which has no header, as R writes them.")
    if not body.isascii() and not encoding.lower().startswith("utf"):
        name = next((text for column in sheet.columns.values() for text in column.texts if not text.isascii()), None)
        example = f", which gives {name!r}. If that is garbled, set encoding" if name else ""
        sheet.remarks.append(f"It is read as {encoding}{example}.")
    return sheet


def _rows(lines: io.TextIOBase, delimiter: str) -> Iterator[Row]:
    """Yield the rows one by one, so that a wrong delimiter costs only the few in which the header is sought."""
    for row, cells in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1):
        yield row, dict(enumerate(cells))


def _split(body: str, header: Header) -> tuple[CellGrid, Integers]:
    """Return the cells of the rows below the header, and how many each row has.

    Arrow takes only the rows that are as wide as the header, and hands the others back. Those are split as the header
    was, and keep up to one cell more than it has.
    """
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    width = len(header.cells)
    uneven_rows: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        uneven_rows[row.number - 1] = row.text
        return "skip"

    names = [str(position) for position in range(width)]
    content = body.encode() or b"\n"
    table = arrow_csv.read_csv(
        pa.BufferReader(content),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
        arrow_csv.ParseOptions(
            delimiter=header.layout, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    columns = [column.combine_chunks() for column in table.columns]
    cell_counts = np.full(len(table) + len(uneven_rows), width)
    if uneven_rows:
        uneven = list(csv.reader(uneven_rows.values(), delimiter=header.layout, skipinitialspace=True))
        uneven_indices = list(uneven_rows)
        cell_counts[uneven_indices] = list(map(len, uneven))
        order = np.argsort(np.concatenate([np.delete(np.arange(len(cell_counts)), uneven_indices), uneven_indices]))
        uneven_columns = [[cells[place] if place < len(cells) else "" for cells in uneven] for place in range(width)]
        uneven_columns.append(["".join(cells[width:]) for cells in uneven])
        columns.append(pa.repeat("", len(table)))
        columns = [
            pa.concat_arrays([even, pa.array(cells, pa.string())]).take(order)
            for even, cells in zip(columns, uneven_columns, strict=True)
        ]
    return CellGrid(header.row + 1 + np.arange(len(cell_counts)), dict(enumerate(columns))), cell_counts


def _has_row_names(grid: CellGrid, cell_counts: Integers, header: Header) -> bool:
    """Return whether each row starts with its number, for which the header has no cell.

    A decimal comma also gives every row one more cell, so between commas the numbers must count the rows.
    """
    width = len(header.cells)
    is_wider = cell_counts == width + 1
    if not is_wider.any() or not any(map(str.strip, grid.cells[width].to_pylist())):
        return False
    first_cells = grid.cells[0].to_pylist()
    names = [name for name, fits in zip(first_cells, is_wider.tolist(), strict=True) if fits or name]
    if len(names) > is_wider.sum() or not all(name.isascii() and name.isdigit() for name in names):
        return False
    steps = {int(later) - int(earlier) for earlier, later in pairwise(names)}
    counts_rows = int(names[0]) <= 1 and steps <= {1}
    # A part of a table keeps the numbers that its rows had in the whole.
    return counts_rows or (header.layout != "," and min(steps, default=0) > 0)
