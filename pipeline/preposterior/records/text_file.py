"""Reads the table in a text file, whichever way its cells are parted."""

from collections.abc import Sequence
from itertools import chain, islice, pairwise

from preposterior.records.delimited import DELIMITERS, DelimitedRows
from preposterior.records.header import Header, NoHeaderError, Rows, find_header
from preposterior.records.rows import ShortRows, collect_rows
from preposterior.records.sheet import Options, Sheet, Wanted
from preposterior.records.spaced import SPACE, spaced_rows

_ROWS_SAMPLED = 1000
_ROW_NAMES = "row names"


def read_text(text: str, wanted: Wanted, options: Options) -> Sheet:
    """Return the wanted columns of the table in a text. Raises RecordsError."""
    header, rows, is_aligned = _find_table(text, wanted)
    first_rows = list(islice(rows, _ROWS_SAMPLED))
    has_row_names = _has_row_names(text, header, first_rows)
    if has_row_names:
        header = header.after_column(_ROW_NAMES)

    # Between spaces, nothing shows which of a row's cells is the missing one.
    short_rows = ShortRows(
        are_faults=header.layout == SPACE and not is_aligned, ends_within_line=text[-1] not in "\r\n"
    )
    sheet = collect_rows(chain(first_rows, rows), header, wanted, options, short_rows)
    if has_row_names:
        sheet.notes.append(
            "Each row has one more cell than the header, so its first cell is taken as a row name, as R writes them, "
            "and is not used. To use that column, give it a header."
        )
    if is_aligned and short_rows.ends_within_line and not _last_line_reaches_last_column(text, header):
        sheet.notes.append("The last row stops early and has no line end. Check that the file was not cut short.")
    return sheet


def _find_table(text: str, wanted: Wanted) -> tuple[Header, Rows, bool]:
    """Return the header, the rows after it, and whether they stand in aligned columns."""
    layouts = {delimiter: DelimitedRows(text, delimiter) for delimiter in DELIMITERS}
    try:
        header = find_header(layouts, wanted)
    except NoHeaderError as delimited_error:
        # Spaces come last, since they also part the words of any title.
        if delimited_error.nearest.positions:
            raise
        try:
            return spaced_rows(text, wanted)
        except NoHeaderError as spaced_error:
            raise (spaced_error if len(delimited_error.nearest.cells) <= 1 else delimited_error) from None
    rows = layouts[header.layout]
    rows.width = len(header.cells)
    return header, rows, False


def _has_row_names(text: str, header: Header, first_rows: list[Sequence[str]]) -> bool:
    """Return whether each row starts with a name of its own, for which the header has no cell.

    A decimal comma, or a last column with no header, also gives every row one more cell. So the names must be quoted,
    or count the rows.
    """
    records = [cells for cells in first_rows if any(map(str.strip, cells))]
    # The last row may have been cut short.
    whole_records = records[:-1] or records
    if not records or any(len(cells) != len(header.cells) + 1 for cells in whole_records):
        return False
    names = [cells[0] for cells in records]
    if len(set(names)) < len(names) or not any(cells[-1].strip() for cells in whole_records):
        return False
    if f'\n"{names[0]}"{header.layout}' in text or f'\r"{names[0]}"{header.layout}' in text:
        return True
    if not all(name.isascii() and name.isdigit() for name in names):
        return False
    steps = {int(later) - int(earlier) for earlier, later in pairwise(names)}
    counts_rows = int(names[0]) <= 1 and steps <= {1}
    # A part of a table keeps the numbers that its rows had in the whole.
    return counts_rows or (header.layout != "," and min(steps, default=0) > 0)


def _last_line_reaches_last_column(text: str, header: Header) -> bool:
    """Return whether the last line of a table in aligned columns reaches its last header."""
    lines = text.expandtabs().splitlines()
    return len(lines[-1]) > lines[header.row - 1].rfind(header.cells[-1])
