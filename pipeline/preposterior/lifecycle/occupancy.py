"""The exact law of one component over time: which state it is in, and what that says about its stays.

A component starts in its best state and steps down to state 0. Transition j ends the stay in state j. That stay is
exponential with a rate λ ~ Gamma(α, β), so with λ integrated out it has the Lomax distribution:

    S(t) = (1 + t / β)^−α        f(t) = α / β × (1 + t / β)^−(α + 1)

The density e_x of entering state x, and the probability P_x of being in it, follow by convolution:

    e_{x − 1} = e_x ∗ f_x        P_x = e_x ∗ S_x

A weight is a positive function of one stay, such as a moment of λ given that stay. Multiplying the stay's f or S by the
weight, and dividing the result by the unweighted one, gives the weight's conditional mean. `log_grid.py` computes the
convolutions. The relative error is about 1e-10.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.lifecycle.log_grid import LogGrid
from preposterior.model.priors import Prior

_FINEST_SPACING = 0.025
_COARSEST_SPACING = 0.125

# These bounds keep exponentials and logarithms finite.
_EARLIEST_LOG_TIME = -1e4
_LARGEST_LOG_SCALED_TIME = 700
_LARGEST_LOG_HAZARD = 600
_LARGEST_LOG_MEAN = 100
_SMALLEST_PROBABILITY = 1e-300


class LogWeights(NamedTuple):
    """The logarithms (weight, time) of some weights of a stay."""

    ended: Floats  # for a stay that has lasted exactly t
    ongoing: Floats  # the mean for a stay that is still going on at t


# Weights are computed from the prior's shape α and from log(t / β), which has the shape (time).
Weights = Callable[[float, Floats], LogWeights]


def moments(shape: float, log_scaled_time: Floats) -> LogWeights:
    """Return the weights y and y², where y = β / (β + T) and T is the length of the whole stay.

    For a stay that is still going on, E[y^k | T > t] = (1 + t / β)^−k / (1 + k / α).
    """
    powers = np.array([[1.0], [2.0]])
    ended = -powers * np.logaddexp(0, log_scaled_time)
    return LogWeights(ended, ongoing=ended - np.log1p(powers / shape))


def shortfalls(shape: float, log_scaled_time: Floats) -> LogWeights:
    """Return the weights z and z², where z is how far the time spent in a stay lowers the posterior mean of βλ.

    Given a stay that ended at t, that mean is α + 1 − z, with z = (α + 1) t / (β + t). Given a stay that is still going
    on at t, the mean is α − z, with z = α t / (β + t).
    """
    powers = np.array([[1.0], [2.0]])
    log_fraction = -np.logaddexp(0, -log_scaled_time)
    return LogWeights(
        ended=powers * (math.log1p(shape) + log_fraction),
        ongoing=powers * (math.log(shape) + log_fraction),
    )


@dataclass(frozen=True)
class Cdfs:
    """The weights P(λ ≤ rate | the stay so far), one for each of the `rates`.

    Given a stay that ended at t, λ is Gamma(α + 1, β + t). Given one that is still going on, λ is Gamma(α, β + t).
    """

    rates: tuple[float, ...]

    def weights(self, prior: Prior) -> Weights:
        """Return the weights of a stay with this prior. Unlike the other weights, these depend on β itself."""
        from scipy.special import gammainc

        def log_gamma_cdf(shape: float, points: Floats) -> Floats:
            return np.asarray(np.log(np.maximum(gammainc(shape, points), _SMALLEST_PROBABILITY)))

        def log_cdfs(shape: float, log_scaled_time: Floats) -> LogWeights:
            scaled_time = np.exp(np.minimum(log_scaled_time, _LARGEST_LOG_SCALED_TIME))
            with np.errstate(over="ignore"):
                points = prior.rate * np.array(self.rates)[:, None] * (1 + scaled_time)
            return LogWeights(ended=log_gamma_cdf(shape + 1, points), ongoing=log_gamma_cdf(shape, points))

        return log_cdfs


class Law(NamedTuple):
    """A component's law at some times t."""

    log_probability: Floats  # (time, state): log P_x(t)
    log_hazard: Floats  # (time, state): log(t e_x(t) / P_x(t))
    inside: Floats  # (time, state, transition, weight): the weights' means, given that it is in the state at t
    entering: Floats  # (time, state, transition, weight): the weights' means, given that it enters the state at t


def shortest_log_stay(priors: tuple[Prior, ...]) -> float:
    """Return the logarithm of the shortest typical stay, taking β / (α + 2) as typical."""
    return min(math.log(prior.rate / (prior.shape + 2)) for prior in priors)


def longest_log_life(priors: tuple[Prior, ...], tail: float) -> float:
    """Return the log time by which the component has failed, but for a probability of about exp(−tail).

    A stay outlasts β (exp(tail / α) − 1) with that probability. Every stay is allowed the longest of these times.
    """
    log_quantiles = []
    for prior in priors:
        exponent = tail / prior.shape
        log_quantiles.append(math.log(prior.rate) + exponent + math.log(-math.expm1(-exponent)))
    return max(log_quantiles) + math.log(len(priors))


def _grid_for(priors: tuple[Prior, ...], top: float) -> LogGrid:
    """Return a grid up to the log time `top`. Large shapes and many stays bend the functions, and need a finer one."""
    sharpness = max(max(prior.shape for prior in priors), len(priors))
    spacing = min(max(0.5 / sharpness, _FINEST_SPACING), _COARSEST_SPACING)
    return LogGrid(shortest_log_stay(priors), top, spacing, stay_count=len(priors))


def _weights_of_stay(kind: Weights | Cdfs, prior: Prior) -> Weights:
    if isinstance(kind, Cdfs):
        return kind.weights(prior)
    return kind


class Occupancy:
    """One component's law up to the log time `top`, with the means of one `kind` of weights for each stay.

    Two tables (state, row, node) hold the logarithms of P_x and of e_x. Row 0 has no weight. Then each stay has a row
    for each of its weights, in the order in which the stays begin, so from the highest transition down. In a given
    state, the rows of the stays that have not begun are unused.
    """

    def __init__(self, priors: tuple[Prior, ...], kind: Weights | Cdfs, top: float) -> None:
        self._grid = _grid_for(priors, top)
        self._best_state = len(priors)
        stay_weights = [_weights_of_stay(kind, prior) for prior in priors]

        # A stay that has not begun has the means (transition, weight) of one that has gone on for no time.
        no_time = np.array([-np.inf])
        log_prior_means = [
            weights(prior.shape, no_time).ongoing[:, 0] for weights, prior in zip(stay_weights, priors, strict=True)
        ]
        self._prior_means = np.exp(log_prior_means)

        table_shape = (len(priors) + 1, 1 + self._prior_means.size, len(self._grid.nodes))
        self._inside = np.zeros(table_shape)
        self._entering = np.zeros(table_shape)
        for state in range(self._best_state, 0, -1):
            self._tabulate_stay(state, priors[state - 1], stay_weights[state - 1])
        # State 0 is never left, so its survival function is 1.
        log_survival = np.zeros(len(self._grid.nodes))
        self._inside[0] = [self._grid.convolve(log_entering, log_survival) for log_entering in self._entering[0]]

    def _tabulate_stay(self, state: int, prior: Prior, weights: Weights) -> None:
        """From the density of entering `state`, find the probability of being in it and the density of leaving it."""
        log_scaled_time = self._grid.nodes - math.log(prior.rate)
        log_base = np.logaddexp(0, log_scaled_time)
        log_survival = -prior.shape * log_base
        log_density = math.log(prior.shape / prior.rate) + log_survival - log_base
        log_weights = weights(prior.shape, log_scaled_time)
        self._fill_rows(self._inside[state], state, log_survival, log_weights.ongoing)
        self._fill_rows(self._entering[state - 1], state, log_density, log_weights.ended)

    def _fill_rows(self, out: Floats, state: int, log_stay: Floats, log_weights: Floats) -> None:
        """Fill `out` (row, node) with the convolutions of entering `state` with the survival or density of its stay."""
        earlier_stays = self._best_state - state
        first_new_row = 1 + earlier_stays * len(log_weights)
        # The weights of the earlier stays are already in the rows for entering the state.
        for row in range(first_new_row):
            out[row] = self._after_entering(state, row, log_stay)
        for row, log_weight in enumerate(log_weights, start=first_new_row):
            out[row] = self._after_entering(state, 0, log_stay + log_weight)

    def _after_entering(self, state: int, row: int, log_stay: Floats) -> Floats:
        if state == self._best_state:
            # The best state is entered at time 0, so there is nothing to convolve with.
            return log_stay
        return self._grid.convolve(self._entering[state, row], log_stay)

    def at(self, log_times: Floats) -> Law:
        """Return the law at these log times. A log time of −inf is the start."""
        finite_log_times = np.maximum(log_times, _EARLIEST_LOG_TIME)
        inside = self._grid.interpolate(self._inside, finite_log_times)
        entering = self._grid.interpolate(self._entering, finite_log_times)

        log_probability = inside[..., 0].copy()
        log_hazard = entering[..., 0] - log_probability + finite_log_times[:, None]
        log_hazard = log_hazard.clip(-_LARGEST_LOG_HAZARD, _LARGEST_LOG_HAZARD)
        # No transition leads into the best state, and the component is certainly there at the start.
        log_hazard[:, self._best_state] = -_LARGEST_LOG_HAZARD
        at_start = np.isneginf(log_times)
        log_probability[at_start] = -np.inf
        log_probability[at_start, self._best_state] = 0

        states = np.arange(self._best_state + 1)[:, None]
        transitions = np.arange(1, self._best_state + 1)
        return Law(
            log_probability,
            log_hazard,
            inside=self._weight_means(inside, begun=transitions >= states),
            # On entering a state, no time has yet been spent in it.
            entering=self._weight_means(entering, begun=transitions > states),
        )

    def _weight_means(self, table: Floats, begun: Flags) -> Floats:
        """Turn a table (time, state, row) into means (time, state, transition, weight).

        `begun` (state, transition) tells which stays have begun. The others have their prior means.
        """
        # Logarithms of probabilities far below the smallest float have no digits left for a ratio, so it is capped.
        log_means = np.minimum(table[..., 1:] - table[..., :1], _LARGEST_LOG_MEAN)
        highest_first = np.exp(log_means).reshape(-1, self._best_state + 1, *self._prior_means.shape)
        return np.where(begun[..., None], highest_first[:, :, ::-1], self._prior_means)
