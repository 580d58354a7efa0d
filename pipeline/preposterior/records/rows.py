"""Gathers the rows below a table's header into columns, and notes the rows that cannot be records."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from preposterior.arrays import Flags, Integers
from preposterior.errors import counted
from preposterior.records.header import Header
from preposterior.records.sheet import TYPED, Column, Options, RecordsError, Sheet, Wanted, tidy
from preposterior.records.wide import unpivot

MOST_ROWS = 5_000_000
MOST_CELLS = 2**28
NO_VALUE = "a formula with no value"
NOT_AVAILABLE = "#N/A"
# An error as a spreadsheet shows it in any language, such as #REF!, #¡VALOR! or Err:502.
ERROR_TEXT = re.compile(rf"#[^\W\d][\w/.]*[!?]|#[¡¿][\w/]+[!?]|#GETTING_DATA|#{{4,}}|Err:[0-9]{{3}}|{NO_VALUE}")
# A column that is not used is judged by this many of its distinct texts.
_TEXTS_SAMPLED = 1000
# A cell that only frames a table: a rule under the header, a code fence, or a database's count of the rows.
_BLANK_OR_FRAME = re.compile(r"|[-=+|: ]*(?:---|===)[-=+|: ]*|```\w*|\([0-9]+ rows?(?: affected)?\)")
_SUMMARY_LABEL = r"(?i)^\s*(?:totals?|subtotal|grand total|sum|average|mean)[\s:]*$"
# Two cells in a row that could be one number with a comma in it, such as 1,234 or <=2,5.
_SPLIT_NUMBER = re.compile(r"(?:^|,)[<=≤ ]*[0-9]{1,3},[0-9.]+,")
# Arrow leaves the quotation marks on a cell that has a space before them.
_QUOTED = re.compile(r' +"(.*)" *', re.DOTALL)


class CellGrid(NamedTuple):
    """The rows below a header. `cells` has an Arrow array of text for each position, and `rows` has their numbers."""

    rows: Integers
    cells: dict[int, Any]


def check_size(row_count: int, column_count: int) -> None:
    if row_count > MOST_ROWS or row_count * column_count > MOST_CELLS:
        raise RecordsError(f"has more than the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells.")


def collect_rows(
    grid: CellGrid,
    header: Header,
    wanted: Wanted,
    options: Options,
    cell_counts: Integers | None = None,
    *,
    is_cut: bool = False,
) -> Sheet:
    """Return the sheet of a grid. Raises RecordsError if no row is a record.

    Blank rows are skipped, and a row of the wrong shape is a fault. A text file gives the `cell_counts` of its rows,
    and `is_cut` if it has no line end after its last.
    """
    encoded = {position: cells.dictionary_encode() for position, cells in grid.cells.items()}
    used = [*(places[0] for places in header.positions.values()), *header.dated]
    is_blank = np.ones(len(grid.rows), bool)
    # Most rows are settled by the first of these columns, and the one with the fewest texts is the quickest.
    for cells in sorted(encoded.values(), key=lambda cells: len(cells.dictionary)):
        is_blank[is_blank] = _passes(cells.filter(is_blank), lambda text: _BLANK_OR_FRAME.fullmatch(tidy(text)))

    sheet = Sheet({}, grid.rows, options, delimiter=header.layout)
    sheet.fault(_summaries(encoded, used), "looks like a summary of the other rows. Remove it.")
    if cell_counts is not None:
        _check_shapes(sheet, grid, header, cell_counts, ~is_blank, is_cut and cell_counts[-1] <= max(used))
    is_record = ~is_blank & sheet.sound
    sheet.rows = grid.rows[is_record]
    if not is_record.any():
        sheet.finish()
        raise RecordsError(f"has a header in row {header.row}, but no records.")
    if not is_record.all():
        encoded = {position: cells.filter(is_record).dictionary_encode() for position, cells in grid.cells.items()}

    def column(position: int, name: str) -> Column:
        return _column(name, encoded[position], header.unit_at(position))

    sheet.columns = {role: column(place, header.cells[place]) for role, (place,) in header.positions.items()}
    dated_columns = [column(position, header.cells[position]) for position in header.dated]
    sheet.unused = list(_unused_columns(encoded, header, used))
    _report_error_cells(sheet, [*sheet.columns.values(), *dated_columns])
    check_size(len(sheet.rows) * len(dated_columns), 1)
    return unpivot(sheet, dated_columns, wanted) if dated_columns else sheet


def _passes(cells: Any, test: Callable[[str], object]) -> Flags:
    """Return whether each cell of an encoded array passes a test, which is made once for each text that occurs."""
    codes = cells.indices.to_numpy()
    occurring = np.flatnonzero(np.bincount(codes))
    results = np.zeros(len(cells.dictionary), bool)
    results[occurring] = [bool(test(text)) for text in cells.dictionary.take(occurring).to_pylist()]
    return np.asarray(results[codes])


def _column(name: str, cells: Any, unit: str | None) -> Column:
    """Return the column of an encoded array, in which the texts that are equal when they are tidy have one code."""
    texts = cells.dictionary.to_pylist()
    codes = cells.indices.to_numpy().astype(np.int64)
    all_text = "".join(texts)
    if all_text.isascii() and all_text.isprintable() and " " not in all_text:
        return Column(name, texts, codes, unit)
    code_of_text: dict[str, int] = {}
    unquoted = (_QUOTED.sub(r"\1", text) if text.startswith(" ") else text for text in texts)
    new_codes = np.array([code_of_text.setdefault(tidy(text), len(code_of_text)) for text in unquoted])
    return Column(name, list(code_of_text), new_codes[codes], unit)


def _unused_columns(encoded: dict[int, Any], header: Header, used: list[int]) -> Iterable[Column]:
    """Yield the other columns, apart from those that have neither a header nor any content."""
    for position in sorted(encoded.keys() - set(used)):
        cells = encoded[position]
        texts = [tidy(text) for text in cells.dictionary[:_TEXTS_SAMPLED].to_pylist()]
        name = header.cells.get(position, "").removeprefix(TYPED)
        if name or any(texts):
            yield Column(name or f"column {position + 1}", texts, cells.indices.to_numpy().astype(np.int64))


def _summaries(encoded: dict[int, Any], used: list[int]) -> Integers:
    """Return the indices of the rows that start with a word such as "Total", and are no records.

    The word may be a value in a column that is not used, such as a kind of failure. A true summary shows itself in
    the used columns, where it has no words, and has gaps or is the only such row and the last.
    """
    from pyarrow import compute

    first = min(encoded)
    is_label = compute.match_substring_regex(encoded[first].dictionary, _SUMMARY_LABEL).to_numpy(zero_copy_only=False)
    rows = np.flatnonzero(is_label[encoded[first].indices.to_numpy()])
    if first in used or not len(rows):
        return rows
    used_cells = [encoded[position].take(rows) for position in used]
    is_full = np.all([_passes(cells, str.strip) for cells in used_cells], axis=0)
    has_word = np.any([_passes(cells, re.compile(r"[^\W\d]").search) for cells in used_cells], axis=0)
    is_at_foot = len(rows) == 1 and not _passes(encoded[first][rows[0] + 1 :], str.strip).any()
    return np.asarray(rows[(~is_full | is_at_foot) & ~has_word])


def _check_shapes(
    sheet: Sheet, grid: CellGrid, header: Header, counts: Integers, is_filled: Flags, is_cut: bool
) -> None:
    """Note the rows of a text file whose cells cannot be matched with the header. A short row is blank at its end."""
    from pyarrow import compute

    width = len(header.cells)
    for cells in grid.cells.values():
        if b"\n" in cells.buffers()[-1].to_pybytes():
            # A comma in a sentence has a space after it.
            delimiters = compute.count_substring_regex(cells, f"[{header.layout}][^ ]").to_numpy()
            has_lines = compute.match_substring(cells, "\n").to_numpy(zero_copy_only=False)
            swallowing = np.flatnonzero(has_lines & (delimiters >= max(width - 1, 1)) & (header.layout != " "))
            sheet.fault(swallowing, "has a quotation mark that takes the rows after it into one cell. Remove it.")

    is_filled = is_filled & sheet.sound
    is_long = is_filled & (counts > width)
    if is_long.any():
        has_extra_text = is_long & _passes(grid.cells[width].dictionary_encode(), str.strip)
        for count in np.unique(counts[has_extra_text]).tolist():
            rows = np.flatnonzero(has_extra_text & (counts == count))
            sheet.fault(rows, f"has {count:,} cells, but the header has {width}.")
        # If every record has empty cells too many, they are only trailing delimiters.
        if header.layout == "," and not is_long[is_filled].all():
            rows = np.flatnonzero(is_long & ~has_extra_text)
            lines = map(",".join, zip(*(cells.take(rows).to_pylist() for cells in grid.cells.values()), strict=True))
            is_split = np.array([_SPLIT_NUMBER.search(line) is not None for line in lines], bool)
            sheet.fault(rows[is_split], "has more cells than the other rows. Is there a comma in a number?")

    is_short = is_filled & (counts < max(position for position, name in header.cells.items() if name) + 1)
    if header.layout == " ":
        # Between spaces, nothing shows which of a row's cells is the missing one.
        sheet.fault(np.flatnonzero(is_short), f"has fewer cells than the header's {width}. Write NA for a blank.")
    elif is_cut and is_short[-1] and is_short.sum() == 1:
        cause = f"has {counted(counts[-1], 'cell')}, and the file ends there. If it was not cut short, end the line."
        sheet.fault(np.flatnonzero(is_short), cause)


def _report_error_cells(sheet: Sheet, columns: list[Column]) -> None:
    """Note a fault in each cell that holds a spreadsheet's error, which could otherwise pass for a name."""
    for column in columns:
        if ERROR_TEXT.search("\n".join(column.texts)):
            is_error = np.array([ERROR_TEXT.fullmatch(text) is not None for text in column.texts])
            sheet.refuse(column, is_error[column.codes], "so mend or compute it in the spreadsheet.")
