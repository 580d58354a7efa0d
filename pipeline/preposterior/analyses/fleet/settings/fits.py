"""The settings of `impute` and `deterioration`."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from preposterior.analyses.fleet.chain import MarkovChain
from preposterior.analyses.fleet.fit import Deterioration
from preposterior.analyses.fleet.imputation import Imputation
from preposterior.analyses.fleet.likelihood import Fleet, why_impossible
from preposterior.analyses.fleet.parameters import Model, Pooling
from preposterior.analyses.fleet.records import GAPS, Visits, visits
from preposterior.analyses.fleet.states import States
from preposterior.analyses.fleet.transition_table import MOST_STEPS
from preposterior.engine.stage import Cell
from preposterior.errors import TooLargeError, suggestion
from preposterior.model.component import Component
from preposterior.model.priors import Prior
from preposterior.records.reading import Wanted
from preposterior.records.sheet import RecordsError
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.data import Fitting, OnRecords
from preposterior.stage.limits import check_size
from preposterior.stage.priors import WHAT_PRIORS_NEED
from preposterior.stage.scope import Scope, Upstream
from preposterior.stage.views import Noted
from preposterior.study import json_types
from preposterior.study.checking import (
    Number,
    Positive,
    Problem,
    Table,
    Whole,
    one_or_each,
    within,
)
from preposterior.study.components import MOST_STATES
from preposterior.study.distributions import GammaPrior, read_prior
from preposterior.study.grids import NotNegativeGrid

_REGIME = ("group", "period")
_BAND = ("low", "high")
_MOMENTS = ("mean", "sd", *_BAND)
MOST_AGES = 200
MOST_RATES = 1000
Cuts = Annotated[list[Number], Field(min_length=1, max_length=MOST_STATES - 1)]


def _rising(values: Sequence[float], key: str) -> tuple[float, ...]:
    if any(a >= b for a, b in pairwise(values)):
        raise Problem("must rise from each value to the next.", key)
    return tuple(float(each) for each in values)


def _wanted(settings: OnRecords, found: str, *, grouped: bool, words: Sequence[str] = ()) -> Wanted:
    roles = {name: name for name in ("unit", "time", found, "group", "start")}
    return settings.wanted_columns(roles, ["start", *["group"] * (not grouped)], words)


def _length(mean: float, sd: float, span: float) -> Prior:
    """The authors' prior, whose ages span 30 years, for ages with this span."""
    return Prior.from_moments(mean * span / 30, sd * span / 30)


class Lengths(Table):
    group: GammaPrior | None = None
    unit: GammaPrior | None = None


class ImputeAnalysis(OnRecords):
    time: NotNegativeGrid | None = None
    cuts: Cuts | None = None
    states: Annotated[Whole, Field(ge=2, le=MOST_STATES)] = 3
    overwrite: bool = False
    length: Lengths | None = None

    name = "impute"
    dimensions = {
        **common.TIME,
        "unit": "unit",
        "group": "group of units",
        "cut": "last state below the cut",
        "effect": "part of the value",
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
    def count(self) -> int:
        """Of the states."""
        return len(self.cuts) + 1 if self.cuts else self.states

    def cell(self, scope: Scope) -> Cell:
        if self.cuts and "states" in self.model_fields_set:
            raise Problem("has both cuts and states. Give the cuts, or a number of states of equal shares.")
        wanted = _wanted(self, "value", grouped=False)

        def build() -> tuple[Visits, list[str]]:
            with self.reading(scope, wanted) as sheet:
                read, _, notes = visits(sheet, None, blanks=True)
                sheet.finish()
                seen = ~np.isnan(read.found)
                if len(np.unique(read.found[seen])) < 2 or len(np.unique(read.time[seen])) < 2:
                    raise RecordsError("needs at least two different values, and two different times.")
            return read, notes

        read, notes = scope.memo(repr(("impute", self.data, wanted, self.reading_options(scope))), build)
        ages = np.union1d(read.time, self.time if self.time else [])
        if len(ages) > MOST_AGES or len(ages) * len(read.groups) > 10 * MOST_AGES:
            raise Problem(
                f"has {len(ages):,} different times and {len(read.groups):,} groups, over the limits of {MOST_AGES} "
                f"times and {10 * MOST_AGES:,} times × groups. Round the times, to whole years for example."
            )
        check_size(len(read.units) * len(ages) ** 2, "Use fewer units or times.")
        span, given = float(np.ptp(read.time)), self.length or Lengths()
        lengths = given.group or _length(4.0, 1.0, span), given.unit or _length(6.5, 1.2, span)
        job = Imputation(
            read, tuple(ages.tolist()), lengths, _rising(self.cuts or (), "cuts"), self.count, self.overwrite
        )
        return Cell((job,), Noted(tuple(notes)))


class Maintenance(Table):
    every: Positive
    outcomes: Annotated[list[str], Field(min_length=1)]


class Poolings(Table):
    group: Pooling | None = None
    period: Pooling = "none"


class _Filled(Table):
    stage: str


class DeteriorationAnalysis(Fitting):
    data: Annotated[
        object, json_types.written_as(json_types.TEXT, json_types.table_of({"stage": json_types.TEXT}, required=True))
    ]
    component: str | None = None
    states: Annotated[list[Any], Field(min_length=2, max_length=MOST_STATES)] | None = None
    moves: Annotated[list[str], Field(min_length=1)] | None = None
    prior: Any = None
    cuts: Cuts | None = None
    exact: list[Any] = []
    maintenance: Maintenance | None = None
    likelihood: Literal["panel", "marginal"] = "panel"
    start: Any = None
    periods: list[Positive] = []
    pooling: Poolings | None = None
    step: Positive | None = None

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
        "age": "age at the visit",
    }
    outputs = {
        **common.with_summaries(
            "rate", Output("transition rate", [*common.DRAWS, *_REGIME, "move"]), [*_MOMENTS, "mle", "rhat", "ess"]
        ),
        **common.with_summaries(
            "repair", Output("probability of the outcome", [*common.DRAWS, "outcome"]), [*_MOMENTS, "rhat", "ess"]
        ),
        **common.with_summaries(
            "deterioration",
            Output(
                "probability of deteriorating to the state in one step, D",
                [*common.DRAWS, *_REGIME, "state", "to_state"],
            ),
            _MOMENTS,
        ),
        **common.with_summaries(
            "maintenance",
            Output("probability of the state after maintenance, M", [*common.DRAWS, "state", "to_state"]),
            _MOMENTS,
        ),
        **common.with_summaries(
            "stay", Output("mean stay in the state, without maintenance", [*_REGIME, "state"]), _BAND
        ),
        **common.with_summaries(
            "predicted_share", Output("share of the visits expected to find the state", ["age", "state"]), _BAND
        ),
        **common.with_summaries(
            "group_spread", Output("standard deviation of the log rate between groups", ["move"]), _BAND
        ),
        **common.with_summaries(
            "period_spread", Output("standard deviation of the log rate between periods", ["move"]), _BAND
        ),
        "step": Output("time that the deterioration matrix covers"),
        "visits": Output("visits at the age", ["age"]),
        "observed_share": Output("share of the visits that found the state", ["age", "state"]),
        "summed_brier": Output("Brier score, summed over a unit's records"),
        "uniform_summed_brier": Output("summed Brier score of a uniform guess"),
        **common.gamma_prior("move"),
        **common.FIT_DIAGNOSTICS,
        **common.SAMPLES,
    }

    def fitted_components(self, stage: str, scope: Scope) -> Sequence[Component]:
        with within("stages", stage, top=True):
            model = self.fleet(scope)[0].model
        if self.component is None:
            raise Problem(
                f"is {stage!r}, whose states and moves do not match those of any component. {WHAT_PRIORS_NEED}: "
                'fit it with component = "NAME" in place of moves.'
            )
        if model.chain.breaks or model.groups != "complete":
            differences = "period" if model.chain.breaks else "group"
            raise Problem(f"is {stage!r}, whose rates differ by {differences}. {WHAT_PRIORS_NEED}.")
        return [scope.component(self.component)]

    def cell(self, scope: Scope) -> Cell:
        fleet, notes = self.fleet(scope)
        chain = fleet.model.chain
        regimes = fleet.groups * (len(chain.breaks) + 1)
        if (rates := regimes * len(chain.moves)) > MOST_RATES:
            raise Problem(f"has {rates:,} rates, over the limit of {MOST_RATES:,}. Use fewer groups or periods.")
        check_size(
            4 * self.draws_per_chain * regimes * len(chain.states) ** 2, "Use fewer samples, states, groups or periods."
        )
        view = Noted(tuple(notes), self.state_names(scope))
        return Cell((Deterioration(fleet, self.step, self.draws_per_chain, scope.seed),), view)

    def state_names(self, scope: Scope) -> tuple[str, ...]:
        """Those of the component, if it has any, from the best."""
        return scope.component(self.component).state_names[::-1] if self.component else ()

    def known_states(self, scope: Scope) -> States:
        if self.component is not None:
            for key in self.model_fields_set & {"states", "moves", "prior", "cuts"}:
                raise Problem("cannot be given with component, which sets the states, moves and priors.", key)
            if self.component not in scope.component_names:
                hint = suggestion(self.component, scope.component_names)
                raise Problem(f"is {self.component!r}, which is not a component. {hint}", "component")
            return States.of_component(scope.component(self.component))
        if self.moves is None:
            raise Problem('is missing. List the moves, as in ["1>2", "2>3"], or name a component.', "moves")
        count = len(self.cuts) + 1 if self.cuts else self._imputed_states(scope) if isinstance(self.data, dict) else 0
        if count and self.states:
            raise Problem(f"cannot be given here: the values are cut into the states 1 to {count}.", "states")
        with within("states"):
            return States.listed(list(range(1, count + 1)) or self.states, self.moves)

    def _imputed_states(self, scope: Scope) -> int:
        settings = self._filled(scope).settings
        assert isinstance(settings, ImputeAnalysis)
        return settings.count

    def _filled(self, scope: Scope) -> Upstream:
        assert isinstance(self.data, dict)
        if any(isinstance(each, list) for each in self.data.values()):
            raise Problem("is a table of lists. Give a file, or in Python a pandas DataFrame.", "data")
        with within("data"):
            return scope.upstream(_Filled.check(self.data).stage, ["impute"], "stage")

    def _chain(self, states: States) -> MarkovChain:
        steps = tuple((i, i + 1) for i in reversed(range(len(states.labels) - 1)))
        moves = states.pairs(self.moves, "moves") if self.moves else steps
        for i in (i for i, (a, b) in enumerate(moves) if a == b):
            raise Problem("leads from a state to itself, which is no move.", "moves", i)
        outcomes = states.pairs(self.maintenance.outcomes, "maintenance", "outcomes") if self.maintenance else ()
        exact = tuple(sorted({states.position(each, "exact", i) for i, each in enumerate(self.exact)}))
        if exact and self.likelihood == "marginal":
            raise Problem("needs the panel likelihood: the marginal one has no times of entry.", "exact")
        start = (
            states.position(self.start, "start")
            if self.start is not None
            else 0
            if self.likelihood == "marginal"
            else None
        )
        breaks = _rising(self.periods, "periods") if (self.pooling or Poolings()).period != "complete" else ()
        every = self.maintenance.every if self.maintenance else np.inf
        return MarkovChain(states.labels, moves, outcomes, float(every), breaks, exact, start)

    def _priors(self, scope: Scope, moves: int) -> tuple[Prior, ...]:
        if self.component is not None:
            return scope.with_priors([self.component])[0].priors
        if self.prior is None:
            raise Problem("is missing. Give the gamma prior of the rates, as in { mean = 0.2, sd = 0.2 }.", "prior")
        with within("prior"):
            return one_or_each(self.prior, read_prior, "prior", moves, "there are", "move")

    def fleet(self, scope: Scope) -> tuple[Fleet, list[str]]:
        """The model with its records, and the reader's notes."""
        states, pooling, cuts = self.known_states(scope), self.pooling or Poolings(), _rising(self.cuts or (), "cuts")
        chain, groups = self._chain(states), pooling.group or ("none" if "group" in self.columns else "complete")
        model = Model(
            chain, self._priors(scope, len(chain.moves)), self.likelihood == "marginal", groups, pooling.period
        )
        if isinstance(self.data, dict):
            filled = self._filled(scope)
            if self.component is not None:
                raise Problem("cannot be given with imputed data, whose states are 1, 2, ….", "component")
            return Fleet(model, None, filled.reference, cuts), []
        wanted = _wanted(self, "value" if cuts else "state", grouped=groups != "complete", words=list(states.keys))
        key = repr(("panel", self.data, wanted, self.reading_options(scope), cuts, chain, model.marginal))
        read, notes = scope.memo(key, lambda: self._visits(scope, wanted, model, states, cuts))
        return Fleet(model, read), notes

    def _visits(
        self, scope: Scope, wanted: Wanted, model: Model, states: States, cuts: Sequence[float]
    ) -> tuple[Visits, list[str]]:
        with self.reading(scope, wanted) as sheet:
            read, rows, notes = visits(sheet, None if cuts else states.keys)
            read = read._replace(found=model.chain.by_number(np.searchsorted(cuts, read.found))) if cuts else read
            if read.first.all() and (model.chain.start is None or not read.time.any()):
                sheet.finish()
                raise RecordsError("has no unit with two visits. If the state at time 0 is known, give it as start.")
            try:
                panel = Fleet(replace(model, groups="complete"), read).panel()
            except TooLargeError:
                cause = f"makes over {MOST_STEPS:,} maintenances between the visits. Check its unit."
                raise Problem(cause, "maintenance", "every") from None
            unordered, visit = set(read.unit[~read.first & (np.diff(rows, prepend=0) < 0)].tolist()), panel.spans.visit
            first = read.first
            for i in np.flatnonzero(panel.impossible & sheet.sound[rows[visit]]):
                hint = f" {GAPS}" if panel.spans.unit[i] in unordered else ""
                pair = rows[visit[i] - (not (model.marginal or first[visit[i]])) : visit[i] + 1]
                sheet.fault(pair, why_impossible(panel, read, int(i), self.state_names(scope)) + hint)
        return read, notes + _just_after(read, model.chain.every)


def _just_after(read: Visits, every: float) -> list[str]:
    """A visit that was made before the work, but dated a little late, would be taken as made after it."""
    cycles = read.time[read.time > every] / every
    late = np.count_nonzero((cycles % 1 > 1e-9) & (cycles % 1 < 0.03))
    note = (
        f"{late:,} visits come just after a maintenance is due, and so count as made after the work. "
        "If they were made before it, give them the time of the maintenance."
    )
    return [note] * bool(late > 4 + 0.1 * len(cycles))
