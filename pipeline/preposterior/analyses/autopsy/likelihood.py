"""The likelihood of autopsy records.

A component gives a record at time t the factor S(t) if it was working, F(s) if it had failed by s, and f(s) if it was
seen to fail at s. If the system failed, one critical component has f(t). The record's likelihood is the product of the
factors, summed over the causes and the unexamined states that agree with it. This covers equation 1.1 and Theorems 4.3
and 5.3 of Gåsemyr and Natvig, "Bayesian estimation of component lifetimes based on autopsy data".

`circuits` finds the sums, and `preposterior_kernels.autopsy.likelihood` evaluates them.
"""

from copy import copy
from typing import Self

import numpy as np

from preposterior.analyses.autopsy.circuits import Gate, record_circuits
from preposterior.analyses.autopsy.inputs import FitInputs
from preposterior.analyses.autopsy.parameters import Parameters
from preposterior.arrays import Flags, Floats
from preposterior_kernels.autopsy.findings import SEEN

# A system that still works may have the age 0, which has no logarithm.
_LEAST_TIME = 1e-300


class Likelihood:
    """The log likelihood of the records, as a function of a point that `parameters` describes."""

    def __init__(self, inputs: FitInputs) -> None:
        # The kernel imports Numba, which a study that is only being checked does not need.
        from preposterior_kernels.autopsy.likelihood import Evidence, log_likelihood

        self.inputs = inputs
        self.parameters = Parameters(inputs.model)
        self.circuits = record_circuits(inputs.model.diagram, inputs.records)

        gates = [gate for circuit in self.circuits.circuits for gate in circuit]
        gate_counts = [len(circuit) for circuit in self.circuits.circuits]
        log_time = np.log(np.maximum(inputs.records.finding_time, _LEAST_TIME))
        self._kernel = log_likelihood
        self._evidence = Evidence(
            finding=inputs.records.finding,
            log_time=log_time,
            counts=inputs.counts.astype(float),
            circuit=self.circuits.circuit_of_record,
            gate_start=np.cumsum([0, *gate_counts]),
            gates=np.array(gates, int).reshape(-1, len(Gate._fields)),
        )
        self._no_causes = np.zeros((0, 0))
        self.log_jacobian = _log_jacobian(inputs, log_time, self.circuits.is_seen_cause)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the log likelihood at a point (parameter,), and its gradient (parameter,)."""
        value, gradient = self._run_kernel(point, self._no_causes)
        by_log_rate = gradient[0]
        by_log_shape = gradient[1, self.parameters.weibull_components]
        return value + self.log_jacobian, np.concatenate([by_log_rate, by_log_shape])

    def log_posterior(self, point: Floats) -> tuple[float, Floats]:
        """Return the log posterior density at a point, apart from a constant, and its gradient."""
        value, gradient = self(point)
        log_priors, prior_gradient = self.parameters.log_priors(point)
        return value + log_priors.sum(), gradient + prior_gradient

    def cause_probabilities(self, points: Floats) -> Floats:
        """Return the probability (record, component) that each component stopped the system.

        It is the mean over the points (draw, parameter) of the share of the likelihood in which that component has
        the factor f(t).
        """
        is_seen_cause = self.circuits.is_seen_cause
        totals = np.zeros(is_seen_cause.shape)
        for point in points:
            self._run_kernel(point, totals)
        # A cause that was seen is outside the circuit, so the kernel does not count it.
        return np.where(is_seen_cause, 1.0, totals / len(points))

    def first_guess(self) -> Floats:
        """Return a point from which to search, whatever the prior expects.

        Every lifetime is exponential there, with a mean of √n times the records' mean time for n components. That is
        between the n of a series system and the 1 or less of a parallel one.
        """
        counts = self.inputs.counts
        mean_time = counts @ self.inputs.records.time / counts.sum()
        if mean_time == 0:
            mean_time = 1.0
        component_count = self.parameters.component_count
        guess = np.zeros(self.parameters.count)
        guess[:component_count] = -np.log(mean_time * np.sqrt(component_count))
        return guess

    def reweighted(self, weights: Floats) -> Self:
        """Return a copy in which the records have these weights in place of their counts. Its constant is the same."""
        reweighted = copy(self)
        reweighted._evidence = self._evidence._replace(counts=weights)
        return reweighted

    def _run_kernel(self, point: Floats, cause_totals: Floats) -> tuple[float, Floats]:
        # Numba would compile the kernel again for an array that is strided or read-only.
        log_rates = self.parameters.log_rates(point).copy()
        return self._kernel(self._evidence, log_rates, self.parameters.shapes(point), cause_totals)


def _log_jacobian(inputs: FitInputs, log_finding_time: Floats, is_seen_cause: Flags) -> float:
    """Return the constant that turns the kernel's densities, which are per unit of log time, into those of time.

    The kernel has t f(t) in place of each f(t). So the constant is −Σ log t over the failures at known times, which
    are those that were seen and the causes that were not.
    """
    records = inputs.records
    seen_failures = np.where(records.finding == SEEN, log_finding_time, 0.0).sum(axis=1)
    has_unseen_cause = records.system_failed & ~is_seen_cause.any(axis=1)
    unseen_causes = np.log(np.where(has_unseen_cause, records.time, 1.0))
    return -float(inputs.counts @ (seen_failures + unseen_causes))
