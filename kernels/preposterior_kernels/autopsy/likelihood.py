"""The likelihood of autopsy records, with Weibull or exponential lifetimes: S(t) = exp(−H), where H = (λt)^k."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior_kernels.autopsy.findings import FAILED, OK, SEEN, UNKNOWN
from preposterior_kernels.jit import Floats, Integers, kernel
from preposterior_kernels.numerics.elementary import exp, expm1, log


class Evidence(NamedTuple):
    """Distinct records. Each has a circuit that sums over its cause and the states that were not examined.

    A gate (component, ok, failed, now) is S × gate[ok] + F × gate[failed] + t f × gate[now]. Gates 0 and 1 are those
    numbers, and the last gate is the sum. The F of a component that is known to have failed is outside its circuit.
    """

    finding: NDArray[np.int8]  # (record, component)
    log_time: Floats  # (record, component)
    copies: Floats  # (record,)
    circuit: Integers  # (record,)
    gate_start: Integers  # (circuit + 1,) into `gates`
    gates: Integers


@kernel
def log_likelihood(evidence: Evidence, log_rate: Floats, shape: Floats, causes: Floats) -> tuple[float, Floats]:
    """With densities per unit of log time, and its gradient (2, component) in log λ and log k.

    Unless `causes` (record, component) is empty, the probability that each was the cause is added to it.
    """
    count, gates, most = len(log_rate), evidence.gates, 2
    for c in range(len(evidence.gate_start) - 1):
        most = max(most, 2 + evidence.gate_start[c + 1] - evidence.gate_start[c])
    value, adjoint = np.zeros(most), np.zeros(most)
    log_h, h, s, f = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    weight, slope, change = np.empty((count, 3)), np.empty((count, 3)), np.empty(count)
    total, gradient, log_shape = 0.0, np.zeros((2, count)), np.log(shape)
    value[1] = 1.0
    for i in range(len(evidence.copies)):
        own, copies, factor = 0.0, evidence.copies[i], 1.0
        for k in range(count):
            log_h[k] = shape[k] * (log_rate[k] + evidence.log_time[i, k])
            h[k] = exp(log_h[k])
            grown = expm1(h[k])
            s[k] = 1 / (1 + grown)
            f[k] = grown * s[k]
        for k in range(count):
            finding, ratio = evidence.finding[i, k], h[k] * s[k] / f[k]
            if finding == OK:
                own, change[k] = own - h[k], -h[k]
            elif finding == SEEN:
                own, change[k] = own + log_shape[k] + log_h[k] - h[k], 1 - h[k]
                gradient[1, k] += copies
            elif finding == UNKNOWN:
                change[k] = 0.0
                weight[k, 0], weight[k, 1], weight[k, 2] = s[k], f[k], shape[k] * h[k] * s[k]
                slope[k, 0], slope[k, 1], slope[k, 2] = -h[k], ratio, 1 - h[k]
            else:
                # One logarithm serves many factors.
                if factor < 1e-150 or f[k] < 1e-150:
                    own, factor = own + log(factor), 1.0
                factor, change[k] = factor * f[k], ratio
                if finding == FAILED:
                    weight[k, 0], weight[k, 1], weight[k, 2] = 0.0, 1.0, shape[k] * ratio
                    slope[k, 0], slope[k, 1], slope[k, 2] = 0.0, 0.0, 1 - h[k] - ratio
        first = evidence.gate_start[evidence.circuit[i]] - 2
        last = evidence.gate_start[evidence.circuit[i] + 1] - first - 1
        for g in range(2, last + 1):
            k, value[g], adjoint[g] = gates[first + g, 0], 0.0, 0.0
            for branch in range(3):
                value[g] += weight[k, branch] * value[gates[first + g, 1 + branch]]
        adjoint[last] = 1 / value[last]
        for g in range(last, 1, -1):
            k = gates[first + g, 0]
            for branch in range(3):
                child, flow = gates[first + g, 1 + branch], adjoint[g] * weight[k, branch]
                adjoint[child] += flow
                change[k] += flow * value[child] * slope[k, branch]
                if branch == 2:
                    gradient[1, k] += copies * flow * value[child]
                    if len(causes):
                        causes[i, k] += flow * value[child]
        total += copies * (own + log(factor) + math.log(value[last]))
        for k in range(count):
            gradient[0, k] += copies * change[k] * shape[k]
            gradient[1, k] += copies * change[k] * log_h[k]
    return total, gradient
