"""The job of `cross-validate`: it scores a fit on random sets of units that are held out from it.

The posterior without some units is the whole posterior divided by their likelihood. So the fit's own draws, weighted by
the reciprocal of that likelihood, can stand in for a new fit. The weights are smoothed, and their Pareto k says whether
they can be trusted. The source is Vehtari and others, "Pareto smoothed importance sampling".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from preposterior.analyses.fleet.likelihood.panel import Panel
from preposterior.analyses.fleet.likelihood.predictions import (
    findings,
    given_a_visit,
    planned_visits,
    previous_readings,
    sum_by,
    uniform_forecast,
    visit_forecasts,
)
from preposterior.analyses.fleet.likelihood.running_time import running_time
from preposterior.arrays import Flags, Floats, Integers
from preposterior.engine.protocol import Goal, Job, Label, Result, Sums, Variable
from preposterior.errors import RunError
from preposterior.estimation.mcmc.independence import smoothed
from preposterior.estimation.monte_carlo.jackknife import Estimate, ratio
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.fits.fitted_model import FittedModel, ParameterValues
from preposterior.key_marks import OUTSIDE_KEY, Setting

PREDICTORS = ("model", "uniform", "frequencies", "previous-reading")
SCORES = ("brier", "log_score", "squared_error", "summed_brier")
SETS = ("training", "test")
MOST_PARETO_K = 0.7
_MODEL = PREDICTORS.index("model")
_BRIER = SCORES.index("brier")
_REFIT_DRAWS = 500
# The draws' forecasts are kept between their two uses if they have no more probabilities than this.
_MOST_PROBABILITIES_KEPT = 10**7
_REWEIGHTED_SPLITS_PER_CHUNK = 50
# Log likelihoods that vary by less than this over the draws give equal weights, which have no tail to smooth.
_CONSTANT_RANGE = 1e-9
# Adding this to the count of each state keeps the log score of the frequencies finite.
_PSEUDO_COUNT = 0.5
_TINY = 1e-300
# The estimate of time is made before the fit has run, and so it takes the usual number of draws and of refits.
_USUAL_DRAWS = 4000
_USUAL_REFIT_SHARE = 0.015
_SECONDS_PER_SPLIT = 1e-3
_SECONDS_PER_SCORE = 5e-7


class _SplitForecasts(NamedTuple):
    """The mean forecasts of some splits, with the diagnostic of their importance sampling."""

    pareto_k: Floats  # (split,)
    forecasts: Floats  # (split, forecast, state)


@dataclass(frozen=True, eq=False)
class CrossValidation(Job):
    """The cross-validation of a fleet's fit. Each split holds out `test_units`, or by default 5 units in 99.

    With `reweight`, a split is fitted afresh only if importance sampling fails.
    """

    fitted: FittedModel
    splits: Annotated[int, OUTSIDE_KEY]
    test_units: Annotated[int | None, Setting("test")]
    reweight: bool
    seed: int

    @property
    def _splits_per_chunk(self) -> int:
        return _REWEIGHTED_SPLITS_PER_CHUNK if self.reweight else 1

    def goal(self) -> Goal:
        return {"splits": self.splits}

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return math.ceil(self.splits / self._splits_per_chunk)

    def samples(self, done: int) -> int:
        return done * self._splits_per_chunk

    def estimated_seconds(self, chunk: int) -> float:
        seconds = running_time(self.fitted.fleet)
        refit = seconds.chain(_REFIT_DRAWS) + seconds.predictions(_REFIT_DRAWS)
        scoring = _SECONDS_PER_SPLIT + _SECONDS_PER_SCORE * len(self.fitted.fleet.visits.age)
        if not self.reweight:
            return refit + scoring
        return seconds.predictions(_USUAL_DRAWS) + self._splits_per_chunk * (_USUAL_REFIT_SHARE * refit + scoring)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        """Score some splits. Only the units that have a record to predict take part, and they are numbered afresh."""
        panel = Panel(self.fitted.fleet)
        units, unit_of_interval = np.unique(panel.intervals.unit, return_inverse=True)
        unit_count = len(units)
        test_count = self._test_count(unit_count)
        splits = range(self.samples(chunk), self.samples(chunk + 1))
        generators = [np.random.default_rng([split, self.seed]) for split in splits]
        is_held_out = np.array([generator.permutation(unit_count) < test_count for generator in generators])
        is_held_out_by_label = np.zeros((len(generators), len(panel.visits.unit_labels)), bool)
        is_held_out_by_label[:, units] = is_held_out
        held_out_counts = np.array([panel.counts_of(is_test) for is_test in is_held_out_by_label])
        pareto_k, forecasts = self._training_forecasts(panel, held_out_counts, generators)

        visits_per_unit = np.bincount(unit_of_interval[planned_visits(panel)], minlength=unit_count)
        scores = []
        test_brier = np.zeros((unit_count, len(PREDICTORS)))
        for is_test, split_forecasts in zip(is_held_out, forecasts, strict=True):
            by_unit = _scores_by_unit(panel, split_forecasts, unit_of_interval, is_test)
            training_scores = _mean_scores(by_unit[~is_test], visits_per_unit[~is_test])
            test_scores = _mean_scores(by_unit[is_test], visits_per_unit[is_test])
            scores.append(np.stack([training_scores, test_scores], axis=1))
            test_brier[is_test] += by_unit[is_test, :, _BRIER]

        times_held_out = is_held_out.sum(axis=0)
        return {
            f"scores.{chunk}": np.array(scores),
            f"pareto_k.{chunk}": pareto_k,
            "test_brier": test_brier,
            "times_held_out": times_held_out.astype(float),
            "test_visits": times_held_out * visits_per_unit,
        }

    def _test_count(self, unit_count: int) -> int:
        test_count = self.test_units or max(round(unit_count * 5 / 99), 1)
        if test_count >= unit_count:
            raise RunError(
                f"Holding out {test_count} of the {unit_count} units with records to predict leaves none to fit."
            )
        return test_count

    def _training_forecasts(
        self, panel: Panel, held_out_counts: Floats, generators: Sequence[np.random.Generator]
    ) -> _SplitForecasts:
        """Return each split's mean forecasts, given all but its `held_out_counts` (split, term) of the terms."""
        if self.reweight:
            pareto_k, forecasts = _reweighted(panel, self.fitted.draws, held_out_counts)
        else:
            pareto_k = np.full(len(generators), np.nan)
            forecasts = np.empty((len(generators), panel.forecast_count, panel.model.state_count))
        for split in np.flatnonzero(_needs_refit(pareto_k)).tolist():
            forecasts[split] = _refitted(panel, panel.counts - held_out_counts[split], generators[split])
        return _SplitForecasts(pareto_k, forecasts)

    def finish(self, sums: Sums, done: int) -> Result:
        def by_split(name: str) -> Floats:
            return np.concatenate([sums[f"{name}.{chunk}"] for chunk in range(done)])[: self.splits]

        scores = by_split("scores")
        pareto_k = by_split("pareto_k")
        estimates: Estimates = {"pareto_k": (("split",), Estimate(pareto_k))}
        for name, values in zip(SCORES, np.moveaxis(scores, -1, 0), strict=True):
            estimates[name] = (("split", "predictor", "set"), Estimate(values))
            estimates[f"{name}_mean"] = (("predictor", "set"), _mean_with_error(values))
        estimates["advantage"] = (("predictor",), _advantage(sums))
        refits = Variable((), np.array(_needs_refit(pareto_k).sum()))
        labels: dict[str, tuple[Label, ...]] = {
            "split": tuple(range(1, len(scores) + 1)),
            "predictor": PREDICTORS,
            "set": SETS,
        }
        return Result(labels, {**variables(estimates), "refits": refits})


def _needs_refit(pareto_k: Floats) -> Flags:
    """Return whether each split's Pareto k is too high, or is NaN."""
    return ~(pareto_k <= MOST_PARETO_K)


def _reweighted(panel: Panel, draws: ParameterValues, held_out_counts: Floats) -> _SplitForecasts:
    """Average the draws' forecasts with Pareto-smoothed weights that divide out each split's held-out likelihood.

    The predictions are made twice if all the draws' together would take too much memory.
    """
    forecast_shape = (panel.forecast_count, panel.model.state_count)
    keeps_forecasts = len(draws.rates) * math.prod(forecast_shape) <= _MOST_PROBABILITIES_KEPT
    kept_forecasts = []
    held_out_by_batch = []
    for batch in panel.predictions(draws):
        held_out_by_batch.append(held_out_counts @ batch.log_likelihoods.T)
        if keeps_forecasts:
            kept_forecasts.append(batch.forecasts)
    log_likelihoods = np.hstack(held_out_by_batch)  # (split, draw)
    is_constant = np.ptp(log_likelihoods, axis=1) < _CONSTANT_RANGE
    weights = np.ones(log_likelihoods.shape)
    pareto_k = np.zeros(len(log_likelihoods))
    if not is_constant.all():
        log_weights, tail_shapes = smoothed(-log_likelihoods[~is_constant])
        pareto_k[~is_constant] = tail_shapes
        weights[~is_constant] = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)

    forecasts = np.zeros((len(weights), *forecast_shape))
    first = 0
    for batch_forecasts in kept_forecasts or (batch.forecasts for batch in panel.predictions(draws)):
        stop = first + len(batch_forecasts)
        forecasts += np.tensordot(weights[:, first:stop], batch_forecasts, 1)
        first = stop
    return _SplitForecasts(pareto_k, forecasts)


def _refitted(panel: Panel, counts: Floats, generator: np.random.Generator) -> Floats:
    """Return the mean forecasts (forecast, state) of a new fit to these counts of the terms."""
    chain = panel.sample(counts, _REFIT_DRAWS, generator)
    predictions = panel.predictions(panel.parameters.values(chain.draws))
    return np.asarray(sum(batch.forecasts.sum(axis=0) for batch in predictions) / _REFIT_DRAWS)


def _scores_by_unit(panel: Panel, forecasts: Floats, unit_of_interval: Integers, is_test: Flags) -> Floats:
    """Return the `_visit_scores` of each of the `PREDICTORS`, summed over each unit's visits: (unit, predictor, 3)."""
    visits = planned_visits(panel)
    unit = unit_of_interval[visits]
    is_training = ~is_test[unit]
    training_findings = findings(panel)[is_training]

    def frequencies(classes: Integers) -> Floats:
        """Return how often the training visits in each visit's class found each state."""
        counts = sum_by(classes[is_training], training_findings, classes.max(initial=0) + 1)
        return given_a_visit(panel, counts + _PSEUDO_COUNT)[classes]

    probabilities_by_predictor = (
        visit_forecasts(panel, forecasts),
        np.tile(uniform_forecast(panel), (len(visits), 1)),
        frequencies(panel.age_bins.codes[visits]),
        frequencies(previous_readings(panel)[panel.intervals.visit[visits]]),
    )
    observed = panel.intervals.after[visits]
    totals = [
        sum_by(unit, _visit_scores(probabilities, observed), len(is_test))
        for probabilities in probabilities_by_predictor
    ]
    return np.stack(totals, axis=1)


def _visit_scores(probabilities: Floats, observed: Integers) -> Floats:
    """Return three scores (visit, 3) of the `probabilities` p (visit, state), given the `observed` states j.

    They are the Brier score Σ p² − 2 p_j + 1, the log score −log p_j, and the squared error (Σ k p_k − j)².
    """
    of_observed = probabilities[np.arange(len(observed)), observed]
    brier = (probabilities**2).sum(axis=1) - 2 * of_observed + 1
    log_score = -np.log(np.maximum(of_observed, _TINY))
    expected_state = probabilities @ np.arange(probabilities.shape[1])
    return np.column_stack([brier, log_score, (expected_state - observed) ** 2])


def _mean_scores(by_unit: Floats, visits_per_unit: Integers) -> Floats:
    """Return the `SCORES` (predictor, score) of some units. The means for a visit are NaN if they had no visit."""
    totals = by_unit.sum(axis=0)
    per_visit = totals / (visits_per_unit.sum() or np.nan)
    brier_per_unit = totals[:, _BRIER] / len(visits_per_unit)
    return np.column_stack([per_visit, brier_per_unit])


def _advantage(sums: Sums) -> Estimate:
    """Return each predictor's Brier score for a held-out visit, less the model's.

    The standard error is over the units, since more splits of the same units cannot show that the model is ahead.
    """
    times_held_out = sums["times_held_out"]
    was_held_out = times_held_out > 0
    brier_by_unit = ratio(sums["test_brier"], times_held_out[:, None])[was_held_out]
    visits_per_unit = ratio(sums["test_visits"], times_held_out)[was_held_out]
    excess = brier_by_unit - brier_by_unit[:, _MODEL, None]
    return _mean_with_error(excess / max(visits_per_unit.mean(), _TINY))


def _mean_with_error(values: Floats) -> Estimate:
    """Return the mean of the finite values along the first axis, with its standard error."""
    finite = np.ma.masked_invalid(values)
    error = finite.std(axis=0, ddof=1) / np.sqrt(finite.count(axis=0).clip(1))
    return Estimate(finite.mean(axis=0).filled(np.nan), error.filled(np.nan))
