"""Summary tables: values with their standard errors, as text and as CSV."""

import itertools
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from xarray import DataArray, Dataset

from preposterior.arrays import Floats
from preposterior.report.selection import has_standard_error, thinned_positions
from preposterior.report.state_names import StateNames, selected_labels
from preposterior.report.tables.blocks import Naming, TextCells, TextRow, lay_out_blocks
from preposterior.report.tables.csv_file import csv_bytes
from preposterior.report.tables.summary import RenderedTable
from preposterior.report.wording import full_text, label_texts

# A spreadsheet opens no more rows or columns than these, counting the header and the labels.
_MOST_CSV_ROWS = 2**20
_MOST_CSV_COLUMNS = 2**14
_MOST_CSV_VALUES = 10**7
# An error that lies beyond this many significant digits of its value is not shown.
_MOST_DIGITS = 7
# Numbers outside these powers of 10 are written with an exponent.
_LEAST_PLAIN_MAGNITUDE = -4
_GREATEST_PLAIN_MAGNITUDE = 12

# An array of floats, or of objects if some of its cells are text, truth values or whole numbers.
_Cells = NDArray[np.float64 | np.object_]


class Quantity(NamedTuple):
    """A named array of text or numbers, with standard errors if the numbers were simulated.

    `written` turns a value and its error into text. By default, `round_to_error` does.
    """

    name: str
    value: DataArray
    error: DataArray | None = None
    written: Callable[[str | float, float], str] | None = None

    @classmethod
    def of(cls, results: Dataset, variable: str, name: str | None = None, **selection: object) -> "Quantity":
        """Take a variable and its standard error from the results, at the labels in `selection`."""
        value = results[variable].sel(selection)
        error = results[f"{variable}_se"].sel(selection) if has_standard_error(results, variable) else None
        return cls(name or variable, value, error)

    def of_components(self, names: Sequence[str]) -> "Quantity":
        if "component" not in self.value.dims:
            return self
        error = None if self.error is None else self.error.sel(component=list(names))
        return self._replace(value=self.value.sel(component=list(names)), error=error)


def named_quantities(results: Dataset, names: Mapping[str, str]) -> list[Quantity]:
    """Take several variables from the results. `names` maps each variable to its name in the table."""
    return [Quantity.of(results, variable, name) for variable, name in names.items()]


class _FlatTable(NamedTuple):
    """A table in two dimensions. `values` and `errors` have the shape (row, column), and a missing error is NaN.

    The rows run over all combinations of the `labels_by_column`. `column_labels` are the labels of the dimension
    that runs across, if one does.
    """

    label_header: list[str]
    value_header: list[str]
    column_labels: list[str]
    labels_by_column: list[list[str]]
    values: _Cells
    errors: Floats


@dataclass(frozen=True)
class ReportTable:
    """Quantities side by side, with a row for each combination of their labels.

    Attributes:
        name: The end of the CSV file's name, and the name that `show --table` takes.
        title: The line above the table.
        quantities: The content. The first gives the table its dimensions, and the others may lack some of them.
        across: A dimension that gets a column for each of its labels. Each quantity then has its own rows. Without
            such a dimension, each quantity has a column.
        column_name: A function that turns a label of `across` into a header.
        favoured: For each dimension, positions that are among the rows even if only some rows are shown.
        recommended: Labels by dimension. Any sample of the rows and the columns has them all, however many they are.
        long_csv: Whether the CSV file has a row for each label of `across` too, and not a column as the text has.
        state_names: The names that replace the numbers of moves in the text, but not in the CSV file. `sections` sets
            them for all the tables of a stage.
        shown_components: The only components that the text has, if some others would repeat them.
    """

    name: str
    title: str
    quantities: Sequence[Quantity]
    across: str | None = None
    column_name: Callable[[object], str] = full_text
    favoured: Mapping[str, Sequence[int]] = field(default_factory=dict)
    recommended: Sequence[Mapping[str, str]] = ()
    long_csv: bool = False
    state_names: StateNames = field(default_factory=StateNames)
    shown_components: Sequence[str] = ()

    @property
    def row_count(self) -> int:
        """The number of rows in the whole table."""
        return math.prod(self._row_dimensions.values()) * self._rows_per_combination

    @property
    def fits_spreadsheet(self) -> bool:
        """Whether the whole table, with its standard errors, is small enough to be of use as a CSV file."""
        if self.long_csv and self.across:
            return replace(self, across=None).fits_spreadsheet
        value_columns = self._first.sizes[self.across] if self.across else len(self.quantities)
        columns = self._first.ndim + 2 * value_columns
        fits_sheet = self.row_count < _MOST_CSV_ROWS and columns <= _MOST_CSV_COLUMNS
        return fits_sheet and self.row_count * value_columns <= _MOST_CSV_VALUES

    @property
    def _first(self) -> DataArray:
        return self.quantities[0].value

    @property
    def _row_dimensions(self) -> dict[str, int]:
        """The sizes of the dimensions that run down the table."""
        return {str(dimension): size for dimension, size in self._first.sizes.items() if dimension != self.across}

    @property
    def _rows_per_combination(self) -> int:
        return len(self.quantities) if self.across else 1

    def render(self, most_rows: int, sample_rows: int, most_columns: int) -> list[RenderedTable]:
        """Write the table as text: all its rows if it has at most `most_rows`, and otherwise about `sample_rows`.

        A sample omits the rows that have no value. `most_columns` limits the labels of `across`. The text is a single
        block, unless the columns are moves whose names differ between the rows.
        """
        if self.shown_components and "component" in self._first.dims:
            quantities = [quantity.of_components(self.shown_components) for quantity in self.quantities]
            distinct = replace(self, quantities=quantities, shown_components=())
            return distinct.render(most_rows, sample_rows, most_columns)
        is_sample = self.row_count > most_rows
        flat = self._flatten(sample_rows if is_sample else most_rows, most_columns)
        rows = []
        writers = [quantity.written or round_to_error for quantity in self.quantities]
        cells = zip(itertools.product(*flat.labels_by_column), flat.values.tolist(), flat.errors.tolist(), strict=True)
        for row, (labels, values, errors) in enumerate(cells):
            missing = [_is_missing(value) for value in values]
            if not (is_sample and all(missing)):
                row_writers = [writers[row % len(writers)]] * len(values) if self.across else writers
                texts = [write(value, error) for write, value, error in zip(row_writers, values, errors, strict=True)]
                rows.append(TextRow(labels, texts, missing))

        note = ""
        if len(rows) < self.row_count:
            note += f"{len(rows):,} of {self.row_count:,} rows. "
        if self.across and len(flat.value_header) < self._first.sizes[self.across]:
            note += "Some columns. "
        text = TextCells(flat.label_header, flat.value_header, self.across, flat.column_labels, rows)
        naming = Naming(self.state_names, selected_labels(self._first), self._first.coords.get("state_name"))
        return lay_out_blocks(self.name, self.title, text, naming, note)

    def csv(self) -> bytes:
        """Write the whole table as CSV.

        The standard errors follow the values, in columns of their own.
        """
        if self.long_csv and self.across:
            return replace(self, across=None).csv()
        flat = self._flatten(self.row_count, most_columns=sys.maxsize)
        value_header = flat.value_header
        if self.across:
            value_header = [f"{self.across} {label}" for label in label_texts(self._first, self.across)]
        simulated_columns = np.flatnonzero(np.isfinite(flat.errors).any(axis=0))
        error_header = [f"{value_header[column]} se" for column in simulated_columns]
        header = [*flat.label_header, *value_header, *error_header]
        return csv_bytes(header, flat.labels_by_column, [*flat.values.T, *flat.errors.T[simulated_columns]])

    def _flatten(self, most_rows: int, most_columns: int) -> _FlatTable:
        """Thin the quantities to a size, and only then load them and arrange them in rows and columns."""
        most_combinations = max(most_rows // self._rows_per_combination, 1)
        positions = thinned_positions(self._row_dimensions, most_combinations, self.favoured)
        if self.across:
            positions |= thinned_positions({self.across: self._first.sizes[self.across]}, most_columns)
        for dimension, shown in positions.items():
            kept = {labels[dimension] for labels in self.recommended if dimension in labels}
            if kept:
                texts = label_texts(self._first, dimension)
                positions[dimension] = sorted(
                    {*shown, *(position for position, text in enumerate(texts) if text in kept)}
                )
        template = self._first.isel(positions)

        quantity_names = [quantity.name for quantity in self.quantities]
        label_header = list(self._row_dimensions)
        labels_by_column = [label_texts(template, dimension) for dimension in label_header]
        if self._rows_per_combination > 1:
            label_header.append("quantity")
            labels_by_column.append(quantity_names)
        if self.across:
            value_header = [self.column_name(label) for label in template[self.across].values]
        else:
            value_header = quantity_names

        values = [_broadcast(quantity.value, positions, template) for quantity in self.quantities]
        errors = [_broadcast(quantity.error, positions, template) for quantity in self.quantities]
        return _FlatTable(
            label_header,
            value_header,
            column_labels=label_texts(template, self.across) if self.across else [],
            labels_by_column=labels_by_column,
            values=self._stack(values, template),
            errors=np.asarray(self._stack(errors, template), float),
        )

    def _stack(self, arrays: Sequence[_Cells], template: DataArray) -> _Cells:
        """Join one array for each quantity, all shaped like the template, into one of the shape (row, column)."""
        stacked = np.stack(arrays, axis=-1)
        if self.across:
            stacked = np.moveaxis(stacked, template.dims.index(self.across), -1)
        return stacked.reshape(-1, stacked.shape[-1])


def round_to_error(value: str | float, error: float) -> str:
    """Write a value in concise notation: up to the first digit of its error, which follows in brackets.

    For example, 0.038812 ± 0.00021 is `0.0388(2)`, and 12345 ± 210 is `12,300 ± 200`. An error of 0 or NaN marks an
    exact value. Text is returned unchanged, and an exact whole number keeps all its digits.
    """
    if isinstance(value, str | bool):
        return str(value)
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return str(value)
    if math.isnan(error) or error <= abs(value) * 10.0**-_MOST_DIGITS:
        return str(value) if isinstance(value, int) else f"{value:.{_MOST_DIGITS - 1}g}"
    if math.isinf(error):
        return f"{value:.1g}(inf)"

    # The value is rounded to the place of the error's first digit, which follows it in brackets.
    error_digit, _, error_exponent = f"{error:.0e}".partition("e")
    error_magnitude = int(error_exponent)
    magnitude = math.floor(math.log10(max(abs(value), error)))
    if error_magnitude > 0 and magnitude <= _GREATEST_PLAIN_MAGNITUDE:
        return f"{round(value, -error_magnitude):z,.0f} ± {round(error, -error_magnitude):,.0f}"
    is_plain = magnitude >= _LEAST_PLAIN_MAGNITUDE and error_magnitude <= 0
    exponent = 0 if is_plain else max(magnitude, error_magnitude)
    decimals = max(exponent - error_magnitude, 0)
    mantissa = f"{value / 10.0**exponent:z.{decimals}f}({error_digit})"
    return f"{mantissa}e{exponent}" if exponent else mantissa


def _broadcast(array: DataArray | None, positions: Mapping[str, list[int]], template: DataArray) -> _Cells:
    """Load an array at these positions, in the shape of the template. An absent array is all NaN."""
    if array is None:
        return np.full(template.shape, np.nan)
    thinned = array.isel(positions, missing_dims="ignore")
    cells = thinned.variable.set_dims(dict(template.sizes)).values
    return np.asarray(cells, float if cells.dtype.kind == "f" else object)


def _is_missing(value: str | float) -> bool:
    return isinstance(value, float) and math.isnan(value)
