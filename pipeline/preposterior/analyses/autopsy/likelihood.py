"""The likelihood of autopsy records.

A component gives a record at time t the factor S(t) if it was working, F(s) if it had failed by s, and f(s) if it was
seen to fail at s. If the system failed, one critical component has f(t). The record's likelihood is the product of the
factors, summed over the causes and the unexamined states that agree with it. This covers equation 1.1 and Theorems 4.3
and 5.3 of Gåsemyr and Natvig, "Bayesian estimation of component lifetimes based on autopsy data".

A record with a late entry is divided by the system's survival to then. One whose failure was found at a later visit is
integrated over the moment of that failure.

`circuits` finds the sums, and the kernels in `preposterior_kernels.autopsy` evaluate them: `likelihood` for the plain
records, and `life_tables` for the others. `lone_component` has the closed form for a system of one component.
"""

import math
from abc import ABC, abstractmethod
from copy import copy
from functools import partial
from typing import Self

import numpy as np

from preposterior.analyses.autopsy.circuits import record_circuits
from preposterior.analyses.autopsy.inputs import FitInputs
from preposterior.analyses.autopsy.parameters import LifetimeParameters
from preposterior.analyses.autopsy.pieces import possible_pieces
from preposterior.arrays import Floats


class Likelihood(ABC):
    """The log likelihood of the records, as a function of a point that `parameters` describes."""

    def __init__(self, inputs: FitInputs) -> None:
        self.inputs = inputs
        self.parameters = LifetimeParameters(inputs.model, len(inputs.covariates.labels))

    @abstractmethod
    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the log likelihood at a point (parameter,), and its gradient (parameter,)."""

    @abstractmethod
    def cause_probabilities(self, points: Floats) -> Floats:
        """Return the probability (record, component) that each component stopped the system, over some points."""

    def log_posterior(self, point: Floats) -> tuple[float, Floats]:
        """Return the log posterior density at a point, apart from a constant, and its gradient."""
        value, gradient = self(point)
        log_priors, prior_gradient = self.parameters.log_priors(point)
        return value + log_priors.sum(), gradient + prior_gradient

    def without_rate_priors(self, point: Floats) -> tuple[float, Floats]:
        """Return the log posterior under flat priors for the log rates, and its gradient."""
        value, gradient = self(point)
        log_priors, slopes = self.parameters.log_priors(point)
        has_prior = np.arange(len(point)) >= self.parameters.kind_count
        return value + log_priors[has_prior].sum(), gradient + np.where(has_prior, slopes, 0.0)

    def first_guess(self) -> Floats:
        """Return a point from which to search, whatever the prior expects.

        Every lifetime is exponential there, with a mean of √n times the records' mean time for n components. That is
        between the n of a series system and the 1 or less of a parallel one.
        """
        counts = self.inputs.counts
        mean_time = counts @ self.inputs.records.time / counts.sum()
        if mean_time == 0:
            mean_time = 1.0
        guess = np.zeros(self.parameters.count)
        guess[: self.parameters.kind_count] = -np.log(mean_time * np.sqrt(len(self.inputs.model.components)))
        return guess


def likelihood_of(inputs: FitInputs) -> Likelihood:
    return LoneLikelihood(inputs) if len(inputs.model.components) == 1 else SystemLikelihood(inputs)


class LoneLikelihood(Likelihood):
    """The likelihood of the lives of one component, which may have covariates."""

    def __init__(self, inputs: FitInputs) -> None:
        from preposterior_kernels.autopsy.lone_component import Lives, log_likelihood

        super().__init__(inputs)
        # A cell with an age of its own narrows its record's interval, which leaves one piece.
        pieces = possible_pieces(inputs.records, inputs.model.diagram).records
        with np.errstate(divide="ignore"):
            log_ages = np.log([pieces.entry, pieces.last_ok, pieces.time])
        self._kernel = partial(
            log_likelihood, Lives(inputs.counts.astype(float), pieces.profile, pieces.system_failed, *log_ages)
        )

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        profiles = self.inputs.covariates.profiles
        is_weibull = self.parameters.is_weibull(0)
        log_rates = point[0] + profiles @ self.parameters.effects(point)
        value, by_log_rate, by_log_shape = self._kernel(log_rates, np.exp(point[1]) if is_weibull else 1.0)
        gradient = np.concatenate([[by_log_rate.sum()], [by_log_shape] * is_weibull, by_log_rate @ profiles])
        return value if math.isfinite(value) else -math.inf, gradient

    def cause_probabilities(self, points: Floats) -> Floats:
        return self.inputs.records.system_failed[:, None].astype(float)


class SystemLikelihood(Likelihood):
    """The likelihood of the records of any system.

    `circuits` and the constant `log_jacobian` are those of the plain records.
    """

    def __init__(self, inputs: FitInputs) -> None:
        # These import Numba, which a study that is only being checked does not need.
        from preposterior.analyses.autopsy import evidence
        from preposterior_kernels.autopsy import life_tables, likelihood

        super().__init__(inputs)
        self._plain_kernel = likelihood.log_likelihood
        self._life_table_kernel = life_tables.log_likelihood
        self._no_causes = np.zeros((0, 0))
        diagram = inputs.model.diagram

        self._plain = np.flatnonzero(inputs.records.is_plain)
        plain_records = inputs.records.at(self._plain)
        plain_counts = inputs.counts[self._plain]
        self.circuits = record_circuits(diagram, plain_records)
        self._evidence = evidence.plain_evidence(plain_records, plain_counts, self.circuits)
        self.log_jacobian = float(plain_counts @ evidence.log_jacobians(plain_records, self.circuits.is_seen_cause))

        self._others = np.flatnonzero(~inputs.records.is_plain)
        self._life_table = evidence.life_table(inputs.records.at(self._others), inputs.counts[self._others], diagram)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        value, gradient = self._run_kernels(point, self._no_causes, self._no_causes)
        return value + self.log_jacobian, self.parameters.gradient(*gradient)

    def cause_probabilities(self, points: Floats) -> Floats:
        """Return the mean over the points of the share of the likelihood in which a component has the factor f(t)."""
        probabilities = np.zeros(self.inputs.records.finding.shape)
        plain_totals = probabilities[self._plain]
        other_totals = probabilities[self._others]
        for point in points:
            self._run_kernels(point, plain_totals, other_totals)
        # A cause that was seen is outside the circuit, so the plain kernel does not count it.
        probabilities[self._plain] = np.where(self.circuits.is_seen_cause, 1.0, plain_totals / len(points))
        probabilities[self._others] = other_totals / len(points)
        return probabilities

    def reweighted(self, weights: Floats) -> Self:
        """Return a copy in which the records have these weights in place of their counts. Its constant is the same."""
        reweighted = copy(self)
        reweighted._evidence = self._evidence._replace(counts=weights[self._plain])
        reweighted._life_table = self._life_table._replace(counts=weights[self._others])
        return reweighted

    def _run_kernels(self, point: Floats, plain_causes: Floats, other_causes: Floats) -> tuple[float, Floats]:
        log_rates = self.parameters.log_rates(point)
        shapes = self.parameters.shapes(point)
        # A kernel that has no records is not called, and so is never compiled.
        if not len(self._others):
            return self._plain_kernel(self._evidence, log_rates, shapes, plain_causes)
        value, gradient = self._life_table_kernel(self._life_table, log_rates, shapes, other_causes)
        if not len(self._plain):
            return value, gradient
        plain_value, plain_gradient = self._plain_kernel(self._evidence, log_rates, shapes, plain_causes)
        return value + plain_value, gradient + plain_gradient
