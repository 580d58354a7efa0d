"""Picks the parts of a large result that fit a table or a figure.

A store has one dimension for each swept parameter. Cells of a sweep may differ in their components, plans or states, so
the store has the labels of all of them, and each cell is padded with NaN where it lacks one.
"""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from xarray import DataArray, Dataset, zeros_like

from preposterior.report.wording import join_names, place_of

# Each step of thinning keeps this share of the longest dimension.
_THINNING_STEP = 0.9
# A component of a cell has a value for one of these variables, if the results have any of them.
_SET_FOR_EVERY_COMPONENT = ("prior_loss", "perfect_worth")


class Slice(NamedTuple):
    """The results at one label of each of some dimensions, and the `place` that names those labels."""

    place: str
    results: Dataset


def sweep_dimensions(results: Dataset) -> list[str]:
    """Return the dimensions of the swept parameters."""
    return existing_dimensions(results, results.attrs.get("sweep", []))


def scenario_dimensions(results: Dataset) -> list[str]:
    """Return those dimensions of the sweep that run over scenarios."""
    return existing_dimensions(results, json.loads(results.attrs.get("scenarios", "{}")))


def existing_dimensions(results: Dataset, names: Iterable[str]) -> list[str]:
    """Return those of the names that are dimensions, each once. A setting with a single value has no dimension."""
    return [name for name in dict.fromkeys(names) if name in results.dims]


def unswept_dimensions(results: Dataset, names: Iterable[str]) -> list[str]:
    """Return those of the names that are dimensions within a cell, and not dimensions of the sweep."""
    swept = sweep_dimensions(results)
    return [name for name in existing_dimensions(results, names) if name not in swept]


def is_numeric_axis(results: Dataset, dimension: str) -> bool:
    """Tell whether a curve can be drawn along a dimension, which takes at least two numbers and no infinite one."""
    if results.sizes.get(dimension, 0) < 2 or results[dimension].dtype.kind not in "iuf":
        return False
    if dimension in scenario_dimensions(results):
        return False
    return bool(np.isfinite(results[dimension].values).all())


def has_standard_error(results: Dataset, variable: str) -> bool:
    """Tell whether a variable `x` has a standard error `x_se`. A user's own stage may use that name for anything."""
    if f"{variable}_se" not in results.data_vars:
        return False
    value = results[variable]
    error = results[f"{variable}_se"]
    return error.dims == value.dims and value.dtype.kind in "iuf" and error.dtype.kind in "iuf"


def standard_error(results: Dataset, variable: str) -> DataArray:
    """Return the standard error of a variable, which is 0 wherever the value is exact."""
    if f"{variable}_se" not in results:
        return zeros_like(results[variable])
    return results[f"{variable}_se"].fillna(0)


def evenly_spaced(size: int, count: int, favoured: Sequence[int] = ()) -> list[int]:
    """Choose up to `count` of the positions 0 to `size` − 1, in rising order.

    A single position is the middle one, and several include both ends. Each `favoured` position then replaces the
    nearest of those, as long as any is left.
    """
    if count == 1:
        regular = {size // 2}
    else:
        regular = {round(position) for position in np.linspace(0, size - 1, min(count, size))}
    replacements = list(dict.fromkeys(favoured))[: len(regular)]
    for replacement in replacements:
        nearest = min(regular, key=lambda position: abs(position - replacement))
        regular.remove(nearest)
    return sorted({*replacements, *regular})


def thinned_positions(
    sizes: Mapping[str, int], most: int, favoured: Mapping[str, Sequence[int]] = {}
) -> dict[str, list[int]]:
    """Choose positions along dimensions of these sizes, so that they make at most `most` combinations.

    The longest dimensions lose positions first. A dimension that loses none is not in the answer.
    """
    counts = dict(sizes)
    while math.prod(counts.values()) > most:
        longest = max(counts, key=lambda dimension: counts[dimension])
        counts[longest] = min(counts[longest] - 1, math.ceil(counts[longest] * _THINNING_STEP))
    return {
        dimension: evenly_spaced(sizes[dimension], count, favoured.get(dimension, ()))
        for dimension, count in counts.items()
        if count < sizes[dimension]
    }


def base_case_positions(results: Dataset) -> dict[str, list[int]]:
    """Find the base case: for each swept parameter, the position of the value that the study's `parameters` give it.

    The list of a parameter is empty if the sweep does not have that value.
    """
    study = json.loads(results.attrs.get("study", "{}"))
    parameters = study.get("parameters", {})
    positions = {}
    for dimension in sweep_dimensions(results):
        labels = results[dimension].values.tolist()
        positions[dimension] = [position for position, label in enumerate(labels) if label == parameters.get(dimension)]
    return positions


def select_slices(results: Dataset, dimensions: Sequence[str], most: int) -> Iterator[Slice]:
    """Yield the results at up to `most` combinations of these dimensions' labels, favouring the base case.

    A component that is only padding in its cell is skipped. Large results stay unloaded.
    """
    sizes = {dimension: results.sizes[dimension] for dimension in dimensions}
    thinned = thinned_positions(sizes, most, base_case_positions(results))
    positions = [thinned.get(dimension, range(size)) for dimension, size in sizes.items()]
    for combination in itertools.product(*positions):
        selected = results.isel(dict(zip(dimensions, combination, strict=True)))
        markers = [selected[name] for name in _SET_FOR_EVERY_COMPONENT if name in selected]
        is_padding = bool(markers) and all(marker.isnull().all() for marker in markers)
        if not is_padding:
            yield Slice(place_of(selected, dimensions), selected)


def select_cells(results: Dataset, most: int, *further_dimensions: str) -> Iterator[Slice]:
    """Yield up to `most` cells of the sweep, loaded, and split along those of the further dimensions that exist."""
    dimensions = existing_dimensions(results, [*sweep_dimensions(results), *further_dimensions])
    for place, cell in select_slices(results, dimensions, most):
        yield Slice(place, cell.compute())


def omission_note(results: Dataset, dimensions: Sequence[str], shown: int) -> str:
    """Return a sentence to append to a caption if only `shown` of the slices along these dimensions are drawn."""
    total = math.prod(results.sizes[dimension] for dimension in dimensions)
    if shown >= total:
        return ""
    noun = "components" if list(dimensions) == ["component"] else f"choices of {join_names(dimensions)}"
    return f" Shown for {shown} of the {total:,} {noun}."


def own_transitions(results: Dataset) -> Dataset:
    """Keep the transitions of one component's results, and none that is padding for a larger component."""
    prior_loss = results["prior_loss"]
    other_dimensions = [dimension for dimension in prior_loss.dims if dimension != "transition"]
    return results.isel(transition=np.flatnonzero(prior_loss.notnull().any(other_dimensions).values))
