"""Reads the columns of names that say whose record a row is: its unit, or that unit's group."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Integers, distinct_rows
from preposterior.records.sheet import TYPED, Column, Sheet

UNIT = "unit"
# The labels are stored as integers only if that loses no leading zero, and they fit in 64 bits.
_PLAIN_INTEGERS = re.compile(r"(?:(?:0|[1-9][0-9]{0,17})\n)+")
_PADDED_DIGITS = 20


class Names(NamedTuple):
    """A column of labels, in which record i has the label `labels[codes[i]]`. The labels are in natural order."""

    codes: Integers
    labels: tuple[str | int, ...]


def unit_role(position: int) -> str:
    """Return the role of one of the columns that name a unit together."""
    return f"{UNIT} {position + 1}" if position else UNIT


def read_units(sheet: Sheet) -> Names:
    """Return the unit of each record. Two names are the same if their tidy texts are."""
    columns = [column for role, column in sheet.columns.items() if role.partition(" ")[0] == UNIT]
    has_no_name = np.all([column.missing[column.codes] for column in columns], axis=0)
    sheet.refuse(columns[0], has_no_name, "but every row needs one.")
    column = columns[0] if len(columns) == 1 else _joined(columns)
    if len(set("\n".join(column.texts).casefold().split("\n"))) < len(column.texts):
        spelling_of: dict[str, str] = {}
        other = next(text for text in column.texts if spelling_of.setdefault(text.casefold(), text) != text)
        sheet.doubt(
            "names-by-case",
            f"has the units {spelling_of[other.casefold()]!r} and {other!r}, which differ only in case. If they are "
            "one unit, spell it in one way.",
            "they are different units",
        )
    return in_natural_order(column)


def _joined(columns: list[Column]) -> Column:
    """Return the names such as "north/12" that several columns make. A part with a slash of its own is quoted."""
    first, codes = distinct_rows(*(column.codes for column in columns))
    parts = []
    for column in columns:
        texts = [repr(text) if "/" in text else text for text in column.texts]
        parts.append([texts[code] for code in column.codes[first].tolist()])
    return Column(UNIT, list(map("/".join, zip(*parts, strict=True))), codes)


def in_natural_order(column: Column) -> Names:
    """Number a column's texts so that pump 9 comes before pump 10. They become integers if they all can."""
    lines = "\n".join([*column.texts, ""]).replace(TYPED, "")
    texts = lines.split("\n")[:-1]
    labels: list[int] | list[str] = list(map(int, texts)) if _PLAIN_INTEGERS.fullmatch(lines) else texts
    # Texts that differ only in their digits, as serial numbers do, have their natural order already.
    shapes = lines.translate(str.maketrans("123456789", "0" * 9))
    is_one_shape = shapes == (shapes[: len(texts[0]) + 1]) * len(texts)
    keys = labels if labels is not texts or is_one_shape else list(map(_natural_key, texts))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    return Names(rank[column.codes], tuple(map(labels.__getitem__, order)))


def _natural_key(text: str) -> tuple[str, str]:
    stem = text.rstrip("0123456789")
    return _padded(stem) + text[len(stem) :].zfill(_PADDED_DIGITS * (stem != text)), text


@lru_cache(maxsize=1024)
def _padded(text: str) -> str:
    """Most names are a number after one of a few stems, so the stems are remembered."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(_PADDED_DIGITS), text.casefold())
