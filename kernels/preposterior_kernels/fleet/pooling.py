"""The posterior density of a fleet's parameters, whole, so that the sampler makes one call for each step."""

import math
from typing import NamedTuple

import numpy as np

from preposterior_kernels.fleet.panel import Routes, log_likelihood
from preposterior_kernels.jit import Floats, Integers, kernel
from preposterior_kernels.numerics.elementary import exp


class Design(NamedTuple):
    """A point has rows of one number for each move, and then logits. log rates = `loadings` @ rows."""

    loadings: Floats  # (regime, row)
    ends: Integers  # of the rows with gamma priors, and of each block of effects
    shape: Floats  # (move,)
    rate: Floats  # (move,)
    spread: tuple[float, float]  # the shape and scale of the inverse-gamma prior of an effect's variance
    logit: Integers  # (outcome,): its place in the point, or −1 for a state's last outcome


@kernel
def log_density(
    design: Design, routes: Routes, terms: Integers, counts: Floats, prior: bool, point: Floats
) -> tuple[float, Floats]:
    """The log likelihood, with the log prior if that is asked for, and the gradient."""
    (regimes, rows), moves, origin = design.loadings.shape, len(design.shape), routes.outcomes[:, 0]
    rates, repair, totals = np.zeros((regimes, moves)), np.ones(len(origin)), np.zeros(routes.states)
    for r in range(regimes):
        for m in range(moves):
            for row in range(rows):
                rates[r, m] += design.loadings[r, row] * point[row * moves + m]
            rates[r, m] = exp(rates[r, m])
    for o in range(len(origin)):
        repair[o] = exp(point[design.logit[o]]) if design.logit[o] >= 0 else 1.0
        totals[origin[o]] += repair[o]
    for o in range(len(origin)):
        repair[o] /= totals[origin[o]]
    value, to_rates, to_repair = log_likelihood(routes, terms, counts, rates, repair)
    gradient, pulls = np.zeros(len(point)), np.zeros(routes.states)
    for r in range(regimes):
        for row in range(rows):
            for m in range(moves):
                gradient[row * moves + m] += design.loadings[r, row] * rates[r, m] * to_rates[r, m]
    # In logits, a flat Dirichlet prior counts as having seen each outcome once.
    for o in range(len(origin)):
        value += prior * math.log(repair[o])
        pulls[origin[o]] += to_repair[o] * repair[o] + prior
    for o in range(len(origin)):
        if design.logit[o] >= 0:
            gradient[design.logit[o]] = to_repair[o] * repair[o] + prior - repair[o] * pulls[origin[o]]
    for m in range(moves if prior else 0):
        for i in range(m, design.ends[0] * moves, moves):
            value += design.shape[m] * point[i] - design.rate[m] * exp(point[i])
            gradient[i] += design.shape[m] - design.rate[m] * exp(point[i])
        for block in range(1, len(design.ends)):
            first, last = design.ends[block - 1], design.ends[block]
            shape, scale = design.spread[0] + (last - first) / 2, design.spread[1]
            for row in range(first, last):
                scale += point[row * moves + m] ** 2 / 2
            value -= shape * math.log(scale)
            for row in range(first, last):
                gradient[row * moves + m] -= shape * point[row * moves + m] / scale
    return value, gradient
