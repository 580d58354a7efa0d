"""The likelihood of what a record says of one moment, evaluated wholly in logarithms.

The factors and the circuits are those of `likelihood`, which is faster because it multiplies probabilities. That will
not do for a row that is divided by the survival to its entry, since both may underflow while their ratio is ordinary.

Each function gives a log likelihood, and writes its *scores* (3, component). These are its derivatives in log λ and in
log k, and the probability that each component caused the system's failure. The scores of a sum of likelihoods are the
mean of the terms' scores, weighted by the terms.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior_kernels.autopsy.findings import BEFORE, OK, SEEN, UNKNOWN
from preposterior_kernels.jit import Floats, Integers, routine, step

# These index the rows of the scores.
LOG_RATE = 0
LOG_SHAPE = 1
CAUSE = 2
SCORES = 3

_WORKING = 0
_FAILED_EARLIER = 1
_FAILING_NOW = 2
BRANCHES = 3
# Gates 0 and 1 are the constants 0 and 1, and are not stored.
CONSTANT_GATES = 2
# Below this log H, the probability 1 − exp(−H) is H to within rounding.
_TINY_LOG_HAZARD = -37.0


class Lifetimes(NamedTuple):
    """The parameters (component,) of the Weibull lifetimes, whose cumulative hazards are H = (λt)^k."""

    log_rate: Floats
    shape: Floats
    log_shape: Floats


class Observation(NamedTuple):
    """What is known of the components. SEEN and BEFORE refer to their own times, and the others to the moment."""

    finding: NDArray[np.int8]  # (component,)
    log_time: Floats  # (component,)
    gates: Integers  # (gate, 4): its circuit, as in `likelihood.Evidence`


class CircuitSpace(NamedTuple):
    """The scratch space of `at_moment`."""

    log_hazard: Floats  # (component,)
    slope: Floats  # (component,): d log likelihood / d log H
    branch_log_factor: Floats  # (component, branch)
    branch_slope: Floats  # (component, branch)
    gate_log_value: Floats  # (gate,)
    gate_probability: Floats  # (gate,): the share of the circuit's sum that passes through the gate
    branch_share: Floats  # (gate, branch): the share of the gate's sum


@step
def log_failure(log_hazard: float, hazard: float) -> tuple[float, float]:
    """Return log F = log(1 − exp(−H)), and its derivative H S / F in log H."""
    if log_hazard < _TINY_LOG_HAZARD:
        return log_hazard, 1.0
    failure = -math.expm1(-hazard)
    return math.log(failure), math.exp(log_hazard - hazard) / failure


@routine
def at_moment(
    observation: Observation, log_moment: float, lifetimes: Lifetimes, space: CircuitSpace, scores: Floats
) -> float:
    """Return the log likelihood of an observation at one moment, with densities per unit of log time."""
    log_value = 0.0
    for c in range(len(observation.finding)):
        finding = observation.finding[c]
        log_time = observation.log_time[c] if finding in (SEEN, BEFORE) else log_moment
        log_hazard = lifetimes.shape[c] * (lifetimes.log_rate[c] + log_time)
        hazard = math.exp(log_hazard)
        log_density = lifetimes.log_shape[c] + log_hazard - hazard
        space.log_hazard[c] = log_hazard
        scores[CAUSE, c] = 0.0
        if finding == OK:
            log_value -= hazard
            space.slope[c] = -hazard
        elif finding == SEEN:
            log_value += log_density
            space.slope[c] = 1 - hazard
        else:
            log_failed, failure_slope = log_failure(log_hazard, hazard)
            # The F of a component that is known to have failed is outside the circuit, and divides its branches.
            log_outside = 0.0 if finding == UNKNOWN else log_failed
            outside_slope = 0.0 if finding == UNKNOWN else failure_slope
            log_value += log_outside
            space.slope[c] = outside_slope
            space.branch_log_factor[c, _WORKING] = -hazard - log_outside
            space.branch_log_factor[c, _FAILED_EARLIER] = log_failed - log_outside
            space.branch_log_factor[c, _FAILING_NOW] = log_density - log_outside
            space.branch_slope[c, _WORKING] = -hazard - outside_slope
            space.branch_slope[c, _FAILED_EARLIER] = failure_slope - outside_slope
            space.branch_slope[c, _FAILING_NOW] = 1 - hazard - outside_slope

    log_value += _evaluate_circuit(observation.gates, space)
    _differentiate_circuit(observation.gates, space, scores)
    for c in range(len(observation.finding)):
        # A density k H S depends on k directly, as well as through H.
        density_probability = 1.0 if observation.finding[c] == SEEN else scores[CAUSE, c]
        scores[LOG_RATE, c] = space.slope[c] * lifetimes.shape[c]
        scores[LOG_SHAPE, c] = space.slope[c] * space.log_hazard[c] + density_probability
    return log_value


@step
def _evaluate_circuit(gates: Integers, space: CircuitSpace) -> float:
    """Return the logarithm of a circuit's sum, and keep each branch's share of its gate."""
    space.gate_log_value[0] = -math.inf
    space.gate_log_value[1] = 0.0
    for row in range(len(gates)):
        gate = CONSTANT_GATES + row
        c = gates[row, 0]
        largest = -math.inf
        for branch in range(BRANCHES):
            log_term = space.branch_log_factor[c, branch] + space.gate_log_value[gates[row, 1 + branch]]
            space.branch_share[gate, branch] = log_term
            largest = max(largest, log_term)
        total = 0.0
        for branch in range(BRANCHES):
            log_term = space.branch_share[gate, branch]
            space.branch_share[gate, branch] = math.exp(log_term - largest) if log_term > -math.inf else 0.0
            total += space.branch_share[gate, branch]
        for branch in range(BRANCHES):
            # The total is at least 1, unless every term is 0.
            space.branch_share[gate, branch] /= max(total, 1.0)
        space.gate_log_value[gate] = largest + math.log(total)
        space.gate_probability[gate] = 0.0
    return float(space.gate_log_value[CONSTANT_GATES + len(gates) - 1])


@step
def _differentiate_circuit(gates: Integers, space: CircuitSpace, scores: Floats) -> None:
    """Pass each gate's probability down to its branches, which adds to the slopes and the causes."""
    space.gate_probability[CONSTANT_GATES + len(gates) - 1] = 1.0
    for row in range(len(gates) - 1, -1, -1):
        gate = CONSTANT_GATES + row
        c = gates[row, 0]
        for branch in range(BRANCHES):
            probability = space.gate_probability[gate] * space.branch_share[gate, branch]
            if probability > 0:
                space.gate_probability[gates[row, 1 + branch]] += probability
                space.slope[c] += probability * space.branch_slope[c, branch]
                if branch == _FAILING_NOW:
                    scores[CAUSE, c] += probability


@routine
def add_up(log_terms: Floats, term_scores: Floats, count: int, scores: Floats) -> float:
    """Return the logarithm of the sum of the first `count` terms, and write the scores of that sum."""
    largest = -math.inf
    for term in range(count):
        largest = max(largest, log_terms[term])
    for row in range(SCORES):
        for c in range(scores.shape[1]):
            scores[row, c] = 0.0

    total = 0.0
    for term in range(count):
        weight = math.exp(log_terms[term] - largest)
        # A term of 0 may have infinite scores.
        if weight > 0:
            total += weight
            for row in range(SCORES):
                for c in range(scores.shape[1]):
                    scores[row, c] += weight * term_scores[term, row, c]
    for row in range(SCORES):
        for c in range(scores.shape[1]):
            scores[row, c] /= total
    return largest + math.log(total)
