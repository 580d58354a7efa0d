"""Panel records: one row for each visit to a unit, with the state found or a value measured."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.records.sheet import TYPED, Column, Sheet, folded, row_list
from preposterior.records.values import times

Integers = NDArray[np.int64]
Labels = tuple[str | int, ...]
GAPS = "If these are gaps between visits, give the times since the start instead."


class Visits(NamedTuple):
    """In order of unit and time. `found` is the position of the state, or the value."""

    unit: Integers
    time: Floats
    found: Floats
    group: Integers
    units: Labels
    groups: Labels

    @property
    def state(self) -> Integers:
        return self.found.astype(np.int64)

    @property
    def first(self) -> NDArray[np.bool_]:
        """Whether each is its unit's first."""
        return np.asarray(np.diff(self.unit, prepend=-1) != 0)


def label_key(text: object) -> str:
    """What two spellings of a label have in common: 2 and 2.0, or Worn and worn."""
    return re.sub(r"^([0-9]+)[.,]0{1,2}$", r"\1", folded(str(text)))


def _labelled(column: Column) -> tuple[Integers, Labels]:
    """Each row's number among the labels, which are in natural order, and are integers if they all can be."""
    keys = [text.removeprefix(TYPED).casefold() for text in column.texts]
    spelling = dict(sorted(zip(keys, column.texts, strict=True), reverse=True))
    order = sorted(spelling, key=lambda key: (re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), key), key))
    whole = all(re.fullmatch(r"0|[1-9][0-9]{0,17}", key) for key in order)
    position = {key: i for i, key in enumerate(order)}
    labels = tuple(int(key) if whole else spelling[key].removeprefix(TYPED) for key in order)
    return np.array([position[key] for key in keys])[column.codes], labels


def visits(
    sheet: Sheet, states: Mapping[str, int] | None, *, blanks: bool = False
) -> tuple[Visits, Integers, list[str]]:
    """With `states`, by `label_key`, it reads the column `state`, and otherwise `value`.

    Visits that found nothing are left out, or with `blanks` are kept as NaN. Also returns each visit's index in the
    sheet, and notes on what was assumed. Bad rows go to the sheet.
    """
    column, names = sheet.columns["value" if states is None else "state"], sheet.columns["unit"]
    texts = {"time": sheet.columns["time"].texts} | ({"value": column.texts} if states is None else {})
    numbers, (unit, units) = times(sheet, texts, plain=["value"]), _labelled(names)
    sheet.refuse(names, names.missing[names.codes], "but every row needs one.")
    if states is None:
        found, cause = numbers["value"], "which is not a number."
    else:
        found = np.array([states.get(label_key(text), np.nan) for text in column.texts], float)[column.codes]
        cause = f"which is not a state of the model: those are {', '.join(list(states)[:20])}."
    blank = column.missing[column.codes] & np.isnan(found)
    unknown = np.flatnonzero(np.isnan(found) & ~blank)
    for i in unknown[:200]:
        sheet.fault([i], f"unit {units[unit[i]]}: {column.name} is {column.shown(i)}, {cause}")
    sheet.fault(unknown[200:], f"{column.name} has a value {cause}")
    group, groups, notes = _groups(sheet)

    def chosen(rows: NDArray[np.bool_]) -> tuple[Visits, Integers]:
        kept = np.flatnonzero(rows)
        kept = kept[np.lexsort((numbers["time"][kept], unit[kept]))]
        return Visits(unit[kept], numbers["time"][kept] + 0.0, found[kept] + 0.0, group[kept], units, groups), kept

    read, kept = chosen(sheet.sound & ~blank)
    _check_units(sheet, read, kept, column)
    notes += _check_order(sheet, read, kept)
    if blanks:
        return *chosen(sheet.sound), notes
    if skipped := sheet.rows[blank].tolist():
        notes.append(f"There is no {column.name} in {row_list(skipped, 10)}, so those visits are left out.")
    return read, kept, notes


def _groups(sheet: Sheet) -> tuple[Integers, Labels, list[str]]:
    """A group may really be called NA or none, so such a name gets only a note."""
    if (column := sheet.columns.get("group")) is None:
        return np.zeros(len(sheet.rows), np.int64), (0,), []
    sheet.refuse(column, np.array([not text for text in column.texts])[column.codes], "but every row needs one.")
    doubtful = sorted({text for text, missing in zip(column.texts, column.missing, strict=True) if missing})
    note = f"In {column.name}, each of {', '.join(map(repr, doubtful))} is taken as a group's name, not as missing."
    return *_labelled(column), [note] * bool(doubtful)


def _check_units(sheet: Sheet, read: Visits, kept: Integers, column: Column) -> None:
    later = np.flatnonzero(~read.first)
    for i in later[read.time[later] - read.time[later - 1] <= 1e-12 * read.time[later]]:
        pair, unit = kept[i - 1 : i + 1], read.units[read.unit[i]]
        shown = " and ".join(dict.fromkeys(map(column.shown, pair)))
        what = (
            "two records"
            if read.found[i] == read.found[i - 1]
            else f"two {'value' if 'value' in sheet.columns else 'state'}s"
        )
        sheet.fault(pair, f"unit {unit} has {what} at time {read.time[i]:g} ({shown}). Keep one. {GAPS}")
    for i in later[read.group[later] != read.group[later - 1]]:
        sheet.fault(kept[i - 1 : i + 1], f"unit {read.units[read.unit[i]]} is in two groups.")


def _check_order(sheet: Sheet, read: Visits, kept: Integers) -> list[str]:
    """Looks for gaps given in place of times: many units' visits go back in time, and no sorting explains it.

    That is a fault if every unit starts with its earliest time, which a shuffle would all but never do. It gets a
    note if only each unit's rows stand together.
    """
    order, later, sizes = np.lexsort((kept, read.unit)), ~read.first, np.bincount(read.unit)
    rises = np.diff(read.time[order], prepend=0)
    back = order[later & (rises < 0)]
    if len(np.unique(read.unit[back])) <= 0.3 * (sizes > 2).sum() or np.log(sizes.clip(1)).sum() < 12:
        return []
    clock = sheet.columns["time"]
    as_text = np.unique(clock.texts, return_inverse=True)[1][clock.codes[kept]]
    steps = [np.diff(each[order], prepend=0)[later] for each in (as_text, read.found, read.time)]
    # The newest first, after a row for the start.
    steps.append(rises[later & np.roll(later, 1)])
    if any(each.any() and ((each >= 0).all() or (each <= 0).all()) for each in steps):
        return []
    causes = [
        f"unit {read.units[read.unit[i]]} goes back in time. {GAPS} Otherwise sort the rows by time." for i in back
    ]
    if (order[~later] == np.flatnonzero(~later)).all():
        for i, cause in zip(back, causes, strict=True):
            sheet.fault([kept[i]], cause)
        return []
    together = np.count_nonzero(np.diff(read.unit[np.argsort(kept)])) < np.count_nonzero(sizes)
    return [f"In row {sheet.rows[kept[back[0]]]} and {len(back) - 1:,} more, {causes[0]}"] * bool(together)
