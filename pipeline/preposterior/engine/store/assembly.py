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

from preposterior.caveats import Caveat, warning_attributes
from preposterior.engine.files.disk import MOST_NAME_BYTES, shortened
from preposterior.engine.protocol import Label, Variable
from preposterior.engine.stage import Stage
from preposterior.engine.store.layout import ArrayLayout, CellResults, Layout, Stack, fill_value
from preposterior.engine.store.manifest import FULL_NAME
from preposterior.engine.store.unfinished import DESCRIPTIONS, FINISHED_TYPE, Unfinished
from preposterior.engine.upstream import Reference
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
    unfinished: Unfinished,
    attributes: Mapping[str, str | int],
    inherited: Sequence[Caveat],
    path: Path,
    check_names: Callable[[Sequence[str]], None],
) -> None:
    """Write all the cells of a stage as one Zarr group. Each block of cells is one Zarr chunk of every array.

    The `unfinished` cells are marked, and their values are NaN. Each array is a folder, so `check_names` is first given
    their names, and may refuse them. The `inherited` warnings are those of the stages that this one reads.
    """
    import zarr
    from zarr.codecs import ZstdCodec

    done = [cell for cell in range(len(stage.cells)) if cell not in unfinished.causes]
    outlines = source.outlines(done) if done else [stage.cells[0].planned_jobs[0].outline()]
    layout = Layout(outlines, [*stage.sweep, *stage.coordinates], gaps_are_nan=stage.gaps_are_nan)
    finished_types = layout.allow_gaps() if unfinished.causes else {}
    marks = {name: ArrayLayout((), (), np.dtype(str)) for name in DESCRIPTIONS if unfinished.causes}
    coordinates = _coordinates(layout, stage, stage.sweep)
    check_names([shortened(name, MOST_NAME_BYTES) for name in (*coordinates, *layout.arrays, *marks)])
    all_warnings = [*unfinished.warnings(), *_warnings(stage, done, layout), *inherited]
    group_attributes: dict[str, Any] = {**attributes, **warning_attributes(all_warnings), "sweep": list(stage.sweep)}
    if unfinished.causes:
        group_attributes["cells_unfinished"] = len(unfinished.causes)
    if layout.coordinate_names or stage.coordinates:
        group_attributes["coordinates"] = " ".join([*layout.coordinate_names, *stage.coordinates])
    group = zarr.create_group(str(path), zarr_format=3, attributes=group_attributes)

    def create(name: str, array: ArrayLayout, chunks: tuple[int, ...]) -> "zarr.Array[Any]":
        stored_name = shortened(name, MOST_NAME_BYTES)
        array_attributes = {
            "long_name": DESCRIPTIONS[name] if name in marks else stage.descriptions.get(name),
            FINISHED_TYPE: finished_types.get(name),
            FULL_NAME: None if stored_name == name else name,
        }
        return group.create_array(
            stored_name,
            shape=array.shape,
            chunks=tuple(max(size, 1) for size in chunks),
            dtype=str if array.dtype.kind == "U" else array.dtype,
            fill_value=fill_value(array.dtype),
            compressors=ZstdCodec(level=_COMPRESSION_LEVEL),
            # Looking for chunks that hold only the fill value would take several passes over each.
            config={"write_empty_chunks": True},
            dimension_names=array.dimensions,
            attributes={key: text for key, text in array_attributes.items() if text is not None},
        )

    for name, (dimensions, values) in coordinates.items():
        create(name, ArrayLayout(dimensions, values.shape, values.dtype), values.shape)[...] = values

    cell_bytes = sum(array.dtype.itemsize * math.prod(array.shape) for array in layout.arrays.values())
    block_shape = _block_shape(stage.shape, cell_bytes)
    stored = {}
    for name, array in (layout.arrays | marks).items():
        whole = ArrayLayout((*stage.sweep, *array.dimensions), stage.shape + array.shape, array.dtype)
        stored[name] = create(name, whole, block_shape + array.shape)
    cell_numbers = np.arange(len(stage.cells)).reshape(stage.shape)
    with ThreadPoolExecutor(_WRITING_THREADS) as writers:
        writes: list[Future[None]] = []
        for region in _regions(stage.shape, block_shape):
            block_cells = np.asarray(cell_numbers[region])
            block = _block(layout, source, unfinished, block_cells)
            # The block before was compressed while this one was read. Waiting for it keeps only two in memory.
            _wait_for(writes)
            writes = [writers.submit(stored[name].__setitem__, region or ..., block[name]) for name in block]
        _wait_for(writes)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(str(path))


def _block(layout: Layout, source: CellResults, unfinished: Unfinished, cells: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Return every array of the store for an array of cells."""
    numbers = cells.ravel().tolist()
    if not unfinished.causes:
        return layout.block(source.stacks(numbers), cells.shape)
    done_rows = [row for row, cell in enumerate(numbers) if cell not in unfinished.causes]
    stacks = source.stacks([numbers[row] for row in done_rows])
    placed = (Stack([done_rows[row] for row in rows], result) for rows, result in stacks)
    return layout.block(placed, cells.shape) | unfinished.marks(cells)


def _wait_for(writes: Sequence[Future[None]]) -> None:
    for write in writes:
        write.result()


def gather_dataset(stage: Stage, source: CellResults, reference: Reference) -> "Dataset":
    """Return the cells that a reference picks as a dataset in memory.

    It has no attributes, since titles and descriptions are in no key and so must reach no computation.
    """
    import xarray as xr

    cells, sweep = stage.select(reference)
    along_sweep = stage.coordinates_along(sweep)
    layout = Layout(source.outlines(cells), [*sweep, *along_sweep], gaps_are_nan=stage.gaps_are_nan)
    if reference.variables:
        kept = {*reference.variables, *layout.coordinate_names}
        layout.arrays = {name: array for name, array in layout.arrays.items() if name in kept}
    block = layout.block(source.stacks(cells), tuple(map(len, sweep.values())))
    arrays = {name: Variable((*sweep, *layout.arrays[name].dimensions), values) for name, values in block.items()}
    arrays |= _coordinates(layout, stage, sweep)
    dataset = xr.Dataset({name: (dimensions, _as_stored(values)) for name, (dimensions, values) in arrays.items()})
    return dataset.set_coords([*layout.coordinate_names, *along_sweep])


def _as_stored(values: NDArray[Any]) -> NDArray[Any]:
    """Give text the type that it has in an opened store. Nothing may write to an array that many cells share."""
    stored = values.astype(object) if values.dtype.kind == "U" else values.view()
    stored.flags.writeable = False
    return stored


def _coordinates(layout: Layout, stage: Stage, sweep: Mapping[str, tuple[Label, ...]]) -> dict[str, Variable]:
    """Return the arrays that have no dimension of the sweep before their own."""
    labels: dict[str, Sequence[Label]] = {**sweep, **layout.labels}
    coordinates = {name: (name, values) for name, values in labels.items()} | stage.coordinates_along(sweep)
    return layout.constants | {name: Variable((along,), np.array(of)) for name, (along, of) in coordinates.items()}


def _warnings(stage: Stage, done: Sequence[int], layout: Layout) -> list[Caveat]:
    """Return each warning once. One that only some of the `done` cells gave names the first of them."""
    lines = []
    for warning, cells in itertools.islice(layout.warnings.items(), _MOST_WARNINGS):
        if len(cells) == len(done):
            lines.append(warning)
            continue
        others = f", and {counted(len(cells) - 1, 'more cell')}" if len(cells) > 1 else ""
        lines.append(
            Caveat(
                "in-some-cells",
                "{warning} (At {first_cell}{others}.)",
                warning=warning,
                first_cell=stage.describe(done[cells[0]]),
                others=others,
            )
        )
    if len(layout.warnings) > _MOST_WARNINGS:
        lines.append(
            Caveat("more-warnings", "There are {count} more warnings.", count=len(layout.warnings) - _MOST_WARNINGS)
        )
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
