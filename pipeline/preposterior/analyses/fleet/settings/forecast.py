"""The keys and the outputs of `forecast`."""

from functools import partial
from typing import Annotated

from pydantic import Field

from preposterior.analyses.fleet.forecast.job import Forecast
from preposterior.analyses.fleet.settings.deterioration import from_the_best
from preposterior.analyses.fleet.settings.on_a_fit import FleetFit, OnAFit, check_order_of_wear
from preposterior.analyses.fleet.views import LastDates
from preposterior.engine.stage import Cell, View
from preposterior.engine.upstream import job_from
from preposterior.fits.awaited import AwaitedUnits
from preposterior.fits.beliefs import DRAW_MULTIPLE, usual_draw_count
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.built_in import WrittenMoment
from preposterior.stage.limits import check_size
from preposterior.stage.priors import Moment
from preposterior.stage.scope import Scope
from preposterior.stage.views import Arrangement, CountedFrom, InTurn, Noted
from preposterior.study.checking import Problem, Whole
from preposterior.study.grids import NotNegativeGrid, SingleNumber
from preposterior.study.states import WrittenState


class ForecastAnalysis(OnAFit):
    """Gives each unit's probability of each state now and ahead, and its time left until it is in a chosen state."""

    ahead: NotNegativeGrid = Field(description="The forecast is for these times after each unit's last record, or at.")
    at: WrittenMoment = Field(None, description="The times are counted from this date or year, for every unit alike.")
    target: WrittenState = Field(None, description="The time left is until this state or worse. By default, the worst.")
    samples: Annotated[Whole, Field(ge=2 * DRAW_MULTIPLE, le=10**4)] | None = Field(
        None, description="So many of the fit's draws are used: by default 1,000, or 200 for over 20,000 units."
    )

    name = "forecast"
    dimensions = {**common.STATE_NAME, "unit": "unit", "ahead": "time ahead", "state": "state"}
    outputs = {
        "probability": Output("probability of the true state", ["unit", "ahead", "state"]),
        "risk": Output("probability of the target state or worse", ["unit", "ahead"]),
        "time_left": Output("median time until the target state or worse", ["unit"]),
        "time_left_low": Output("time until the target state or worse: 5% point", ["unit"]),
        "time_left_high": Output("time until the target state or worse: 95% point", ["unit"]),
        **common.with_summaries(
            "expected_count", Output("expected number of units", ["ahead", "state"]), ["low", "high"]
        ),
        "last_time": Output("age, year or date at the unit's last record", ["unit"]),
        "target_state": Output("target state"),
        "counted_from": Output("date or year from which the times are counted"),
        **common.SAMPLES,
    }

    def cell(self, scope: Scope) -> Cell:
        fit = self.read_fit(scope)
        model = fit.fleet.model
        states = fit.settings.state_labels(fit.cell.scope)
        check_order_of_wear(fit, "A forecast")
        target = 0 if self.target is None else states.number(self.target, "target")
        if target == model.state_count - 1:
            raise Problem("is the best state, so every unit is in it or worse already. Choose a worse one.", "target")
        unit_count = len(fit.fleet.visits.unit_labels) - fit.fleet.visits.replaced_count
        draw_count = self._draw_count(fit, unit_count)
        check_size(2 * max(unit_count, draw_count) * len(self.ahead) * model.state_count, "Use fewer times in ahead.")
        moment = Moment("", None) if self.at is None else fit.settings.moment(fit.cell, self.at)
        units = AwaitedUnits(fit.awaited, moment.ages, draw_count)
        job = job_from(partial(Forecast, ahead=tuple(sorted(self.ahead)), target=target), units)

        single = ("ahead",) if isinstance(self.ahead, SingleNumber) else ()
        as_written = Arrangement((("ahead", tuple(self.ahead)),), single)
        noted = Noted((), fit.settings.state_names(fit.cell.scope)[::-1])
        views: list[View] = [as_written, from_the_best(model, "state"), noted, CountedFrom(moment.text)]
        records = fit.settings.read_fleet(fit.cell.scope).records
        if records and records.calendar and not records.calendar.in_years and not records.visits.has_ages:
            views.append(LastDates(tuple(records.calendar.origins.tolist()), records.calendar.unit))
        return Cell((job,), InTurn(tuple(views)))

    def _draw_count(self, fit: FleetFit, unit_count: int) -> int:
        available = fit.settings.draw_count
        if self.samples is not None and self.samples > available:
            raise Problem(f"is {self.samples:,}, but the fit has only {available:,} draws.", "samples")
        return usual_draw_count(self.samples, available, unit_count)
