"""Integrates over one component's rate in each term of the exact posterior.

Within a term, the prior and the component's factors give x = log λ a density proportional to

    λ^power × exp(−λ × exposure) × Π (1 − exp(−λt)),

with one t for each failure that came at some unknown time before t. This is smooth and log-concave in x, so the
trapezoid rule on an even grid of x converges geometrically. Many terms give a component the same density, and each
distinct one is integrated only once.
"""

import math
from typing import NamedTuple

import numpy as np

from preposterior.analyses.autopsy.circuits import FAILED_EARLIER, FAILING_NOW
from preposterior.analyses.autopsy.exact.terms import Terms, adds_exposure
from preposterior.analyses.autopsy.inputs import FitInputs
from preposterior.arrays import Floats, Integers

# This stands in for 0 where a logarithm is taken, or a quotient.
_TINY = 1e-300
# The failures are taken so many at a time, which bounds the size of an array (failure, node).
_FAILURES_PER_BLOCK = 1024

# The grid also serves for the variance, whose integrand has this further power of λ.
_HIGHEST_MOMENT = 2
# The grid ends where the log density is this far below its peak. The ends are found on coarse grids, each narrower.
_NEGLIGIBLE_LOG_DENSITY = 40.0
_SEARCH_ROUNDS = 3
_SEARCH_NODES = 128
_WIDEST_SPACING = 0.15
_SPACING_IN_SDS = 0.4

# Quantiles are found on a grid that is this many times finer.
_REFINEMENT = 16
_LONGEST_NEWTON_STEP = 1e-3


def _log_failure_probabilities(times: Floats, rates: Floats) -> Floats:
    """Return log F(t) = log(1 − exp(−λt)), with the shape (time, rate)."""
    hazards = np.maximum(times[:, None] * rates, _TINY)
    return np.log(-np.expm1(-hazards))


class _CommonFactor(NamedTuple):
    """The part of a component's density that every term has: its prior, and the factors that the records settle."""

    power: float
    exposure: float
    failure_times: Floats  # (failure,): the times by which it is known to have failed
    failure_counts: Integers  # (failure,): the number of systems with each

    @property
    def tail_slope(self) -> float:
        """The slope of the log density as λ goes to 0, where each 1 − exp(−λt) acts as one more power of λ."""
        return float(self.power + self.failure_counts.sum())

    def log_density(self, log_rates: Floats) -> Floats:
        rates = np.exp(log_rates)
        log_failures = np.zeros(len(rates))
        for start in range(0, len(self.failure_times), _FAILURES_PER_BLOCK):
            block = slice(start, start + _FAILURES_PER_BLOCK)
            log_failures += self.failure_counts[block] @ _log_failure_probabilities(self.failure_times[block], rates)
        return self.power * log_rates - self.exposure * rates + log_failures


def _common_factor(inputs: FitInputs, terms: Terms, component: int) -> _CommonFactor:
    prior = inputs.model.components[component].priors[0]
    factors = terms.common_factors[:, component]
    times = inputs.records.finding_time[:, component]
    failed_earlier = factors == FAILED_EARLIER
    return _CommonFactor(
        power=prior.shape + inputs.counts[factors == FAILING_NOW].sum(),
        exposure=prior.rate + float(inputs.counts @ np.where(adds_exposure(factors), times, 0.0)),
        failure_times=times[failed_earlier],
        failure_counts=inputs.counts[failed_earlier],
    )


def _grid(common: _CommonFactor, step_times: Floats, longest_record: float) -> Floats:
    """Return evenly spaced nodes of log λ that cover the component's density in every term.

    Each density lies between two extremes. The component survives every step in the lowest, and in the highest it
    gains a power of λ from every step.
    """
    step_count = len(step_times)
    step_exposure = float(step_times.sum())
    highest_power = common.tail_slope + step_count + _HIGHEST_MOMENT

    # At the low end λt is below exp(−25) for every t. The high end is far out in the tail of the highest gamma.
    low = math.log(min(common.power, 1) / (common.exposure + step_exposure + longest_record)) - 25
    high = math.log((highest_power + 50 + 12 * math.sqrt(highest_power)) / common.exposure)
    for _ in range(_SEARCH_ROUNDS):
        nodes = np.linspace(low, high, _SEARCH_NODES)
        log_common = common.log_density(nodes)
        log_lowest = log_common - step_exposure * np.exp(nodes)
        log_highest = log_common + (step_count + _HIGHEST_MOMENT) * nodes
        first = int(np.argmax(log_lowest > log_lowest.max() - _NEGLIGIBLE_LOG_DENSITY))
        last = np.flatnonzero(log_highest > log_highest.max() - _NEGLIGIBLE_LOG_DENSITY)[-1]
        low = nodes[max(first - 1, 0)]
        high = nodes[min(last + 1, _SEARCH_NODES - 1)]

    # The logarithm of a gamma variable with the shape α has a standard deviation of about 1 / √α.
    spacing = min(_WIDEST_SPACING, _SPACING_IN_SDS / math.sqrt(highest_power))
    return np.linspace(low, high, math.ceil((high - low) / spacing) + 1)


class RateFactors:
    """One component's factor in each term of the posterior, as a density of log λ on a grid.

    `rates` (node,) has λ at the nodes of the grid.
    """

    def __init__(self, inputs: FitInputs, terms: Terms, component: int) -> None:
        common = _common_factor(inputs, terms, component)
        step_times = inputs.records.time[[step.record for step in terms.steps]]
        self._nodes = _grid(common, step_times, float(inputs.records.time.max()))
        self.rates = np.exp(self._nodes)

        hashes = terms.hashes[:, component]
        _, representatives, self._density_of_term = np.unique(hashes, return_index=True, return_inverse=True)
        step_factors = terms.step_factors(representatives, component)  # (density, step)
        failed_earlier = step_factors == FAILED_EARLIER
        powers = (step_factors == FAILING_NOW).sum(axis=1)
        exposures = adds_exposure(step_factors) @ step_times

        # These have the shape (density, node), and are not normalised.
        self._log_densities = common.log_density(self._nodes) + powers[:, None] * self._nodes
        self._log_densities -= exposures[:, None] * self.rates
        self._log_densities += failed_earlier @ _log_failure_probabilities(step_times, self.rates)
        self._tail_slopes = common.tail_slope + powers + failed_earlier.sum(axis=1)

        spacing = self._nodes[1] - self._nodes[0]
        log_peaks = self._log_densities.max(axis=1)
        heights = np.exp(self._log_densities - log_peaks[:, None])
        # Below the grid a density is negligible, or else a power of λ. So the rest of the trapezoid rule is a
        # geometric series, whose sum goes to the first node.
        heights[:, 0] /= -np.expm1(-self._tail_slopes * spacing)
        total_heights = heights.sum(axis=1)
        self._node_probabilities = heights / total_heights[:, None]
        self._log_integrals = log_peaks + np.log(total_heights * spacing)

    def log_integrals(self) -> Floats:
        """Return the logarithm of the integral of the factor in each term (term,)."""
        return np.asarray(self._log_integrals[self._density_of_term])

    def term_means(self, values: Floats) -> Floats:
        """Return the mean (term,) within each term of a function of λ, which has these values (node,) at `rates`."""
        return np.asarray(self._node_probabilities @ values)[self._density_of_term]

    def quantiles(self, term_probabilities: Floats, probabilities: Floats) -> Floats:
        """Return the quantiles of λ in the mixture of all the terms, which is its marginal posterior."""
        density_weights = np.bincount(self._density_of_term, term_probabilities)
        mixture = density_weights @ np.exp(self._log_densities - self._log_integrals[:, None])
        log_mixture = np.log(np.maximum(mixture, _TINY))
        return np.exp(_inverse_cdf(self._nodes, log_mixture, self._tail_slopes.min(), probabilities))

    def draw_log_rates(self, terms: Integers, generator: np.random.Generator) -> Floats:
        """Draw log λ within each of these terms, by inverse transform sampling."""
        # A uniform number of 0 would have no finite quantile.
        uniforms = 1 - generator.random(len(terms))
        density_of_draw = self._density_of_term[terms]
        log_rates = np.empty(len(terms))
        for density in np.unique(density_of_draw):
            draws = density_of_draw == density
            log_density = self._log_densities[density]
            log_rates[draws] = _inverse_cdf(self._nodes, log_density, self._tail_slopes[density], uniforms[draws])
        return log_rates


def _inverse_cdf(nodes: Floats, log_density: Floats, tail_slope: float, probabilities: Floats) -> Floats:
    """Return the quantiles of a density that is known at the nodes, and is proportional to exp(slope × x) below them.

    A cubic spline carries the log density to a finer grid, where Simpson's rule integrates it. Linear interpolation
    then inverts that integral, and one step of Newton's method refines the answer.
    """
    from scipy.integrate import cumulative_simpson
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    fine_nodes = np.linspace(nodes[0], nodes[-1], _REFINEMENT * (len(nodes) - 1) + 1)
    density = np.exp(CubicSpline(nodes, log_density - log_density.max())(fine_nodes))
    mass_below_grid = density[0] / tail_slope
    # Simpson's rule can fall a little where the density is steep, but a distribution function must not.
    mass_on_grid = np.maximum.accumulate(cumulative_simpson(density, dx=fine_nodes[1] - fine_nodes[0], initial=0))
    cumulative_mass = mass_below_grid + mass_on_grid

    targets = probabilities * cumulative_mass[-1]
    targets_on_grid = np.maximum(targets, cumulative_mass[0])
    rough = np.interp(targets_on_grid, cumulative_mass, fine_nodes)
    mass_at = CubicHermiteSpline(fine_nodes, cumulative_mass, density)
    newton_step = (targets_on_grid - mass_at(rough)) / np.maximum(mass_at(rough, nu=1), _TINY)
    refined = rough + newton_step.clip(-_LONGEST_NEWTON_STEP, _LONGEST_NEWTON_STEP)

    # This is 0 for a target on the grid. For one below it, the exponential tail is inverted in closed form.
    offset_into_tail = np.log(targets / targets_on_grid) / tail_slope
    return np.asarray(refined + offset_into_tail)
