"""The keys and the outputs of `deterioration`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from preposterior.analyses.fleet.fit import Deterioration
from preposterior.analyses.fleet.fleet import Fleet
from preposterior.analyses.fleet.matrices import by_position
from preposterior.analyses.fleet.model import NO_MAINTENANCE, FleetModel, Likelihood, Maintenance, Outcome, Pooling
from preposterior.analyses.fleet.records.ages import notes_on_late_visits
from preposterior.analyses.fleet.records.table import VisitTable, read_visits
from preposterior.analyses.fleet.settings.components import component_of_stage, component_of_study
from preposterior.analyses.fleet.settings.impute import ImputeAnalysis
from preposterior.analyses.fleet.settings.states import StateLabels
from preposterior.analyses.fleet.settings.visit_tables import (
    Cuts,
    ReadingRole,
    check_against_model,
    rising,
    visit_columns,
)
from preposterior.engine.stage import Cell
from preposterior.errors import suggestion
from preposterior.estimation.nuts import CHAINS
from preposterior.model.component import Component
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.data import Fitting
from preposterior.stage.limits import check_size
from preposterior.stage.priors import WHAT_PRIORS_NEED
from preposterior.stage.scope import Scope, Upstream
from preposterior.stage.views import Noted
from preposterior.study import json_types
from preposterior.study.checking import Positive, Problem, Table, within
from preposterior.study.components import MOST_STATES
from preposterior.study.distributions import OneOrEachPrior
from preposterior.study.states import WrittenState

MOST_RATES = 1000
_KEYS_THAT_A_COMPONENT_SETS = ("states", "moves", "prior", "cuts")
_STAGE_NAME = {**json_types.TEXT, "description": "This impute stage supplies the records."}
_FileOrStage = Annotated[
    object, json_types.written_as(json_types.TEXT, json_types.table_of({"stage": _STAGE_NAME}, required=True))
]

_REGIME = ("group", "period")
_MATRIX = ("state", "to_state")
_BAND = ("low", "high")
_MOMENTS = ("mean", "sd", *_BAND)
_RATE = Output("transition rate", [*common.DRAWS, *_REGIME, "move"])
_REPAIR = Output("probability of the outcome", [*common.DRAWS, "outcome"])
_D = Output("probability of deteriorating to the state in one step, D", [*common.DRAWS, *_REGIME, *_MATRIX])
_M = Output("probability of the state after maintenance, M", [*common.DRAWS, *_MATRIX])
_STAY = Output("mean stay in the state, without maintenance", [*_REGIME, "state"])
_PREDICTED_SHARE = Output("share of the visits expected to find the state", ["age", "state"])
_GROUP_SPREAD = Output("standard deviation of the log rate between groups", ["move"])
_PERIOD_SPREAD = Output("standard deviation of the log rate between periods", ["move"])


class MaintenanceTable(Table):
    """Maintenance that every unit gets at regular ages."""

    every: Positive = Field(description="Maintenance comes at each multiple of this age, just after any record then.")
    outcomes: Annotated[list[str], Field(min_length=1)] = Field(
        description='These are what it can do, as "from>to". A state with no outcome stays as it is.'
    )


class PoolingTable(Table):
    """How far the groups, and the periods, share their rates."""

    group: Pooling | None = Field(
        None, description="This pools the groups. By default it is none if columns names a group, and else complete."
    )
    period: Pooling = Field("none", description="This pools the periods.")


class _StageTable(Table):
    """The key `data`, where it names a stage."""

    stage: str


class NotedFleet(NamedTuple):
    """A fleet, with the notes that the reader made on its table."""

    fleet: Fleet
    notes: tuple[str, ...] = ()


class DeteriorationAnalysis(Fitting):
    """Fits the rates of deterioration, and the outcomes of maintenance, to the states that a fleet's visits found."""

    data: _FileOrStage = Field(
        description='The records are in this CSV, TSV or xlsx file, or come from impute as { stage = "NAME" }.'
    )
    component: str | None = Field(None, description="This component supplies the states, the moves and their priors.")
    states: Annotated[list[WrittenState], Field(min_length=2, max_length=MOST_STATES)] | None = Field(
        None, description="These are the states in order of wear, from either end. By default the moves give the order."
    )
    moves: Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description='These are the possible moves, as "from>to" in the labels of the records.'
    )
    prior: OneOrEachPrior = Field(None, description="This is the gamma prior of every rate, or a list of one by move.")
    cuts: Cuts | None = Field(
        None, description="These rising values cut the column value into the states 1, 2, …, closed on the right."
    )
    exact: list[WrittenState] = Field([], description="These states are recorded at the moment when they are entered.")
    maintenance: MaintenanceTable | None = Field(None, description="This is the maintenance that every unit gets.")
    likelihood: Likelihood = Field(
        "panel", description="The panel one predicts a record from the one before, and the marginal one from its age."
    )
    start: WrittenState = Field(
        None, description="This is the state at age 0. Without it, a unit's first record is taken as given."
    )
    periods: list[Positive] = Field([], description="The rates may change at these rising ages.")
    pooling: PoolingTable | None = Field(None, description="This says how far groups and periods share their rates.")
    step: Positive | None = Field(
        None, description="The stored matrix D covers this time: by default a maintenance cycle, or the median gap."
    )

    name = "deterioration"
    dimensions = {
        **common.DRAWS,
        **common.STATE_NAME,
        "move": "move between states",
        "outcome": "outcome of maintenance",
        "group": "group of units",
        "period": "ages",
        "state": "state",
        "to_state": "state after",
        "age": "age",
    }
    outputs = {
        **common.with_summaries("rate", _RATE, [*_MOMENTS, "mle", "rhat", "ess"]),
        **common.with_summaries("repair", _REPAIR, [*_MOMENTS, "rhat", "ess"]),
        **common.with_summaries("deterioration", _D, _MOMENTS),
        **common.with_summaries("maintenance", _M, _MOMENTS),
        **common.with_summaries("stay", _STAY, _BAND),
        **common.with_summaries("predicted_share", _PREDICTED_SHARE, _BAND),
        **common.with_summaries("group_spread", _GROUP_SPREAD, _BAND),
        **common.with_summaries("period_spread", _PERIOD_SPREAD, _BAND),
        "step": Output("time that the deterioration matrix covers"),
        "visits": Output("visits", ["age"]),
        "observed_share": Output("share of the visits that found the state", ["age", "state"]),
        "summed_brier": Output("Brier score, summed over a unit's records"),
        "uniform_summed_brier": Output("summed Brier score of a uniform guess"),
        **common.gamma_prior("move"),
        **common.FIT_DIAGNOSTICS,
        **common.SAMPLES,
    }

    def cell(self, scope: Scope) -> Cell:
        fleet, notes = self.read_fleet(scope)
        model = fleet.model
        regime_count = fleet.least_group_count * model.period_count
        rate_count = regime_count * model.move_count
        if rate_count > MOST_RATES:
            raise Problem(f"has {rate_count:,} rates, over the limit of {MOST_RATES:,}. Use fewer groups or periods.")
        matrix_entries = CHAINS * self.draws_per_chain * regime_count * model.state_count**2
        check_size(matrix_entries, "Use fewer samples, states, groups or periods.")
        job = Deterioration(fleet, self.step, self.draws_per_chain, scope.seed)
        return Cell((job,), Noted(notes, by_position(self.state_names(scope))))

    def fitted_components(self, stage: str, scope: Scope) -> Sequence[Component]:
        with within("stages", stage, top=True):
            model = self.read_fleet(scope).fleet.model
        if self.component is None:
            raise Problem(
                f"is {stage!r}, whose states and moves do not match those of any component. {WHAT_PRIORS_NEED}: "
                'fit it with component = "NAME" in place of moves.'
            )
        if model.breaks or model.rates_differ_by_group:
            dimension = "period" if model.breaks else "group"
            raise Problem(f"is {stage!r}, whose rates differ by {dimension}. {WHAT_PRIORS_NEED}.")
        return [scope.component(self.component)]

    def state_names(self, scope: Scope) -> tuple[str, ...]:
        """Return the names of the states from the worst. Only the states of a component can have names."""
        return () if self.component is None else scope.component(self.component).state_names

    def state_labels(self, scope: Scope) -> StateLabels:
        """Return the ways in which the states are written."""
        if self.component is not None:
            for key in _KEYS_THAT_A_COMPONENT_SETS:
                if key in self.model_fields_set:
                    raise Problem("cannot be given with component, which sets the states, moves and priors.", key)
            if self.component not in scope.component_names:
                hint = suggestion(self.component, scope.component_names)
                raise Problem(f"is {self.component!r}, which is not a component. {hint}", "component")
            return StateLabels.of_component(scope.component(self.component))

        if self.moves is None:
            raise Problem('is missing. List the moves, as in ["1>2", "2>3"], or name a component.', "moves")
        listed: Sequence[object] | None = self.states
        cut_count = self._count_of_cut_states(scope)
        if cut_count is not None:
            if self.states:
                raise Problem(f"cannot be given here: the values are cut into the states 1 to {cut_count}.", "states")
            listed = range(1, cut_count + 1)
        with within("states"):
            return StateLabels.of_moves(self.moves, listed)

    def read_fleet(self, scope: Scope) -> NotedFleet:
        """Return the model with its records."""
        states = self.state_labels(scope)
        cuts = rising(self.cuts or (), "cuts")
        model = self._model(scope, states)
        if not isinstance(self.data, dict):
            table = self._visit_table(scope, model, states, cuts)
            return NotedFleet(Fleet(model, table.visits), table.notes)
        imputation = self._impute_stage(scope)
        if self.component is not None:
            raise Problem("cannot be given with imputed data, whose states are 1, 2, ….", "component")
        return NotedFleet(Fleet(model, None, imputation.reference, cuts))

    def _count_of_cut_states(self, scope: Scope) -> int | None:
        """Return the number of states, if they are made by cutting values here or in an `impute` stage."""
        if self.cuts:
            return len(self.cuts) + 1
        if not isinstance(self.data, dict):
            return None
        settings = self._impute_stage(scope).settings
        assert isinstance(settings, ImputeAnalysis)
        return settings.state_count

    def _impute_stage(self, scope: Scope) -> Upstream:
        assert isinstance(self.data, dict)
        with within("data"):
            if any(isinstance(value, list) for value in self.data.values()):
                raise Problem("is a table of lists. Give a file, or in Python a pandas DataFrame.")
            return scope.upstream(_StageTable.check(self.data).stage, ["impute"], "stage")

    def _model(self, scope: Scope, states: StateLabels) -> FleetModel:
        pooling = self.pooling or PoolingTable.check({})
        default_group_pooling: Pooling = "none" if "group" in self.columns else "complete"
        return FleetModel(
            component=self._component(scope, states),
            state_labels=states.labels,
            maintenance=self._maintenance(states),
            exact=self._exact_states(states),
            start=self._start(states),
            breaks=() if pooling.period == "complete" else rising(self.periods, "periods"),
            likelihood=self.likelihood,
            group_pooling=pooling.group or default_group_pooling,
            period_pooling=pooling.period,
        )

    def _component(self, scope: Scope, states: StateLabels) -> Component:
        if self.component is not None:
            return component_of_study(scope, self.component)
        assert self.moves is not None
        return component_of_stage(len(states.labels), states.pairs(self.moves, "moves"), self.prior)

    def _maintenance(self, states: StateLabels) -> Maintenance:
        if self.maintenance is None:
            return NO_MAINTENANCE
        pairs = states.pairs(self.maintenance.outcomes, "maintenance", "outcomes")
        return Maintenance(float(self.maintenance.every), tuple(Outcome(source, target) for source, target in pairs))

    def _exact_states(self, states: StateLabels) -> tuple[int, ...]:
        exact = {states.state(label, "exact", index) for index, label in enumerate(self.exact)}
        if exact and self.likelihood == "marginal":
            raise Problem("needs the panel likelihood: the marginal one has no times of entry.", "exact")
        return tuple(sorted(exact))

    def _start(self, states: StateLabels) -> int | None:
        if self.start is not None:
            return states.state(self.start, "start")
        best_state = len(states.labels) - 1
        return best_state if self.likelihood == "marginal" else None

    def _visit_table(self, scope: Scope, model: FleetModel, states: StateLabels, cuts: Sequence[float]) -> VisitTable:
        """Read the records and check them against the model. A sweep over the priors does that only once."""
        reading: ReadingRole = "value" if cuts else "state"
        columns = visit_columns(self, reading, needs_group=model.rates_differ_by_group, words=list(states.state_of))

        def read() -> VisitTable:
            with self.reading(scope, columns) as sheet:
                table = read_visits(sheet, states.state_of)
                if cuts:
                    cut_states = model.states_by_rank(np.searchsorted(cuts, table.visits.reading))
                    table = table._replace(visits=replace(table.visits, reading=cut_states))
                check_against_model(sheet, table, model, self.state_names(scope))
            late_notes = notes_on_late_visits(table.visits, model.maintenance.every)
            return table._replace(notes=(*table.notes, *late_notes))

        without_priors = (replace(model, component=model.component.keeping()), model.move_labels)
        memo_key = ("panel", self.data, columns, self.reading_options(scope), states, cuts, without_priors)
        return scope.memo(repr(memo_key), read)
