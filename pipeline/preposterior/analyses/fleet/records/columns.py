"""Reads the columns that say whose visit a row is: its unit, and that unit's group."""

import re
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Integers
from preposterior.fits.visits import Labels
from preposterior.records.sheet import TYPED, Column, Sheet

# A label is stored as an integer only if that loses no leading zero and fits in 64 bits.
_PLAIN_INTEGER = re.compile(r"0|[1-9][0-9]{0,17}")
_PADDED_DIGITS = 20


class Categories(NamedTuple):
    """A column of labels, in which record i has the label `labels[codes[i]]`."""

    codes: Integers
    labels: Labels


def read_units(sheet: Sheet) -> Categories:
    """Return the unit of each record."""
    column = sheet.columns["unit"]
    sheet.refuse(column, column.missing[column.codes], "but every row needs one.")
    return _categories(column)


def read_groups(sheet: Sheet) -> Categories:
    """Return the group of each record. Without such a column, all the records are in the group 0."""
    column = sheet.columns.get("group")
    if column is None:
        return Categories(np.zeros(len(sheet.rows), np.int64), (0,))
    is_empty = np.array([not text for text in column.texts])
    sheet.refuse(column, is_empty[column.codes], "but every row needs one.")
    return _categories(column)


def note_group_names(sheet: Sheet) -> None:
    """Note the groups whose names look like missing values. That is no fault, since a group may be called NA."""
    column = sheet.columns.get("group")
    if column is None:
        return
    doubtful_names = {text for text, looks_missing in zip(column.texts, column.missing, strict=True) if looks_missing}
    if doubtful_names:
        listed = ", ".join(map(repr, sorted(doubtful_names)))
        sheet.notes.append(f"In {column.name}, each of {listed} is taken as a group's name, not as missing.")


def _categories(column: Column) -> Categories:
    """Number a column's labels in natural order, ignoring case. They become integers if they all can."""
    keys = [text.removeprefix(TYPED).casefold() for text in column.texts]
    # Taking the least of a label's spellings makes the choice independent of the order of the rows.
    spelling_of: dict[str, str] = {}
    for key, text in sorted(zip(keys, column.texts, strict=True)):
        spelling_of.setdefault(key, text)

    ordered_keys = sorted(spelling_of, key=_natural_order)
    labels: Labels
    if all(_PLAIN_INTEGER.fullmatch(key) for key in ordered_keys):
        labels = tuple(int(key) for key in ordered_keys)
    else:
        labels = tuple(spelling_of[key].removeprefix(TYPED) for key in ordered_keys)

    index_of = {key: index for index, key in enumerate(ordered_keys)}
    index_by_text = np.array([index_of[key] for key in keys])
    return Categories(index_by_text[column.codes], labels)


def _natural_order(key: str) -> tuple[str, str]:
    """Return a sorting key by which pump 9 comes before pump 10."""
    padded = re.sub(r"[0-9]+", lambda digits: digits[0].zfill(_PADDED_DIGITS), key)
    return padded, key
