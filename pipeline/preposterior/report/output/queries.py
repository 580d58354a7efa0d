"""Finds the tables of a stage that a user asks for with `show --table NAME --select NAME=LABEL`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from xarray import DataArray, Dataset

from preposterior.errors import InputError, suggestion
from preposterior.report.sections import section, state_names
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import full_text, short_text

# The labels that are wanted of each coordinate, as text.
_Selection = Mapping[str, Sequence[str]]


def select_tables(results: Dataset, table_name: str | None, select_options: Sequence[str]) -> list[ReportTable]:
    """Return the stage's tables, or the one that is named, narrowed to the labels that the options select.

    Each option reads `NAME=LABEL` or `NAME=LABEL,LABEL`. The name of a variable serves as the name of a table.
    Raises InputError for an unknown name or label, and if no table has the labels.
    """
    tables = section(results).tables
    selection = _parse_selection(results, select_options)
    if table_name is not None:
        tables = _tables_named(table_name, tables, results)
    narrowed_tables = [_narrow_table(table, selection) for table in tables]
    matching_tables = [table for table in narrowed_tables if table.quantities]
    if not matching_tables:
        raise InputError("No table has these labels.")
    return matching_tables


def _tables_named(name: str, tables: Sequence[ReportTable], results: Dataset) -> list[ReportTable]:
    """Find the table of this name, or else make a table of the variable of this name."""
    known_names = [*(table.name for table in tables), *map(str, results)]
    if name not in known_names:
        raise InputError(f"There is no table or variable {name!r}. {suggestion(name, dict.fromkeys(known_names))}")
    named_tables = [table for table in tables if table.name == name]
    if named_tables:
        return named_tables
    title = results[name].attrs.get("long_name", name)
    return [ReportTable(name, title, [Quantity.of(results, name)], state_names=state_names(results))]


def _parse_selection(results: Dataset, options: Sequence[str]) -> _Selection:
    """Check the `--select` options against the results, and gather their labels by coordinate."""
    # A scalar coordinate counts too, because a setting with a single value has no dimension.
    known_names = [
        str(name) for name, coordinate in results.coords.items() if not coordinate.dims or name in coordinate.dims
    ]
    selection: dict[str, list[str]] = {}
    for option in options:
        name, equals_sign, typed = (piece.strip() for piece in option.partition("="))
        if not equals_sign or name not in known_names:
            raise InputError(
                f"--select {option} should be NAME=LABEL, with the name of a dimension. {suggestion(name, known_names)}"
            )
        # A label may itself contain commas, so the text is a list only if it is not a label.
        typed_labels = [typed] if _resolve_label(results, name, typed) else typed.split(",")
        for typed_label in typed_labels:
            labels = _resolve_label(results, name, typed_label)
            if not labels:
                known_labels = map(full_text, results[name].values.flat)
                raise InputError(f"{name} has no label {typed_label!r}. {suggestion(typed_label, known_labels)}")
            selection.setdefault(name, []).extend(labels)
    return selection


def _resolve_label(results: Dataset, coordinate: str, typed: str) -> list[str]:
    """Return the labels that the user may mean by this text.

    They are the label itself if it exists. Otherwise they are the states or the moves that have the text as their
    name, or the labels that the report rounds to the text.
    """
    labels = results[coordinate]
    if _positions_of(labels, [typed]):
        return [typed]
    if coordinate == "state" and "state_name" in results.coords:
        names = results["state_name"]
        other_dimensions = [dimension for dimension in names.dims if dimension != "state"]
        has_name = (names == typed).any(other_dimensions)
        return [full_text(state) for state in labels.values[has_name.values]]
    moves = state_names(results).labels_named(coordinate, [full_text(label) for label in labels.values.flat], typed)
    if moves:
        return moves
    return [full_text(label) for label in labels.values.flat if short_text(label) == typed]


def _positions_of(labels: DataArray, wanted: Sequence[str]) -> list[int]:
    return [
        position for position, label in enumerate(labels.values.flat) if any(_matches(label, text) for text in wanted)
    ]


def _matches(label: object, text: str) -> bool:
    """Tell whether the text is the label, or another way to write the same number."""
    label_text = full_text(label)
    if label_text == text:
        return True
    try:
        return math.isclose(float(label_text), float(text), rel_tol=1e-9)
    except ValueError:
        return False


def _narrow_table(table: ReportTable, selection: _Selection) -> ReportTable:
    """Keep what a table has at the selected labels, which may be no quantity at all."""
    # Some tables have a quantity for each label, as that of the loss has for each observation. Selecting such a label
    # also drops the quantities that belong to no label, such as the difference between two observations.
    scalar_coordinates = {
        name
        for quantity in table.quantities
        for name in selection
        if name in quantity.value.coords and name not in quantity.value.dims
    }
    quantities = []
    for quantity in table.quantities:
        if not scalar_coordinates <= set(quantity.value.coords):
            continue
        narrowed = _narrow_quantity(quantity, selection)
        if narrowed is not None:
            quantities.append(narrowed)
    return replace(table, quantities=quantities)


def _narrow_quantity(quantity: Quantity, selection: _Selection) -> Quantity | None:
    """Keep the selected labels of a quantity. Return None if one of its coordinates has none of them."""
    indexers = {}
    for name, labels in selection.items():
        if name not in quantity.value.coords:
            continue
        positions = _positions_of(quantity.value[name], labels)
        if not positions:
            return None
        if name in quantity.value.dims:
            indexers[name] = positions
    error = None if quantity.error is None else quantity.error.isel(indexers)
    return Quantity(quantity.name, quantity.value.isel(indexers), error)
