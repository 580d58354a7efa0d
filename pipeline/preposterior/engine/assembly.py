"""Writes a stage's cached cells as one Zarr group, a block of cells at a time."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from preposterior.engine.encoding import decode_result, header_of
from preposterior.engine.protocol import Label, Result, Variable
from preposterior.engine.stage import Stage
from preposterior.errors import RunError, counted

Fetch = Callable[[Sequence[int]], Iterator[bytes]]
_BLOCK_BYTES = 2**25
_MOST_WARNINGS = 20


@dataclass
class _Layout:
    """The union of the cells' labels and arrays. A coordinate stays in `shared` while all cells agree on it."""

    labels: dict[str, dict[Label, None]] = field(default_factory=dict)
    arrays: dict[str, tuple[tuple[str, ...], np.dtype[Any]]] = field(default_factory=dict)
    coordinates: set[str] = field(default_factory=set)
    shared: dict[str, Variable] | None = None
    ragged: set[str] = field(default_factory=set)
    warnings: dict[str, list[int]] = field(default_factory=dict)

    def add(self, result: Result) -> None:
        for name, labels in result.labels.items():
            known = self.labels.setdefault(name, dict.fromkeys(labels))
            if tuple(known) != labels:
                self.ragged.add(name)
                known.update(dict.fromkeys(labels))
        for name, (dimensions, values) in {**result.variables, **result.coordinates}.items():
            known_dimensions, dtype = self.arrays.get(name, (dimensions, values.dtype))
            if known_dimensions != dimensions:
                raise RunError(f"{name} has the dimensions {dimensions} in one cell and {known_dimensions} in another.")
            self.arrays[name] = dimensions, np.result_type(dtype, values.dtype)
        self.coordinates.update(result.coordinates)
        self.shared = {
            name: own
            for name, own in result.coordinates.items()
            if self.shared is None or (name in self.shared and np.array_equal(self.shared[name].values, own.values))
        }

    def positions(self) -> dict[str, dict[Label, int]]:
        """Numbers that differ between the cells are put in order."""
        positions = {}
        for name, labels in self.labels.items():
            numbers = name in self.ragged and not any(isinstance(label, str) for label in labels)
            positions[name] = {label: i for i, label in enumerate(sorted(labels) if numbers else labels)}
        return positions


def _present(stage: Stage, index: int, data: bytes) -> Result:
    view, result = stage.cells[index].view, decode_result(data)
    return view(result) if view else result


def _survey(stage: Stage, fetch: Fetch) -> _Layout:
    layout, seen = _Layout(), dict[int, tuple[str, ...]]()
    for index, data in enumerate(fetch(range(len(stage.cells)))):
        kind = hash((header_of(data), stage.cells[index].view))
        if kind not in seen:
            result = _present(stage, index, data)
            layout.add(result)
            seen[kind] = result.warnings
        for warning in seen[kind]:
            layout.warnings.setdefault(warning, []).append(index)
    return layout


def _warnings(stage: Stage, found: Mapping[str, Sequence[int]]) -> list[str]:
    lines = []
    for text, cells in itertools.islice(found.items(), _MOST_WARNINGS):
        others = f", and {counted(len(cells) - 1, 'more cell')}" if len(cells) > 1 else ""
        lines.append(text if len(cells) == len(stage.cells) else f"{text} (At {stage.describe(cells[0])}{others}.)")
    return lines + [f"There are {len(found) - _MOST_WARNINGS} more warnings."] * (len(found) > _MOST_WARNINGS)


def _block_shape(shape: tuple[int, ...], cell_bytes: int) -> tuple[int, ...]:
    room, block = max(_BLOCK_BYTES // max(cell_bytes, 1), 1), []
    for size in reversed(shape):
        block.append(min(size, room))
        room = max(room // size, 1)
    return tuple(reversed(block))


def _filler(dtype: np.dtype[Any]) -> Any:
    return {"f": np.nan, "U": ""}.get(dtype.kind, dtype.type(0))


def _place(target: NDArray[Any], variable: Variable, result: Result, positions: Mapping[str, Any]) -> None:
    """`positions` has the dimensions whose labels differ between the cells."""
    if not any(name in positions for name in variable.dimensions):
        target[...] = variable.values
        return
    where = [
        [positions[name][label] for label in result.labels[name]] if name in positions else range(size)
        for name, size in zip(variable.dimensions, variable.values.shape, strict=True)
    ]
    target[np.ix_(*where)] = variable.values


def assemble(stage: Stage, fetch: Fetch, attributes: Mapping[str, Any], path: Path) -> None:
    """`fetch` gives the encoded results of some cells. Where cells have different labels, the store has them all."""
    import zarr

    layout = _survey(stage, fetch)
    positions = layout.positions()
    ragged = {name: positions[name] for name in layout.ragged}
    # A swept parameter stands in for the single value that it sets: `time`, say.
    coordinates = sorted(layout.coordinates - set(stage.sweep))
    shared = {name: each for name, each in (layout.shared or {}).items() if not set(each.dimensions) & set(ragged)}
    swept = {name: each for name, each in layout.arrays.items() if name not in shared and name not in stage.sweep}
    shapes = {name: tuple(len(positions[each]) for each in dimensions) for name, (dimensions, _) in swept.items()}
    block = _block_shape(stage.shape, sum(swept[name][1].itemsize * math.prod(shapes[name]) for name in swept))
    own: dict[str, Any] = {"warnings": _warnings(stage, layout.warnings), "sweep": list(stage.sweep)}
    own |= {"coordinates": " ".join(coordinates)} if coordinates else {}
    group = zarr.create_group(str(path), zarr_format=3, attributes={**attributes, **own})

    def create(name: str, dimensions: Sequence[str], dtype: np.dtype[Any], shape: Any, chunks: Any) -> Any:
        return group.create_array(
            name,
            shape=shape,
            chunks=tuple(max(size, 1) for size in chunks),
            dtype=str if dtype.kind == "U" else dtype,
            fill_value=_filler(dtype),
            dimension_names=dimensions,
            attributes={"long_name": stage.descriptions[name]} if name in stage.descriptions else {},
        )

    indexes = {name: Variable((name,), np.array(list(labels))) for name, labels in {**stage.sweep, **positions}.items()}
    for name, (dimensions, values) in {**shared, **indexes}.items():
        create(name, dimensions, values.dtype, values.shape, values.shape)[...] = values
    arrays = {
        name: create(name, (*stage.sweep, *dimensions), dtype, (*stage.shape, *shapes[name]), (*block, *shapes[name]))
        for name, (dimensions, dtype) in swept.items()
    }
    numbers = np.arange(len(stage.cells)).reshape(stage.shape)
    for corner in itertools.product(*(range(0, size, step) for size, step in zip(stage.shape, block, strict=True))):
        region = tuple(slice(start, start + step) for start, step in zip(corner, block, strict=True))
        cells = np.asarray(numbers[region])
        buffers = {
            name: np.full((cells.size, *shapes[name]), _filler(dtype), dtype) for name, (_, dtype) in swept.items()
        }
        indices = cells.ravel().tolist()
        for row, data in enumerate(fetch(indices)):
            result = _present(stage, indices[row], data)
            for name, variable in {**result.variables, **result.coordinates}.items():
                if name in buffers:
                    _place(buffers[name][row, ...], variable, result, ragged)
        for name, buffer in buffers.items():
            arrays[name][(*region, ...)] = buffer.reshape(cells.shape + shapes[name])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(str(path))
