"""Reads every column of a table of visits, record by record."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.records.ages import HINT_ABOUT_GAPS
from preposterior.analyses.fleet.records.columns import Categories, note_group_names, read_groups, read_units
from preposterior.analyses.fleet.records.covariates import CovariateColumn, covariate_role, read_covariate
from preposterior.analyses.fleet.records.readings import ReadingColumn, read_states, read_values
from preposterior.analyses.fleet.records.work import JobCells, job_role, read_jobs
from preposterior.arrays import Flags, Floats, distinct_rows
from preposterior.records.sheet import MOST_ROWS_IN_A_NOTE, Sheet, row_list
from preposterior.records.times import Times, times


class Conventions(NamedTuple):
    """What a stage says of its table's cells."""

    # The state for the `label_key` of each way to write one. It serves only for the column `state`.
    state_of: Mapping[str, int] = {}
    # More readings that mean "not read".
    missing: Sequence[object] = ()
    covariates: Sequence[str] = ()
    # The state in which each kind of job leaves a unit.
    work: Mapping[str, int] = {}
    # The roles that the study says no column has.
    turned_off: Sequence[str] = ()


class Rows(NamedTuple):
    """A table's content by record.

    It means nothing in a record that has a fault. A repeat is a copy of an earlier one.
    """

    times: Times
    units: Categories
    groups: Categories
    readings: ReadingColumn
    covariates: Sequence[CovariateColumn]
    jobs: JobCells
    is_repeat: Flags

    @property
    def ages(self) -> Floats:
        # Adding 0 turns −0 into 0, which would otherwise give the same records another key.
        return self.times.values["time"] + 0.0


def read_rows(sheet: Sheet, conventions: Conventions) -> Rows:
    """Read a sheet that has either the column `value` or the column `state`."""
    units = read_units(sheet)
    # All the numbers are parsed together, as they share a decimal mark.
    plain_roles = ["value", *map(covariate_role, conventions.covariates)]
    roles = ["time", *map(job_role, conventions.work), *plain_roles]
    texts = {role: sheet.columns[role].texts for role in roles if role in sheet.columns}
    read_times = times(sheet, texts, plain_roles, units.codes)
    numbers = read_times.values

    if "value" in sheet.columns:
        readings = read_values(sheet, numbers["value"], units, conventions.missing)
    else:
        readings = read_states(sheet, conventions.state_of, units, conventions.missing)
    if sheet.dated_headers:
        is_too_early = (numbers["time"] < 0) & ~readings.is_blank
        sheet.refuse(sheet.columns["time"], is_too_early, "which is before the start, but has a reading.")
    note_group_names(sheet)
    return Rows(
        times=read_times,
        units=units,
        groups=read_groups(sheet),
        readings=readings,
        covariates=[
            read_covariate(sheet, name, numbers[covariate_role(name)], units) for name in conventions.covariates
        ],
        jobs=read_jobs(sheet, read_times, conventions.work),
        is_repeat=_repeats(sheet),
    )


def _repeats(sheet: Sheet) -> Flags:
    """Return whether each record's row repeats an earlier one in every column, and note those that do."""
    is_repeat = np.ones(len(sheet.rows), bool)
    is_repeat[distinct_rows(sheet.row_hashes, sheet.columns["time"].codes).first] = False
    if is_repeat.any():
        rows = row_list(np.unique(sheet.rows[is_repeat]).tolist(), MOST_ROWS_IN_A_NOTE)
        hint = "" if sheet.dated_headers else f" {HINT_ABOUT_GAPS}"
        sheet.notes.append(f"A row that repeats another in every column counts once. That leaves out {rows}.{hint}")
    return is_repeat
