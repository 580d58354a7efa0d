"""Estimates the seconds that a fleet's jobs take, from the size of its likelihood and the sampler that it will need.

The figures are for one core. They set the size of the tasks and the progress bar, and never a result.
"""

from typing import NamedTuple

from preposterior.analyses.fleet.hidden_markov import is_hidden
from preposterior.analyses.fleet.likelihood import MatrixPanel
from preposterior.analyses.fleet.model import FleetModel
from preposterior.analyses.fleet.visits import Visits

# Imputed records do not exist yet. They will be at regular ages, and so have few distinct matrices.
_IMPUTED_EVALUATION_SECONDS = 3e-6
_IMPUTED_FORECASTS = 30
# These make up one evaluation of the likelihood, for up to four states.
_SECONDS_PER_REGIME = 3e-7
_SECONDS_PER_SEGMENT = 3e-8
_SECONDS_PER_PRODUCT_OR_TERM = 1e-8
_SECONDS_PER_HIDDEN_VISIT = 8e-8
_SMALL_STATE_COUNT = 4
# NumPy takes this long over each forecast of a draw.
_SECONDS_PER_FORECAST = 4e-8
# The gradient costs this many evaluations.
_GRADIENT = 3
# The searches for a mode and the diagnostics take this long in Python, whatever the size.
_SECONDS_PER_SEARCH = 0.025
_GRADIENTS_PER_SEARCH = 150
# A t seldom suits a posterior with more rates than this, unless the records are very many.
_MOST_RATES_FOR_A_T = 12


class _Sampling(NamedTuple):
    """How many evaluations of the likelihood a sampler makes."""

    to_tune: int
    per_draw: int


_BY_A_T = _Sampling(to_tune=1000, per_draw=3)
_BY_A_T_WITH_HIDDEN_STATES = _Sampling(to_tune=4000, per_draw=8)
_BY_TRAJECTORIES = _Sampling(to_tune=7000, per_draw=20)
# The marginal likelihood leaves a long and narrow ridge, which takes many short steps.
_ALONG_A_RIDGE = _Sampling(to_tune=20_000, per_draw=100)


class RunningTime(NamedTuple):
    """The seconds that the parts of a job take. An `evaluation` is one value of the likelihood, without a gradient."""

    evaluation: float
    forecast_count: int
    sampling: _Sampling

    @property
    def search(self) -> float:
        """The seconds to find a mode and its curvature."""
        return _SECONDS_PER_SEARCH + _GRADIENTS_PER_SEARCH * _GRADIENT * self.evaluation

    def chain(self, draws: int) -> float:
        """Return the seconds to sample one chain."""
        return self.search + (self.sampling.to_tune + draws * self.sampling.per_draw) * self.evaluation

    def predictions(self, draws: int) -> float:
        """Return the seconds to predict the records from so many draws."""
        return draws * (self.evaluation + _SECONDS_PER_FORECAST * self.forecast_count)


def running_time(model: FleetModel, visits: Visits | None) -> RunningTime:
    """Return the estimates for a model and its records, which are None while an `impute` stage has yet to give them."""
    state_factor = max(model.state_count / _SMALL_STATE_COUNT, 1) ** 2
    if visits is None:
        sampling = _sampling(model, model.period_count)
        return RunningTime(state_factor * _IMPUTED_EVALUATION_SECONDS, _IMPUTED_FORECASTS, sampling)
    if is_hidden(model, visits):
        evaluation = state_factor * _SECONDS_PER_HIDDEN_VISIT * len(visits.age)
        return RunningTime(evaluation, len(visits.age), _BY_A_T_WITH_HIDDEN_STATES)

    panel = MatrixPanel(model, visits)
    regime_count = panel.group_count * model.period_count
    evaluation = (
        _SECONDS_PER_REGIME * regime_count
        + _SECONDS_PER_SEGMENT * len(panel.layout.lengths)
        + _SECONDS_PER_PRODUCT_OR_TERM * (len(panel.layout.products) + len(panel.counts))
    )
    return RunningTime(state_factor * evaluation, panel.forecast_count, _sampling(model, regime_count))


def _sampling(model: FleetModel, regime_count: int) -> _Sampling:
    if model.likelihood == "marginal":
        return _ALONG_A_RIDGE
    return _BY_TRAJECTORIES if regime_count * model.move_count > _MOST_RATES_FOR_A_T else _BY_A_T
