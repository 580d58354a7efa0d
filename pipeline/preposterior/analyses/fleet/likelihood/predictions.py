"""What a model predicts that the visits will find, beside what they did find.

An exact state is recorded when it is entered, so no planned visit ever finds it. Such an entry chose its own time, and
no forecast for that time applies to it. So only the other intervals are compared with forecasts, and the forecasts are
conditioned on finding no exact state.
"""

from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.likelihood.panel import Panel
from preposterior.arrays import Floats, Integers
from preposterior.estimation.mcmc import summaries
from preposterior.estimation.monte_carlo.jackknife import Estimate, ratio
from preposterior.estimation.monte_carlo.labelling import Estimates
from preposterior.fits.fitted_model import ParameterValues


class PosteriorPredictions(NamedTuple):
    """The predictions of some draws from the posterior."""

    mean_forecasts: Floats  # (forecast, state): the mean over the draws
    expected_counts: Floats  # (draw, age, state): how many visits are expected to find each state


class BrierScores(NamedTuple):
    """The Brier score Σ_j (p_j − [j was found])², summed over a unit's visits and averaged over the units."""

    model: float
    uniform: float


def planned_visits(panel: Panel) -> Integers:
    """Return the indices of the intervals that end in a visit, and not in an exact state."""
    return np.flatnonzero(~panel.ends_in_exact_state)


def given_a_visit(panel: Panel, weights: Floats) -> Floats:
    """Turn weights (…, state) of the states into probabilities, given that the state is not an exact one."""
    is_findable = (~panel.model.is_exact).astype(float)
    return ratio(weights * is_findable, (weights @ is_findable)[..., None])


def visit_forecasts(panel: Panel, forecasts: Floats) -> Floats:
    """Return the probabilities (planned visit, state), from the `forecasts` (forecast, state)."""
    return np.asarray(given_a_visit(panel, forecasts)[panel.forecast[planned_visits(panel)]])


def uniform_forecast(panel: Panel) -> Floats:
    """Return equal probabilities (state,) for all the states that a visit can find."""
    return given_a_visit(panel, np.ones(panel.model.state_count))


def findings(panel: Panel) -> Floats:
    """Return the indicators (planned visit, state) of the state that each visit found."""
    return np.asarray(np.eye(panel.model.state_count)[panel.intervals.after[planned_visits(panel)]])


def previous_readings(panel: Panel, back: int = 1) -> Integers:
    """Return the state that was read `back` visits before each visit, or the number of states if none was."""
    readings = panel.visits.state
    for _ in range(back):
        readings = np.where(panel.visits.is_first, panel.model.state_count, np.roll(readings, 1))
    return readings


def sum_by(index: Integers, rows: Floats, least_length: int = 0) -> Floats:
    """Add up the `rows` (row, column) that have the same `index`, and return (index, column)."""
    return np.stack([np.bincount(index, column, least_length) for column in rows.T], axis=-1)


def posterior_predictions(panel: Panel, draws: ParameterValues) -> PosteriorPredictions:
    """Return what these draws predict. They have one leading axis."""
    visits = planned_visits(panel)
    bins = panel.age_bins
    # Visits with the same age and forecast are counted once.
    radix = panel.forecast_count
    codes, visit_counts = np.unique(bins.codes[visits] * radix + panel.forecast[visits], return_counts=True)
    age_bin, forecast = np.divmod(codes, radix)
    # The codes are sorted, so those of one age are together.
    visited_bins, first_of_bin = np.unique(age_bin, return_index=True)

    mean_forecasts = np.zeros(())
    expected_counts = []
    for batch in panel.predictions(draws):
        mean_forecasts = mean_forecasts + batch.forecasts.sum(axis=0) / len(draws.rates)
        expected = given_a_visit(panel, batch.forecasts[:, forecast]) * visit_counts[:, None]
        by_age = np.zeros((len(expected), len(bins.ages), panel.model.state_count))
        by_age[:, visited_bins] = np.add.reduceat(expected, first_of_bin, axis=1)
        expected_counts.append(by_age)
    return PosteriorPredictions(mean_forecasts, np.concatenate(expected_counts))


def shares_by_age(panel: Panel, expected_counts: Floats) -> Estimates:
    """Return the observed and the predicted shares of the states, from the counts (chain, draw, age, state)."""
    bins = panel.age_bins
    observed_counts = sum_by(bins.codes[planned_visits(panel)], findings(panel), len(bins.ages))
    visit_counts = observed_counts.sum(axis=1, keepdims=True)
    share_of_one_visit = np.where(visit_counts > 0, ratio(np.ones(1), visit_counts), np.nan)
    return {
        "visits": (("age",), Estimate(visit_counts[:, 0])),
        "observed_share": (("age", "state"), Estimate(observed_counts * share_of_one_visit)),
        **summaries.band("predicted_share", ("age", "state"), expected_counts * share_of_one_visit),
    }


def summed_brier_scores(panel: Panel, forecasts: Floats) -> BrierScores:
    """Score the `forecasts` (forecast, state), and a uniform guess, on the records that they were fitted to."""
    observed = findings(panel)
    unit_count = len(np.unique(panel.intervals.unit))

    def score(probabilities: Floats) -> float:
        return float(((probabilities - observed) ** 2).sum() / unit_count)

    return BrierScores(model=score(visit_forecasts(panel, forecasts)), uniform=score(uniform_forecast(panel)))
