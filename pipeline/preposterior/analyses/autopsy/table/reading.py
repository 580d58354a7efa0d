"""Puts the findings and the ages of a table together as autopsy records."""

from typing import NamedTuple

import numpy as np

from preposterior.analyses.autopsy.binary_diagram import BinaryDiagram
from preposterior.analyses.autopsy.circuits import build_circuit, distinct_patterns
from preposterior.analyses.autopsy.records import Autopsies, CountedRecords, Findings
from preposterior.analyses.autopsy.table.ages import Ages, finding_times, read_ages
from preposterior.analyses.autopsy.table.columns import (
    CAUSE,
    COUNT,
    ENTRY,
    EXPOSURE,
    FAILURES,
    LAST_OK,
    SYSTEM,
    TIME,
    Coding,
    component_role,
    release_spare_columns,
)
from preposterior.analyses.autopsy.table.findings import (
    ComponentCells,
    read_component_cells,
    read_system_column,
    states_without_column,
    with_causes,
)
from preposterior.analyses.autopsy.table.life_tables import earlier_ages, read_counts, take_exposure_as_time
from preposterior.analyses.autopsy.table.lives import NO_ROW, previous_rows
from preposterior.arrays import Flags, Floats, Integers
from preposterior.columns.covariates import CovariateColumn, covariates_of, read_covariates
from preposterior.columns.oversights import doubt_outliers
from preposterior.fits.visits import Covariates
from preposterior.records.sheet import Sheet
from preposterior.records.times import Times
from preposterior_kernels.autopsy.findings import BEFORE, FAILED, OK, UNKNOWN


class AutopsyTable(NamedTuple):
    """The records of a table in the order of its rows, and how its times were read."""

    records: Autopsies
    counts: Integers  # (record,): how many systems the row stands for, which may be none
    shows_counts: bool  # whether the results give those
    is_exposure: bool  # whether it counts the failures in so much time in service
    covariates: Covariates
    times: Times

    @property
    def rows(self) -> CountedRecords:
        return CountedRecords(self.records, self.counts)


def read_table(sheet: Sheet, coding: Coding, diagram: BinaryDiagram) -> AutopsyTable:
    """Read the records of a system with this diagram. Faults, questions and remarks are noted in the sheet."""
    release_spare_columns(sheet, coding)
    is_exposure = EXPOSURE in sheet.columns or FAILURES in sheet.columns
    if is_exposure:
        take_exposure_as_time(sheet)
    cells = {
        role: read_component_cells(sheet, name, coding)
        for name in coding.state_names
        if (role := component_role(name)) in sheet.columns
    }
    ages = read_ages(sheet, cells, coding)
    counts = read_counts(sheet, ages)
    covariate_columns, has_no_value = read_covariates(sheet, coding.covariates, ages.times, np.arange(len(counts)))
    if is_exposure:
        records, counts = _failures_in_exposure(sheet, ages.time, counts)
    else:
        records, counts = _lives(sheet, coding, diagram, cells, ages, counts, covariate_columns)
        doubt_outliers(sheet, sheet.columns[TIME], records.time, counts if COUNT in sheet.columns else None)

    is_left_out = (counts > 0) & (has_no_value | np.isnan(records.time)) & sheet.sound
    if is_left_out.any():
        sheet.warnings.append(
            f"A date or a covariate is missing in {sheet.rows_of(is_left_out)}, so those are left out. They may not be "
            "a random sample, which would bias the rates."
        )
    counts = np.where(is_left_out, 0, counts)
    counted = np.flatnonzero((counts > 0) & sheet.sound)
    if not len(counted) and not sheet.faults and not sheet.questions:
        sheet.ask("has no row that stands for a system, and so nothing to learn from.")
    covariates = covariates_of(sheet, covariate_columns, counted, counted, np.zeros(len(counted)), counts[counted])
    if covariates.labels:
        records.profile[counted] = covariates.profile
    shows_counts = COUNT in sheet.columns or not counts.all()
    return AutopsyTable(records, counts, shows_counts, is_exposure, covariates.without_units(), ages.times)


def _failures_in_exposure(sheet: Sheet, exposure: Floats, failures: Integers) -> tuple[Autopsies, Integers]:
    """Return lives with the likelihood λⁿ exp(−λT) of n failures in the time T: n that last T / n, or one survivor."""
    has_failed = failures > 0
    sheet.refuse(sheet.columns[TIME], has_failed & (exposure == 0), "but nothing can fail in no time.")
    time = exposure / np.maximum(failures, 1)
    finding = np.where(has_failed, FAILED, OK).astype(np.int8)[:, None]
    records = Autopsies(time, has_failed, finding, time[:, None], np.zeros(len(time)), time, np.zeros_like(failures))
    return records, np.where(has_failed, failures, exposure > 0)


def _lives(
    sheet: Sheet,
    coding: Coding,
    diagram: BinaryDiagram,
    cells: dict[str, ComponentCells],
    ages: Ages,
    counts: Integers,
    covariates: list[CovariateColumn],
) -> tuple[Autopsies, Integers]:
    """Return the record in each row, and the counts, which are 0 for a row that a later one of its life replaces."""
    finding, states = _findings_and_states(sheet, coding, cells, ages)
    has_failed = states != OK
    entry = np.nan_to_num(earlier_ages(sheet, ages, ENTRY))
    last_ok = earlier_ages(sheet, ages, LAST_OK)

    # A failure that is dated at the start, or at the entry, happened within that day or year.
    is_at_once = has_failed & (ages.time == entry) & (np.asarray(ages.times.span) > 0)
    sheet.remark(is_at_once, "A failure that is dated at its own start lies within that day, month or year: {rows}.")
    ages = ages._replace(time=ages.time + is_at_once * ages.times.span)
    time = ages.time
    is_counted = counts > 0
    has_failure = is_counted & (has_failed | np.isin(finding, (FAILED, BEFORE)).any(axis=1))
    cause = "but nothing can fail at the start. Give a time by which it had failed, and 0 in a column last_ok."
    sheet.refuse_time(sheet.columns[TIME], has_failure & (time == 0) & sheet.sound, cause)
    if ENTRY in sheet.columns:
        cause = f"but a system works at its entry, so its failure needs a later {sheet.columns[TIME].name}."
        sheet.refuse_time(
            sheet.columns[ENTRY], is_counted & has_failed & (entry == time) & (entry > 0) & sheet.sound, cause
        )

    roles = list(map(component_role, coding.state_names))
    finding_time = finding_times(sheet, [(roles.index(role), role, own) for role, own in cells.items()], ages, finding)
    records = Autopsies(time, has_failed, finding, finding_time, entry, time, np.zeros(len(time), np.int64))
    is_found = has_failed & (is_at_once | (states == BEFORE) | _has_no_cause_at_its_time(records, diagram))
    # To have failed by the record's own time is just what "failed" means.
    finding[(finding == BEFORE) & records.is_at_record_time] = FAILED

    previous = previous_rows(sheet, coding, ages.times, time, has_failed)
    # A row that enters where the one before it ended goes on from that one. Any other replaces it.
    replaces = (previous != NO_ROW) & (entry < time[previous])
    if ENTRY in sheet.columns:
        overlaps = replaces & (entry > entry[previous])
        sheet.refuse_time(sheet.columns[ENTRY], overlaps, "which is before the end of that unit's row before.")
    counts = _without_replaced_rows(sheet, counts, np.flatnonzero(replaces), previous[replaces], covariates)
    seen_working = np.where(replaces & (time[previous] < time), time[previous], 0.0)

    is_blank = np.isnan(last_ok)
    if LAST_OK in sheet.columns:
        _check_blank_last_ok(sheet, has_failed & is_blank & ~is_found, ages.is_open)
    since = np.maximum(np.fmax(last_ok, seen_working), entry)
    return records._replace(last_ok=np.where(has_failed & (is_found | ~is_blank), since, time)), counts


def _findings_and_states(
    sheet: Sheet, coding: Coding, cells: dict[str, ComponentCells], ages: Ages
) -> tuple[Findings, Findings]:
    """Return the findings (record, component), and each system's state: OK, FAILED, or BEFORE if it was found so."""
    is_lone = len(coding.state_names) == 1
    finding = np.full((len(sheet.rows), len(coding.state_names)), UNKNOWN, np.int8)
    for number, role in enumerate(map(component_role, coding.state_names)):
        if role in cells:
            finding[:, number] = cells[role].finding
    states = read_system_column(sheet, coding, ages.is_open)
    if CAUSE in sheet.columns:
        states = with_causes(sheet, coding, finding, states)
    elif states is None:
        states = states_without_column(sheet, list(cells.values()), ages.is_open, is_lone=is_lone)
    if is_lone and not cells:
        finding[:, 0] = np.where(states == OK, OK, FAILED)

    column = sheet.columns[TIME]
    sheet.refuse(column, ages.is_open & (states != OK), "but the system is said to have failed. Say by when.")
    # To leave out a survivor would shorten the lives.
    may_survive = (states == OK) | (SYSTEM not in sheet.columns)
    has_no_date = ages.times.is_listed[TIME] & ~ages.is_open
    sheet.refuse(column, has_no_date & may_survive, "which is missing. Give when it was last seen working.")
    return finding, states


def _has_no_cause_at_its_time(records: Autopsies, diagram: BinaryDiagram) -> Flags:
    """Return whether every component that could have stopped a system was only found failed, as the system then was."""
    has_no_cause = np.zeros(len(records.time), bool)
    suspects = np.flatnonzero(records.system_failed & (records.finding == BEFORE).any(axis=1))
    patterns, pattern_of_suspect = distinct_patterns(records.at(suspects))
    has_no_cause[suspects] = np.array([build_circuit(diagram, each) is None for each in patterns], bool)[
        pattern_of_suspect
    ]
    return has_no_cause


def _without_replaced_rows(
    sheet: Sheet, counts: Integers, later: Integers, replaced: Integers, covariates: list[CovariateColumn]
) -> Integers:
    """Return the counts with 0 for each `replaced` record. It must be like the `later` one that replaces it."""
    for name, values in [(COUNT, counts), *((column.name, column.values) for column in covariates)]:
        cause = (
            f"{name} differs from that in the unit's row before. Give each row the age at which it starts, as entry."
        )
        sheet.fault(later[np.abs(values[later] - values[replaced]) > 0], cause)
    sheet.remark(replaced, "Each life is that in its unit's last row, which replaces {rows}.")
    counts = counts.copy()
    counts[replaced] = 0
    return counts


def _check_blank_last_ok(sheet: Sheet, is_blank_failure: Flags, is_open: Flags) -> None:
    """A failure with no `last_ok` is at exactly its time. But in a table of bounds alone, a blank is an open end."""
    column = sheet.columns[LAST_OK]
    if SYSTEM not in sheet.columns and is_open.any():
        cause = "which is ambiguous. Give the start if it was found failed, or repeat the time if it failed just then."
        sheet.refuse(column, is_blank_failure, cause)
    sheet.remark(is_blank_failure, f"{column.name} is blank in {{rows}}, where the system failed at exactly its time.")
