"""What `impute` and `deterioration` share in reading a table of visits, and the reading of one for a model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from preposterior.analyses.fleet.records.account import reading_of_visits
from preposterior.analyses.fleet.records.ages import doubt_late_visits, refuse_repeated_ages
from preposterior.analyses.fleet.records.rows import Conventions, Rows, read_rows
from preposterior.analyses.fleet.records.table import VisitTable, all_visits, readings_for
from preposterior.analyses.fleet.records.work import WORK, job_role
from preposterior.analyses.fleet.settings.impossible import impossible_records
from preposterior.columns.account import Reading
from preposterior.errors import counted, listed
from preposterior.fits.unit_model import UnitModel
from preposterior.fits.visits import Visits
from preposterior.records.calendar import Calendar
from preposterior.records.sheet import Sheet, Wanted
from preposterior.stage.data import OnRecords
from preposterior.study.checking import Number, Problem
from preposterior.study.components import MOST_STATES

Cuts = Annotated[list[Number], Field(min_length=1, max_length=MOST_STATES - 1)]
ReadingRole = Literal["state", "value"]


def rising(values: Sequence[float], key: str) -> tuple[float, ...]:
    """Return the list that is written at this key, or raise a Problem unless it rises."""
    if any(earlier >= later for earlier, later in pairwise(values)):
        raise Problem("must rise from each value to the next.", key)
    return tuple(float(value) for value in values)


def visit_columns(settings: OnRecords, reading: ReadingRole, conventions: Conventions, *, needs_group: bool) -> Wanted:
    """Return the columns of a table of visits, whose readings are states or values."""
    roles = {role: role for role in ("unit", "time", reading, "group", "start")}
    if conventions.work or WORK in settings.columns_turned_off:
        roles[WORK] = WORK
    elif settings.columns.get(WORK):
        cause = "names a column of jobs, but the stage has no work, which says what each job does."
        raise Problem(cause, "columns", WORK)
    columns = settings.wanted_columns(roles, [["unit", "time", reading, *["group"] * needs_group]])

    for index, name in enumerate(conventions.covariates):
        if name in (columns.names["unit"], columns.names[reading]):
            raise Problem(f"is {name!r}, which is the column of the units or of their readings.", "covariates", index)
    job_columns = {job_role(name): name for name in conventions.work if name not in columns.names.values()}
    wide_role = None if "time" in settings.columns else reading
    return columns._replace(names={**columns.names, **job_columns}, wide_role=wide_role)


@dataclass(frozen=True, eq=False)
class FleetRecords:
    """A table as a fit has read it. The `calendar` is by unit, and `left_out` has the reason for each of those."""

    visits: Visits
    reading: Reading
    calendar: Calendar | None
    left_out: Mapping[str | int, str]


@dataclass(frozen=True)
class FitReader:
    """Reads a table for a model.

    `needs_ages` is the key of a setting that does, if any does. `band_states` has the state of each band of values
    between the `cuts`, from the lowest. `questions` are those that the settings leave open, to be asked with the rest.
    """

    model: UnitModel
    conventions: Conventions
    cuts: tuple[float, ...]
    band_states: tuple[int, ...]
    state_names: tuple[str, ...]
    needs_ages: str | None
    leaves_out: bool
    questions: tuple[str, ...]

    def read(self, sheet: Sheet) -> FleetRecords:
        sheet.questions += self.questions
        rows = self._with_values_cut(read_rows(sheet, self.conventions))
        if self.needs_ages and not rows.times.are_ages:
            sheet.ask(
                f"has dates or years, but {self.needs_ages} needs the units' ages. Say when each unit was new, in "
                'a column named start, or as in columns = { start = "installed" }.',
                about_times=True,
            )
        reasons = dict(rows.left_out)
        if reasons:
            labels = listed([rows.units.labels[unit] for unit in reasons])
            sheet.warnings.append(
                f"For want of a date or a covariate, the fit leaves out {counted(len(reasons), 'unit')}: {labels}. "
                "They may not be a random sample, which would bias the rates."
            )
        remarks, warnings = len(sheet.remarks), len(sheet.warnings)
        table = self._table(sheet, rows, reasons)
        impossible = impossible_records(sheet, table, self.model, self.state_names)
        if impossible is not None and not self.leaves_out:
            sheet.ask(impossible.error())
        elif impossible is not None:
            reasons |= impossible.by_unit()
            # What was said of all the units is said again of those that are left.
            del sheet.remarks[remarks:], sheet.warnings[warnings:]
            table = self._table(sheet, rows, reasons)
            sheet.warnings.append(impossible.note())
            # This refuses the table if nothing is left to fit.
            impossible_records(sheet, table, self.model, self.state_names)

        doubt_late_visits(sheet, table.visits, self.model.maintenance.every)
        group_use = (
            "which has its own rates" if self.model.rates_differ_by_group else "which only the checks of fit use"
        )
        reading = reading_of_visits(sheet, rows, self.conventions, table.visits, group_use=group_use, is_fit=True)
        left_out = {rows.units.labels[unit]: reasons[unit] for unit in sorted(reasons)}
        return FleetRecords(table.visits, reading, _calendar_by_unit(rows), left_out)

    def _with_values_cut(self, rows: Rows) -> Rows:
        if not self.cuts:
            return rows
        values = rows.readings.readings
        states = np.array(self.band_states)[np.searchsorted(self.cuts, values)]
        return rows._replace(readings=rows.readings._replace(readings=np.where(np.isnan(values), np.nan, states)))

    def _table(self, sheet: Sheet, rows: Rows, left_out: Collection[int]) -> VisitTable:
        table = readings_for(self.model, sheet, rows, all_visits(sheet, rows, left_out))
        if self.model.likelihood == "marginal":
            refuse_repeated_ages(sheet, table.visits, table.records, rows.readings.column, unless_equal=True)
        return table

    def without_priors(self) -> object:
        """Return all that the reading depends on. A sweep over the priors reads the table only once."""
        model = replace(self.model, component=self.model.component.keeping())
        return replace(self, model=model), self.model.move_labels


def _calendar_by_unit(rows: Rows) -> Calendar | None:
    """Return the calendar of each unit. All its records have the same."""
    if rows.times.calendar is None:
        return None
    record_of_unit = np.zeros(len(rows.units.labels), np.int64)
    record_of_unit[rows.units.codes] = np.arange(len(rows.units.codes))
    return rows.times.calendar.of_records(record_of_unit)
