"""The keys and the outputs of `impute`."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from preposterior.analyses.fleet.imputation.question import Imputation
from preposterior.analyses.fleet.records.account import reading_of_visits
from preposterior.analyses.fleet.records.ages import refuse_repeated_ages
from preposterior.analyses.fleet.records.rows import Conventions, read_rows
from preposterior.analyses.fleet.records.table import all_visits
from preposterior.analyses.fleet.settings.visit_tables import Cuts, rising, visit_columns
from preposterior.caveats import quoted
from preposterior.columns.account import Reading
from preposterior.engine.stage import Cell
from preposterior.fits.visits import Visits
from preposterior.model.priors import Prior
from preposterior.records.sheet import RecordsError, Sheet
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.built_in import Computed
from preposterior.stage.data import OnRecords
from preposterior.stage.limits import check_size
from preposterior.stage.scope import Scope
from preposterior.stage.views import Noted
from preposterior.study.checking import Problem, Table, Whole
from preposterior.study.components import MOST_STATES
from preposterior.study.distributions import GammaPrior
from preposterior.study.grids import NotNegativeGrid

MOST_AGES = 200
MOST_AGES_TIMES_GROUPS = 2000
# The ages of Moon, Choi and Cha's ships span this many years.
_AUTHORS_SPAN = 30


class LengthTable(Table):
    """The priors of the length scales of the two Gaussian processes."""

    group: GammaPrior | None = Field(
        None, description="The prior for a group's process. By default it is 13 ± 3% of the range of ages."
    )
    unit: GammaPrior | None = Field(
        None, description="The prior for a unit's process. By default it is 22 ± 4% of the range of ages."
    )

    def priors(self, span: float) -> tuple[Prior, Prior]:
        """Return both priors. The defaults are like the authors', stretched to ages that have this span."""

        def stretched(mean: float, sd: float) -> Prior:
            return Prior.from_moments(mean * span / _AUTHORS_SPAN, sd * span / _AUTHORS_SPAN)

        return self.group or stretched(4.0, 1.0), self.unit or stretched(6.5, 1.2)


def _read(sheet: Sheet, conventions: Conventions) -> tuple[Visits, Reading]:
    """Read the values. A visit that measured nothing is kept, so that its unit and its age are imputed."""
    rows = read_rows(sheet, conventions)
    calendar = rows.times.calendar
    if not rows.times.are_ages and calendar is not None and not calendar.in_years:
        sheet.ask("has dates, and so needs the start dates, in a column named start, or in columns.start.")
    if rows.left_out or len(rows.replaced_at):
        sheet.ask(
            "has a unit with no start or with several, which cannot be imputed. Give each life its own name and start."
        )
    table = all_visits(sheet, rows, ())
    table = table.select(table.visits.age >= 0)
    measured = table.select(~np.isnan(table.visits.reading))
    refuse_repeated_ages(sheet, measured.visits, measured.records, rows.readings.column)
    sheet.finish()
    if len(np.unique(measured.visits.reading)) < 2 or len(np.unique(measured.visits.age)) < 2:
        raise RecordsError("needs at least two different values, and two different times.")
    group_use = "which has its own effects"
    reading = reading_of_visits(sheet, rows, conventions, table.visits, group_use=group_use, is_fit=False)
    return table.visits, reading


class ImputeAnalysis(OnRecords, Computed):
    """Fills the gaps in a fleet's measured values by a hierarchical Gaussian process, and cuts them into states."""

    time: NotNegativeGrid | None = Field(None, description="These ages are imputed too, beside those in the records.")
    cuts: Cuts | None = Field(
        None, description="These rising values divide the states 1, 2, …. A value at a cut is in the lower state."
    )
    states: Annotated[Whole, Field(ge=2, le=MOST_STATES)] = Field(
        3, description="In place of cuts, this many states get equal shares of the values."
    )
    overwrite: bool = Field(False, description="If this is true, the observed values are replaced by predictions too.")
    length: LengthTable | None = Field(None, description="This table replaces the priors of the length scales.")

    name = "impute"
    dimensions = {
        **common.TIME,
        "unit": "unit",
        "group": "group of units",
        "cut": "last state below the cut",
        "effect": "effect",
        "process": "owner of the Gaussian process",
    }
    outputs = {
        **common.with_summaries("value", Output("value", ["unit", "time"]), ["low", "high"]),
        "observed": Output("value in the records", ["unit", "time"]),
        "state": Output("state, from 1 for the lowest values", ["unit", "time"]),
        "cuts": Output("greatest value of the state", ["cut"]),
        "unit_group": Output("group of the unit", ["unit"]),
        "effect_sd": Output("standard deviation of the effect", ["effect"]),
        "noise_sd": Output("standard deviation of the noise", ["group"]),
        "length": Output("length scale", ["process"]),
    }

    @property
    def state_count(self) -> int:
        return len(self.cuts) + 1 if self.cuts else self.states

    def cell(self, scope: Scope) -> Cell:
        if self.cuts and "states" in self.model_fields_set:
            raise Problem("has both cuts and states. Give the cuts, or a number of states of equal shares.")
        visits, reading = self._records(scope)
        imputation = Imputation(
            visits=visits,
            ages=self._ages(visits),
            length_priors=(self.length or LengthTable.check({})).priors(span=float(np.ptp(visits.age))),
            cuts=rising(self.cuts or (), "cuts"),
            state_count=self.state_count,
            overwrite=self.overwrite,
        )
        return self.computing(lambda: imputation, Noted(quoted("records", reading.notes)))

    def readings(self, scope: Scope) -> Sequence[Reading]:
        _, reading = self._records(scope)
        return [reading]

    def measured_visits(self, scope: Scope) -> Visits:
        """Return the visits that measured a value."""
        visits, _ = self._records(scope)
        return visits.select(~np.isnan(visits.reading))

    def all_visits(self, scope: Scope) -> tuple[Visits, float]:
        """Return a visit to every unit at every imputed age, and the share that is imputed."""
        visits, _ = self._records(scope)
        ages = np.array(self._ages(visits))
        unit, age_index = np.indices((len(visits.unit_labels), len(ages))).reshape(2, -1)
        grid = Visits(
            unit,
            ages[age_index],
            np.full(len(unit), np.nan),
            visits.group_of_unit,
            visits.unit_labels,
            visits.group_labels,
        )
        return grid, 1 - np.count_nonzero(~np.isnan(visits.reading)) / len(unit)

    def _records(self, scope: Scope) -> tuple[Visits, Reading]:
        conventions = Conventions(turned_off=self.columns_turned_off)
        columns = visit_columns(self, "value", conventions, needs_group=False)

        def read() -> tuple[Visits, Reading]:
            with self.reading(scope, columns) as sheet:
                return _read(sheet, conventions)

        return scope.memo(repr(("impute", self.data, columns, conventions, self.reading_options(scope))), read)

    def _ages(self, visits: Visits) -> tuple[float, ...]:
        """Return all the ages at which to impute, or raise a Problem if they are too many."""
        ages = np.union1d(visits.age, self.time or [])
        group_count = len(visits.group_labels)
        if len(ages) > MOST_AGES or len(ages) * group_count > MOST_AGES_TIMES_GROUPS:
            raise Problem(
                f"has {len(ages):,} different times and {group_count:,} groups, over the limits of {MOST_AGES} "
                f"times and {MOST_AGES_TIMES_GROUPS:,} times × groups. Round the times, to whole years for example."
            )
        check_size(len(visits.unit_labels) * len(ages) ** 2, "Use fewer units or times.")
        return tuple(ages.tolist())
