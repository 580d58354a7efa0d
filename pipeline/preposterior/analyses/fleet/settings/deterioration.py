"""The keys of `deterioration`."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from preposterior.analyses.fleet.fit import Deterioration
from preposterior.analyses.fleet.imputation.imputed_fleet import ImputedFleet
from preposterior.analyses.fleet.records.log_ends import ASK_FOR_UNTIL, LAST_RECORD, UNTIL
from preposterior.analyses.fleet.records.rows import Conventions
from preposterior.analyses.fleet.settings import fit_outputs
from preposterior.analyses.fleet.settings.components import component_of_stage, component_of_study
from preposterior.analyses.fleet.settings.impute import ImputeAnalysis
from preposterior.analyses.fleet.settings.moments import ages_at, latest_moment
from preposterior.analyses.fleet.settings.states import FitStates, read_band_states, read_censored, read_misreads
from preposterior.analyses.fleet.settings.visit_tables import (
    Cuts,
    FitReader,
    FleetRecords,
    ReadingRole,
    rising,
    visit_columns,
)
from preposterior.analyses.fleet.views import LeftOut
from preposterior.caveats import Caveat, quoted
from preposterior.columns.account import Reading
from preposterior.engine.stage import Cell, View
from preposterior.engine.upstream import Awaited, Known, job_from
from preposterior.errors import suggestion
from preposterior.fits.awaited import AwaitedFit
from preposterior.fits.fitted_model import Fleet, RateChoice
from preposterior.fits.unit_model import NO_MAINTENANCE, Likelihood, Maintenance, Outcome, Pooling, UnitModel
from preposterior.model.component import Component
from preposterior.records.dates import looks_like_date
from preposterior.records.sheet import label_key
from preposterior.stage.data import Fitting, OnRecords
from preposterior.stage.limits import check_size
from preposterior.stage.priors import Moment
from preposterior.stage.rate_choice import read_rate_choice
from preposterior.stage.scope import Scope, Upstream
from preposterior.stage.views import Arrangement, InTurn, Noted
from preposterior.study.checking import Positive, Problem, Table, shown, within, written_as
from preposterior.study.components import MOST_STATES
from preposterior.study.distributions import OneOrEachPrior
from preposterior.study.states import WrittenState

MOST_RATES = 1000
_KEYS_THAT_A_COMPONENT_SETS = ("states", "moves", "prior")
_KEYS_OF_HIDDEN_MODELS = ("misreads", "covariates", "work", "censored", "first_state")
_KEYS_FOR_A_TABLE = ("covariates", "work", "missing", "impossible", "censored")
_WrittenMisreads = Annotated[object, written_as(Literal["neighbours"] | list[str])]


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

    stage: str = Field(description="This impute stage supplies the records.")


class ReadFleet(NamedTuple):
    """A fleet, with its table as it was read and the notes on it. Imputed values make no `records`."""

    awaited: Awaited[Fleet]
    records: FleetRecords | None
    notes: tuple[Caveat, ...]

    @property
    def fleet(self) -> Fleet:
        """The fleet as far as it is known. Imputed visits do not have their states yet."""
        return self.awaited.value({})


def from_the_best(model: UnitModel, *dimensions: str) -> Arrangement:
    """Return the view that makes some dimensions over the states run from the best, as a fleet's stores have them."""
    return Arrangement(tuple((dimension, model.state_labels[::-1]) for dimension in dimensions))


class DeteriorationAnalysis(Fitting):
    """Fits the rates of deterioration, and the outcomes of maintenance, to the states that a fleet's visits found."""

    data: Annotated[object, written_as(str | _StageTable)] = Field(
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
    best: WrittenState = Field(
        None,
        description="This is the best state, where the moves do not show it, or the best band of a component's cuts.",
    )
    censored: dict[str, Annotated[list[WrittenState], Field(min_length=1)]] = Field(
        {}, description="Each of these readings stands for any of the states that are listed for it."
    )
    misreads: _WrittenMisreads = Field(
        None,
        description='These wrong readings can occur: a list of "true>read", or "neighbours" for all adjacent pairs.',
    )
    effects: Literal["by-move", "shared"] = Field(
        "by-move", description="A covariate has an effect on each move, or one that all the moves share."
    )
    work: dict[str, WrittenState] = Field(
        {},
        description="Each job leaves this state. It is named in a column work, or dated in a column of its name.",
    )
    impossible: Literal["error", "leave-out"] = Field(
        "error", description="A unit that the model cannot explain is an error, or is left out and listed."
    )
    exact: list[WrittenState] = Field([], description="These states are recorded at the moment when they are entered.")
    until: Annotated[object, written_as(float | str)] = Field(
        None,
        description='Entries to exact states are recorded up to this time, or that in this column, or "last-record".',
    )
    maintenance: MaintenanceTable | None = Field(None, description="This is the maintenance that every unit gets.")
    likelihood: Likelihood = Field(
        "panel", description="The panel one predicts a record from the one before, and the marginal one from its age."
    )
    start: WrittenState = Field(
        None, description="This is the state at age 0. Without it, a unit's first record is taken as given."
    )
    first_state: Literal["read", "fitted"] = Field(
        "read", description="Without start, a first reading is true, or the shares of the true first states are fitted."
    )
    periods: list[Positive] = Field([], description="The rates may change at these rising ages.")
    pooling: PoolingTable | None = Field(None, description="This says how far groups and periods share their rates.")
    step: Positive | None = Field(
        None, description="The stored matrix D covers this time: by default a maintenance cycle, or the median gap."
    )

    name = "deterioration"
    dimensions = fit_outputs.ALL_DIMENSIONS
    outputs = fit_outputs.ALL_OUTPUTS

    @property
    def other_columns(self) -> dict[str, str]:
        is_header = isinstance(self.until, str) and self.until != LAST_RECORD and self._log_end is None
        return super().other_columns | ({UNTIL: str(self.until)} if is_header else {})

    @property
    def _log_end(self) -> float | str | None:
        """The key `until`, if it is a number or a date."""
        if isinstance(self.until, str):
            is_date = looks_like_date(self.until) or (self.date_format and self.until[:1].isdigit())
            return self.until if is_date else None
        if self.until is not None and (isinstance(self.until, bool) or not isinstance(self.until, int | float)):
            raise Problem(
                f'is {shown(self.until)}, but should be a time, a date, a column or "{LAST_RECORD}".', "until"
            )
        return self.until

    def cell(self, scope: Scope) -> Cell:
        read = self.read_fleet(scope)
        model = read.fleet.model
        regime_count = read.fleet.group_count * model.period_count
        rate_count = regime_count * model.move_count
        if rate_count > MOST_RATES:
            raise Problem(f"has {rate_count:,} rates, over the limit of {MOST_RATES:,}. Use fewer groups or periods.")
        covariate_count = len(read.fleet.visits.covariates.labels)
        effect_count = covariate_count * (1 if model.shares_effects else model.move_count)
        if effect_count > MOST_RATES:
            cause = f"make {effect_count:,} effects, over the limit of {MOST_RATES:,}. Share them, or use fewer."
            raise Problem(cause, "covariates")
        matrix_entries = self.draw_count * regime_count * model.state_count**2
        check_size(matrix_entries, "Use fewer samples, states, groups or periods.")
        seed = scope.seed
        accepts_conflict = "prior-conflict" in self.accept
        job = job_from(
            lambda fleet: Deterioration(fleet, self.step, self.draws_per_chain, seed, accepts_conflict), read.awaited
        )
        noted = Noted(read.notes, self.state_names(scope)[::-1])
        views: list[View] = [from_the_best(model, "state", "to_state"), noted]
        if read.records and read.records.left_out:
            views.append(LeftOut(tuple(read.records.left_out), tuple(read.records.left_out.values())))
        return Cell((job,), InTurn(tuple(views)))

    def readings(self, scope: Scope) -> Sequence[Reading]:
        records = self.read_fleet(scope).records
        return [] if records is None else [records.reading]

    def unused_settings(self, scope: Scope) -> Mapping[str, str]:
        unused = dict(super().unused_settings(scope))
        if not self.periods:
            unused["pooling.period"] = (
                "the stage has no periods. List the ages at which the rates may change in periods."
            )
        elif self.pooling is not None and self.pooling.period == "complete":
            unused["periods"] = "with pooling.period = complete, all the periods have the same rates."
        if not self.covariates:
            unused["effects"] = "the stage has no covariates."
        if isinstance(self.data, dict):
            reason = "it says how to read a table, but the records come from another stage."
            unused |= dict.fromkeys(OnRecords.model_fields.keys() - {"data", "columns", "accept"}, reason)
            # A group that is named there gets rates of its own.
            if not self.columns.get("group"):
                unused["columns"] = reason
        return unused

    def result_names(self, scope: Scope) -> Collection[str]:
        names = [*fit_outputs.DIMENSIONS, *fit_outputs.OUTPUTS]
        for key in self.model_fields_set & fit_outputs.OUTPUTS_BY_SETTING.keys():
            names += [*fit_outputs.DIMENSIONS_BY_SETTING[key], *fit_outputs.OUTPUTS_BY_SETTING[key]]
        return names

    def fitted_models(self, cell: Upstream) -> Mapping[str, AwaitedFit]:
        with within("stages", cell.name, top=True):
            return {self.component or "": AwaitedFit(cell.reference, self.read_fleet(cell.scope).awaited)}

    def moment(self, cell: Upstream, at: object) -> Moment:
        records = self.read_fleet(cell.scope).records
        if at is None and records is not None:
            at = latest_moment(records)
        if at is None:
            return Moment("", None)
        with within("at"):
            return Moment(str(at), ages_at(at, records, cell.name, partial(self.reading_options, cell.scope)))

    def rate_choice(self, cell: Upstream, at: Mapping[str, object]) -> RateChoice:
        fleet = self.read_fleet(cell.scope).fleet
        if not self.covariates and not fleet.model.rates_differ_by_group:
            return super().rate_choice(cell, at)
        return read_rate_choice(cell.name, fleet, at, self.covariates, str(self.columns.get("group") or "group"))

    def state_names(self, scope: Scope) -> tuple[str, ...]:
        """Return the names of the states from the worst. Only the states of a component can have names."""
        return () if self.component is None else scope.component(self.component).state_names

    def state_labels(self, scope: Scope) -> FitStates:
        """Return the ways in which the states are written."""
        if self.component is not None:
            for key in _KEYS_THAT_A_COMPONENT_SETS:
                if key in self.model_fields_set:
                    raise Problem("cannot be given with component, which sets the states, moves and priors.", key)
            if self.best is not None and not self.cuts:
                raise Problem(
                    "cannot be given with component, unless it says which end of the cuts is the best.", "best"
                )
            if self.component not in scope.component_names:
                hint = suggestion(self.component, scope.component_names)
                raise Problem(f"is {self.component!r}, which is not a component. {hint}", "component")
            return FitStates.of_component(scope.component(self.component))

        if self.moves is None:
            raise Problem('is missing. List the moves, as in ["1>2", "2>3"], or name a component.', "moves")
        listed: Sequence[object] | None = self.states
        cut_count = self._count_of_cut_states(scope)
        if cut_count is not None:
            if self.states:
                raise Problem(f"cannot be given here: the values are cut into the states 1 to {cut_count}.", "states")
            listed = range(1, cut_count + 1)
        return FitStates.of_moves(self.moves, listed, self.best)

    def read_fleet(self, scope: Scope) -> ReadFleet:
        """Return the model with its records."""
        states = self.state_labels(scope)
        cuts = rising(self.cuts or (), "cuts")
        model = self._model(scope, states)
        if not isinstance(self.data, dict):
            records = self._records(scope, model, states, cuts)
            return ReadFleet(Known(Fleet(model, records.visits)), records, quoted("records", records.reading.notes))
        imputation = self._impute_stage(scope)
        if self.component is not None:
            raise Problem("cannot be given with imputed data, whose states are 1, 2, ….", "component")
        for key in _KEYS_FOR_A_TABLE:
            if key in self.model_fields_set:
                raise Problem("cannot be given with imputed data, since it says how to read a table.", key)
        if not states.knows_best:
            raise Problem(f"is missing. {states.best_remedy}", "best")
        if model.exact and self.until != LAST_RECORD:
            raise Problem(f'must be "{LAST_RECORD}" for exact states in imputed data.', "until")
        assert isinstance(imputation.settings, ImputeAnalysis)
        with within("stages", imputation.name, top=True):
            visits, share = imputation.settings.all_visits(imputation.scope)
            if model.likelihood == "panel":
                visits, share = imputation.settings.measured_visits(imputation.scope), 0.0
        if model.start is None and visits.is_first.all():
            raise Problem(
                "has no unit with two measured values. If the state at time 0 is known, give it as start.", "data"
            )
        note = Caveat(
            "imputed",
            "{share:.0%} of these records are imputed but count as observed, so the intervals are too narrow.",
            share=share,
        )
        return ReadFleet(ImputedFleet(imputation.reference, model, visits, cuts), None, (note,) if share else ())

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

    def _model(self, scope: Scope, states: FitStates) -> UnitModel:
        pooling = self.pooling or PoolingTable.check({})
        default_group_pooling: Pooling = "none" if self.columns.get("group") else "complete"
        for key in _KEYS_OF_HIDDEN_MODELS:
            if getattr(self, key) not in (None, [], {}, "read") and self.likelihood == "marginal":
                raise Problem("needs the panel likelihood: the marginal one ignores each unit's history.", key)
        exact = self._exact_states(states)
        if self.first_state == "fitted" and self.start is not None:
            raise Problem("cannot be fitted with start, which gives every unit's first state.", "first_state")
        return UnitModel(
            component=self._component(scope, states),
            state_labels=states.stored_labels,
            maintenance=self._maintenance(states),
            exact=exact,
            start=self._start(states),
            breaks=() if pooling.period == "complete" else rising(self.periods, "periods"),
            likelihood=self.likelihood,
            group_pooling=pooling.group or default_group_pooling,
            period_pooling=pooling.period,
            misreads=read_misreads(self.misreads, states, exact),
            shares_effects=bool(self.covariates) and self.effects == "shared",
            censored=read_censored(self.censored, states),
            fits_first_state=self.first_state == "fitted",
        )

    def _component(self, scope: Scope, states: FitStates) -> Component:
        if self.component is not None:
            return component_of_study(scope, self.component)
        assert self.moves is not None
        return component_of_stage(states.count, states.listed_pairs(self.moves, "moves"), self.prior)

    def _maintenance(self, states: FitStates) -> Maintenance:
        if self.maintenance is None:
            return NO_MAINTENANCE
        pairs = states.listed_pairs(self.maintenance.outcomes, "maintenance", "outcomes")
        return Maintenance(float(self.maintenance.every), tuple(Outcome(source, target) for source, target in pairs))

    def _exact_states(self, states: FitStates) -> tuple[int, ...]:
        exact = {states.number(label, "exact", index) for index, label in enumerate(self.exact)}
        if exact and self.likelihood == "marginal":
            raise Problem("needs the panel likelihood: the marginal one has no times of entry.", "exact")
        if not exact and self.until not in (None, LAST_RECORD):
            raise Problem("says up to when the entries to exact states are recorded, but there is no exact.", "until")
        return tuple(sorted(exact))

    def _start(self, states: FitStates) -> int | None:
        if self.start is not None:
            return states.number(self.start, "start")
        best_state = states.count - 1
        return best_state if self.likelihood == "marginal" else None

    def _records(self, scope: Scope, model: UnitModel, states: FitStates, cuts: tuple[float, ...]) -> FleetRecords:
        """Read the records and check them against the model."""
        for index, value in enumerate(self.missing):
            if not cuts and label_key(value) in states.state_of:
                raise Problem(f"is {shown(value)}, which is also a state of the model.", "missing", index)
        if cuts and self.censored:
            raise Problem("cannot be given with cuts, which put each value in one state.", "censored")
        work = {name: states.number(label, "work", name) for name, label in self.work.items()}
        sets = {label_key(reading): states.count + index for index, reading in enumerate(self.censored)}
        conventions = Conventions(
            states.state_of | sets, tuple(self.covariates), work, self.columns_turned_off, self._log_end
        )
        reading: ReadingRole = "value" if cuts else "state"
        columns = visit_columns(self, reading, conventions, needs_group=model.rates_differ_by_group)
        questions = [ASK_FOR_UNTIL] if model.exact and self.until is None else []
        if not states.knows_best:
            questions.append(f"cannot be put in order of wear. {states.best_remedy}")
        reader = FitReader(
            model=model,
            conventions=conventions,
            cuts=cuts,
            band_states=read_band_states(len(cuts), states, self.best, is_component=self.component is not None),
            state_names=self.state_names(scope),
            needs_ages=self._key_that_needs_ages(model),
            leaves_out=self.impossible == "leave-out",
            questions=tuple(questions),
        )

        def read() -> FleetRecords:
            with self.reading(scope, columns) as sheet:
                return reader.read(sheet)

        return scope.memo(
            repr(("panel", self.data, columns, self.reading_options(scope), reader.without_priors())), read
        )

    def _key_that_needs_ages(self, model: UnitModel) -> str | None:
        needs_ages = {
            "start": self.start is not None,
            "periods": bool(model.breaks),
            "maintenance": model.is_maintained,
            "likelihood": model.likelihood == "marginal",
        }
        return next((key for key, does in needs_ages.items() if does), None)
