"""The base of the stages that build on a `deterioration` fit, and the two that test one."""

from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from preposterior.analyses.fleet.likelihood.panel import needs_whole_histories
from preposterior.analyses.fleet.settings.deterioration import DeteriorationAnalysis
from preposterior.analyses.fleet.validation.calibration import BINS, Calibration
from preposterior.analyses.fleet.validation.cross_validation import CrossValidation
from preposterior.engine.stage import Cell
from preposterior.engine.upstream import job_from
from preposterior.fits.awaited import AwaitedFit
from preposterior.fits.fitted_model import Fleet
from preposterior.fits.unit_model import Likelihood, UnitModel
from preposterior.stage import outputs as common
from preposterior.stage.analysis import Output
from preposterior.stage.built_in import BuiltIn
from preposterior.stage.scope import Scope, Upstream
from preposterior.study.checking import Positive, Problem, Whole

_MOST_REPEATS = 10**5
# A histogram needs about five ranks in each bin.
_FEWEST_SIMULATIONS = 5 * BINS


class FleetFit(NamedTuple):
    """The `cell` of a `deterioration` stage that another stage reads. Its `fleet` is known before it has run."""

    settings: DeteriorationAnalysis
    cell: Upstream
    awaited: AwaitedFit
    fleet: Fleet


class OnAFit(BuiltIn):
    """A built-in analysis that takes its model and its records from a `deterioration` stage."""

    fit: str = Field(description="This is the name of the deterioration stage to build on.")

    def read_fit(self, scope: Scope) -> FleetFit:
        """Return the fit's cell, with its fleet."""
        stage = scope.upstream(self.fit, ["deterioration"], "fit")
        assert isinstance(stage.settings, DeteriorationAnalysis)
        (awaited,) = stage.settings.fitted_models(stage).values()
        return FleetFit(stage.settings, stage, awaited, awaited.fleet.value({}))


def _score(name: str, description: str) -> dict[str, Output]:
    """Declare a score of each split, and its mean over the splits."""
    return common.with_summaries(name, Output(description, ["split", "predictor", "set"]), ["mean"])


class CrossValidateAnalysis(OnAFit):
    """Scores a fit's predictions of units that it has not seen, beside those of three simple predictors."""

    splits: Annotated[Whole, Field(ge=1, le=_MOST_REPEATS)] = Field(
        1000, description="The units are split at random this many times."
    )
    test: Annotated[Whole, Field(ge=1)] | None = Field(
        None, description="Each split holds out this many units. By default it holds out 5 in 99."
    )
    reweight: bool = Field(
        True, description="If this is true, the fit's draws are reweighted in place of a new fit, where that is safe."
    )

    name = "cross-validate"
    dimensions = {
        "split": "split of the units",
        "predictor": "predictor",
        "set": "units that are scored",
    }
    outputs = {
        **_score("brier", "Brier score of a record"),
        **_score("log_score", "−log of the probability given to the state found"),
        **_score("squared_error", "squared error of the expected state"),
        **_score("summed_brier", "Brier score, summed over a unit's records"),
        "advantage": Output("Brier score of the predictor less that of the model", ["predictor"]),
        "pareto_k": Output("diagnostic of the reweighting", ["split"]),
        "refits": Output("splits that were fitted afresh"),
    }

    def cell(self, scope: Scope) -> Cell:
        fit = self.read_fit(scope)
        fleet = fit.fleet
        unit_count = len(fleet.visits.unit_labels)
        least_held_out = self.test or 1
        if least_held_out >= unit_count:
            raise Problem(f"holds out {least_held_out} of the {unit_count} units, which leaves none to fit.", "test")
        if fleet.model.state_count - len(fleet.model.exact) < 2:
            raise Problem("has only one state that is not exact, so there is nothing to predict of a visit.", "fit")
        job = partial(
            CrossValidation, splits=self.splits, test_units=self.test, reweight=self.reweight, seed=scope.seed
        )
        return Cell((job_from(job, fit.awaited),))


class CalibrationAnalysis(OnAFit):
    """Tests a fit on records that are simulated from its prior, by the rank of the truth among the posterior draws."""

    simulations: Annotated[Whole, Field(ge=_FEWEST_SIMULATIONS, le=_MOST_REPEATS)] = Field(
        200, description="This many fleets are simulated and fitted."
    )
    likelihood: Likelihood | None = Field(
        None, description="The simulated records are fitted by this likelihood. By default it is the fit's own."
    )
    record_weight: Positive = Field(
        1.0, description="Each simulated record counts this many times. Any value but 1 makes the fit wrong on purpose."
    )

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
        fit = self.read_fit(scope)
        model = fit.fleet.model
        if not _exact_states_are_final(model):
            raise Problem("has an exact state that a unit can leave, which calibration cannot simulate.", "fit")
        if not (model.state_sets | model.is_exact).all():
            raise Problem(
                "has a reading in censored that rules out some states, which calibration cannot simulate.", "fit"
            )
        likelihood = self.likelihood or model.likelihood
        can_try_marginal = model.likelihood == "panel" and model.start is not None and not model.exact
        if needs_whole_histories(fit.fleet):
            can_try_marginal = False
        if likelihood != model.likelihood and not can_try_marginal:
            cause = (
                "can differ from the fit's only to try marginal on a panel fit with a start and no exact state, "
                "misreads, covariates or work."
            )
            raise Problem(cause, "likelihood")
        job = partial(
            Calibration,
            simulations=self.simulations,
            likelihood=likelihood,
            record_weight=self.record_weight,
            seed=scope.seed,
        )
        return Cell((job_from(job, fit.awaited.fleet),))


def _exact_states_are_final(model: UnitModel) -> bool:
    """Return whether no move leaves an exact state, and maintenance neither leaves nor enters one."""
    if any(move.source in model.exact for move in model.component.moves):
        return False
    changes = [outcome for outcome in model.maintenance.outcomes if outcome.source != outcome.target]
    return not any(change.source in model.exact or change.target in model.exact for change in changes)


def check_order_of_wear(fit: FleetFit, subject: str) -> None:
    """Refuse a fit in which the moves lead one way only from a worse state to a better one.

    Its states are then out of order, and "this state or worse" would take in the wrong ones.
    """
    model = fit.fleet.model
    fit.settings.state_labels(fit.cell.scope).check_order(f"is {fit.cell.name!r}. {subject}", "fit")
    reachable = model.chain.reachable
    misplaced = np.argwhere(np.tril(reachable.T & ~reachable))
    if len(misplaced) == 0:
        return
    labels = fit.settings.state_names(fit.cell.scope) or model.state_labels
    end, source = misplaced[-1]
    if fit.settings.component is None:
        remedy = "list them in that stage's states"
    else:
        remedy = f"list them from the worst in components.{fit.settings.component}.states"
    raise Problem(
        f"has state {labels[end]} before state {labels[source]}, from which the moves lead to it and never back. "
        f"{subject} needs the states in order of wear: {remedy}.",
        "fit",
    )
