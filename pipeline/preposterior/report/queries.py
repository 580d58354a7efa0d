"""The tables of a stage that a user asks for by name and label."""

import math
from collections.abc import Sequence
from dataclasses import replace

from xarray import DataArray, Dataset

from preposterior.errors import InputError, suggestion
from preposterior.report.sections import section
from preposterior.report.selection import short, text
from preposterior.report.tables import Quantity, Table


def _positions(labels: DataArray, wanted: Sequence[str]) -> list[int]:
    def same(label: object, given: str) -> bool:
        try:
            return text(label) == given or math.isclose(float(text(label)), float(given), rel_tol=1e-9)
        except ValueError:
            return False

    return [i for i, label in enumerate(labels.values.flat) if any(same(label, given) for given in wanted)]


def _meant(results: Dataset, name: str, given: str) -> list[str]:
    """The label as given, or else those that the report rounds to it, or the states that have it as their name."""
    if _positions(results[name], [given]):
        return [given]
    if name == "state" and "state_name" in results.coords:
        named = (results["state_name"] == given).any([each for each in results["state_name"].dims if each != name])
        return [text(each) for each in results[name].values[named.values]]
    return [text(each) for each in results[name].values.flat if short(each) == given]


def _selection(results: Dataset, pairs: Sequence[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    known = [str(name) for name, each in results.coords.items() if not each.dims or name in each.dims]
    for pair in pairs:
        name, equals, label = (part.strip() for part in pair.partition("="))
        if not equals or name not in known:
            raise InputError(
                f"--select {pair} should be NAME=LABEL, with the name of a dimension. {suggestion(name, known)}"
            )
        for each in [label] if _meant(results, name, label) else label.split(","):
            if not (meant := _meant(results, name, each)):
                raise InputError(
                    f"{name} has no label {each!r}. {suggestion(each, map(text, results[name].values.flat))}"
                )
            found.setdefault(name, []).extend(meant)
    return found


def _narrowed(quantity: Quantity, selection: dict[str, list[str]]) -> Quantity | None:
    """None if it has none of the labels."""
    value, error = quantity.value, quantity.error
    kept = {name: _positions(value[name], labels) for name, labels in selection.items() if name in value.coords}
    if not all(kept.values()):
        return None
    kept = {name: each for name, each in kept.items() if name in value.dims}
    return Quantity(quantity.name, value.isel(kept), None if error is None else error.isel(kept))


def chosen(results: Dataset, name: str | None, pairs: Sequence[str]) -> list[Table]:
    tables, selection = list(section(results).tables), _selection(results, pairs)
    if name is not None:
        known = [*(each.name for each in tables), *map(str, results)]
        if name not in known:
            raise InputError(f"There is no table or variable {name!r}. {suggestion(name, dict.fromkeys(known))}")
        named = [each for each in tables if each.name == name]
        tables = named or [Table(name, results[name].attrs.get("long_name", name), [Quantity.of(results, name)])]
    # Where quantities are picked by a label, as the observations are, those that have none go too.
    for i, table in enumerate(tables):
        needed = {
            key
            for each in table.quantities
            for key in selection
            if key in each.value.coords and key not in each.value.dims
        }
        tables[i] = replace(table, quantities=[each for each in table.quantities if needed <= set(each.value.coords)])
    narrowed = [
        replace(x, quantities=[y for each in x.quantities if (y := _narrowed(each, selection))]) for x in tables
    ]
    if not (found := [each for each in narrowed if each.quantities]):
        raise InputError("No table has these labels.")
    return found
