"""Reports a store in which some cells have failed or are waiting.

A family's section expects every cell to have values. So its findings and figures are made from a block of the sweep in
which all the cells are done, and its tables have gaps for the others.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from xarray import DataArray, Dataset

from preposterior.engine.store.unfinished import DONE, ERROR, STATUS, with_finished_types
from preposterior.errors import counted
from preposterior.report.section import Section
from preposterior.report.selection import base_case_positions
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import label_texts


def unfinished_section(results: Dataset, section_of: Callable[[Dataset], Section], *, takes_gaps: bool) -> Section:
    """Return an unfinished store's section. `section_of` needs every cell to be done, unless it `takes_gaps`."""
    is_done = (results[STATUS] == DONE).compute().reset_coords(drop=True)
    values = results.drop_vars([STATUS, ERROR])
    if not is_done.any():
        content = Section(["No cell has a result."])
    elif takes_gaps:
        content = section_of(values)
    else:
        content = _section_of_done_cells(values, is_done, section_of)
    return replace(content, tables=[*content.tables, _status_table(results, is_done)])


def _section_of_done_cells(values: Dataset, is_done: DataArray, section_of: Callable[[Dataset], Section]) -> Section:
    anchor = _anchor(values, is_done)
    block = _done_block(is_done, anchor)
    content = section_of(with_finished_types(values.isel(block)))
    block_size = is_done.isel(block).size
    note = f"These findings and figures are for {block_size:,} of the {counted(is_done.size, 'cell')}."

    # Copies of one done cell fill the gaps while the tables are made, and are then blanked.
    filled = values.copy()
    for name, variable in values.variables.items():
        if name not in is_done.dims and set(is_done.dims) <= set(variable.dims):
            filled[name] = variable.where(is_done.variable, variable.isel(anchor))
    whole_tables = {
        table.name: replace(table, quantities=[_blanked(quantity, is_done) for quantity in table.quantities])
        for table in section_of(with_finished_types(filled.set_coords(list(values.coords)))).tables
        if set(is_done.dims) <= set(table.quantities[0].value.dims)
    }
    tables = [whole_tables.get(table.name, table) for table in content.tables]
    return replace(content, findings=[*content.findings, note], tables=tables)


def _anchor(values: Dataset, is_done: DataArray) -> dict[str, int]:
    """Return the position of a done cell: the base case if that is one, and otherwise the first."""
    base_case = {dimension: next(iter(positions), 0) for dimension, positions in base_case_positions(values).items()}
    if is_done.isel(base_case):
        return base_case
    first = np.unravel_index(is_done.values.argmax(), is_done.shape)
    return {str(dimension): int(position) for dimension, position in zip(is_done.dims, first, strict=True)}


def _done_block(is_done: DataArray, anchor: Mapping[str, int]) -> dict[str, list[int]]:
    """Return positions along each dimension at which all cells are done. The labels with most gaps go first."""
    kept = {str(dimension): np.arange(size) for dimension, size in is_done.sizes.items()}
    while not (block := is_done.variable.isel(kept)).all():
        gap_shares = {}
        for dimension, positions in kept.items():
            shares = (~block).mean([other for other in kept if other != dimension]).values
            gap_shares[dimension] = np.where(positions == anchor[dimension], 0, shares)
        # Where two labels have equal shares, dropping that of the longer dimension loses fewer cells.
        worst = max(kept, key=lambda dimension: (gap_shares[dimension].max(), len(kept[dimension])))
        kept[worst] = kept[worst][gap_shares[worst] < gap_shares[worst].max()]
    return {dimension: positions.tolist() for dimension, positions in kept.items()}


def _blanked(quantity: Quantity, is_done: DataArray) -> Quantity:
    value = quantity.value if quantity.value.dtype.kind == "f" else quantity.value.astype(object)
    error = None if quantity.error is None else quantity.error.where(is_done)
    return quantity._replace(value=value.where(is_done), error=error)


def _status_table(results: Dataset, is_done: DataArray) -> ReportTable:
    """List the cells that are not done."""
    is_listed = ~is_done.values.ravel()
    phrases = [[f"{name} = {text}" for text in label_texts(is_done, str(name))] for name in is_done.dims]
    places = [
        ", ".join(texts[position] for texts, position in zip(phrases, positions, strict=True)) or "the only one"
        for positions in np.argwhere(~is_done.values).tolist()
    ]
    columns = [
        Quantity(header, DataArray(results[name].values.ravel()[is_listed].astype(object), {"cell": places}, "cell"))
        for header, name in (("status", STATUS), ("error", ERROR))
    ]
    return ReportTable("unfinished-cells", "The cells that have no result", columns)
