"""Splits a text into rows of cells at a delimiter, such as the comma."""

import csv
import re
from collections.abc import Iterator, Sequence

from preposterior.records.sheet import RecordsError

DELIMITERS = (",", ";", "\t", "|")
# A line with its ending, which may be \n, \r, \r\n or even \r\r\n. The last line may have none.
_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")
# A line that only frames a table: a rule under the header, a code fence, or a database's count of the rows.
_FRAME = re.compile(r"(?:[-=+|: ]*(?:---|===)[-=+|: ]*|```\w*|\([0-9]+ rows?(?: affected)?\))\s*")
_STARTS_OF_FRAMES = "-=+|: `("


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines with their endings. One that only frames the table is made blank."""
    for match in _LINE.finditer(text):
        line = match[0]
        yield "\n" if line[0] in _STARTS_OF_FRAMES and _FRAME.fullmatch(line) else line


class DelimitedRows(Iterator[Sequence[str]]):
    """The rows of a delimited text. They are split lazily, so that a wrong delimiter costs only a few rows.

    A cell may be in double or single quotation marks. Set `width` to that of the header once it is known, since it
    tells quotation marks from the apostrophes in a row such as `'s-Hertogenbosch,12,St James'`.
    """

    def __init__(self, text: str, delimiter: str) -> None:
        self.width = 0
        self._delimiter = delimiter
        self._has_single_quotes = False
        self._is_within_row = False
        mark = re.escape(delimiter)
        cell_start = rf"(?:^|(?<={mark})) *"
        cell_end = rf" *(?:{mark}|[\r\n]|$)"
        # An apostrophe within the cell neither follows a delimiter, nor comes before one.
        within_single_quotes = rf"(?:''|\\'|[^']|(?<!{mark})(?<!{mark} )'(?!{cell_end}))*+"
        self._quoted_cell = re.compile(
            rf"""{cell_start}(?:"(?:[^"]|"")*+"?|'({within_single_quotes})(?<!{mark})(?<!{mark} )'(?={cell_end}))"""
        )
        # R writes \" for a quotation mark within a cell. A backslash may also end a cell, as in a folder's name.
        self._escaped_quote = re.compile(rf'\\"(?!{cell_end})(?:(?!")|(?="{cell_end}))')
        self._rows = self._split(text)

    def __next__(self) -> Sequence[str]:
        return next(self._rows)

    def _split(self, text: str) -> Iterator[Sequence[str]]:
        lines = lines_of(text)
        if "'" in text or '\\"' in text:
            lines = map(self._with_plain_quotes, lines)
        reader = csv.reader(self._until_end(lines), delimiter=self._delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                self._is_within_row = False
                yield cells
        except csv.Error as error:
            raise RecordsError(f"cannot be split into cells at line {reader.line_num}: {error}.") from None

    def _until_end(self, lines: Iterator[str]) -> Iterator[str]:
        """Pass on the lines. The reader asks for more within a row only if a quotation mark is open."""
        for line in lines:
            self._is_within_row = True
            yield line
        # Until the header is found the delimiter may be wrong, and then the quotation marks need not pair up.
        if self._is_within_row and self.width:
            raise csv.Error("a quotation mark above is never closed, or the file was cut short")

    def _with_plain_quotes(self, line: str) -> str:
        """Return a line with its cells quoted as the CSV standard has them."""
        if '\\"' in line:
            line = self._escaped_quote.sub('""', line)
        if "'" not in line or self._is_within_row:
            return line
        requoted = self._quoted_cell.sub(_in_double_quotes, line)
        if requoted == line:
            return line
        if not self._has_single_quotes and self._cell_count(requoted) < self._cell_count(line) == self.width:
            return line
        self._has_single_quotes = True
        return requoted

    def _cell_count(self, line: str) -> int:
        return len(next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True)))


def _in_double_quotes(cell: re.Match[str]) -> str:
    if cell[1] is None:
        return cell[0]
    text = cell[1].replace("''", "'").replace("\\'", "'")
    return '"' + text.replace('"', '""') + '"'
