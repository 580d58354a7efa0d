"""What `impute` and `deterioration` share in reading a table of visits, and the reading of one for a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from preposterior.analyses.fleet.records.account import reading_of_visits
from preposterior.analyses.fleet.records.ages import notes_on_late_visits, refuse_repeated_ages
from preposterior.analyses.fleet.records.covariates import covariate_role
from preposterior.analyses.fleet.records.rows import Conventions, Rows, read_rows
from preposterior.analyses.fleet.records.table import VisitTable, all_visits, readings_for
from preposterior.analyses.fleet.records.work import WORK, job_role
from preposterior.analyses.fleet.settings.impossible import UnitLeftOut, impossible_records
from preposterior.arrays import Integers
from preposterior.fits.unit_model import UnitModel
from preposterior.fits.visits import Visits
from preposterior.records.account import Reading
from preposterior.records.calendar import Calendar
from preposterior.records.sheet import RecordsError, Sheet, Wanted
from preposterior.stage.data import OnRecords
from preposterior.study.checking import Number, Problem, refuse_repeats, shown, written_as
from preposterior.study.components import MOST_STATES

Cuts = Annotated[list[Number], Field(min_length=1, max_length=MOST_STATES - 1)]
MissingValue = Annotated[object, written_as(float | str)]
ReadingRole = Literal["state", "value"]


def rising(values: Sequence[float], key: str) -> tuple[float, ...]:
    """Return the list that is written at this key, or raise a Problem unless it rises."""
    if any(earlier >= later for earlier, later in pairwise(values)):
        raise Problem("must rise from each value to the next.", key)
    return tuple(float(value) for value in values)


def missing_values(written: Sequence[object]) -> tuple[object, ...]:
    """Check the key `missing`."""
    for index, value in enumerate(written):
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise Problem(f"is {shown(value)}, but should be a number or a string.", "missing", index)
    return tuple(written)


def visit_columns(settings: OnRecords, reading: ReadingRole, conventions: Conventions, *, needs_group: bool) -> Wanted:
    """Return the columns of a table of visits, whose readings are states or values."""
    roles = {role: role for role in ("unit", "time", reading, "group", "start")}
    optional = ["start"] if needs_group else ["start", "group"]
    if conventions.work:
        roles[WORK] = WORK
        optional.append(WORK)
    elif settings.columns.get(WORK):
        cause = "names a column of jobs, but the stage has no work, which says what each job does."
        raise Problem(cause, "columns", WORK)
    elif WORK in settings.columns_turned_off:
        roles[WORK] = WORK
        optional.append(WORK)
    columns = settings.wanted_columns(roles, optional, [*conventions.state_of, *conventions.work])

    refuse_repeats(list(conventions.covariates), "covariates")
    for index, name in enumerate(conventions.covariates):
        if name in (columns.names["unit"], columns.names[reading]):
            raise Problem(f"is {name!r}, which is the column of the units or of their readings.", "covariates", index)
    job_columns = {job_role(name): name for name in conventions.work if name not in columns.names.values()}
    covariate_columns = {covariate_role(name): name for name in conventions.covariates}
    return columns._replace(
        names={**columns.names, **job_columns, **covariate_columns},
        optional=[*columns.optional, *job_columns],
        wide_role=None if "time" in settings.columns else reading,
    )


@dataclass(frozen=True, eq=False)
class FleetRecords:
    """A table as a fit has read it. The `calendar` is by unit."""

    visits: Visits
    reading: Reading
    calendar: Calendar | None
    left_out: tuple[UnitLeftOut, ...]


@dataclass(frozen=True)
class FitReader:
    """Reads a table for a model. `needs_ages` is the key of a setting that does, if any does."""

    model: UnitModel
    conventions: Conventions
    cuts: tuple[float, ...]
    state_names: tuple[str, ...]
    needs_ages: str | None
    leaves_out: bool

    def read(self, sheet: Sheet) -> FleetRecords:
        rows = self._with_values_cut(read_rows(sheet, self.conventions))
        if self.needs_ages and not rows.times.are_ages:
            raise Problem(
                f"needs the units' ages, but the times in {sheet.source} are dates or years. Say when each unit was "
                "new, in a column named start, or in columns.start.",
                self.needs_ages,
            )
        table = self._table(sheet, rows, None)
        left_out: tuple[UnitLeftOut, ...] = ()
        impossible = impossible_records(sheet, table, self.model, self.state_names)
        if impossible is not None and not self.leaves_out:
            try:
                sheet.finish()
            except RecordsError as bad_rows:
                raise RecordsError(f"{bad_rows}\nIt also {impossible.error()}") from None
            raise RecordsError(impossible.error())
        if impossible is not None:
            left_out = impossible.by_unit()
            table = self._table(sheet, rows, impossible.units).with_note(impossible.note())
            # This refuses the table if nothing is left to fit.
            impossible_records(sheet, table, self.model, self.state_names)

        notes = [*table.notes, *notes_on_late_visits(table.visits, self.model.maintenance.every)]
        group_use = (
            "which has its own rates" if self.model.rates_differ_by_group else "which only the checks of fit use"
        )
        reading = reading_of_visits(
            sheet, rows, self.conventions, table.visits, notes, group_use=group_use, is_fit=True
        )
        return FleetRecords(table.visits, reading, _calendar_by_unit(rows), left_out)

    def _with_values_cut(self, rows: Rows) -> Rows:
        if not self.cuts:
            return rows
        values = rows.readings.readings
        states = self.model.states_by_rank(np.searchsorted(self.cuts, values))
        return rows._replace(readings=rows.readings._replace(readings=np.where(np.isnan(values), np.nan, states)))

    def _table(self, sheet: Sheet, rows: Rows, left_out: Integers | None) -> VisitTable:
        table = readings_for(self.model, sheet, rows, all_visits(sheet, rows, left_out))
        if self.model.likelihood == "marginal":
            refuse_repeated_ages(sheet, table.visits, table.records, rows.readings.column, unless_equal=True)
        return table

    def without_priors(self) -> object:
        """Return all that the reading depends on. A sweep over the priors reads the table only once."""
        model = replace(self.model, component=self.model.component.keeping())
        return replace(self, model=model), self.model.move_labels


def _calendar_by_unit(rows: Rows) -> Calendar | None:
    """Return the calendar of each unit's oldest record."""
    if rows.times.calendar is None:
        return None
    by_age = np.argsort(rows.ages, kind="stable")
    record_of_unit = np.zeros(len(rows.units.labels), np.int64)
    record_of_unit[rows.units.codes[by_age]] = by_age
    return rows.times.calendar.of_records(record_of_unit)
