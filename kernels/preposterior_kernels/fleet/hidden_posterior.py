"""The log posterior density of a fleet's hidden Markov model, at a point of the sampler.

A point starts as in `pooling`. Then come the logit of each misreading against the right reading, and the effects of the
covariates. A state's readings have a Dirichlet prior, which in logits counts as having seen each reading so many times.
Each effect is standard normal.
"""

import math
from typing import NamedTuple

import numpy as np

from preposterior_kernels.fleet import filtering
from preposterior_kernels.fleet.filtering import Filtered, Parameters, Tree
from preposterior_kernels.fleet.pooling import (
    Design,
    add_priors,
    add_rate_gradient,
    fill_logit_gradient,
    rates_and_repairs,
)
from preposterior_kernels.jit import Floats, Integers, kernel, routine
from preposterior_kernels.numerics.elementary import exp


class HiddenDesign(NamedTuple):
    """The map from a point to all the parameters."""

    pooling: Design
    outcome_origin: Integers  # (outcome,): the state before
    outcome_target: Integers  # (outcome,): the state after
    misreads: Integers  # (misreading, 2): the true state and the reading
    reading_counts: Floats  # (state, reading): the Dirichlet prior, which is 0 for a reading that cannot occur
    first_misread: int  # the place in the point of the first misreading's logit
    effect_places: Integers  # (move, covariate): each effect's place in the point, which moves may share


@kernel
def _parameters_at(design: HiddenDesign, point: Floats) -> tuple[Parameters, Floats]:
    """Return the parameters, and the probabilities (outcome,) of the outcomes of maintenance."""
    states = len(design.reading_counts)
    rates, repair = rates_and_repairs(design.pooling, design.outcome_origin, states, point)
    maintenance = np.eye(states)
    for origin in design.outcome_origin:
        maintenance[origin, origin] = 0.0
    for outcome in range(len(repair)):
        maintenance[design.outcome_origin[outcome], design.outcome_target[outcome]] = repair[outcome]

    readings = np.eye(states)
    for misread in range(len(design.misreads)):
        odds = exp(point[design.first_misread + misread])
        readings[design.misreads[misread, 0], design.misreads[misread, 1]] = odds
    for state in range(states):
        total_odds = readings[state].sum()
        for reading in range(states):
            readings[state, reading] /= total_odds

    effects = np.empty(design.effect_places.shape)
    for move in range(len(effects)):
        for covariate in range(design.effect_places.shape[1]):
            effects[move, covariate] = point[design.effect_places[move, covariate]]
    return Parameters(rates, effects, maintenance, readings), repair


@routine
def _add_all_priors(
    design: HiddenDesign, point: Floats, readings: Floats, repair: Floats, value: float, gradient: Floats
) -> float:
    """Return `value` plus the log prior, and add that prior's `gradient` in all but the logits."""
    for state in range(len(readings)):
        for reading in range(len(readings)):
            if design.reading_counts[state, reading] > 0:
                value += design.reading_counts[state, reading] * math.log(readings[state, reading])
    for place in range(design.first_misread + len(design.misreads), len(point)):
        value -= point[place] ** 2 / 2
        gradient[place] -= point[place]
    return add_priors(design.pooling, point, repair, value, gradient)


@routine
def _fill_misread_gradient(
    design: HiddenDesign, readings: Floats, reading_gradient: Floats, prior: bool, gradient: Floats
) -> None:
    """With n = d value / d log p for each reading, a logit has the derivative n − p Σ n over its state's readings."""
    prior_weight = 1.0 if prior else 0.0
    for misread in range(len(design.misreads)):
        state = design.misreads[misread, 0]
        wrong_reading = design.misreads[misread, 1]
        for reading in range(len(readings)):
            count = reading_gradient[state, reading] * readings[state, reading]
            count += prior_weight * design.reading_counts[state, reading]
            gradient[design.first_misread + misread] -= readings[state, wrong_reading] * count
            if reading == wrong_reading:
                gradient[design.first_misread + misread] += count


def log_density(
    design: HiddenDesign, tree: Tree, filtered: Filtered, counts: Floats, prior: bool, point: Floats
) -> tuple[float, Floats]:
    """Return the log likelihood at a point, plus the log prior if `prior` is true, and the gradient of that.

    `filtered` is scratch space. This calls the kernels from Python, since compiling them all again as one would take
    seconds.
    """
    parameters, repair = _parameters_at(design, point)
    filtering.forward(tree, parameters, filtered)
    value = filtering.log_likelihood(filtered, counts)
    if value == -math.inf:
        return value, np.zeros(len(point))
    slopes = filtering.gradient(tree, parameters, filtered, counts)
    return _in_terms_of_point(design, point, parameters, repair, value, slopes, prior)


@kernel
def _in_terms_of_point(
    design: HiddenDesign,
    point: Floats,
    parameters: Parameters,
    repair: Floats,
    value: float,
    slopes: Parameters,
    prior: bool,
) -> tuple[float, Floats]:
    """Turn the log likelihood's gradient in the parameters into one in the point, and add the prior if it is wanted."""
    gradient = np.zeros(len(point))
    add_rate_gradient(design.pooling, parameters.rates, slopes.rates, gradient)
    repair_gradient = np.empty(len(repair))
    for outcome in range(len(repair)):
        repair_gradient[outcome] = slopes.maintenance[design.outcome_origin[outcome], design.outcome_target[outcome]]
    fill_logit_gradient(design.pooling, design.outcome_origin, repair, repair_gradient, prior, gradient)
    _fill_misread_gradient(design, parameters.readings, slopes.readings, prior, gradient)
    for move in range(slopes.effects.shape[0]):
        for covariate in range(slopes.effects.shape[1]):
            gradient[design.effect_places[move, covariate]] += slopes.effects[move, covariate]
    if prior:
        value = _add_all_priors(design, point, parameters.readings, repair, value, gradient)
    return value, gradient


@kernel
def log_posteriors(design: HiddenDesign, tree: Tree, counts: Floats, points: Floats) -> Floats:
    """Return the log posterior at each of the points (point, parameter), with no gradient."""
    values = np.empty(len(points))
    unused_gradient = np.zeros(points.shape[1])
    filtered = filtering.new_filtered(tree)
    for index in range(len(points)):
        parameters, repair = _parameters_at(design, points[index])
        filtering.forward(tree, parameters, filtered)
        value = filtering.log_likelihood(filtered, counts)
        values[index] = _add_all_priors(design, points[index], parameters.readings, repair, value, unused_gradient)
    return values
