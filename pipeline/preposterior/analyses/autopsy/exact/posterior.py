"""The exact posterior of the rates, as a mixture of terms within each of which the rates are independent."""

from typing import NamedTuple

import numpy as np

from preposterior.analyses.autopsy.exact.factors import RateFactors
from preposterior.analyses.autopsy.exact.gamma_mixture import LARGEST_LOG
from preposterior.analyses.autopsy.exact.terms import expand
from preposterior.analyses.autopsy.likelihood import SystemLikelihood
from preposterior.arrays import Floats

# The joint density is given on a grid of so many points for each rate, between these quantiles of that rate.
_GRID_POINTS = 61
_GRID_QUANTILES = (1e-4, 0.995)
_LEAST_RATE = 1e-300


class Moments(NamedTuple):
    """The posterior moments of the rates."""

    mean: Floats  # (component,)
    sd: Floats  # (component,)
    correlation: Floats  # (component, component)


class JointDensity(NamedTuple):
    """The posterior density of two rates on a grid."""

    rates: Floats  # (component, point)
    density: Floats  # (point of the first rate, point of the second)


class MixturePosterior:
    """The posterior for exponential lifetimes. Building it raises TooLargeError if it has too many terms.

    A term's probability is proportional to its multiplicity times the integral of each component's factor.
    `log_evidence` is the logarithm of the sum of those products, without the priors' normalising constants.
    """

    def __init__(self, likelihood: SystemLikelihood) -> None:
        from scipy.special import logsumexp

        self._likelihood = likelihood
        self._inputs = likelihood.inputs
        self.terms = expand(self._inputs, likelihood.circuits)
        components = range(likelihood.parameters.kind_count)
        self._factors = [RateFactors(self._inputs, self.terms, component) for component in components]

        log_weights = self.terms.log_multiplicities + sum(factors.log_integrals() for factors in self._factors)
        self.log_evidence = float(logsumexp(log_weights))
        self._term_probabilities = np.exp(log_weights - self.log_evidence)

    def draw_log_rates(self, count: int, generator: np.random.Generator) -> Floats:
        """Return independent draws (draw, component) of log λ. Each picks a term, and then every rate within it."""
        probabilities = self._term_probabilities / self._term_probabilities.sum()
        terms = generator.choice(len(probabilities), count, p=probabilities)
        return np.stack([factors.draw_log_rates(terms, generator) for factors in self._factors], axis=-1)

    def moments(self) -> Moments:
        """Return the moments. Two rates are independent within a term, so their covariance is that of their means."""
        term_means = np.array([factors.term_means(factors.rates) for factors in self._factors])
        means = term_means @ self._term_probabilities
        variances = [
            self._term_probabilities @ factors.term_means((factors.rates - mean) ** 2)
            for factors, mean in zip(self._factors, means, strict=True)
        ]
        sds = np.sqrt(variances)

        deviations = term_means - means[:, None]
        covariance = (deviations * self._term_probabilities) @ deviations.T
        correlation = covariance / np.outer(sds, sds)
        # The diagonal of that covariance lacks the variance within the terms.
        np.fill_diagonal(correlation, 1)
        return Moments(means, sds, correlation)

    def quantiles(self, *probabilities: float) -> Floats:
        """Return the quantiles (component, probability) of each rate."""
        levels = np.array(probabilities)
        return np.array([factors.quantiles(self._term_probabilities, levels) for factors in self._factors])

    def survival(self, time: float) -> float:
        """Return the probability that a new system still works at a time.

        The system's reliability function h is linear in each argument, so within a term E h(S₁, …) = h(E S₁, …).
        """
        component_survivals = [factors.term_means(np.exp(-factors.rates * time)) for factors in self._factors]
        return float(self._term_probabilities @ self._inputs.model.diagram.reliability(component_survivals))

    def cause_probabilities(self) -> Floats:
        """Return the probability (record, component) that each component stopped the system."""
        has_density = self.terms.density_probabilities(self._term_probabilities, self._inputs.counts)
        # A component that was seen to fail before the system did also has the factor f, but was not the cause.
        return np.where(self._inputs.records.is_at_record_time, has_density, 0.0)

    def joint_density(self) -> JointDensity:
        """Return the density of the rates of a system of two components, as likelihood × prior / evidence."""
        # Even steps in √λ put more points near 0, where a skewed density changes fastest.
        axes = [np.linspace(low**0.5, high**0.5, _GRID_POINTS) ** 2 for low, high in self.quantiles(*_GRID_QUANTILES)]
        rates = np.array(axes).clip(_LEAST_RATE)
        points = np.log(np.stack(np.meshgrid(*rates, indexing="ij"), axis=-1)).reshape(-1, 2)

        log_likelihoods = np.array([self._likelihood(point)[0] for point in points])
        log_priors, _ = self._likelihood.parameters.log_priors(points)
        # Those are densities of log λ. To divide by λ makes them densities of λ.
        log_densities = log_likelihoods + (log_priors - points).sum(axis=1) - self.log_evidence
        density = np.exp(np.minimum(log_densities, LARGEST_LOG))
        return JointDensity(rates, density.reshape(_GRID_POINTS, _GRID_POINTS))
