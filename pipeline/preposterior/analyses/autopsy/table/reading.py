"""Puts the findings and the ages of a table together as autopsy records."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.analyses.autopsy.records import Autopsies
from preposterior.analyses.autopsy.table.ages import read_ages
from preposterior.analyses.autopsy.table.columns import TIME, component_role
from preposterior.analyses.autopsy.table.findings import ZeroOne, read_component_cells, read_system_states
from preposterior.records.sheet import Sheet
from preposterior_kernels.autopsy.findings import BEFORE, FAILED


class AutopsyTable(NamedTuple):
    """The records of a table in the order of its rows, with notes for the user on what was assumed."""

    records: Autopsies
    notes: tuple[str, ...]


def read_table(sheet: Sheet, state_names: Mapping[str, Sequence[str]], zero_one: ZeroOne | None) -> AutopsyTable:
    """Read the records. `state_names` has each component, in the model's order, with any names for its two states.

    A bad row is noted as a fault in the sheet. What is wrong with the table as a whole raises RecordsError.
    """
    cells_by_role = {}
    for component, names in state_names.items():
        role = component_role(component)
        cells_by_role[role] = read_component_cells(sheet.columns[role], names, zero_one)
    ages = read_ages(sheet, cells_by_role)

    finding = np.stack([cells.finding for cells in cells_by_role.values()], axis=1)
    # To have failed by the record's own time is just what "failed" means.
    is_earlier = ages.finding_time < ages.time[:, None]
    finding[(finding == BEFORE) & ~is_earlier] = FAILED

    systems = read_system_states(sheet, finding, zero_one)
    has_failure = systems.failed | (finding == FAILED).any(axis=1)
    sheet.refuse(sheet.columns[TIME], has_failure & (ages.time == 0), "but nothing can fail at the start.")
    return AutopsyTable(Autopsies(ages.time, systems.failed, finding, ages.finding_time), systems.notes)
