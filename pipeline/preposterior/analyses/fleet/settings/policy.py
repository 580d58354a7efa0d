"""The keys and the outputs of `policy`."""

from functools import partial
from typing import Annotated

from pydantic import Field

from preposterior.analyses.fleet.forecast.policy import MOST_INSPECTIONS, Policies, PolicyCosts
from preposterior.analyses.fleet.settings.on_a_fit import FleetFit, OnAFit, check_order_of_wear
from preposterior.analyses.fleet.settings.states import FitStates
from preposterior.caveats import Caveat
from preposterior.engine.stage import Cell, View
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.built_in import Computed
from preposterior.stage.limits import check_size
from preposterior.stage.scope import Scope
from preposterior.stage.views import Arrangement, InTurn, Noted
from preposterior.study.checking import NotNegative, Positive, Problem, within, written_as
from preposterior.study.grids import NotNegativeGrid, SingleNumber

_POLICY = ("group", "interval", "trigger")
_COST = Output("expected cost of a unit, for a unit of time", _POLICY)
_WrittenStates = Annotated[object, written_as(str | int | list[str | int])]
_WrittenCosts = Annotated[object, written_as(float | list[float] | dict[str, float])]


class PolicyAnalysis(OnAFit, Computed):
    """Compares the costs of inspecting each unit at regular ages, and maintaining it if it has reached some state."""

    interval: NotNegativeGrid = Field(description="These are the times between inspections to compare.")
    trigger: _WrittenStates = Field(
        None, description="A unit is maintained in the trigger state or worse. By default all but the best are tried."
    )
    state_cost: _WrittenCosts = Field(
        description="This is the cost of a unit of time in a state: a number, a table by state, or a list."
    )
    maintenance_cost: _WrittenCosts = Field(
        description="This is the cost of work on a unit in a state: a number, a table by state, or a list."
    )
    inspection_cost: NotNegative = Field(0.0, description="This is the cost of one inspection.")
    horizon: Positive | None = Field(
        None, description="The costs are counted up to this age. By default it is the oldest in the records."
    )

    name = "policy"
    dimensions = {
        **common.STATE_NAME,
        "group": "group of units",
        "interval": "time between inspections",
        "trigger": "best state in which a unit is maintained",
    }
    outputs = {
        **common.with_summaries("cost", _COST, ["low", "high"]),
        "horizon": Output("horizon"),
        "probability_best": Output("probability that the policy is the cheapest", _POLICY),
        "best_interval": Output("interval of the policy with the least expected cost", ["group"]),
        "best_trigger": Output("trigger of the policy with the least expected cost", ["group"]),
    }

    def cell(self, scope: Scope) -> Cell:
        fit = self.read_fit(scope)
        fleet = fit.fleet
        states = fit.settings.state_labels(fit.cell.scope)
        horizon = self.horizon or fleet.visits.oldest_age
        intervals = self._intervals(horizon)
        check_order_of_wear(fit, "A policy")
        triggers = self._triggers(states)
        check_size(fit.settings.draw_count * fleet.group_count * len(intervals) * len(triggers), "Use fewer intervals.")
        policies = partial(Policies, intervals=intervals, triggers=triggers, costs=self._costs(states), horizon=horizon)
        absent_dimensions = [] if fleet.model.rates_differ_by_group else ["group"]
        return self.computing(policies, self._view(fit, triggers), [fit.awaited], absent_dimensions)

    def _intervals(self, horizon: float) -> tuple[float, ...]:
        """Return the intervals in rising order."""
        shortest = min(self.interval)
        if shortest * MOST_INSPECTIONS <= horizon:
            cause = f"has the value {shortest:g}, which makes over {MOST_INSPECTIONS:,} visits by the horizon."
            raise Problem(cause, "interval")
        return tuple(sorted(self.interval))

    def _triggers(self, states: FitStates) -> tuple[int, ...]:
        """Return the trigger states, from the best."""
        if self.trigger is None or self.trigger == []:
            all_but_best = range(states.count - 1)
            return tuple(reversed(all_but_best))
        labels = self.trigger if isinstance(self.trigger, list) else [self.trigger]
        return tuple(sorted({states.number(label, "trigger") for label in labels}, reverse=True))

    def _costs(self, states: FitStates) -> PolicyCosts:
        with within("state_cost"):
            state_cost = states.cost_by_state(self.state_cost)
        with within("maintenance_cost"):
            maintenance_cost = states.cost_by_state(self.maintenance_cost)
        return PolicyCosts.of(state_cost, maintenance_cost, self.inspection_cost)

    def _view(self, fit: FleetFit, triggers: tuple[int, ...]) -> View:
        """Put the intervals in their written order, and add the names of the triggers if they have any."""
        single = ("interval",) if isinstance(self.interval, SingleNumber) else ()
        as_written = Arrangement((("interval", tuple(self.interval)),), single)
        state_names = fit.settings.state_names(fit.cell.scope)
        trigger_names = tuple(state_names[state] for state in triggers) if state_names else ()
        return InTurn((as_written, Noted(_notes_on_fit(fit), trigger_names, "trigger")))


def _notes_on_fit(fit: FleetFit) -> tuple[Caveat, ...]:
    """Say what a policy must assume of its fit, or does not take from it."""
    notes = []
    if fit.fleet.visits.covariates.labels:
        notes.append(
            Caveat(
                "baseline-covariates",
                "The costs are for a unit at the baseline levels and the mean values of the fit's covariates.",
            )
        )
    if fit.fleet.model.misreads:
        notes.append(
            Caveat(
                "misreads-ignored", "The fit has misreads, but a policy takes every inspection to find the true state."
            )
        )
    return tuple(notes)
