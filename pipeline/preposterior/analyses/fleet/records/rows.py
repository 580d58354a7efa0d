"""Reads every column of a table of visits, record by record."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.records.columns import read_groups, read_lives
from preposterior.analyses.fleet.records.log_ends import UNTIL, add_log_end
from preposterior.analyses.fleet.records.readings import ReadingColumn, read_states, read_values
from preposterior.analyses.fleet.records.work import JobCells, job_role, job_texts, read_jobs
from preposterior.arrays import Flags, Floats
from preposterior.columns.covariates import CovariateColumn, covariate_role, read_covariates
from preposterior.columns.names import Names, read_units
from preposterior.columns.oversights import doubt_outliers
from preposterior.records.sheet import Sheet
from preposterior.records.times import Times, times


class Conventions(NamedTuple):
    """What a stage says of its table's cells."""

    # The reading for the `label_key` of each way to write one. It serves only for the column `state`.
    state_of: Mapping[str, int] = {}
    covariates: Sequence[str] = ()
    # The state in which each kind of job leaves a unit.
    work: Mapping[str, int] = {}
    # The roles that the study says no column has.
    turned_off: Sequence[str] = ()
    # The moment at which the log ends, if that is the same for every unit.
    until: float | str | None = None


class Rows(NamedTuple):
    """A table's content by record. It means nothing in a record that has a fault.

    The last of the `units` have been replaced, each at its age in `replaced_at`. `left_out` has the reason for each
    unit that the user has chosen to do without.
    """

    times: Times
    units: Names
    replaced_at: Floats
    groups: Names
    readings: ReadingColumn
    covariates: Sequence[CovariateColumn]
    jobs: JobCells
    left_out: Mapping[int, str]

    @property
    def ages(self) -> Floats:
        # Adding 0 turns −0 into 0, which would otherwise give the same records another key.
        return self.times.values["time"] + 0.0


def read_rows(sheet: Sheet, conventions: Conventions) -> Rows:
    """Read a sheet that has either the column `value` or the column `state`."""
    units = read_units(sheet)
    add_log_end(sheet, conventions.until)
    # All the numbers are parsed together, as they share a decimal mark.
    plain_roles = ["value", *map(covariate_role, conventions.covariates)]
    texts = {role: sheet.columns[role].texts for role in ("time", UNTIL, *plain_roles) if role in sheet.columns}
    texts |= {role: job_texts(sheet, role) for role in map(job_role, conventions.work) if role in sheet.columns}
    read_times = times(sheet, texts, plain_roles, units.codes)
    ages = read_times.values["time"]

    if "value" in sheet.columns:
        readings = read_values(sheet, read_times.values["value"])
    else:
        readings = read_states(sheet, conventions.state_of)
    time_column = sheet.columns["time"]
    sheet.refuse(time_column, time_column.is_empty, "but every row needs one.")
    if sheet.dated_headers:
        sheet.refuse_time(time_column, (ages < 0) & ~readings.is_blank, "which is before the start, but has a reading.")
    if read_times.are_ages:
        doubt_outliers(sheet, time_column, np.where(readings.is_blank, np.nan, ages))

    units, replaced_at = read_lives(sheet, units, read_times, ~readings.is_blank)
    covariates, has_no_value = read_covariates(sheet, conventions.covariates, read_times, units.codes)
    has_no_age = np.bincount(units.codes, ~(np.isnan(ages) & read_times.is_unknown)) == 0
    left_out = dict.fromkeys(np.flatnonzero(has_no_age).tolist(), "its start, or the date of every visit, is missing.")
    left_out |= dict.fromkeys(np.unique(units.codes[has_no_value]).tolist(), "it has no value of a covariate.")
    sheet.remark(
        _has_no_date(read_times, has_no_age[units.codes]), "There is no date in {rows}, so those visits are left out."
    )
    jobs = read_jobs(sheet, read_times, conventions.work)
    return Rows(read_times, units, replaced_at, read_groups(sheet), readings, covariates, jobs, left_out)


def _has_no_date(times: Times, is_left_out: Flags) -> Flags:
    return np.asarray(np.isnan(times.values["time"]) & times.is_unknown & ~is_left_out)
