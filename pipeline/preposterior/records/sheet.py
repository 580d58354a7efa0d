"""The cells of a table as text, and a list of what is wrong with its rows."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Starts the text of a cell that its source stored as a number, and which no decimal mark can therefore confuse.
TYPED = "\ue000"
MISSING = frozenset(
    {"", "?", "??", "-", "--", "—", "–", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "nil"}
    | {"\\n", "unknown", "missing", "not examined", "not inspected", "not available", "no data"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060"))
_MOST_FAULTS, _MOST_ROWS = 200, 200


class RecordsError(ValueError):
    """What is wrong with a table, as a sentence that lacks its subject."""


def tidy(text: str) -> str:
    """Without stray or unusual spaces, and in one Unicode form."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def folded(text: str) -> str:
    """What two spellings of a name or a word have in common."""
    return re.sub(r"(?<=\w)[ _-]+(?=\w)", " ", tidy(text).removeprefix(TYPED)).casefold()


@dataclass(frozen=True)
class Options:
    """The settings that settle what a file leaves open. Units are singular, and `study_unit` is the whole study's."""

    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    study_unit: str | None = None


class Column(NamedTuple):
    """Row i has the text `texts[codes[i]]`. Whatever is parsed is parsed once for each distinct text."""

    name: str
    texts: list[str]
    codes: NDArray[np.int64]

    @property
    def missing(self) -> NDArray[np.bool_]:
        """By text."""
        return np.array([text.lower() in MISSING for text in self.texts], bool)

    def shown(self, index: int) -> str:
        return repr(self.texts[self.codes[index]].removeprefix(TYPED)[:40])


@dataclass
class Sheet:
    """The columns that were asked for, by their roles. `rows` are numbered as in a spreadsheet."""

    columns: Mapping[str, Column]
    rows: NDArray[np.int64]
    options: Options
    delimiter: str = ""
    faults: dict[str, list[int]] = field(default_factory=dict)

    def fault(self, indices: Iterable[int], cause: str) -> None:
        if rows := [int(self.rows[i]) for i in indices]:
            self.faults.setdefault(cause, []).extend(rows)

    def refuse(self, column: Column, wrong: NDArray[np.bool_], cause: str) -> None:
        """Note the rows that are `wrong`, each with its cell."""
        indices = np.flatnonzero(wrong)
        for i in indices[:_MOST_FAULTS]:
            self.fault([i], f"{column.name} is {column.shown(i)}, {cause}")
        self.fault(indices[_MOST_FAULTS:], f"{column.name} has a value {cause}")

    @property
    def sound(self) -> NDArray[np.bool_]:
        """The rows with no fault so far."""
        return ~np.isin(self.rows, [row for rows in self.faults.values() for row in rows])

    def finish(self) -> None:
        """Raises RecordsError with all the faults."""
        if not self.faults:
            return
        faults = sorted((sorted(set(rows)), cause) for cause, rows in self.faults.items())
        lines = [f"  {row_list(rows)}: {cause}" for rows, cause in faults[:_MOST_FAULTS]]
        if rest := sorted({row for rows, _ in faults[_MOST_FAULTS:] for row in rows}):
            lines.append(f"  {row_list(rest)}: more faults.")
        count = len({row for rows, _ in faults for row in rows})
        raise RecordsError("\n".join([f"has {count:,} bad row{'s' * (count != 1)}:", *lines]))


def row_list(rows: list[int], most: int = _MOST_ROWS) -> str:
    more = f" and {len(rows) - most:,} more" if len(rows) > most else ""
    return ", ".join(f"row {row}" for row in rows[:most]) + more
