"""Summary tables: values with their standard errors, as text and as CSV."""

import csv
import io
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from xarray import DataArray, Dataset

from preposterior.report.notation import LONG_CELL
from preposterior.report.selection import text, thinning

MOST_CSV_ROWS = 200_000
_MOST_DIGITS = 7


class Quantity(NamedTuple):
    """Text, or numbers with their errors if they were simulated."""

    name: str
    value: DataArray
    error: DataArray | None = None

    @classmethod
    def of(cls, results: Dataset, variable: str, name: str | None = None, **selection: object) -> "Quantity":
        value, error = (results.get(variable + end) for end in ("", "_se"))
        assert value is not None
        return cls(name or variable, value.sel(selection), None if error is None else error.sel(selection))


class Rendered(NamedTuple):
    """The first `labels` columns name the rows."""

    header: list[str]
    rows: list[list[str]]
    labels: int
    note: str


@dataclass(frozen=True)
class Table:
    """Quantities of one shape. The dimension `across` makes the columns; without it the quantities do.

    Where only some rows are shown, the `favoured` positions of each dimension are among them.
    """

    name: str
    title: str
    quantities: Sequence[Quantity]
    across: str | None = None
    column_name: Callable[[object], str] = text
    favoured: Mapping[str, Sequence[int]] = field(default_factory=dict)

    @property
    def _sizes(self) -> dict[str, int]:
        return {str(name): size for name, size in self.quantities[0].value.sizes.items() if name != self.across}

    @property
    def _stacked(self) -> bool:
        return self.across is not None and len(self.quantities) > 1

    @property
    def length(self) -> int:
        return math.prod(self._sizes.values()) * (len(self.quantities) if self._stacked else 1)

    def _content(
        self, most_rows: int, most_columns: int
    ) -> tuple[list[str], list[str], list[tuple[str, ...]], NDArray[Any], NDArray[np.float64]]:
        """The names of the label columns and of the others, each row's labels, and the values and errors."""
        kept = thinning(self._sizes, max(most_rows // (len(self.quantities) if self._stacked else 1), 1), self.favoured)
        order = list(self._sizes)
        if self.across:
            kept |= thinning({self.across: self.quantities[0].value.sizes[self.across]}, most_columns)
        first = self.quantities[0].value.isel(kept)

        def numbers(array: DataArray | None) -> NDArray[Any]:
            part = np.full(first.shape, np.nan) if array is None else _like(array, kept, first)
            return np.moveaxis(part, first.dims.index(self.across), -1) if self.across else part

        names = [each.name for each in self.quantities]
        columns = [self.column_name(label) for label in first[self.across].values] if self.across else names
        values, errors = (
            np.stack([numbers(each) for each in arrays], -2 if self.across else -1).reshape(-1, len(columns))
            for arrays in ([each.value for each in self.quantities], [each.error for each in self.quantities])
        )
        labels = [[text(label) for label in first[name].values] for name in order] + [names] * self._stacked
        return order + ["quantity"] * self._stacked, columns, list(itertools.product(*labels)), values, errors

    def render(self, most_rows: int, sample_rows: int, most_columns: int = 8) -> Rendered:
        """All rows if there are at most `most_rows`, and else about `sample_rows` of them."""
        heads, columns, labels, values, errors = self._content(
            most_rows if self.length <= most_rows else sample_rows, most_columns
        )
        rows, previous = [], tuple[str, ...]()
        for own, row, row_errors in zip(self._named(heads, labels), values.tolist(), errors.tolist(), strict=True):
            if self.length > most_rows and all(each != each for each in row):
                continue
            same = next((i for i, (a, b) in enumerate(zip(own, previous, strict=False)) if a != b), 0)
            rows.append([*[""] * same, *own[same:], *map(rounded, row, row_errors)])
            rows[-1] = [cell.replace("+", " + ") if len(cell) > LONG_CELL else cell for cell in rows[-1]]
            previous = own
        narrowed = self.across is not None and len(columns) < self.quantities[0].value.sizes[self.across]
        note = f"{len(rows):,} of {self.length:,} rows. " * (len(rows) < self.length) + "Some columns. " * narrowed
        return Rendered(heads + columns, rows, len(heads), note)

    def _named(self, heads: list[str], labels: list[tuple[str, ...]]) -> Iterator[tuple[str, ...]]:
        """With each state's name after its number."""
        names, known = self.quantities[0].value.coords.get("state_name"), {}
        over = [str(name) for name in names.dims] if names is not None else []
        if names is not None and over and set(over) <= set(heads):
            keys = itertools.product(*(map(text, names[name].values) for name in over))
            known = dict(zip(keys, map(text, names.values.flat), strict=True))
        for own in labels:
            name = known.get(tuple(own[heads.index(each)] for each in over), "") if known else ""
            yield tuple(
                f"{x} {name}" if name not in ("", x) and head == over[-1] else x
                for head, x in zip(heads, own, strict=True)
            )

    def csv(self, *, whole: bool = False) -> bytes:
        """With a byte-order mark, by which spreadsheets know UTF-8."""
        heads, columns, labels, values, errors = self._content(self.length if whole else MOST_CSV_ROWS, MOST_CSV_ROWS)
        if self.across:
            columns = [f"{self.across} {text(label)}" for label in self.quantities[0].value[self.across].values]
        simulated = np.flatnonzero(np.isfinite(errors).any(axis=0))
        buffer = io.StringIO()
        writer = csv.writer(buffer)
        writer.writerow(map(_inert, [*heads, *columns, *(f"{columns[i]} se" for i in simulated)]))
        for own, row in zip(labels, np.hstack([values, errors[:, simulated]]).tolist(), strict=True):
            writer.writerow(map(_cell, [*own, *row]))
        return buffer.getvalue().encode("utf-8-sig")


def _like(array: DataArray, kept: Mapping[str, list[int]], first: DataArray) -> NDArray[Any]:
    """A quantity may be text, and may lack some of the first one's dimensions."""
    part = array.isel(kept, missing_dims="ignore").variable.set_dims(dict(first.sizes)).values
    return np.asarray(part, float if part.dtype.kind in "fiu" else object)


def _cell(value: str | float) -> str:
    return _inert(str(value)) if isinstance(value, str | bool) else "" if math.isnan(value) else f"{value:.10g}"


def rounded(value: str | float, error: float) -> str:
    """The value up to the first digit of its error, which follows in brackets."""
    if isinstance(value, str | bool):
        return str(value)
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else str(value)
    if not error > abs(value) * 10.0**-_MOST_DIGITS:
        return f"{value:.{_MOST_DIGITS - 1}g}"
    digit, _, exponent = f"{error:.0e}".partition("e")
    last, magnitude = int(exponent), math.floor(math.log10(max(abs(value), error)))
    power = 0 if magnitude >= -4 and last <= 0 else max(magnitude, last)
    number = f"{value / 10.0**power:z.{max(power - last, 0)}f}({digit})"
    return f"{number}e{power}" if power else number


def _inert(label: str) -> str:
    """A spreadsheet would run a label that starts like a formula."""
    if not label.lstrip().startswith(("=", "+", "-", "@")):
        return label
    try:
        float(label)
    except ValueError:
        return f"'{label}"
    return label
