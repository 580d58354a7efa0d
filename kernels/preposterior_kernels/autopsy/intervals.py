"""The likelihood of a system that failed at an unknown moment of an interval, which is the integral of its density.

One component has a closed form. For several, the integral is over x = log t, where the density has no singularity
whatever the Weibull shapes are. Below the *knee* x₀, at which the first cumulative hazard reaches 1, that density falls
at least as fast as exp(kx), where k is the least shape. So with p = 4 / k, the substitution

    x = x₀ + p y for y ≥ 0,    x = x₀ + p log(1 + y) for y < 0

brings the age 0 to y = −1, where the integrand vanishes like (1 + y)³ or faster. The integral over y is found by
adaptive Gauss-Kronrod quadrature: the panel with the largest error is halved until the errors are small in all.
"""

import math
from typing import NamedTuple

import numpy as np

from preposterior_kernels.autopsy.moments import (
    CAUSE,
    LOG_RATE,
    LOG_SHAPE,
    CircuitSpace,
    Lifetimes,
    Observation,
    add_up,
    at_moment,
    log_failure,
)
from preposterior_kernels.jit import Floats, routine, step

# Each row has a node in [0, 1), its weight in the 15-point Kronrod rule, and its weight in the 7-point Gauss rule.
_HALF_RULE = np.array(
    [
        (0.0, 0.20948214108472783, 0.4179591836734694),
        (0.20778495500789847, 0.20443294007529889, 0.0),
        (0.40584515137739717, 0.19035057806478541, 0.3818300505051189),
        (0.58608723546769113, 0.16900472663926790, 0.0),
        (0.74153118559939444, 0.14065325971552592, 0.27970539148927667),
        (0.86486442335976907, 0.10479001032225018, 0.0),
        (0.94910791234275852, 0.06309209262997855, 0.1294849661688697),
        (0.99145537112081264, 0.02293532201052922, 0.0),
    ]
)
_RULE = np.vstack([_HALF_RULE, _HALF_RULE[1:] * (-1, 1, 1)])
_NODES = _RULE[:, 0].copy()
_LOG_KRONROD_WEIGHTS = np.log(_RULE[:, 1])
_GAUSS_TO_KRONROD = _RULE[:, 2] / _RULE[:, 1]
NODE_COUNT = len(_NODES)

MOST_PANELS = 64
# This bounds the relative error of the Gauss rule. The Kronrod rule's, whose value is used, is far smaller.
_TOLERANCE = 1e-6
_TAIL_POWER = 4.0


class QuadratureSpace(NamedTuple):
    """The scratch space of `over_interval`."""

    node_log_value: Floats  # (node,)
    node_scores: Floats  # (node, 3, component)
    panel_ends: Floats  # (panel, 2)
    panel_log_value: Floats  # (panel,)
    panel_error: Floats  # (panel,): as a share of the panel's value
    panel_scores: Floats  # (panel, 3, component)


class _Substitution(NamedTuple):
    knee: float  # x₀
    stretch: float  # p


@routine
def over_interval(
    observation: Observation,
    log_start: float,
    log_end: float,
    lifetimes: Lifetimes,
    circuit_space: CircuitSpace,
    space: QuadratureSpace,
    scores: Floats,
) -> float:
    """Return the log likelihood of a failure between two ages, and write its scores. `log_start` may be −inf."""
    if len(observation.finding) == 1:
        return _one_component(log_start, log_end, lifetimes, scores)

    substitution = _substitution(log_start, log_end, lifetimes)
    lowest = math.expm1((log_start - substitution.knee) / substitution.stretch)
    highest = (log_end - substitution.knee) / substitution.stretch
    panels = 0
    for start, end in ((lowest, 0.0), (0.0, highest)):
        if start < end:
            _integrate_panel(panels, start, end, observation, substitution, lifetimes, circuit_space, space)
            panels += 1

    while True:
        log_value = add_up(space.panel_log_value, space.panel_scores, panels, scores)
        worst, error = _worst_panel(space, panels, log_value)
        if not error > _TOLERANCE or panels == MOST_PANELS:
            return log_value
        start = space.panel_ends[worst, 0]
        end = space.panel_ends[worst, 1]
        middle = (start + end) / 2
        _integrate_panel(worst, start, middle, observation, substitution, lifetimes, circuit_space, space)
        _integrate_panel(panels, middle, end, observation, substitution, lifetimes, circuit_space, space)
        panels += 1


@step
def _one_component(log_start: float, log_end: float, lifetimes: Lifetimes, scores: Floats) -> float:
    """Return log(S(a) − S(b)) = −H(a) + log(1 − exp(−D)), where D = H(b) − H(a) = H(b) (1 − (a / b)^k)."""
    shape = lifetimes.shape[0]
    log_end_hazard = shape * (lifetimes.log_rate[0] + log_end)
    log_ratio = shape * (log_start - log_end)
    start_hazard = math.exp(log_end_hazard + log_ratio)
    log_difference = log_end_hazard + math.log(-math.expm1(log_ratio))
    log_failed, failure_slope = log_failure(log_difference, math.exp(log_difference))

    scores[CAUSE, 0] = 1.0
    scores[LOG_RATE, 0] = shape * (failure_slope - start_hazard)
    scores[LOG_SHAPE, 0] = log_end_hazard * (failure_slope - start_hazard)
    if log_start > -math.inf:
        scores[LOG_SHAPE, 0] -= log_ratio * (start_hazard + failure_slope / math.expm1(-log_ratio))
    return log_failed - start_hazard


@step
def _substitution(log_start: float, log_end: float, lifetimes: Lifetimes) -> _Substitution:
    """Return the substitution, with its knee held within the interval."""
    knee = log_end
    least_shape = math.inf
    for c in range(len(lifetimes.shape)):
        knee = min(knee, -lifetimes.log_rate[c])
        least_shape = min(least_shape, lifetimes.shape[c])
    return _Substitution(max(knee, log_start), _TAIL_POWER / least_shape)


@routine
def _integrate_panel(
    panel: int,
    start: float,
    end: float,
    observation: Observation,
    substitution: _Substitution,
    lifetimes: Lifetimes,
    circuit_space: CircuitSpace,
    space: QuadratureSpace,
) -> None:
    """Store the Kronrod rule's integral from y = `start` to `end`, and how far the Gauss rule's is from it."""
    half_width = (end - start) / 2
    for node in range(NODE_COUNT):
        y = start + half_width * (1 + _NODES[node])
        offset = y if y >= 0 else math.log1p(y)
        log_moment = substitution.knee + substitution.stretch * offset
        log_density = at_moment(observation, log_moment, lifetimes, circuit_space, space.node_scores[node])
        # Below the knee, dx / dy is p / (1 + y).
        space.node_log_value[node] = log_density + _LOG_KRONROD_WEIGHTS[node] - min(offset, 0.0)
    log_sum = add_up(space.node_log_value, space.node_scores, NODE_COUNT, space.panel_scores[panel])

    gauss_share = 0.0
    for node in range(NODE_COUNT):
        gauss_share += _GAUSS_TO_KRONROD[node] * math.exp(space.node_log_value[node] - log_sum)
    space.panel_ends[panel, 0] = start
    space.panel_ends[panel, 1] = end
    space.panel_log_value[panel] = log_sum + math.log(half_width * substitution.stretch)
    space.panel_error[panel] = abs(gauss_share - 1)


@step
def _worst_panel(space: QuadratureSpace, panels: int, log_integral: float) -> tuple[int, float]:
    """Return the panel with the largest error, and the sum of all their errors as a share of the integral."""
    worst = 0
    largest_error = 0.0
    total_error = 0.0
    for panel in range(panels):
        if space.panel_log_value[panel] > -math.inf:
            error = space.panel_error[panel] * math.exp(space.panel_log_value[panel] - log_integral)
            total_error += error
            if error > largest_error:
                worst = panel
                largest_error = error
    return worst, total_error
