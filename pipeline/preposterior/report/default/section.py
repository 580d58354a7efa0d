"""The section of a user's own stage. It is made from the store alone, so the user's code need not be at hand.

The section opens with the first paragraph of the class's docstring. Each output then gets a sentence on its values, a
table, and the figures that `default_figures` chooses.
"""

from typing import NamedTuple

import numpy as np
from xarray import DataArray, Dataset

from preposterior.arrays import Integers
from preposterior.errors import counted
from preposterior.report.default.charts import output_charts
from preposterior.report.figures import scenarios
from preposterior.report.section import Section
from preposterior.report.selection import base_case_positions, has_standard_error, sweep_dimensions
from preposterior.report.tables.notation import LONG_CELL
from preposterior.report.tables.table import Quantity, ReportTable, round_to_error
from preposterior.report.wording import description_of, full_text, label_texts, place_of, truncate
from preposterior.stage.outputs import SAMPLES
from preposterior.stage.returned import ERROR_SUFFIX

# The last dimension of an output makes the columns of its table if it has at most this many labels.
_MOST_COLUMNS = 6
# A sentence quotes an output that is text only up to this length. The table has it whole.
_LONGEST_QUOTED_TEXT = 200


class _Extremes(NamedTuple):
    """How many of an output's values are finite, and the position along each dimension of the least and greatest."""

    finite_count: int
    least: dict[str, int]
    greatest: dict[str, int]


def default_section(results: Dataset) -> Section:
    """Report each output of a stage about which nothing is known but its store."""
    findings = _introduction(results)
    charts = []
    tables = []
    for name in _output_names(results):
        output = Quantity.of(results, name)
        tables.append(_table(results, output))
        if output.value.size == 1:
            findings.append(_single_value_finding(results, output))
        elif output.value.size > 1 and output.value.dtype.kind in "biuf":
            extremes = _find_extremes(output.value)
            findings.append(_range_finding(results, output, extremes))
            if scenarios.many_scenarios(results):
                charts += scenarios.charts(results, name, output.value, name)
            elif extremes.finite_count > 1:
                charts += output_charts(results, output, extremes.greatest)
    return Section(findings, charts, tables)


def _output_names(results: Dataset) -> list[str]:
    """List the variables that the user declared, which are all but the standard errors and the number of samples."""
    variables = [str(name) for name in results.data_vars]
    derived = {name + ERROR_SUFFIX for name in variables if has_standard_error(results, name)}
    if _is_simulation(results):
        derived.add("samples")
    return [name for name in variables if name not in derived]


def _is_simulation(results: Dataset) -> bool:
    """Tell a simulation by its variable `samples`. Any other analysis is free to have an output of that name."""
    if "samples" not in results.data_vars or len(results.data_vars) == 1:
        return False
    return description_of(results, "samples") == SAMPLES["samples"].description


def _introduction(results: Dataset) -> list[str]:
    """Say what the stage is, which of its grids are single numbers, and how many samples it took."""
    sentences = []
    description = " ".join(results.attrs.get("description", "").split())
    if description:
        sentences.append(description)
    single_labels = [name for name, coordinate in results.coords.items() if not coordinate.dims]
    if single_labels:
        sentences.append(f"The results are for {place_of(results, single_labels)}.")
    if _is_simulation(results):
        sentences.append(_samples_sentence(results["samples"].values))
    return sentences


def _samples_sentence(samples_by_cell: Integers) -> str:
    fewest = int(np.nanmin(samples_by_cell))
    most = int(np.nanmax(samples_by_cell))
    if fewest == most:
        return f"Each value is the mean of {counted(most, 'sample')}."
    return f"Each value is the mean of {fewest:,} to {most:,} samples, depending on its cell of the sweep."


def _table(results: Dataset, output: Quantity) -> ReportTable:
    """Tabulate an output. Its CSV file has a row for each value, even where a short dimension runs across the page."""
    across = _column_dimension(results, output.value)
    return ReportTable(
        output.name,
        _subject(results, output),
        [output],
        across=across,
        column_name=lambda label: f"{across} {full_text(label)}",
        favoured=base_case_positions(results),
        long_csv=True,
    )


def _column_dimension(results: Dataset, values: DataArray) -> str | None:
    """Choose the last of several dimensions for the columns, if it is not swept and has a few short labels."""
    if values.ndim < 2:
        return None
    last = str(values.dims[-1])
    if last in sweep_dimensions(results) or not 1 < values.sizes[last] <= _MOST_COLUMNS:
        return None
    has_long_header = any(len(f"{last} {label}") > LONG_CELL for label in label_texts(values, last))
    return None if has_long_header else last


def _subject(results: Dataset, output: Quantity) -> str:
    """Name an output with its description, as in `leaks (probability of a leak)`."""
    description = description_of(results, output.name)
    return output.name if description == output.name else f"{output.name} ({description})"


def _value_text(output: Quantity, position: dict[str, int]) -> str:
    """Write one value of an output as its table does."""
    value = output.value.isel(position).values.item()
    error = np.nan if output.error is None else float(output.error.isel(position).values.item())
    return round_to_error(value, error)


def _single_value_finding(results: Dataset, output: Quantity) -> str:
    text = _value_text(output, {})
    if output.value.dtype.kind == "b":
        text = text.lower()
    elif output.value.dtype.kind not in "iuf":
        text = f"“{truncate(text, _LONGEST_QUOTED_TEXT)}”"
    return f"{_subject(results, output)} is {text}."


def _find_extremes(values: DataArray) -> _Extremes:
    """Search all the values in one pass. A large store is read block by block, and is never in memory whole."""
    from dask.base import compute

    numbers = values.data
    is_finite = np.isfinite(numbers)
    least = np.where(is_finite, numbers, np.inf).argmin()
    greatest = np.where(is_finite, numbers, -np.inf).argmax()
    finite_count, least, greatest = compute(is_finite.sum(), least, greatest)
    return _Extremes(int(finite_count), _unravel(values, least), _unravel(values, greatest))


def _unravel(values: DataArray, flat_position: int) -> dict[str, int]:
    positions = np.unravel_index(flat_position, values.shape)
    return {str(dimension): int(position) for dimension, position in zip(values.dims, positions, strict=True)}


def _range_finding(results: Dataset, output: Quantity, extremes: _Extremes) -> str:
    """Say how often an output of several values is true, or else where it is least and greatest."""
    subject = _subject(results, output)
    size = output.value.size
    if output.value.dtype.kind == "b":
        return f"{subject} is true in {int(output.value.sum()):,} of {size:,} cases."
    if extremes.finite_count == 0:
        return f"{subject} has no finite value."

    least = output.value.isel(extremes.least).compute()
    greatest = output.value.isel(extremes.greatest).compute()
    least_text = _value_text(output, extremes.least)
    greatest_text = _value_text(output, extremes.greatest)
    varying = [dimension for dimension, length in output.value.sizes.items() if length > 1]
    if extremes.finite_count == 1:
        course = f"is {least_text} at {place_of(least, varying)}"
    elif least.item() == greatest.item():
        course = f"stays at {least_text}"
    else:
        course = (
            f"runs from {least_text} ({place_of(least, varying)}) to {greatest_text} ({place_of(greatest, varying)})"
        )

    sentence = f"{subject} {course}."
    if extremes.finite_count < size:
        sentence += f" That leaves out {size - extremes.finite_count:,} of {size:,} values as missing or infinite."
    return sentence
