"""Tells the user how a table was read, and warns of a column that was not used though it seems to have a role."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.errors import counted, listed
from preposterior.records.calendar import could_be_years
from preposterior.records.dates import looks_like_date
from preposterior.records.sheet import Column, Sheet, folded
from preposterior.records.times import Times, unit_of_time

_MOST_NAMES_LISTED = 30
# Header words for when a unit was new.
START_WORDS = (
    r"start(ed)?|buil[dt]|install\w*|construct\w*|commission\w*|manufactured?|laid|birth|born|in service|baujahr"
)


class Reading(NamedTuple):
    """What is said of one table. `account` says how it was read, and `notes` are warnings. All are whole sentences.

    `source` names the table, and `checksum` is the SHA-256 of its content.
    """

    account: str
    notes: tuple[str, ...]
    source: str
    checksum: str


class Hint(NamedTuple):
    """A role that an unused column may have been meant for.

    A column suggests it if its name has one of the `words`, which are a regular expression, or if its texts pass the
    test of `contents`. `meaning` follows "seems to hold", and the `remedy` is a sentence in which {name} is the column.
    """

    meaning: str
    remedy: str
    words: str = ""
    contents: Callable[[list[str]], bool] | None = None


def holds_moments(texts: list[str]) -> bool:
    """Return whether these texts are all dates, or all years."""
    if all(map(looks_like_date, texts)):
        return True
    are_whole = all(re.fullmatch(r"[0-9]{4}", text) for text in texts)
    return are_whole and len(texts) > 1 and bool(could_be_years(np.array(texts, float)).all())


def note_unused_columns(sheet: Sheet, hints: Sequence[Hint]) -> None:
    """Add a note for each hint that some unused column fits. A column counts only for the first that it fits."""
    suspects: dict[Hint, list[str]] = {}
    for column in sheet.unused:
        hint = next((hint for hint in hints if _fits(column, hint)), None)
        if hint is not None:
            suspects.setdefault(hint, []).append(column.name)
    for hint, names in suspects.items():
        subject = f"The column {_quoted(names)} is not used, but seems"
        if len(names) > 1:
            subject = f"The columns {_quoted(names)} are not used, but seem"
        sheet.notes.append(f"{subject} to hold {hint.meaning}. {hint.remedy.replace('{name}', names[0])}")


def _fits(column: Column, hint: Hint) -> bool:
    # Names such as YearBuilt and year_built have the same words.
    words = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name))
    texts = [text for text, is_missing in zip(column.texts, column.missing, strict=True) if not is_missing]
    # A column of flags, such as land_construction, cannot say when a unit was new.
    is_flag_for_start = hint.words == START_WORDS and all(re.fullmatch(r"[01](?:[.,]0+)?", text) for text in texts)
    if hint.words and re.search(rf"\b(?:{hint.words})\b", words) and not is_flag_for_start:
        return True
    return hint.contents is not None and bool(texts) and hint.contents(texts)


def reading_of(sheet: Sheet, times: Times, counts: Sequence[str], meanings: Mapping[str, str]) -> Reading:
    """Say how a table was read, with all the notes that have been made in its sheet.

    `counts` are phrases such as "40 units", and `meanings` has a phrase for each role, such as "the state that was
    read".
    """
    size = ", ".join([counted(len(np.unique(sheet.rows)), "row"), *counts])
    sentences = [f"{sheet.source} has {size}."]
    roles = []
    for role, column in sheet.columns.items():
        if role not in sheet.unpivoted_roles:
            roles.append(f"{column.name!r} is {meanings[role]}")
    if sheet.dated_headers:
        dated = counted(len(sheet.dated_headers), "column")
        roles.append(f"each cell in the {dated} from {sheet.dated_headers[0]} to {sheet.dated_headers[-1]} is a visit")
    sentences.append(f"Of its columns, {'; '.join(roles)}.")

    known_times = times.values["time"][times.values["time"] >= 0]
    if len(known_times):
        unit = unit_of_time(sheet)
        in_unit = f" {unit}s" if unit and (times.are_ages or not times.calendar or not times.calendar.in_years) else ""
        noun = "ages" if times.are_ages else "times"
        span = f"from {known_times.min():.6g} to {known_times.max():.6g}{in_unit}"
        sentences.append(f"The {noun} run {span}: they are {times.method}.")
    if sheet.unused:
        sentences.append(f"Not used: {_quoted([column.name for column in sheet.unused])}.")
    return Reading(" ".join(sentences), tuple(dict.fromkeys(sheet.notes)), sheet.source, sheet.checksum)


def _quoted(names: Sequence[str]) -> str:
    return listed([repr(name) for name in names], _MOST_NAMES_LISTED)
