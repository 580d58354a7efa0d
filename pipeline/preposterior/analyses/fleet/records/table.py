"""Puts the rows of a table together as visits, jobs and covariates, in order of unit and age."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.records.ages import doubt_gaps
from preposterior.analyses.fleet.records.log_ends import UNTIL, log_ends
from preposterior.analyses.fleet.records.rows import Rows
from preposterior.arrays import Flags, Floats, Integers, distinct_rows
from preposterior.columns.covariates import covariates_of
from preposterior.errors import counted
from preposterior.fits.unit_model import UnitModel
from preposterior.fits.visits import Jobs, SetReadings, Visits
from preposterior.records.sheet import Sheet
from preposterior.records.times import AS_WRITTEN

# Two ages that differ by this share are the same.
_ROUNDING = 1e-12


class VisitTable(NamedTuple):
    """The visits of a table. `records` has the index of each in the sheet."""

    visits: Visits
    records: Integers

    def select(self, index: Flags | Integers) -> "VisitTable":
        return VisitTable(self.visits.select(index), self.records[index])


def all_visits(sheet: Sheet, rows: Rows, left_out: Collection[int]) -> VisitTable:
    """Return a visit for each sound record, even one that read nothing, apart from those of the units `left_out`."""
    ages = rows.ages
    is_kept = sheet.sound & ~np.isin(rows.units.codes, list(left_out)) & ~np.isnan(ages)
    records = np.flatnonzero(is_kept)
    if not len(records):
        sheet.finish()
        sheet.stop("has no unit left, once those with impossible or missing records are left out.")
    records = records[_order_by(rows.units.codes[records], ages[records])]
    age = _with_ties_equal(rows.units.codes[records], ages[records])
    is_repeat = _repeats(sheet, rows, records, age)
    sheet.remark(records[is_repeat], "A row that repeats another in every column counts once. That leaves out {rows}.")
    records = records[~is_repeat]
    age = age[~is_repeat]
    unit = rows.units.codes[records]
    visits = Visits(
        unit=unit,
        age=age,
        reading=rows.readings.readings[records] + 0.0,
        group_of_unit=_group_of_unit(sheet, rows, records),
        unit_labels=rows.units.labels,
        group_labels=rows.groups.labels,
        jobs=_jobs(sheet, rows, is_kept),
        covariates=covariates_of(sheet, rows.covariates, records, unit, age),
        left_out=np.array(sorted(left_out), np.int64),
        has_ages=rows.times.are_ages,
        replaced_count=len(rows.replaced_at),
    )
    if rows.times.method == AS_WRITTEN and not sheet.times_are_open:
        is_read = ~np.isnan(visits.reading)
        doubt_gaps(sheet, visits.select(is_read), records[is_read])
    return VisitTable(visits, records)


def _order_by(unit: Integers, age: Floats) -> Integers:
    """Return the order by unit and then by age, in which ties stay as they are. Most tables nearly have it."""
    # A complex number sorts by its real part, and then by its imaginary part.
    return np.argsort(unit + 1j * age, kind="stable")


def _with_ties_equal(unit: Integers, age: Floats) -> Floats:
    """Give the ages of a unit that differ only by rounding the first one's value."""
    is_new = (np.diff(unit, prepend=-1) != 0) | (np.diff(age, prepend=0) > _ROUNDING * np.abs(age))
    return age if is_new.all() else np.asarray(age[is_new][is_new.cumsum() - 1])


def _repeats(sheet: Sheet, rows: Rows, records: Integers, age: Floats) -> Flags:
    """Return whether each of some records, in order of unit and `age`, repeats an earlier one in every column."""
    follows_tie = (np.diff(rows.units.codes[records], prepend=-1) == 0) & (np.diff(age, prepend=0) == 0)
    tied = np.flatnonzero(follows_tie | np.roll(follows_tie, -1))
    readings = np.nan_to_num(rows.readings.readings[records[tied]], nan=np.inf)
    others = [column for role, column in sheet.columns.items() if role not in ("time", "state", "value")]
    cells = [column.codes[records[tied]] for column in (*others, *sheet.unused)]
    is_repeat = np.zeros(len(records), bool)
    is_repeat[np.delete(tied, distinct_rows(age[tied], readings, *cells).first)] = True
    return is_repeat


def _group_of_unit(sheet: Sheet, rows: Rows, records: Integers) -> Integers:
    """Return each unit's group. It is a fault if its visits that read something have two."""
    group_of_unit = np.zeros(len(rows.units.labels), np.int64)
    if len(rows.groups.labels) == 1:
        return group_of_unit
    read = records[~rows.readings.is_blank[records]]
    unit = rows.units.codes[read]
    group = rows.groups.codes[read]
    later = np.flatnonzero((np.diff(unit) == 0) & (np.diff(group) != 0)) + 1
    if len(later):
        sheet.fault(read[np.union1d(later - 1, later)], f"unit {rows.units.labels[unit[later[0]]]} is in two groups.")
    np.maximum.at(group_of_unit, rows.units.codes, rows.groups.codes)
    group_of_unit[unit] = group
    return group_of_unit


def _jobs(sheet: Sheet, rows: Rows, is_kept: Flags) -> Jobs:
    """Return the distinct jobs. A column that dates a job has it again in each of the unit's rows."""
    is_used = is_kept[rows.jobs.record]
    jobs = Jobs(rows.units.codes[rows.jobs.record], rows.jobs.age + 0.0, rows.jobs.state).select(is_used)
    jobs = jobs.select(distinct_rows(jobs.unit, jobs.age, -jobs.state).first)
    best_at_each_time = distinct_rows(jobs.unit, jobs.age).first
    outdone = counted(len(jobs.unit) - len(best_at_each_time), "job")
    if len(best_at_each_time) < len(jobs.unit):
        sheet.remarks.append(f"Where a unit has several jobs at one time, the best holds. That overrides {outdone}.")
    return jobs.select(best_at_each_time)


def readings_for(model: UnitModel, sheet: Sheet, rows: Rows, table: VisitTable) -> VisitTable:
    """Keep the readings and the jobs that a model uses, and say which it does not.

    A reading is a state, or else the number of states plus the index of one of the model's sets of them.
    """
    is_blank = np.isnan(table.visits.reading)
    if is_blank.any():
        # An empty cell is normal in a wide table, and beside a job.
        jobs = rows.jobs.record[rows.jobs.age == rows.ages[rows.jobs.record]]
        blank_records = np.setdiff1d(table.records[is_blank & (not sheet.dated_headers)], jobs)
        sheet.remark(
            blank_records, f"There is no {rows.readings.column.name} in {{rows}}, so those visits are left out."
        )
        table = table.select(~is_blank)
    if model.censored:
        table = _with_set_readings(model, sheet, table)
    table = table.select(_order_of_ties(model, table.visits))
    table = _without_early_jobs(sheet, table) if model.start is None else _without_overruled(sheet, model, table)
    if UNTIL not in sheet.columns and not (model.exact and is_blank.any() and not sheet.dated_headers):
        return table
    ends = log_ends(sheet, rows.times, rows.units.codes, rows.replaced_at, model, table.visits)
    return table._replace(visits=replace(table.visits, set_readings=ends))


def _with_set_readings(model: UnitModel, sheet: Sheet, table: VisitTable) -> VisitTable:
    """Move the readings that stand for several states to a list of their own. A history cannot begin with one."""
    visits = table.visits
    is_set = visits.reading >= model.state_count
    is_used = is_set & (visits.age > 0)
    if model.start is None:
        first_age = np.full(len(visits.unit_labels), np.inf)
        np.minimum.at(first_age, visits.unit[~is_set], visits.age[~is_set])
        is_used = is_set & (model.fits_first_state | (visits.age >= first_age[visits.unit]))
        remark = "Without start, a reading of several states is not used before the unit's first state: {rows}."
        sheet.remark(table.records[is_set & ~is_used], remark)
    sets = SetReadings(visits.unit, visits.age, visits.state - model.state_count).select(is_used)
    return table._replace(visits=replace(visits, set_readings=sets)).select(~is_set)


def _order_of_ties(model: UnitModel, visits: Visits) -> Integers:
    """Return an order of the visits in which the readings at one time run from the best.

    If a unit's first reading is taken as true, it stays the one that comes first in the table, of those that could
    have been misread as all the others at that time.
    """
    tie = np.cumsum(visits.is_first | (np.diff(visits.age, prepend=0) != 0)) - 1
    if not len(tie) or tie[-1] == len(tie) - 1:
        return np.arange(len(tie))
    rank = -visits.state
    if model.start is None and model.misreads and not model.fits_first_state:
        can_be_read = model.possible_readings
        states = visits.state
        sizes = np.bincount(tie)
        for first in np.flatnonzero(visits.is_first & (sizes[tie] > 1)).tolist():
            tied = states[first : first + sizes[tie[first]]]
            explains_all = can_be_read[np.ix_(tied, tied)].all(axis=1)
            rank[first + explains_all.argmax()] = -model.state_count
    return np.lexsort((rank, tie))


def _without_overruled(sheet: Sheet, model: UnitModel, table: VisitTable) -> VisitTable:
    """Leave out the readings at age 0 that differ from the model's start."""
    disagrees = (table.visits.age == 0) & (table.visits.state != model.start)
    if not disagrees.any():
        return table
    sheet.warnings.append(
        f"With start, a reading at age 0 adds nothing. {counted(int(disagrees.sum()), 'such reading')} "
        f"{'disagrees' if disagrees.sum() == 1 else 'disagree'} with it: {sheet.rows_of(table.records[disagrees])}."
    )
    return table.select(~disagrees)


def _without_early_jobs(sheet: Sheet, table: VisitTable) -> VisitTable:
    """Leave out the jobs before each unit's first reading, from which its history starts."""
    visits = table.visits
    first_age = np.full(len(visits.unit_labels), np.nan)
    first_age[visits.unit[visits.is_first]] = visits.age[visits.is_first]
    np.fmin.at(first_age, visits.set_readings.unit, visits.set_readings.age)
    is_early = visits.jobs.age < first_age[visits.jobs.unit]
    if not is_early.any():
        return table
    count = counted(int(is_early.sum()), "job")
    sheet.remarks.append(
        f"Without start, a unit's history begins at its first reading, so work before it is not used: {count}."
    )
    return table._replace(visits=replace(visits, jobs=visits.jobs.select(~is_early)))
