"""A table whose cells are held as text, with all that is to be asked or said about it."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np

from preposterior.arrays import Flags, Integers
from preposterior.caveats import Doubt
from preposterior.errors import counted, listed

# This private-use character starts the text of a cell that its source stored as a number. Such a text always has a
# decimal point, whichever decimal mark the rest of the table uses.
TYPED = "\ue000"
# The ways in which people and programs write a missing value, in lower case.
MISSING = frozenset(
    {"", "?", "??", "-", "--", "—", "–", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "nil"}
    | {"\\n", "unknown", "missing", "not examined", "not inspected", "not available", "no data"}
)
# Exports of fixed width pad a text with NUL, and some old programs end a file with Ctrl-Z.
_DELETE_INVISIBLE = str.maketrans("", "", "\0\x1a\ufeff\u200b\u200c\u200d\u200e\u200f\u2060")
MOST_CHARACTERS_SHOWN = 40
_MOST_ROWS_LISTED = 5
_MOST_CELLS_QUOTED = 4
_MOST_KINDS_LISTED = 20


class RecordsError(ValueError):
    """What is wrong with a table. The message is a sentence that lacks its subject, as "is empty" does."""


def tidy(text: str) -> str:
    """Return a text in one Unicode form, without invisible characters, and with single plain spaces between words."""
    if not text.isascii() or not text.isprintable():
        text = unicodedata.normalize("NFKC", text).translate(_DELETE_INVISIBLE)
    return " ".join(text.split())


def folded(text: str) -> str:
    """Return what the spellings of a word have in common, so that Pump_A, pump-a and "pump a" compare equal."""
    text = tidy(text).removeprefix(TYPED)
    return re.sub(r"(?<=\w)[ _-]+(?=\w)", " ", text).casefold()


def label_key(label: object) -> str:
    """Return what the spellings of a state or a code have in common, so that 2 equals 2.0, and Worn equals worn."""
    return re.sub(r"^(-?[0-9]+)[.,](?:00?|0{4,})$|^(0|1(?=\.))[.,]000$", r"\1\2", folded(str(label)))


@dataclass(frozen=True)
class Options:
    """The settings that settle what a file leaves open. None means that the user has not set one.

    `time_unit` is the stage's or else the study's, in the singular. `missing` has more values that stand for none.
    """

    decimal: str | None = None
    date_order: str | None = None
    date_format: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[object, ...] = ()
    accept: tuple[Doubt, ...] = ()


class Wanted(NamedTuple):
    """The columns to read. Each has a *role*, such as "time", by which the analysis knows it whatever its name is.

    `names` has each role's column name. A table must have all the roles in one of the lists in `required`.

    If there is a `wide_role`, the table may be *wide*: it has no column for "time", and some of its headers are years
    or dates. Each cell under those is then a record, with the header as its "time" and itself in the `wide_role`.
    """

    names: Mapping[str, str]
    required: Sequence[Collection[str]]
    wide_role: str | None = None


@dataclass(frozen=True, eq=False)
class Column:
    """A dictionary-encoded column, in which record i has the text `texts[codes[i]]`.

    A column often repeats a few texts many times, and this way each distinct text is parsed only once. `unit` is the
    unit of time that its header names, or else the one that the header of the times names.
    """

    name: str
    texts: list[str]
    codes: Integers
    unit: str | None = None

    @cached_property
    def missing(self) -> Flags:
        """Whether each of `texts` stands for a missing value."""
        return np.fromiter(map(MISSING.__contains__, map(str.lower, self.texts)), bool, len(self.texts))

    @property
    def is_empty(self) -> Flags:
        """Whether each record's cell has no text."""
        return np.asarray(self.codes == (self.texts.index("") if "" in self.texts else -1))

    def holds_any(self, values: Collection[object]) -> Flags:
        """Return whether each of `texts` spells one of some values."""
        keys = set(map(label_key, values))
        return np.array([label_key(text) in keys for text in self.texts] if keys else np.zeros(len(self.texts)), bool)

    def shown(self, index: int) -> str:
        """Return a record's cell as a message quotes it."""
        return repr(self.texts[self.codes[index]].removeprefix(TYPED)[:MOST_CHARACTERS_SHOWN])

    def quoted(self, indices: Integers) -> str:
        """Return the first few distinct cells of some records, as a message lists them."""
        _, first = np.unique(self.codes[indices], return_index=True)
        cells = [self.shown(index) for index in indices[np.sort(first)[:_MOST_CELLS_QUOTED]]]
        return " or ".join(cells) + (" and so on" if len(first) > len(cells) else "")


@dataclass
class Sheet:
    """The columns that were asked for, by their roles, and what has been found in them so far.

    Record i stands in row `rows[i]`, numbered as in a spreadsheet. The `questions`, which are about the whole table,
    and the `faults`, which have the bad rows by cause, are gathered until `finish`. So the user hears of them all at
    once. The `remarks` say how the table was read, and the `warnings` what the results rest on.
    """

    columns: Mapping[str, Column]
    rows: Integers
    options: Options
    # The columns that were not asked for. They have the codes of all the records, but only their first `texts`.
    unused: Sequence[Column] = ()
    # In a wide table, the headers that are years or dates.
    dated_headers: Sequence[str] = ()
    delimiter: str = ""
    # What the user calls the table, such as the name of its file.
    source: str = "The table"
    checksum: str = ""
    # While a question leaves the times open, they have a provisional reading, and nothing is checked against them.
    times_are_open: bool = False
    questions: list[str] = field(default_factory=list)
    faults: dict[str, Integers] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def ask(self, question: str, *, about_times: bool = False) -> None:
        """Note a question, which is a sentence without its subject, followed by the setting that answers it."""
        self.questions.append(question)
        self.times_are_open |= about_times

    def doubt(self, kind: Doubt, question: str, if_meant: str) -> None:
        """Ask a question unless the user accepts this kind of doubt. `if_meant` is the case in which they should."""
        if kind not in self.options.accept:
            self.ask(f'{question} If {if_meant}, set accept = ["{kind}"].')

    def stop(self, question: str) -> NoReturn:
        """Ask a question without whose answer the table cannot be read any further."""
        self.ask(question)
        raise RecordsError(self._message())

    def fault(self, indices: Integers, cause: str) -> None:
        """Note a fault in the records with these indices."""
        if len(indices):
            self.faults[cause] = np.union1d(self.faults.get(cause, self.rows[:0]), self.rows[indices])

    def refuse(self, column: Column, wrong: Flags, cause: str) -> None:
        """Note a fault in the records that are `wrong`, and quote their cells in the column."""
        indices = np.flatnonzero(wrong)
        self.fault(indices, f"{column.name} is {column.quoted(indices)}, {cause}")

    def refuse_time(self, column: Column, wrong: Flags, cause: str) -> None:
        """Do as `refuse` does, for a fault that depends on how the times are read."""
        if not self.times_are_open:
            self.refuse(column, wrong, cause)

    def rows_of(self, records: Flags | Integers) -> str:
        """Return the rows of some records as a message lists them."""
        return row_list(np.unique(self.rows[records]))

    def remark(self, records: Flags | Integers, sentence: str) -> None:
        """Add a remark on some records, if there are any. Their rows replace {rows} in the sentence."""
        if len(self.rows[records]):
            self.remarks.append(sentence.replace("{rows}", self.rows_of(records)))

    @property
    def sound(self) -> Flags:
        """Whether each record is free of faults so far."""
        return ~np.isin(self.rows, self._bad_rows())

    def finish(self) -> None:
        """Raise a RecordsError with all the questions and the faults, if there are any."""
        if self.questions or self.faults:
            raise RecordsError(self._message())

    def _bad_rows(self) -> Integers:
        return np.unique(np.concatenate([self.rows[:0], *self.faults.values()]))

    def _message(self) -> str:
        questions = list(dict.fromkeys(self.questions))
        if len(questions) == 1 and not self.faults:
            return questions[0]
        counts = [f"{counted(len(questions), 'question')} to settle"] if questions else []
        counts += [counted(len(self._bad_rows()), "bad row")] if self.faults else []
        faults = sorted(self.faults.items(), key=lambda fault: fault[1][0])
        lines = [f"It {question}" for question in questions]
        lines += [f"{row_list(rows)}: {cause}" for cause, rows in faults[:_MOST_KINDS_LISTED]]
        if len(faults) > _MOST_KINDS_LISTED:
            lines.append(f"There are faults of {counted(len(faults) - _MOST_KINDS_LISTED, 'more kind')}.")
        return "\n".join([f"has {' and '.join(counts)}:", *lines]).replace("\n", "\n  ")


def row_list(rows: Integers) -> str:
    """Return the rows as a message lists them, as in "row 2, row 5 and 40 more"."""
    text = listed([f"row {row}" for row in rows[:_MOST_ROWS_LISTED]])
    return text if len(rows) <= _MOST_ROWS_LISTED else f"{text} and {len(rows) - _MOST_ROWS_LISTED:,} more"
