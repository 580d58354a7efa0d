"""The log posterior density of a fleet's parameters in one kernel, so that the sampler makes one call for each step."""

import math
from typing import NamedTuple

import numpy as np

from preposterior_kernels.fleet.panel import TableLayout, Workspace, fill_table, log_likelihood, table_log_likelihood
from preposterior_kernels.jit import Floats, Integers, kernel, routine
from preposterior_kernels.numerics.elementary import exp


class Design(NamedTuple):
    """The map from a point of the sampler to the model's parameters, and their priors.

    A point begins with rows of one number for each move, and the log rates are `loadings` @ rows. The first rows are
    base log rates, and the others are blocks of effects. Then come the logits of the maintenance outcomes.
    """

    loadings: Floats  # (regime, row)
    ends: Integers  # the row at which the base rates end, and then each block of effects
    shape: Floats  # (move,): α of a base rate's gamma prior
    rate: Floats  # (move,): β of that prior
    spread: tuple[float, float]  # the shape and scale of the inverse-gamma prior of an effect's variance
    logit: Integers  # (outcome,): its place in the point, or −1 for a state's last outcome, whose logit is 0


@routine
def _add_rate_priors(design: Design, point: Floats, value: float, gradient: Floats) -> float:
    """Return `value` plus the log prior of the point's rows, up to a constant, and add that prior's `gradient`.

    A base log rate θ adds α θ − β exp θ. A block of n effects e is normal, with a variance that has an
    inverse-gamma(a, b) prior. With the variance integrated out, the block adds −(a + n / 2) log(b + Σ e² / 2).
    """
    moves = len(design.shape)
    for move in range(moves):
        for row in range(design.ends[0]):
            index = row * moves + move
            scaled_rate = design.rate[move] * exp(point[index])
            value += design.shape[move] * point[index] - scaled_rate
            gradient[index] += design.shape[move] - scaled_rate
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
    return value


@kernel
def rates_and_repairs(design: Design, origin: Integers, states: int, point: Floats) -> tuple[Floats, Floats]:
    """Return the rates (regime, move) and the outcomes' probabilities. `origin` has the state before each outcome."""
    regimes, rows = design.loadings.shape
    moves = len(design.shape)
    rates = np.zeros((regimes, moves))
    for regime in range(regimes):
        for move in range(moves):
            log_rate = 0.0
            for row in range(rows):
                log_rate += design.loadings[regime, row] * point[row * moves + move]
            rates[regime, move] = exp(log_rate)

    # The probabilities of the outcomes from one state are the softmax of their logits.
    repair = np.ones(len(origin))
    total_odds = np.zeros(states)
    for outcome in range(len(origin)):
        if design.logit[outcome] >= 0:
            repair[outcome] = exp(point[design.logit[outcome]])
        total_odds[origin[outcome]] += repair[outcome]
    for outcome in range(len(origin)):
        repair[outcome] /= total_odds[origin[outcome]]
    return rates, repair


@routine
def add_rate_gradient(design: Design, rates: Floats, rate_gradient: Floats, gradient: Floats) -> None:
    """Add to the point's `gradient` what a gradient in the rates (regime, move) amounts to."""
    regimes, rows = design.loadings.shape
    moves = len(design.shape)
    for regime in range(regimes):
        for row in range(rows):
            for move in range(moves):
                rate_derivative = design.loadings[regime, row] * rates[regime, move]
                gradient[row * moves + move] += rate_derivative * rate_gradient[regime, move]


@routine
def fill_logit_gradient(
    design: Design, origin: Integers, repair: Floats, repair_gradient: Floats, prior: bool, gradient: Floats
) -> None:
    """Fill in the logits' entries of the point's `gradient`, with their prior if `prior` is true.

    With n = d value / d log p for each outcome, a logit has the derivative n − p Σ n, summed over its state's outcomes.
    In logits, a flat Dirichlet prior counts as having seen each outcome once.
    """
    prior_count = 1.0 if prior else 0.0
    for outcome in range(len(origin)):
        if design.logit[outcome] < 0:
            continue
        total_count = 0.0
        for other in range(len(origin)):
            if origin[other] == origin[outcome]:
                total_count += repair_gradient[other] * repair[other] + prior_count
        count = repair_gradient[outcome] * repair[outcome] + prior_count
        gradient[design.logit[outcome]] = count - repair[outcome] * total_count


@routine
def add_priors(design: Design, point: Floats, repair: Floats, value: float, gradient: Floats) -> float:
    """Return `value` plus the log prior of the rates and of the outcomes, and add the `gradient` of the first."""
    for probability in repair:
        value += math.log(probability)
    return _add_rate_priors(design, point, value, gradient)


class Posterior(NamedTuple):
    """All that the density needs besides the point. The last four are as in `panel.log_likelihood`."""

    design: Design
    has_prior: bool  # without it, the density is the likelihood
    origin: Integers  # (outcome,): the state before it
    layout: TableLayout
    terms: Integers
    counts: Floats
    workspace: Workspace


@kernel
def log_density(posterior: Posterior, point: Floats) -> tuple[float, Floats]:
    """Return the log density at a point, and its gradient."""
    design, has_prior, origin, layout, terms, counts, workspace = posterior
    rates, repair = rates_and_repairs(design, origin, layout.states, point)
    rate_gradient = np.zeros(rates.shape)
    repair_gradient = np.zeros(len(repair))
    fill_table(layout, rates, repair, workspace)
    value = log_likelihood(layout, terms, counts, rates, repair, workspace, rate_gradient, repair_gradient)
    gradient = np.zeros(len(point))
    add_rate_gradient(design, rates, rate_gradient, gradient)
    fill_logit_gradient(design, origin, repair, repair_gradient, has_prior, gradient)
    if has_prior:
        value = add_priors(design, point, repair, value, gradient)
    return value, gradient


@kernel
def log_densities(posterior: Posterior, points: Floats) -> Floats:
    """Return the log density at each of the points (point, parameter), without its gradient."""
    design, has_prior, origin, layout, terms, counts, workspace = posterior
    values = np.empty(len(points))
    unused_gradient = np.zeros(points.shape[1])
    for index in range(len(points)):
        rates, repair = rates_and_repairs(design, origin, layout.states, points[index])
        fill_table(layout, rates, repair, workspace)
        values[index] = table_log_likelihood(layout, terms, counts, rates, workspace.table)
        if has_prior:
            values[index] = add_priors(design, points[index], repair, values[index], unused_gradient)
    return values
