"""Puts the rows of a table together as visits, jobs and covariates, in order of unit and age."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.records.ages import check_for_gaps
from preposterior.analyses.fleet.records.covariates import covariates_of
from preposterior.analyses.fleet.records.rows import Rows
from preposterior.arrays import Flags, Floats, Integers, distinct_rows
from preposterior.errors import counted
from preposterior.fits.unit_model import UnitModel
from preposterior.fits.visits import Jobs, Visits
from preposterior.records.sheet import MOST_ROWS_IN_A_NOTE, RecordsError, Sheet, row_list

# Two ages that differ by this share are the same.
_ROUNDING = 1e-12


class VisitTable(NamedTuple):
    """The visits of a table. `records` has the index of each in the sheet, and the `notes` say what was assumed."""

    visits: Visits
    records: Integers
    notes: tuple[str, ...]

    def select(self, index: Flags | Integers) -> "VisitTable":
        return VisitTable(self.visits.select(index), self.records[index], self.notes)

    def with_note(self, note: str) -> "VisitTable":
        return self._replace(notes=(*self.notes, note))


def all_visits(sheet: Sheet, rows: Rows, left_out: Integers | None = None) -> VisitTable:
    """Return a visit for each sound record, even one that read nothing, apart from those of the units `left_out`."""
    if left_out is None:
        left_out = np.zeros(0, np.int64)
    is_kept = sheet.sound & ~rows.is_repeat & ~np.isin(rows.units.codes, left_out)
    records = np.flatnonzero(is_kept)
    if not len(records):
        sheet.finish()
        raise RecordsError("has no unit left, once those with impossible records are left out.")
    records = records[np.lexsort((rows.ages[records], rows.units.codes[records]))]
    unit = rows.units.codes[records]
    age = _with_ties_equal(unit, rows.ages[records])
    covariates, notes = covariates_of(sheet, rows.covariates, records, unit, age)
    visits = Visits(
        unit=unit,
        age=age,
        reading=rows.readings.readings[records] + 0.0,
        group_of_unit=_group_of_unit(sheet, rows, records),
        unit_labels=rows.units.labels,
        group_labels=rows.groups.labels,
        jobs=_jobs(rows, is_kept, notes),
        covariates=covariates,
        left_out=left_out,
        has_ages=rows.times.are_ages,
    )
    is_read = ~np.isnan(visits.reading)
    notes += check_for_gaps(sheet, visits.select(is_read), records[is_read])
    return VisitTable(visits, records, tuple(notes))


def _with_ties_equal(unit: Integers, age: Floats) -> Floats:
    """Give the ages of a unit that differ only by rounding the first one's value."""
    is_new = (np.diff(unit, prepend=-1) != 0) | (np.diff(age, prepend=0) > _ROUNDING * np.abs(age))
    return np.asarray(age[is_new][is_new.cumsum() - 1])


def _group_of_unit(sheet: Sheet, rows: Rows, records: Integers) -> Integers:
    """Return each unit's group. It is a fault if its visits that read something have two."""
    read = records[~rows.readings.is_blank[records]]
    unit = rows.units.codes[read]
    group = rows.groups.codes[read]
    for later in np.flatnonzero((np.diff(unit) == 0) & (np.diff(group) != 0)) + 1:
        sheet.fault(read[later - 1 : later + 1], f"unit {rows.units.labels[unit[later]]} is in two groups.")
    group_of_unit = np.zeros(len(rows.units.labels), np.int64)
    np.maximum.at(group_of_unit, rows.units.codes, rows.groups.codes)
    group_of_unit[unit] = group
    return group_of_unit


def _jobs(rows: Rows, is_kept: Flags, notes: list[str]) -> Jobs:
    """Return the distinct jobs. A column that dates a job has it again in each of the unit's rows."""
    is_used = is_kept[rows.jobs.record]
    jobs = Jobs(rows.units.codes[rows.jobs.record], rows.jobs.age + 0.0, rows.jobs.state).select(is_used)
    jobs = jobs.select(distinct_rows(jobs.unit, jobs.age, -jobs.state).first)
    best_at_each_time = distinct_rows(jobs.unit, jobs.age).first
    outdone = len(jobs.unit) - len(best_at_each_time)
    if outdone:
        notes.append(
            f"Where a unit has several jobs at one time, the best holds. That overrides {counted(outdone, 'job')}."
        )
    return jobs.select(best_at_each_time)


def readings_for(model: UnitModel, sheet: Sheet, rows: Rows, table: VisitTable) -> VisitTable:
    """Keep the readings and the jobs that a model uses, and note what it does not. The readings must be states."""
    is_blank = np.isnan(table.visits.reading)
    # An empty cell is normal in a wide table, and beside a job.
    is_unexpected = is_blank & ~np.isin(table.records, _records_that_are_jobs(rows))
    if is_unexpected.any() and not sheet.dated_headers:
        blank_rows = row_list(np.sort(sheet.rows[table.records[is_unexpected]]).tolist(), MOST_ROWS_IN_A_NOTE)
        table = table.with_note(
            f"There is no {rows.readings.column.name} in {blank_rows}, so those visits are left out."
        )
    table = table.select(~is_blank)
    table = table.select(_order_of_ties(model, table.visits))
    if model.start is None:
        return _without_early_jobs(table)

    disagrees = (table.visits.age == 0) & (table.visits.state != model.start)
    if not disagrees.any():
        return table
    disagreeing_rows = row_list(np.sort(sheet.rows[table.records[disagrees]]).tolist(), MOST_ROWS_IN_A_NOTE)
    return table.select(~disagrees).with_note(
        f"With start, a reading at age 0 adds nothing. {counted(int(disagrees.sum()), 'such reading')} "
        f"{'disagrees' if disagrees.sum() == 1 else 'disagree'} with it: {disagreeing_rows}."
    )


def _records_that_are_jobs(rows: Rows) -> Integers:
    return np.asarray(rows.jobs.record[rows.jobs.age == rows.ages[rows.jobs.record]])


def _order_of_ties(model: UnitModel, visits: Visits) -> Integers:
    """Return an order of the visits in which the readings at one time run from the best.

    Without a start, a unit's first reading is taken as true. So it stays the one that comes first in the table, of
    those that could have been misread as all the others at that time.
    """
    rank = -visits.state
    if model.start is None and model.misreads:
        can_be_read = model.possible_readings
        states = visits.state
        first_of_tie, tie = distinct_rows(visits.unit, visits.age)
        sizes = np.bincount(tie)
        for first in first_of_tie[(sizes > 1) & visits.is_first[first_of_tie]].tolist():
            tied = states[first : first + sizes[tie[first]]]
            explains_all = can_be_read[np.ix_(tied, tied)].all(axis=1)
            rank[first + explains_all.argmax()] = -model.state_count
    return np.lexsort((rank, visits.age, visits.unit))


def _without_early_jobs(table: VisitTable) -> VisitTable:
    """Leave out the jobs before each unit's first reading, which is taken as true."""
    visits = table.visits
    first_age = np.full(len(visits.unit_labels), -np.inf)
    first_age[visits.unit[visits.is_first]] = visits.age[visits.is_first]
    is_early = visits.jobs.age < first_age[visits.jobs.unit]
    if not is_early.any():
        return table
    return table._replace(visits=replace(visits, jobs=visits.jobs.select(~is_early))).with_note(
        "Without start, a unit's first reading is taken as true, so work before it is not used: "
        f"{counted(int(is_early.sum()), 'job')}."
    )
