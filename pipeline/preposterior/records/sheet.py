"""A table whose cells are held as text, with a list of what is wrong with its rows."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Integers
from preposterior.errors import counted, listed

# This private-use character starts the text of a cell that its source stored as a number. Such a text always has a
# decimal point, whichever decimal mark the rest of the table uses.
TYPED = "\ue000"
# The ways in which people and programs write a missing value, in lower case.
MISSING = frozenset(
    {"", "?", "??", "-", "--", "—", "–", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "nil"}
    | {"\\n", "unknown", "missing", "not examined", "not inspected", "not available", "no data"}
)
_DELETE_INVISIBLE = str.maketrans("", "", "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060")
_MOST_FAULTS_LISTED = 200
_MOST_ROWS_LISTED = 200
MOST_ROWS_IN_A_NOTE = 10
MOST_CHARACTERS_SHOWN = 40


class RecordsError(ValueError):
    """What is wrong with a table. The message is a sentence that lacks its subject, as "is empty" does."""


def tidy(text: str) -> str:
    """Return a text in one Unicode form, without invisible characters, and with single plain spaces between words."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_DELETE_INVISIBLE)
    # Exports of fixed width may pad a text with NUL.
    return " ".join(text.strip("\0").split())


def folded(text: str) -> str:
    """Return what the spellings of a name have in common, so that Pump_A, pump-a and "pump a" compare equal."""
    text = tidy(text).removeprefix(TYPED)
    return re.sub(r"(?<=\w)[ _-]+(?=\w)", " ", text).casefold()


@dataclass(frozen=True)
class Options:
    """The settings that settle what a file leaves open. None means that the user has not set one.

    Units of time are singular, as in "day". `time_unit` is the stage's unit, and `study_unit` is the whole study's.
    """

    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    study_unit: str | None = None


class Wanted(NamedTuple):
    """The columns to read. Each has a *role*, such as "time", by which the analysis knows it whatever its name is.

    `names` has each role's column name, and the columns of the `optional` roles may be absent. `words` are other words
    that the table may hold, which help to detect its encoding.

    If there is a `wide_role`, the table may be *wide*: it has no column for "time", and some of its headers are years
    or dates. Each cell under those is then a record, with the header as its "time" and itself in the `wide_role`.
    """

    names: Mapping[str, str]
    optional: Collection[str] = ()
    words: Collection[str] = ()
    wide_role: str | None = None


class Column(NamedTuple):
    """A dictionary-encoded column, in which record i has the text `texts[codes[i]]`.

    A column often repeats a few texts many times, and this way each distinct text is parsed only once.
    """

    name: str
    texts: list[str]
    codes: Integers

    @property
    def missing(self) -> Flags:
        """Whether each of `texts` stands for a missing value."""
        return np.array([text.lower() in MISSING for text in self.texts], bool)

    def of_records(self, indices: Integers) -> "Column":
        return Column(self.name, self.texts, self.codes[indices])

    def shown(self, index: int) -> str:
        """Return a record's cell as a message quotes it."""
        text = self.texts[self.codes[index]].removeprefix(TYPED)
        return repr(text[:MOST_CHARACTERS_SHOWN])


@dataclass
class Sheet:
    """The columns that were asked for, by their roles, and the faults that have been found in them so far.

    Record i stands in row `rows[i]`, numbered as in a spreadsheet. `faults` has the numbers of the bad rows by cause.
    Faults are gathered until `finish`, so that the user hears of them all at once. `notes` are whole sentences on what
    was assumed in reading the table, which become the stage's warnings.
    """

    columns: Mapping[str, Column]
    rows: Integers
    options: Options
    # Two records have the same hash if their rows agree in every column, even in those that were not asked for.
    row_hashes: Integers
    # The columns that were not asked for, with only the cells of the first rows.
    unused: Sequence[Column] = ()
    # In a wide table, the headers that are years or dates, and the two roles that their columns fill.
    dated_headers: Sequence[str] = ()
    unpivoted_roles: Sequence[str] = ()
    delimiter: str = ""
    # What the user calls the table, such as the name of its file.
    source: str = "The table"
    checksum: str = ""
    faults: dict[str, list[int]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def fault(self, indices: Iterable[int], cause: str) -> None:
        """Note a fault in the records with these indices."""
        rows = [int(self.rows[index]) for index in indices]
        if rows:
            self.faults.setdefault(cause, []).extend(rows)

    def refuse(self, column: Column, wrong: Flags, cause: str) -> None:
        """Note a fault in each record that is `wrong`, and quote its cell in the column."""
        indices = np.flatnonzero(wrong)
        for index in indices[:_MOST_FAULTS_LISTED]:
            self.fault([index], f"{column.name} is {column.shown(index)}, {cause}")
        self.fault(indices[_MOST_FAULTS_LISTED:], f"{column.name} has a value {cause}")

    @property
    def sound(self) -> Flags:
        """Whether each record is free of faults so far."""
        bad_rows = [row for rows in self.faults.values() for row in rows]
        return ~np.isin(self.rows, bad_rows)

    def finish(self) -> None:
        """Raise a RecordsError that lists the faults in the order of their rows, if there are any."""
        if not self.faults:
            return
        faults = sorted((sorted(set(rows)), cause) for cause, rows in self.faults.items())
        bad_rows = {row for rows, _ in faults for row in rows}
        lines = [f"has {counted(len(bad_rows), 'bad row')}:"]
        for rows, cause in faults[:_MOST_FAULTS_LISTED]:
            lines.append(f"  {row_list(rows)}: {cause}")
        unlisted_rows = {row for rows, _ in faults[_MOST_FAULTS_LISTED:] for row in rows}
        if unlisted_rows:
            lines.append(f"  {row_list(sorted(unlisted_rows))}: more faults.")
        raise RecordsError("\n".join(lines))


def row_list(rows: list[int], most: int = _MOST_ROWS_LISTED) -> str:
    """Return the rows as a message lists them, as in "row 2, row 5 and 40 more"."""
    return listed([f"row {row}" for row in rows], most)
