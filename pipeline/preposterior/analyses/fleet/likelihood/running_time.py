"""Estimates the seconds that a fleet's jobs take, from the size of its likelihood and the sampler that it will need.

The figures are for one core. They set the size of the tasks and the progress bar, and never a result.
"""

from functools import lru_cache
from typing import NamedTuple

from preposterior.analyses.fleet.likelihood.panel import Panel, needs_whole_histories
from preposterior.fits.fitted_model import Fleet

# These make up one evaluation of the likelihood, for up to four states.
_SECONDS_PER_EVALUATION = 2e-6
_SECONDS_PER_STEP = 6e-8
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
_BY_A_T_OVER_WHOLE_HISTORIES = _Sampling(to_tune=4000, per_draw=8)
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


@lru_cache(maxsize=8)
def running_time(fleet: Fleet) -> RunningTime:
    """Return the estimates for a model and its records."""
    model = fleet.model
    if needs_whole_histories(fleet):
        step_count = len(fleet.visits.age)
        sampling = _BY_A_T_OVER_WHOLE_HISTORIES
    else:
        step_count = Panel(fleet).forecast_count
        has_many_rates = fleet.group_count * model.period_count * model.move_count > _MOST_RATES_FOR_A_T
        sampling = _BY_TRAJECTORIES if has_many_rates else _BY_A_T
    if model.likelihood == "marginal":
        sampling = _ALONG_A_RIDGE
    state_factor = max(model.state_count / _SMALL_STATE_COUNT, 1) ** 2
    return RunningTime(state_factor * (_SECONDS_PER_EVALUATION + _SECONDS_PER_STEP * step_count), step_count, sampling)
