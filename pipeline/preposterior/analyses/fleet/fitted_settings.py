"""The settings of the stages that build on a `deterioration` fit: `cross-validate`, `calibration` and `policy`."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, TypeAdapter

from preposterior.analyses.fleet.calibration import BINS, Calibration
from preposterior.analyses.fleet.likelihood import Fleet
from preposterior.analyses.fleet.policy import MOST_VISITS, Costs, Policies
from preposterior.analyses.fleet.states import States
from preposterior.analyses.fleet.validation import SCORES, CrossValidation
from preposterior.engine.stage import Cell
from preposterior.stage.scope import Scope, Upstream
from preposterior.stage.settings import Settings, check_size, summarised
from preposterior.stage.views import Arrangement, InTurn, Noted
from preposterior.study.checking import NotNegative, Positive, Problem, Whole, check, within
from preposterior.study.components import one_or_each
from preposterior.study.grids import NotNegativeGrid

_COST = TypeAdapter[float](NotNegative)


class _OnAFit(Settings):
    fit: str

    def _fit(self, scope: Scope) -> tuple[Upstream, Fleet]:
        stage = scope.upstream(self.fit, ["deterioration"], "fit")
        with within("stages", stage.name, top=True):
            return stage, stage.settings.fleet(stage.scope)[0]


class CrossValidateSettings(_OnAFit):
    splits: Annotated[Whole, Field(ge=1, le=10**5)] = 1000
    test: Annotated[Whole, Field(ge=1)] | None = None
    reweight: bool = True

    names: ClassVar[tuple[str, ...]] = (
        "split",
        "predictor",
        "set",
        "pareto_k",
        "refits",
        "advantage",
        *summarised(*SCORES),
    )

    def cell(self, scope: Scope) -> Cell:
        stage, fleet = self._fit(scope)
        if fleet.visits and (self.test or 1) >= (units := len(fleet.visits.units)):
            raise Problem(f"holds out {self.test or 1} of the {units} units, which leaves none to fit.", "test")
        if len(fleet.model.chain.states) - len(fleet.model.chain.exact) < 2:
            raise Problem("has only one state that is not exact, so there is nothing to predict of a visit.", "fit")
        job = CrossValidation(fleet, stage.reference, self.splits, self.test, self.reweight, scope.seed)
        return Cell(job, reads=(stage.name, *fleet.reads))


class CalibrationSettings(_OnAFit):
    simulations: Annotated[Whole, Field(ge=5 * BINS, le=10**5)] = 200
    likelihood: Literal["panel", "marginal"] | None = None
    record_weight: Positive = 1.0

    names: ClassVar[tuple[str, ...]] = (
        "simulation",
        "parameter",
        "bin",
        "rank",
        "histogram",
        "p_value",
        "calibrated",
        "diverged",
    )

    def cell(self, scope: Scope) -> Cell:
        _, fleet = self._fit(scope)
        chain, marginal = fleet.model.chain, self.likelihood == "marginal" if self.likelihood else fleet.model.marginal
        if any(a != b and {a, b} & set(chain.exact) for a, b in chain.outcomes) or dict(chain.moves).keys() & set(
            chain.exact
        ):
            raise Problem("has an exact state that a unit can leave, which calibration cannot simulate.", "fit")
        if marginal != fleet.model.marginal and (not marginal or chain.start is None or chain.exact):
            cause = "can differ from the fit's only to try marginal on a panel fit with a start and no exact state."
            raise Problem(cause, "likelihood")
        return Cell(Calibration(fleet, self.simulations, marginal, self.record_weight, scope.seed), reads=fleet.reads)


class PolicySettings(_OnAFit):
    interval: NotNegativeGrid
    trigger: Any = None
    state_cost: Any
    maintenance_cost: Any
    inspection_cost: NotNegative = 0.0
    horizon: Positive | None = None

    names: ClassVar[tuple[str, ...]] = (
        *("group", "interval", "trigger", "horizon", *summarised("cost")),
        *("probability_best", "best_interval", "best_trigger", "state_name"),
    )

    def cell(self, scope: Scope) -> Cell:
        stage, fleet = self._fit(scope)
        states: States = stage.settings.known_states(stage.scope)
        intervals = tuple(sorted(self.interval.values))
        horizon = self.horizon or (float(fleet.visits.time.max()) if fleet.visits else 0)
        if intervals[0] * MOST_VISITS <= horizon:
            raise Problem(
                f"has the value {intervals[0]:g}, which makes over {MOST_VISITS:,} visits by the horizon.", "interval"
            )
        reach, labels = fleet.model.chain.reach(), states.labels
        for worse, better in np.argwhere(np.triu(reach.T & ~reach))[:1]:
            raise Problem(
                f"has state {labels[worse]} before state {labels[better]}, from which the moves lead to it and never "
                "back. A policy needs the states in order of wear: list them in that stage's states.",
                "fit",
            )
        given = self.trigger if isinstance(self.trigger, list) else [self.trigger] * (self.trigger is not None)
        triggers = tuple(sorted({states.position(each, "trigger") for each in given} or range(1, len(labels))))
        check_size(4 * stage.settings.draws * fleet.groups * len(intervals) * len(triggers), "Use fewer intervals.")
        own = [self._by_state(key, states) for key in ("state_cost", "maintenance_cost")]
        job = Policies(
            fleet, stage.reference, intervals, triggers, Costs(own[0], own[1], self.inspection_cost), self.horizon
        )
        view = Arrangement((("interval", self.interval.values),), ("interval",) * self.interval.single)
        names = stage.settings.state_names(stage.scope)
        named = Noted((), tuple(names[state] for state in triggers if names), "trigger")
        return Cell(job, InTurn((view, named)), (stage.name, *fleet.reads))

    def _by_state(self, key: str, states: States) -> tuple[float, ...]:
        """One cost, a list in the order in which the states are written, or a table in which the rest are free."""
        given, count = getattr(self, key), len(states.labels)
        with within(key):
            if not isinstance(given, dict):
                costs = one_or_each(given, lambda cost: check(_COST, cost), "cost", count, "there are", "state")
                return costs[::-1] if states.worst_first else costs
            found = {}
            for label, cost in given.items():
                with within(label):
                    found[states.position(label)] = check(_COST, cost)
        return tuple(found.get(state, 0.0) for state in range(count))
