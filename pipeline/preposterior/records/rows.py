"""Gathers the rows below a table's header into columns, and notes the rows that cannot be records."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from preposterior.errors import counted
from preposterior.records.delimited import DELIMITERS
from preposterior.records.error_cells import ERROR_TEXT, NOT_AVAILABLE
from preposterior.records.header import Header, Rows
from preposterior.records.sheet import TYPED, Column, Options, RecordsError, Sheet, Wanted, row_list, tidy
from preposterior.records.wide import unpivot

MOST_ROWS = 5_000_000
MOST_ROWS_NOTED = 10
_ROWS_PER_BATCH = 256
# The columns that are not used are judged by this many rows.
_ROWS_SAMPLED = 1000
_SUMMARY_LABELS = frozenset({"total", "totals", "subtotal", "grand total", "sum", "average", "mean"})
_LONGEST_SUMMARY_LABEL = 15
_LETTER = re.compile(r"[^\W\d]")
# Two cells in a row that could be one number with a comma in it, such as 1,234 or <=2,5.
_SPLIT_NUMBER = re.compile(r"(?:^|,)[<=≤ ]*[0-9]{1,3},[0-9.]+,")


class ShortRows(NamedTuple):
    """How to take the rows of a text file that have fewer cells than the header. By default the rest are blank."""

    are_faults: bool
    # The file has no line end after its last row, as one that was cut short has none.
    ends_within_line: bool


def check_row_count(count: int) -> None:
    if count > MOST_ROWS:
        raise RecordsError(f"has more than the limit of {MOST_ROWS:,} rows.")


def collect_rows(
    rows: Rows, header: Header, wanted: Wanted, options: Options, short_rows: ShortRows | None = None
) -> Sheet:
    """Return the sheet of the rows that follow the header.

    Blank rows are skipped, and a row of the wrong shape is noted as a fault. Raises RecordsError if no row is a record.
    """
    encoders = {role: _ColumnEncoder(wanted.names[role], places[0]) for role, places in header.positions.items()}
    dated_encoders = [_ColumnEncoder(header.cells[position], position) for position in header.dated]
    all_encoders = [*encoders.values(), *dated_encoders]
    fewest_cells = max(encoder.position for encoder in all_encoders) + 1
    first_records: list[Sequence[str]] = []
    row_hashes: list[int] = []
    header_width = len(header.cells)
    named_width = max(position for position, cell in enumerate(header.cells) if cell.strip()) + 1
    cell_counts_of_short_rows: dict[int, int] = {}
    record_rows: list[int] = []
    faults: dict[str, list[int]] = {}
    wide_row_count = 0
    rows_with_split_numbers: list[int] = []

    # Working in batches lets each column be encoded in one tight loop, without holding all the rows in memory.
    numbered_rows = enumerate(rows, header.row + 1)
    while batch := list(islice(numbered_rows, _ROWS_PER_BATCH)):
        records = []
        for row, cells in batch:
            # The first cell settles most rows, and is much quicker to test than all of them.
            starts_with_text = cells and cells[0].strip()
            if not starts_with_text and not tidy("".join(cells)):
                continue
            cell_count = len(cells)
            if cell_count < named_width:
                cells = [*cells, *[""] * (header_width - cell_count)]
            fault = _why_not_a_record(cells, header)
            if cell_count < named_width and short_rows is not None and fault is None:
                if short_rows.are_faults:
                    fault = (
                        f"has {counted(cell_count, 'cell')}, but the header has {header_width}. Write NA for a blank."
                    )
                else:
                    cell_counts_of_short_rows[row] = cell_count
            if fault is not None:
                faults.setdefault(fault, []).append(row)
                continue
            records.append(cells)
            record_rows.append(row)
            if len(cells) > header_width:
                wide_row_count += 1
                if header.layout == "," and _SPLIT_NUMBER.search(",".join(cells)):
                    rows_with_split_numbers.append(row)
        for encoder in all_encoders:
            encoder.extend(records)
        row_hashes += map(_hash_of_row, records)
        if len(first_records) < _ROWS_SAMPLED:
            first_records += records
        check_row_count(len(record_rows) * max(len(dated_encoders), 1))

    # The extra cells of a wide record are empty. If every record has them, they are only trailing delimiters.
    if rows_with_split_numbers and wide_row_count < len(record_rows):
        faults["has more cells than the other rows. Is there a comma in a number?"] = rows_with_split_numbers

    columns = {role: encoder.column() for role, encoder in encoders.items()}
    sheet = Sheet(
        columns=columns,
        rows=np.array(record_rows, np.int64),
        options=options,
        row_hashes=np.array(row_hashes, np.int64),
        unused=_unused_columns(header, {encoder.position for encoder in all_encoders}, first_records),
        delimiter=header.layout,
        faults=faults,
    )
    if not record_rows:
        sheet.finish()
        raise RecordsError(f"has a header in row {header.row}, but no records.")
    if short_rows is not None and cell_counts_of_short_rows:
        _report_short_rows(sheet, header, cell_counts_of_short_rows, short_rows, fewest_cells)
    dated_columns = [encoder.column() for encoder in dated_encoders]
    _report_error_cells(sheet, [*columns.values(), *dated_columns])
    return unpivot(sheet, dated_columns, wanted) if dated_columns else sheet


def _report_short_rows(
    sheet: Sheet, header: Header, cell_counts: dict[int, int], short_rows: ShortRows, fewest_cells: int
) -> None:
    """Note the short rows, and any sign that the file was cut. A row needs `fewest_cells` to reach the used columns."""
    rows = list(cell_counts)
    last_row = int(sheet.rows[-1])
    is_only_last = rows == [last_row]
    shortfall = f"has {counted(cell_counts[rows[-1]], 'cell')}, but the header has {len(header.cells)}"
    if is_only_last and short_rows.ends_within_line and cell_counts[last_row] < fewest_cells and not header.dated:
        cause = f"{shortfall}, and the file ends within it. If the file was not cut short, add the empty cells."
        sheet.fault([len(sheet.rows) - 1], cause)
        return
    if not header.dated:
        verb = "has" if len(rows) == 1 else "have"
        sheet.notes.append(
            f"{counted(len(rows), 'row')} {verb} fewer cells than the header, so the cells missing at the end are "
            f"taken as blank: {row_list(rows, MOST_ROWS_NOTED)}."
        )
    if is_only_last or (rows[-1] == last_row and short_rows.ends_within_line):
        sheet.notes.append(f"The last row, row {last_row}, {shortfall}. Check that the file was not cut short.")


def _report_error_cells(sheet: Sheet, columns: Sequence[Column]) -> None:
    """Note a fault in each cell that holds a spreadsheet's error, which could otherwise pass for a name."""
    is_not_available = np.zeros(len(sheet.rows), bool)
    for column in columns:
        error_codes = [code for code, text in enumerate(column.texts) if ERROR_TEXT.fullmatch(text)]
        sheet.refuse(column, np.isin(column.codes, error_codes), "so mend or compute it in the spreadsheet.")
        if NOT_AVAILABLE in column.texts:
            is_not_available |= (np.array(column.texts, object) == NOT_AVAILABLE)[column.codes]
    if is_not_available.any():
        rows = row_list(sheet.rows[is_not_available].tolist(), MOST_ROWS_NOTED)
        sheet.notes.append(f"{NOT_AVAILABLE} in {rows} is taken as a missing value, but a failed look-up gives it too.")


def _hash_of_row(cells: Sequence[str]) -> int:
    """Return a hash that ignores spaces, case and empty cells at the end. It holds only within this process."""
    text = "\0".join(cells).casefold()
    return hash("".join(text.split()).rstrip("\0"))


def _unused_columns(header: Header, used_positions: set[int], records: list[Sequence[str]]) -> list[Column]:
    """Return the other columns, apart from those that have neither a header nor any content in these records."""
    columns = []
    for position, cell in enumerate(header.cells):
        if position in used_positions:
            continue
        encoder = _ColumnEncoder(tidy(cell).removeprefix(TYPED) or f"column {position + 1}", position)
        encoder.extend([cells for cells in records if len(cells) > position])
        column = encoder.column()
        if tidy(cell) or any(column.texts):
            columns.append(column)
    return columns


class _ColumnEncoder:
    """Builds the `Column` of the cells at one position, by giving each distinct text a code when it first appears."""

    def __init__(self, name: str, position: int) -> None:
        self.name = name
        self.position = position
        self._code_of_text: dict[str, int] = {}
        self._codes: list[int] = []

    def extend(self, records: list[Sequence[str]]) -> None:
        position = self.position
        code_of_text = self._code_of_text
        self._codes += [code_of_text.setdefault(cells[position], len(code_of_text)) for cells in records]

    def column(self) -> Column:
        texts = [tidy(text) for text in self._code_of_text]
        return Column(self.name, texts, np.array(self._codes, np.int64))


def _why_not_a_record(cells: Sequence[str], header: Header) -> str | None:
    """Return why a row is not one record, or None if it is."""
    width = len(header.cells)
    row_text = "".join(cells)
    if ("\n" in row_text or "\r" in row_text) and _has_swallowed_rows(cells, header):
        return "has a quotation mark that takes the rows after it into one cell. Remove it."

    has_extra_text = len(cells) > width and "".join(cells[width:]).strip()
    if has_extra_text:
        return f"has {counted(len(cells), 'cell')}, but the header has {width}."

    label = cells[0]
    has_summary_label = len(label) <= _LONGEST_SUMMARY_LABEL and label.strip(" :").lower() in _SUMMARY_LABELS
    if has_summary_label and not _is_record_despite_label(cells, header):
        return "looks like a summary of the other rows. Remove it."
    return None


def _has_swallowed_rows(cells: Sequence[str], header: Header) -> bool:
    """Return whether a row's cells of several lines hold a whole row's delimiters, and so are more than a long note."""
    if header.layout not in DELIMITERS:
        return False
    delimiter_count = 0
    for cell in cells:
        if "\n" in cell or "\r" in cell:
            # A comma in a sentence has a space after it.
            delimiter_count += len(re.findall(f"[{header.layout}](?! )", cell))
    delimiters_per_row = max(len(header.cells) - 1, 1)
    return delimiter_count >= delimiters_per_row


def _is_record_despite_label(cells: Sequence[str], header: Header) -> bool:
    """Return whether a row that starts with a word such as "Total" is a record all the same.

    The word may be a value in a column that is not wanted, such as a kind of failure. A true summary shows itself in
    the wanted columns, where it has gaps and no words.
    """
    wanted_positions = [positions[0] for positions in header.positions.values()]
    if 0 in wanted_positions:
        return False
    wanted_cells = [cells[position].strip() for position in wanted_positions]
    return all(wanted_cells) or any(_LETTER.search(cell) for cell in wanted_cells)
