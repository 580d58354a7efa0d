"""The inner loop of the nested simulation, which simulates each fleet's data and finds the posterior of its rates.

A posterior with no closed form is found by importance sampling, twice. The first set of points includes the rates that
generated the data, so its variance is too small on average. The second is independent of them, so the squared error of
its mean is too large. The expected posterior variance lies between the two. The kernels, with the details, are in
`preposterior_kernels.campaign.posteriors`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from preposterior.analyses.campaign.designs import Campaign
from preposterior.analyses.campaign.outer_samples import OuterSamples, scaled_draws
from preposterior.arrays import Floats
from preposterior.model.component import Component

_SMALLEST_PROBABILITY = 1e-300
# The search for a lattice tries the odd multipliers below this.
_MULTIPLIER_LIMIT = 512
# Lattices whose errors agree to so many decimals are tied, so that rounding does not decide between them.
_ERROR_DECIMALS = 12


class Posteriors(NamedTuple):
    """The posterior moments of βλ, each with the shape (observation, sample, transition).

    `variance` and `mean` are from the set of points that includes the true rates, and `independent_mean` is from the
    other set. The observations are the states at the inspections, and then the monitored paths.
    """

    variance: Floats
    mean: Floats
    independent_mean: Floats

    @property
    def bias_bound(self) -> Floats:
        """Half the width of the bracket on the posterior variance, which starts at `variance`."""
        return (self.mean - self.independent_mean) ** 2 / 2


class _Data(NamedTuple):
    """The sufficient statistics of each fleet's data, under both observations."""

    pair_counts: Floats  # (sample, state before × state after): what successive inspections find
    events: Floats  # (sample, transition): how often monitoring sees each transition
    exposure: Floats  # (sample, transition): the time at risk of it ÷ β


def posteriors_under_gammas(component: Component, campaign: Campaign, samples: OuterSamples, points: int) -> Posteriors:
    """Return the posteriors under the component's gamma priors.

    For inspections, each set is a lattice of so many `points` around the posterior's mode. For monitoring the prior is
    conjugate: βλ is Gamma(α + events, 1 + exposure), and the bracket has no width.
    """
    from preposterior_kernels.campaign.posteriors import by_lattice

    data = _simulate_data(component, campaign, samples)
    alpha = component.prior_shapes
    scaled_gap = campaign.gap / component.prior_rates
    lattice = korobov_lattice(len(alpha), points)
    inspected = by_lattice(data.pair_counts, samples.true_rates, samples.lattice_shifts, alpha, scaled_gap, lattice)

    mean = (alpha + data.events) / (1 + data.exposure)
    variance = mean / (1 + data.exposure)
    return _of_both_observations(inspected, monitored=np.array([variance, mean, mean]))


def posteriors_under_draws(component: Component, campaign: Campaign, samples: OuterSamples) -> Posteriors:
    """Return the posteriors when the prior is a fit's draws, whose two halves are the two sets of points.

    Each draw is weighted by its likelihood, whose logarithm is linear in the data:

        inspected:  Σ_ij pair_counts_ij log P_ij
        monitored:  Σ_j (events_j log βλ_j − exposure_j βλ_j)
    """
    from preposterior_kernels.campaign.posteriors import by_draws

    data = _simulate_data(component, campaign, samples)
    draws = scaled_draws(component).T.copy()
    log_probabilities = _log_transition_probabilities(component, campaign.gap)
    inspected = by_draws(data.pair_counts, log_probabilities, draws, samples.is_in_first_half)

    statistics = np.hstack([data.events, -data.exposure])
    coefficients = np.vstack([np.log(draws), draws])
    monitored = by_draws(statistics, coefficients, draws, samples.is_in_first_half)
    return _of_both_observations(inspected, monitored)


def _simulate_data(component: Component, campaign: Campaign, samples: OuterSamples) -> _Data:
    from preposterior_kernels.campaign.simulation import simulate

    # The kernel's unit of time is the gap between inspections.
    scaled_gap = campaign.gap / component.prior_rates
    rates_per_gap = samples.true_rates * scaled_gap
    start = campaign.start.probabilities(component.states)
    pair_counts, monitored = simulate(
        rates_per_gap, samples.unit_seeds, start, campaign.units, campaign.inspections, campaign.renew
    )
    return _Data(pair_counts, events=monitored[:, 0], exposure=monitored[:, 1] * scaled_gap)


def _of_both_observations(inspected: Floats, monitored: Floats) -> Posteriors:
    """Join two arrays (moment, sample, transition), whose moments are in the order of the fields of `Posteriors`."""
    moments = np.array([inspected, monitored])
    return Posteriors(variance=moments[:, 0], mean=moments[:, 1], independent_mean=moments[:, 2])


@lru_cache(maxsize=64)
def _log_transition_probabilities(component: Component, gap: float) -> Floats:
    """Return log exp(Q × gap), entry by entry, for each draw. The shape is (state before × state after, draw)."""
    rates = scaled_draws(component) / component.prior_rates
    probabilities = np.maximum(component.chain.transitions(rates, 0.0, gap), _SMALLEST_PROBABILITY)
    return np.log(probabilities).reshape(len(rates), -1).T.copy()


@lru_cache(maxsize=16)
def korobov_lattice(dimensions: int, points: int) -> Floats:
    """Return the Korobov lattice (dimension, point) with the least worst-case error for smooth periodic functions.

    With n points and the multiplier a, point k is k (1, a, a², …) / n modulo 1. The error is judged by a weighted form
    of the criterion P₂ (Sloan and Joe, "Lattice Methods for Multiple Integration"): the mean over the points of
    Π_d (1 + 6 B₂(x_d)), where B₂(x) = x² − x + 1/6.
    """
    multipliers = range(1, min(points // 2, _MULTIPLIER_LIMIT), 2)
    lattices = (_lattice(multiplier, dimensions, points) for multiplier in multipliers)
    return min(lattices, key=_worst_case_error)


def _lattice(multiplier: int, dimensions: int, points: int) -> Floats:
    generating_vector = [pow(multiplier, dimension, points) for dimension in range(dimensions)]
    return np.outer(generating_vector, np.arange(points)) % points / points


def _worst_case_error(lattice: Floats) -> float:
    bernoulli_polynomial = lattice**2 - lattice + 1 / 6
    error = (1 + 6 * bernoulli_polynomial).prod(axis=0).mean()
    return round(float(error), _ERROR_DECIMALS)
