"""The likelihood of autopsy records, and its gradient by reverse-mode differentiation.

The model is that of Gåsemyr and Natvig, "Bayesian estimation of component lifetimes based on autopsy data". Lifetimes
are Weibull or exponential, with the cumulative hazard H = (λt)^k. A component contributes one of three factors, each
of which depends on λ through H alone:

    finding          factor              d log factor / d log H
    working at t     S = exp(−H)         −H
    failed by t      F = 1 − S           H S / F
    failing at t     t f = k H S         1 − H
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior_kernels.autopsy.findings import FAILED, OK, SEEN, UNKNOWN
from preposterior_kernels.jit import Floats, Integers, kernel
from preposterior_kernels.numerics.elementary import exp, expm1, log

# A gate has these branches, in the order of the table above.
_WORKING = 0
_FAILED_EARLIER = 1
_FAILING_NOW = 2
_BRANCHES = 3
# Gates 0 and 1 are the constants 0 and 1, and are not stored.
_CONSTANT_GATES = 2
# These index the rows of the gradient.
_LOG_RATE = 0
_LOG_SHAPE = 1
# The product of two numbers above this does not underflow.
_SMALLEST_FACTOR = 1e-150


class Evidence(NamedTuple):
    """The distinct records. Each has an arithmetic circuit that sums over its cause and its unexamined states.

    A gate (component, ok, failed, now) is S × gate[ok] + F × gate[failed] + t f × gate[now]. Gates 0 and 1 are those
    numbers, and the last gate is the sum. The F of a component that is known to have failed is outside its circuit.
    """

    finding: NDArray[np.int8]  # (record, component), as in `findings`
    log_time: Floats  # (record, component): the time that the finding refers to
    counts: Floats  # (record,): how often the record occurs
    circuit: Integers  # (record,)
    gate_start: Integers  # (circuit + 1,) into `gates`
    gates: Integers  # (gate, 4)


@kernel
def log_likelihood(evidence: Evidence, log_rate: Floats, shape: Floats, causes: Floats) -> tuple[float, Floats]:
    """Return the log likelihood, with densities per unit of log time, and its gradient in log λ and log k.

    `log_rate` and `shape` are (component,), and the gradient is (2, component). Unless `causes` (record, component) is
    empty, the probability that each component caused the system's failure is added to it.
    """
    components = len(log_rate)
    gates = evidence.gates
    most_gates = 0
    for circuit in range(len(evidence.gate_start) - 1):
        most_gates = max(most_gates, evidence.gate_start[circuit + 1] - evidence.gate_start[circuit])
    gate_value = np.zeros(_CONSTANT_GATES + most_gates)
    gate_value[1] = 1.0
    gate_adjoint = np.zeros(_CONSTANT_GATES + most_gates)  # d log circuit / d gate

    log_hazard = np.empty(components)  # log H
    hazard = np.empty(components)  # H
    survival = np.empty(components)  # S
    failure = np.empty(components)  # F
    branch_factor = np.empty((components, _BRANCHES))
    branch_slope = np.empty((components, _BRANCHES))  # d log branch_factor / d log H
    record_slope = np.empty(components)  # d log (the record's likelihood) / d log H

    log_shape = np.log(shape)
    total = 0.0
    gradient = np.zeros((2, components))
    for record in range(len(evidence.counts)):
        count = evidence.counts[record]
        for c in range(components):
            log_hazard[c] = shape[c] * (log_rate[c] + evidence.log_time[record, c])
            hazard[c] = exp(log_hazard[c])
            odds_of_failure = expm1(hazard[c])
            survival[c] = 1 / (1 + odds_of_failure)
            failure[c] = odds_of_failure * survival[c]

        # Gather the factors outside the circuit, and those of its branches. The factors F are multiplied together, so
        # that one logarithm serves many of them.
        log_factors = 0.0
        failure_product = 1.0
        for c in range(components):
            finding = evidence.finding[record, c]
            failure_slope = hazard[c] * survival[c] / failure[c]
            if finding == OK:
                log_factors -= hazard[c]
                record_slope[c] = -hazard[c]
            elif finding == SEEN:
                log_factors = log_factors + log_shape[c] + log_hazard[c] - hazard[c]
                record_slope[c] = 1 - hazard[c]
                gradient[_LOG_SHAPE, c] += count
            elif finding == UNKNOWN:
                record_slope[c] = 0.0
                branch_factor[c, _WORKING] = survival[c]
                branch_factor[c, _FAILED_EARLIER] = failure[c]
                branch_factor[c, _FAILING_NOW] = shape[c] * hazard[c] * survival[c]
                branch_slope[c, _WORKING] = -hazard[c]
                branch_slope[c, _FAILED_EARLIER] = failure_slope
                branch_slope[c, _FAILING_NOW] = 1 - hazard[c]
            else:
                if failure_product < _SMALLEST_FACTOR or failure[c] < _SMALLEST_FACTOR:
                    log_factors += log(failure_product)
                    failure_product = 1.0
                failure_product *= failure[c]
                record_slope[c] = failure_slope
                if finding == FAILED:
                    # F is outside the circuit, so these branches are divided by it.
                    branch_factor[c, _WORKING] = 0.0
                    branch_factor[c, _FAILED_EARLIER] = 1.0
                    branch_factor[c, _FAILING_NOW] = shape[c] * failure_slope
                    branch_slope[c, _WORKING] = 0.0
                    branch_slope[c, _FAILED_EARLIER] = 0.0
                    branch_slope[c, _FAILING_NOW] = 1 - hazard[c] - failure_slope

        # The forward pass evaluates the circuit, whose gate g is stored in row offset + g.
        circuit = evidence.circuit[record]
        offset = evidence.gate_start[circuit] - _CONSTANT_GATES
        last_gate = evidence.gate_start[circuit + 1] - offset - 1
        for gate in range(_CONSTANT_GATES, last_gate + 1):
            c = gates[offset + gate, 0]
            gate_value[gate] = 0.0
            gate_adjoint[gate] = 0.0
            for branch in range(_BRANCHES):
                child = gates[offset + gate, 1 + branch]
                gate_value[gate] += branch_factor[c, branch] * gate_value[child]

        # The backward pass differentiates it. A branch's `passed × gate_value[child]` is its posterior probability.
        gate_adjoint[last_gate] = 1 / gate_value[last_gate]
        for gate in range(last_gate, _CONSTANT_GATES - 1, -1):
            c = gates[offset + gate, 0]
            for branch in range(_BRANCHES):
                child = gates[offset + gate, 1 + branch]
                passed = gate_adjoint[gate] * branch_factor[c, branch]
                gate_adjoint[child] += passed
                record_slope[c] += passed * gate_value[child] * branch_slope[c, branch]
                if branch == _FAILING_NOW:
                    # The factor k H S also depends on k directly.
                    gradient[_LOG_SHAPE, c] += count * passed * gate_value[child]
                    if len(causes) > 0:
                        causes[record, c] += passed * gate_value[child]

        total += count * (log_factors + log(failure_product) + math.log(gate_value[last_gate]))
        # By the chain rule, with d log H / d log λ = k and d log H / d log k = log H:
        for c in range(components):
            gradient[_LOG_RATE, c] += count * record_slope[c] * shape[c]
            gradient[_LOG_SHAPE, c] += count * record_slope[c] * log_hazard[c]
    return total, gradient
