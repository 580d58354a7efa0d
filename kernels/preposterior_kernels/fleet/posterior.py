"""The log posterior density of a fleet's parameters, at a point of the sampler.

A point begins with rows of one number for each move, and the log rates are `loadings` @ rows. The first rows are base
log rates, and the others are blocks of the effects of groups or periods. Logits and the covariates' effects follow.

Maintenance and misreading each make a matrix whose rows add up to 1, and the shares of the first states are one more
such row. A *chance* is an entry of one of those that can be positive. The chances in a row are the softmax of their
logits, and a row that has none leaves its state as it is. They have a Dirichlet prior, which in logits counts as having
seen each of them so many times.
"""

import math
from typing import NamedTuple

import numpy as np

from preposterior_kernels.fleet import filtering
from preposterior_kernels.fleet.filtering import Filtered, Matrices, Tree
from preposterior_kernels.jit import Floats, Integers, kernel, routine
from preposterior_kernels.numerics.elementary import exp


class Design(NamedTuple):
    """The map from a point to the model's parameters, and their priors."""

    loadings: Floats  # (regime, row)
    ends: Integers  # the row at which the base rates end, and then each block of effects
    gammas: Floats  # (move, 2): α and β of a base rate's gamma prior
    spread: tuple[float, float]  # the shape and scale of the inverse-gamma prior of an effect's variance
    # The rows of the maintenance matrix come first, then those of the readings, and last that of the first states.
    chances: Integers  # (chance, 3): its row, its column, and its logit's place in the point, or −1 if that is 0
    prior_counts: Floats  # (chance,)
    first_effect: int  # the place in the point from which on all are standard normal effects of covariates
    effect_places: Integers  # (move, covariate): each effect's place in the point, which moves may share


class FleetPosterior(NamedTuple):
    """All that the density needs besides the point."""

    design: Design
    has_prior: bool  # without it, the density is the likelihood
    tree: Tree
    counts: Floats  # (node,): how often each occurs in the records
    filtered: Filtered  # scratch space, for one thread


@routine
def _fill_rates(design: Design, point: Floats, rates: Floats) -> None:
    regimes, moves = rates.shape
    for regime in range(regimes):
        for move in range(moves):
            log_rate = 0.0
            for row in range(design.loadings.shape[1]):
                log_rate += design.loadings[regime, row] * point[row * moves + move]
            rates[regime, move] = exp(log_rate)


@routine
def _fill_chances(design: Design, point: Floats, rows: Floats) -> None:
    """Fill in the `rows` (2 × state + 1, state) of chances, which start as zeros."""
    states = rows.shape[1]
    for chance in range(len(design.chances)):
        place = design.chances[chance, 2]
        rows[design.chances[chance, 0], design.chances[chance, 1]] = 1.0 if place < 0 else exp(point[place])
    for row in range(len(rows)):
        total_odds = 0.0
        for column in range(states):
            total_odds += rows[row, column]
        if total_odds == 0:
            rows[row, row % states] = 1.0
            continue
        for column in range(states):
            rows[row, column] /= total_odds


@kernel
def _matrices_at(design: Design, states: int, point: Floats) -> tuple[Matrices, Floats]:
    """Return the parameters, and all the rows of chances as one array."""
    rates = np.empty((len(design.loadings), len(design.gammas)))
    _fill_rates(design, point, rates)
    rows = np.zeros((2 * states + 1, states))
    _fill_chances(design, point, rows)
    effects = np.empty(design.effect_places.shape)
    for entry in range(effects.size):
        effects.flat[entry] = point[design.effect_places.flat[entry]]
    return Matrices(rates, effects, rows[:states], rows[states:-1], rows[-1]), rows


@routine
def _log_prior(design: Design, point: Floats, rows: Floats, gradient: Floats) -> float:
    """Return the log prior, up to a constant, and add its `gradient` in all but the logits.

    A base log rate θ adds α θ − β exp θ. A block of n effects e is normal, with a variance that has an
    inverse-gamma(a, b) prior. With the variance integrated out, the block adds −(a + n / 2) log(b + Σ e² / 2).
    """
    value = 0.0
    moves = len(design.gammas)
    for move in range(moves):
        for row in range(design.ends[0]):
            place = row * moves + move
            scaled_rate = design.gammas[move, 1] * exp(point[place])
            value += design.gammas[move, 0] * point[place] - scaled_rate
            gradient[place] += design.gammas[move, 0] - scaled_rate
        for block in range(1, len(design.ends)):
            start = design.ends[block - 1]
            stop = design.ends[block]
            posterior_shape = design.spread[0] + (stop - start) / 2
            posterior_scale = design.spread[1]
            for row in range(start, stop):
                posterior_scale += point[row * moves + move] ** 2 / 2
            value -= posterior_shape * math.log(posterior_scale)
            for row in range(start, stop):
                gradient[row * moves + move] -= posterior_shape * point[row * moves + move] / posterior_scale
    for chance in range(len(design.chances)):
        value += design.prior_counts[chance] * math.log(rows[design.chances[chance, 0], design.chances[chance, 1]])
    for place in range(design.first_effect, len(point)):
        value -= point[place] ** 2 / 2
        gradient[place] -= point[place]
    return value


@routine
def _add_likelihood_gradient(design: Design, matrices: Matrices, slopes: Matrices, gradient: Floats) -> None:
    """Add to the point's `gradient` what the `slopes` in the rates and in the effects amount to."""
    regimes, moves = matrices.rates.shape
    for regime in range(regimes):
        for move in range(moves):
            log_rate_slope = matrices.rates[regime, move] * slopes.rates[regime, move]
            for row in range(design.loadings.shape[1]):
                gradient[row * moves + move] += design.loadings[regime, row] * log_rate_slope
    for entry in range(slopes.effects.size):
        gradient[design.effect_places.flat[entry]] += slopes.effects.flat[entry]


@routine
def _add_logit_gradient(design: Design, rows: Floats, slopes: Matrices, prior_weight: float, gradient: Floats) -> None:
    """With n = d value / d log p for each chance, a logit has the derivative n − p Σ n, summed over its row.

    The chances of one row stand together.
    """
    states = rows.shape[1]
    first = 0
    total_count = 0.0
    for chance in range(len(design.chances)):
        row = design.chances[chance, 0]
        column = design.chances[chance, 1]
        if row < states:
            slope = slopes.maintenance[row, column]
        else:
            slope = slopes.readings[row - states, column] if row < 2 * states else slopes.first_shares[column]
        count = slope * rows[row, column] + prior_weight * design.prior_counts[chance]
        total_count += count
        if design.chances[chance, 2] >= 0:
            gradient[design.chances[chance, 2]] += count
        if chance + 1 < len(design.chances) and design.chances[chance + 1, 0] == row:
            continue
        for member in range(first, chance + 1):
            if design.chances[member, 2] >= 0:
                gradient[design.chances[member, 2]] -= rows[row, design.chances[member, 1]] * total_count
        first = chance + 1
        total_count = 0.0


@kernel
def log_density(posterior: FleetPosterior, point: Floats) -> tuple[float, Floats]:
    """Return the log density at a point, and its gradient."""
    design, has_prior, tree, counts, filtered = posterior
    matrices, rows = _matrices_at(design, tree.states, point)
    filtering.forward(tree, matrices, filtered)
    value = filtering.log_likelihood(filtered, counts)
    gradient = np.zeros(len(point))
    if value == -math.inf:
        return value, gradient
    slopes = filtering.gradient(tree, matrices, filtered, counts)
    _add_likelihood_gradient(design, matrices, slopes, gradient)
    _add_logit_gradient(design, rows, slopes, 1.0 if has_prior else 0.0, gradient)
    if has_prior:
        value += _log_prior(design, point, rows, gradient)
    return value, gradient


@kernel
def log_densities(posterior: FleetPosterior, points: Floats) -> Floats:
    """Return the log density at each of the points (point, parameter), without its gradient."""
    design, has_prior, tree, counts, filtered = posterior
    values = np.empty(len(points))
    unused_gradient = np.zeros(points.shape[1])
    for index in range(len(points)):
        matrices, rows = _matrices_at(design, tree.states, points[index])
        filtering.forward(tree, matrices, filtered)
        values[index] = filtering.log_likelihood(filtered, counts)
        if has_prior:
            values[index] += _log_prior(design, points[index], rows, unused_gradient)
    return values
