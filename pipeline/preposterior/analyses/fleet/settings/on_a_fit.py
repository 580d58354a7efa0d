"""The settings of the stages that build on a `deterioration` fit: `cross-validate`, `calibration` and `policy`."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, TypeAdapter

from preposterior.analyses.fleet.calibration import BINS, Calibration
from preposterior.analyses.fleet.likelihood import Fleet
from preposterior.analyses.fleet.policy import MOST_VISITS, Costs, Policies
from preposterior.analyses.fleet.settings.fits import DeteriorationAnalysis
from preposterior.analyses.fleet.states import States
from preposterior.analyses.fleet.validation import CrossValidation
from preposterior.engine.stage import Cell
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.built_in import BuiltIn
from preposterior.stage.limits import check_size
from preposterior.stage.scope import Scope, Upstream
from preposterior.stage.views import Arrangement, InTurn, Noted
from preposterior.study.checking import NotNegative, Positive, Problem, Whole, check, one_or_each, within
from preposterior.study.grids import NotNegativeGrid, SingleNumber

_SCORED = ("split", "predictor", "set")
_POLICY = ("group", "interval", "trigger")
_COST = TypeAdapter[float](NotNegative)


def _settings(stage: Upstream) -> DeteriorationAnalysis:
    assert isinstance(stage.settings, DeteriorationAnalysis)
    return stage.settings


class _OnAFit(BuiltIn):
    fit: str

    def _fit(self, scope: Scope) -> tuple[Upstream, Fleet]:
        stage = scope.upstream(self.fit, ["deterioration"], "fit")
        with within("stages", stage.name, top=True):
            return stage, _settings(stage).fleet(stage.scope)[0]


class CrossValidateAnalysis(_OnAFit):
    splits: Annotated[Whole, Field(ge=1, le=10**5)] = 1000
    test: Annotated[Whole, Field(ge=1)] | None = None
    reweight: bool = True

    name = "cross-validate"
    dimensions = {
        "split": "split of the units",
        "predictor": "what makes the prediction",
        "set": "units that are scored",
    }
    outputs = {
        **common.with_summaries("brier", Output("Brier score of a record", _SCORED), ["mean"]),
        **common.with_summaries(
            "log_score", Output("−log of the probability given to the state found", _SCORED), ["mean"]
        ),
        **common.with_summaries("squared_error", Output("squared error of the expected state", _SCORED), ["mean"]),
        **common.with_summaries("summed_brier", Output("Brier score, summed over a unit's records", _SCORED), ["mean"]),
        "advantage": Output("Brier score of the predictor less that of the model", ["predictor"]),
        "pareto_k": Output("diagnostic of the reweighting", ["split"]),
        "refits": Output("splits that were fitted afresh"),
    }

    def cell(self, scope: Scope) -> Cell:
        stage, fleet = self._fit(scope)
        if fleet.visits and (self.test or 1) >= (units := len(fleet.visits.units)):
            raise Problem(f"holds out {self.test or 1} of the {units} units, which leaves none to fit.", "test")
        if len(fleet.model.chain.states) - len(fleet.model.chain.exact) < 2:
            raise Problem("has only one state that is not exact, so there is nothing to predict of a visit.", "fit")
        job = CrossValidation(fleet, stage.reference, self.splits, self.test, self.reweight, scope.seed)
        return Cell((job,))


class CalibrationAnalysis(_OnAFit):
    simulations: Annotated[Whole, Field(ge=5 * BINS, le=10**5)] = 200
    likelihood: Literal["panel", "marginal"] | None = None
    record_weight: Positive = 1.0

    name = "calibration"
    dimensions = {"simulation": "simulated fleet", "parameter": "quantity that is ranked", "bin": "tenth of the ranks"}
    outputs = {
        "rank": Output("draws, of 99, that are below the truth", ["simulation", "parameter"]),
        "histogram": Output("simulations", ["parameter", "bin"]),
        "p_value": Output("p-value of Neyman's smooth test of uniformity", ["parameter"]),
        "calibrated": Output("whether all the ranks pass for uniform"),
        "diverged": Output("simulations in which the sampler diverged"),
    }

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
        return Cell((Calibration(fleet, self.simulations, marginal, self.record_weight, scope.seed),))


class PolicyAnalysis(_OnAFit):
    interval: NotNegativeGrid
    trigger: Any = None
    state_cost: Any
    maintenance_cost: Any
    inspection_cost: NotNegative = 0.0
    horizon: Positive | None = None

    name = "policy"
    dimensions = {
        **common.STATE_NAME,
        "group": "group of units",
        "interval": "time between inspections",
        "trigger": "best state in which a unit is maintained",
    }
    outputs = {
        **common.with_summaries(
            "cost", Output("expected cost of a unit, for a unit of time", _POLICY), ["low", "high"]
        ),
        "probability_best": Output("probability that the policy is the cheapest", _POLICY),
        "best_interval": Output("interval of the policy with the least expected cost", ["group"]),
        "best_trigger": Output("trigger of the policy with the least expected cost", ["group"]),
        "horizon": Output("age up to which the costs are counted"),
    }

    def cell(self, scope: Scope) -> Cell:
        stage, fleet = self._fit(scope)
        states: States = _settings(stage).known_states(stage.scope)
        intervals = tuple(sorted(self.interval))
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
        check_size(
            4 * _settings(stage).draws_per_chain * fleet.groups * len(intervals) * len(triggers), "Use fewer intervals."
        )
        own = [self._by_state(key, states) for key in ("state_cost", "maintenance_cost")]
        job = Policies(
            fleet, stage.reference, intervals, triggers, Costs(own[0], own[1], self.inspection_cost), self.horizon
        )
        view = Arrangement(
            (("interval", tuple(self.interval)),), ("interval",) * isinstance(self.interval, SingleNumber)
        )
        names = _settings(stage).state_names(stage.scope)
        named = Noted((), tuple(names[state] for state in triggers if names), "trigger")
        return Cell((job,), InTurn((view, named)))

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
