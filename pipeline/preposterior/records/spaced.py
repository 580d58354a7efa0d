"""Splits a text whose cells are parted by spaces, as in R's `write.table` or in columns that are aligned."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice

import numpy as np

from preposterior.records.delimited import lines_of
from preposterior.records.header import Header, NoHeaderError, Rows, find_header
from preposterior.records.sheet import Wanted

SPACE = " "
_QUOTED = r""""(?:[^"\\]++|\\.|"")*+"(?!\S)|'(?:[^']|'(?=\S))*+'(?!\S)"""
_WORD = re.compile(rf"{_QUOTED}|\S+")
_WORD_OR_BLANK = re.compile(rf"(?:^| )({_QUOTED}|\S*)")
_PHRASE = re.compile(rf"{_QUOTED}|\S+(?: \S+)*")
_LINES_SAMPLED = 1000
_TEXTS_REMEMBERED = 4096
_LINES_PER_BATCH = 4096
_LONGEST_ALIGNED_LINE = 10_000

_Span = tuple[int, int]


def spaced_rows(text: str, wanted: Wanted) -> tuple[Header, Rows, bool]:
    """Return the header, the rows after it, and whether they stand in aligned columns. Raises RecordsError.

    Aligned columns are cut where every line is blank, so their cells may be empty or hold spaces. Otherwise each word
    is a cell.
    """
    lines = [line.rstrip("\r\n").expandtabs() for line in lines_of(text)]
    layouts = {"words": _split(lines, _WORD), "phrases": _split(lines, _PHRASE)}
    header = find_header(layouts, wanted)
    table = lines[header.row - 1 :]

    aligned = _aligned_rows(table)
    if aligned is not None:
        try:
            aligned_header = find_header({SPACE: islice(aligned, 1)}, wanted, first_row=header.row)
        except NoHeaderError:
            pass
        else:
            if aligned_header.likeness[0] >= header.likeness[0] and len(aligned_header.dated) >= len(header.dated):
                return aligned_header, aligned, True

    rows = layouts[header.layout]
    if header.layout == "words" and _has_blanks_between_single_spaces(table):
        rows = _split(table[1:], _WORD_OR_BLANK)
    return header._replace(layout=SPACE), rows, False


def _split(lines: Sequence[str], cell_pattern: re.Pattern[str]) -> Rows:
    # Most texts recur down a column.
    unquoted = lru_cache(_TEXTS_REMEMBERED)(_unquoted)
    for line in lines:
        cells = cell_pattern.findall(line)
        yield list(map(unquoted, cells)) if '"' in line or "'" in line else cells


def _unquoted(cell: str) -> str:
    mark = cell[:1]
    if len(cell) < 2 or mark not in "\"'" or cell[-1] != mark:
        return cell
    return cell[1:-1].replace("\\" + mark, mark).replace(mark + mark, mark)


def _has_blanks_between_single_spaces(table: Sequence[str]) -> bool:
    """Return whether one space parts the cells, so that two spaces have an empty cell between them."""
    header_cells = _WORD_OR_BLANK.findall(table[0])
    widths = {len(_WORD_OR_BLANK.findall(line)) for line in table[1:_LINES_SAMPLED] if line.strip()}
    is_indented = any(line.startswith(SPACE) for line in table[:_LINES_SAMPLED])
    return all(header_cells) and not is_indented and widths in ({len(header_cells)}, {len(header_cells) + 1})


def _aligned_rows(table: Sequence[str]) -> Iterator[Sequence[str]] | None:
    """Return the rows of a table in aligned columns, starting with its header, or None if it is not aligned."""
    width = max(map(len, table))
    if width > _LONGEST_ALIGNED_LINE or not any("  " in line for line in table[:_LINES_SAMPLED]):
        return None
    spans = _column_spans(_is_filled(table[:1], width), _is_filled(table[1:], width))
    if spans is None:
        return None
    # A wide gap within a cell shows that two columns have run together.
    if any("  " in line[start:stop].strip() for line in table for start, stop in spans):
        return None
    return ([_unquoted(line[start:stop].strip()) for start, stop in spans] for line in table)


def _is_filled(lines: Sequence[str], width: int) -> list[bool]:
    """Return whether any of the lines has a character other than a space, at each position."""
    is_filled = np.zeros(width, bool)
    for start in range(0, len(lines), _LINES_PER_BATCH):
        characters = np.array(lines[start : start + _LINES_PER_BATCH], f"U{width}").view(np.uint32).reshape(-1, width)
        is_filled |= (characters > ord(SPACE)).any(axis=0)
    return list(is_filled)


def _column_spans(in_header: list[bool], in_body: list[bool]) -> list[_Span] | None:
    """Return where each column starts and stops, or None if some text belongs clearly to no header.

    A stretch of text with no header above it is part of the nearer column, or is the row names if it comes first.
    """
    profile = "".join("x" if above or below else SPACE for above, below in zip(in_header, in_body, strict=True))
    stretches = [match.span() for match in re.finditer("x+", profile)]
    spans: list[_Span] = []
    carried_start = None
    for index, (start, stop) in enumerate(stretches):
        has_header = any(in_header[start:stop])
        has_body = any(in_body[start:stop])
        touches_previous = index > 0 and start - stretches[index - 1][1] == 1
        touches_next = index + 1 < len(stretches) and stretches[index + 1][0] - stop == 1
        is_last = index + 1 == len(stretches)
        if not spans or (has_header and (has_body or not touches_previous)):
            spans.append((start if carried_start is None else carried_start, stop))
            carried_start = None
        elif touches_previous and carried_start is None and (has_header or not touches_next):
            spans[-1] = (spans[-1][0], stop)
        elif touches_next and not touches_previous:
            carried_start = start
        elif touches_previous and not is_last and not any(in_header[stop:]):
            spans[-1] = (spans[-1][0], stop)
        else:
            return None
    return spans
