"""Lays the results of a sweep's cells out as whole arrays, with the swept parameters as their first dimensions."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from preposterior.caveats import Caveat
from preposterior.engine.labels import same_labels
from preposterior.engine.protocol import Label, Result
from preposterior.errors import RunError

# The name of the first dimension of a stack. No analysis can give a dimension this name.
CELLS = "(cells)"


class Stack(NamedTuple):
    """The results of some like cells as one, whose variables all have a first dimension `CELLS`.

    `rows` has the position of each of these cells among all those that were asked for.
    """

    rows: list[int]
    result: Result


class CellResults(Protocol):
    """A source of the results of a stage's cells."""

    def stacks(self, cells: Sequence[int]) -> Iterator[Stack]:
        """Yield the results of these cells, in any order."""

    def outlines(self, cells: Sequence[int]) -> Iterator[Result]:
        """Yield for each cell a result with its labels, shapes and warnings. Like cells may share one object."""


class ArrayLayout(NamedTuple):
    """The dimensions, the shape and the type that an array has in each cell."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def fill_value(dtype: np.dtype[Any]) -> object:
    """Return what an array of this type holds where a cell has no value."""
    if dtype.kind == "f":
        return np.nan
    return "" if dtype.kind == "U" else dtype.type(0)


class Layout:
    """The union of the labels and the arrays of some cells.

    `labels` has every label of each dimension. `constants` are the coordinates that are the same in all the cells,
    and `arrays` describes all else, which gets the dimensions of the sweep. `warnings` has the cells that gave each
    warning. A dimension is ragged if its labels differ between the cells.
    """

    def __init__(self, outlines: Iterable[Result], sweep: Iterable[str], *, gaps_are_nan: bool) -> None:
        self.warnings: dict[Caveat, list[int]] = {}
        first_by_text: dict[str, Caveat] = {}
        distinct: dict[int, Result] = {}
        for cell, outline in enumerate(outlines):
            if id(outline) not in distinct:
                distinct[id(outline)] = outline
            for warning in outline.warnings:
                # Warnings whose facts differ only in digits that are not shown count as one.
                self.warnings.setdefault(first_by_text.setdefault(str(warning), warning), []).append(cell)
        results = list(distinct.values())

        self.labels, self._ragged_positions = _union_of_labels(results)
        ragged = self._ragged_positions.keys()
        # A swept parameter stands in for the single value that it sets, such as `time`.
        swept = set(sweep)
        self.coordinate_names = sorted({name for result in results for name in result.coordinates} - swept)
        self.constants = {
            name: coordinate
            for name, coordinate in results[0].coordinates.items()
            if name not in swept and ragged.isdisjoint(coordinate.dimensions) and _is_constant(name, results)
        }
        self.arrays: dict[str, ArrayLayout] = {}
        for name, (dimensions, dtype) in _union_of_arrays(results).items():
            if name in swept or name in self.constants:
                continue
            if gaps_are_nan and dtype.kind in "biu" and not ragged.isdisjoint(dimensions):
                dtype = np.dtype(float)
            shape = tuple(len(self.labels[dimension]) for dimension in dimensions)
            self.arrays[name] = ArrayLayout(dimensions, shape, dtype)

    def allow_gaps(self) -> dict[str, str]:
        """Turn the arrays of whole numbers and of booleans into floats, and return the type that each had."""
        types = {name: array.dtype.name for name, array in self.arrays.items() if array.dtype.kind in "biu"}
        self.arrays |= {name: self.arrays[name]._replace(dtype=np.dtype(float)) for name in types}
        return types

    def block(self, stacks: Iterable[Stack], shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
        """Return each of the `arrays` for a block of cells of this shape, whose rows are numbered in C order."""
        cell_count = math.prod(shape)
        arrays = {
            name: np.full((cell_count, *array.shape), fill_value(array.dtype), array.dtype)
            for name, array in self.arrays.items()
        }
        for rows, result in stacks:
            for name, variable in {**result.variables, **result.coordinates}.items():
                if name in arrays:
                    arrays[name][self._index(name, rows, result.labels)] = variable.values
        return {name: array.reshape(shape + array.shape[1:]) for name, array in arrays.items()}

    def _index(self, name: str, rows: list[int], labels: Mapping[str, tuple[Label, ...]]) -> Any:
        """Return where the values of the cells in these rows, which have these labels, belong in a block's array."""
        dimensions = self.arrays[name].dimensions
        if self._ragged_positions.keys().isdisjoint(dimensions):
            return rows
        indices: list[Sequence[int]] = [rows]
        for dimension in dimensions:
            positions = self._ragged_positions.get(dimension)
            cell_labels = labels[dimension]
            indices.append(
                range(len(cell_labels)) if positions is None else [positions[label] for label in cell_labels]
            )
        return np.ix_(*indices)


def _union_of_labels(results: Sequence[Result]) -> tuple[dict[str, list[Label]], dict[str, dict[Label, int]]]:
    """Return each dimension's labels, and the position of every cell's labels in each ragged dimension.

    A ragged dimension of numbers is sorted, and numbers that differ only by rounding are one label.
    """
    label_sets: dict[str, dict[tuple[Label, ...], None]] = {}
    for result in results:
        for dimension, labels in result.labels.items():
            label_sets.setdefault(dimension, {})[labels] = None
    union = {dimension: list(next(iter(sets))) for dimension, sets in label_sets.items()}
    ragged_positions = {}
    for dimension, sets in label_sets.items():
        if len(sets) == 1:
            continue
        standing_for = same_labels(sets)
        union[dimension] = list(dict.fromkeys(standing_for.values()))
        if not any(isinstance(label, str) for label in union[dimension]):
            union[dimension].sort()
        positions = {label: position for position, label in enumerate(union[dimension])}
        ragged_positions[dimension] = {label: positions[stand_in] for label, stand_in in standing_for.items()}
    return union, ragged_positions


def _union_of_arrays(results: Sequence[Result]) -> dict[str, tuple[tuple[str, ...], np.dtype[Any]]]:
    """Return each array's dimensions, and a type that can hold its values in every cell."""
    arrays: dict[str, tuple[tuple[str, ...], np.dtype[Any]]] = {}
    for result in results:
        for name, (dimensions, values) in {**result.variables, **result.coordinates}.items():
            known_dimensions, dtype = arrays.get(name, (dimensions, values.dtype))
            if known_dimensions != dimensions:
                raise RunError(f"{name} has the dimensions {dimensions} in one cell and {known_dimensions} in another.")
            arrays[name] = (dimensions, np.result_type(dtype, values.dtype))
    return arrays


def _is_constant(coordinate: str, results: Sequence[Result]) -> bool:
    first = results[0].coordinates[coordinate].values
    return all(
        coordinate in result.coordinates and np.array_equal(result.coordinates[coordinate].values, first)
        for result in results[1:]
    )
