"""Assembles the cached cells of a stage: as a Zarr store for the user, or as a dataset for a stage that reads it."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from preposterior.engine.layout import ArrayLayout, CellResults, Layout, fill_value
from preposterior.engine.protocol import Label, Reference, Variable
from preposterior.engine.stage import Stage
from preposterior.errors import counted

if TYPE_CHECKING:
    from xarray import Dataset

# A store is written in blocks of cells of about this size, so that it need not fit in memory.
_BLOCK_BYTES = 2**25
_WRITING_THREADS = 4
# Floats barely compress, so a higher level of Zstandard would only take longer.
_COMPRESSION_LEVEL = 1
_MOST_WARNINGS = 20


def write_store(
    stage: Stage,
    source: CellResults,
    attributes: Mapping[str, str | int],
    path: Path,
    check_names: Callable[[Sequence[str]], None],
) -> None:
    """Write all the cells of a stage as one Zarr group. Each block of cells is one Zarr chunk of every array.

    Each array is a folder, so `check_names` is first given their names, and may refuse them.
    """
    import zarr
    from zarr.codecs import ZstdCodec

    cells = range(len(stage.cells))
    layout = Layout(source.outlines(cells), stage.sweep, gaps_are_nan=stage.gaps_are_nan)
    coordinates = _coordinates(layout, stage.sweep)
    check_names([*coordinates, *layout.arrays])
    group_attributes: dict[str, Any] = {**attributes, "warnings": _warnings(stage, layout), "sweep": list(stage.sweep)}
    if layout.coordinate_names:
        group_attributes["coordinates"] = " ".join(layout.coordinate_names)
    group = zarr.create_group(str(path), zarr_format=3, attributes=group_attributes)

    def create(name: str, array: ArrayLayout, chunks: tuple[int, ...]) -> "zarr.Array[Any]":
        return group.create_array(
            name,
            shape=array.shape,
            chunks=tuple(max(size, 1) for size in chunks),
            dtype=str if array.dtype.kind == "U" else array.dtype,
            fill_value=fill_value(array.dtype),
            compressors=ZstdCodec(level=_COMPRESSION_LEVEL),
            # Looking for chunks that hold only the fill value would take several passes over each.
            config={"write_empty_chunks": True},
            dimension_names=array.dimensions,
            attributes={"long_name": stage.descriptions[name]} if name in stage.descriptions else {},
        )

    for name, (dimensions, values) in coordinates.items():
        create(name, ArrayLayout(dimensions, values.shape, values.dtype), values.shape)[...] = values

    cell_bytes = sum(array.dtype.itemsize * math.prod(array.shape) for array in layout.arrays.values())
    block_shape = _block_shape(stage.shape, cell_bytes)
    stored = {}
    for name, array in layout.arrays.items():
        whole = ArrayLayout((*stage.sweep, *array.dimensions), stage.shape + array.shape, array.dtype)
        stored[name] = create(name, whole, block_shape + array.shape)
    cell_numbers = np.arange(len(stage.cells)).reshape(stage.shape)
    with ThreadPoolExecutor(_WRITING_THREADS) as writers:
        writes: list[Future[None]] = []
        for region in _regions(stage.shape, block_shape):
            block_cells = np.asarray(cell_numbers[region])
            block = layout.block(source.stacks(block_cells.ravel().tolist()), block_cells.shape)
            # The block before was compressed while this one was read. Waiting for it keeps only two in memory.
            _wait_for(writes)
            writes = [writers.submit(stored[name].__setitem__, region or ..., block[name]) for name in block]
        _wait_for(writes)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(str(path))


def _wait_for(writes: Sequence[Future[None]]) -> None:
    for write in writes:
        write.result()


def gather_dataset(stage: Stage, source: CellResults, reference: Reference) -> "Dataset":
    """Return the cells that a reference picks as a dataset in memory.

    It has no attributes, since titles and descriptions are in no key and so must reach no computation.
    """
    import xarray as xr

    cells, sweep = stage.select(reference)
    layout = Layout(source.outlines(cells), sweep, gaps_are_nan=stage.gaps_are_nan)
    block = layout.block(source.stacks(cells), tuple(map(len, sweep.values())))
    arrays = {name: Variable((*sweep, *layout.arrays[name].dimensions), values) for name, values in block.items()}
    arrays |= _coordinates(layout, sweep)
    dataset = xr.Dataset({name: (dimensions, _as_stored(values)) for name, (dimensions, values) in arrays.items()})
    return dataset.set_coords(layout.coordinate_names)


def _as_stored(values: NDArray[Any]) -> NDArray[Any]:
    """Give text the type that it has in an opened store. Nothing may write to an array that many cells share."""
    stored = values.astype(object) if values.dtype.kind == "U" else values.view()
    stored.flags.writeable = False
    return stored


def _coordinates(layout: Layout, sweep: Mapping[str, tuple[Label, ...]]) -> dict[str, Variable]:
    """Return the arrays that have no dimension of the sweep before their own."""
    labels: dict[str, Sequence[Label]] = {**sweep, **layout.labels}
    return layout.constants | {name: Variable((name,), np.array(values)) for name, values in labels.items()}


def _warnings(stage: Stage, layout: Layout) -> list[str]:
    """Return each warning once. One that only some cells gave names the first of them."""
    lines = []
    for text, cells in itertools.islice(layout.warnings.items(), _MOST_WARNINGS):
        if len(cells) == len(stage.cells):
            lines.append(text)
            continue
        others = f", and {counted(len(cells) - 1, 'more cell')}" if len(cells) > 1 else ""
        lines.append(f"{text} (At {stage.describe(cells[0])}{others}.)")
    if len(layout.warnings) > _MOST_WARNINGS:
        lines.append(f"There are {len(layout.warnings) - _MOST_WARNINGS} more warnings.")
    return lines


def _block_shape(sweep_shape: tuple[int, ...], cell_bytes: int) -> tuple[int, ...]:
    """Return the shape of a block of consecutive cells that holds about `_BLOCK_BYTES`."""
    room = max(_BLOCK_BYTES // max(cell_bytes, 1), 1)
    sizes = []
    for size in reversed(sweep_shape):
        sizes.append(min(size, room))
        room = max(room // size, 1)
    return tuple(reversed(sizes))


def _regions(sweep_shape: tuple[int, ...], block_shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Yield the slices that cut a sweep into blocks."""
    slices_by_axis = [
        [slice(start, start + step) for start in range(0, size, step)]
        for size, step in zip(sweep_shape, block_shape, strict=True)
    ]
    return itertools.product(*slices_by_axis)
