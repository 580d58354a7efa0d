"""The outer samples of the nested simulation: the true rates of each simulated fleet, and its other random numbers.

All the campaigns of a stage take the same outer samples. These common random numbers make their differences precise.
Rates are in units where the prior's β is 1, so they are βλ.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Flags, Floats
from preposterior.estimation.monte_carlo.jackknife import REPLICATES
from preposterior.model.component import Component

# A rate is kept above this, so that its logarithm and the mean stay are finite.
_SMALLEST_RATE = 1e-300
_SOBOL_STREAM = 0


class OuterSamples(NamedTuple):
    """Some simulated fleets. The samples of each replicate come in turn."""

    true_rates: Floats  # (sample, transition)
    weights: Floats  # (sample,): the prior's density ÷ the density from which the rates were drawn
    unit_seeds: NDArray[np.uint64]  # (sample,): the seed of the paths of the fleet's units
    lattice_shifts: Floats  # (sample, transition): the random shift of the inner loop's independent lattice
    is_in_first_half: Flags  # (sample,): whether the true rates are in the first half of a fit's draws


def outer_samples(component: Component, span: range, seed: int, *, from_draws: bool) -> OuterSamples:
    """Return the samples for this span of points of each replicate's scrambled Sobol sequence.

    The true rates come from the component's gamma priors, or with `from_draws` are picked from its fit's draws.
    """
    uniforms = _sobol_points(component.states - 1, span, seed)
    if from_draws:
        draws = scaled_draws(component)
        picked = (uniforms[:, 0] * len(draws)).astype(np.int64)
        true_rates = draws[picked]
        weights = np.ones(len(picked))
    else:
        true_rates, weights = _oversample_slow_rates(component, uniforms)

    generator = np.random.default_rng([span.start, seed])
    unit_seeds = generator.bit_generator.random_raw(len(uniforms))
    lattice_shifts = generator.random(uniforms.shape)
    is_in_first_half = uniforms[:, 0] < 0.5
    return OuterSamples(np.ascontiguousarray(true_rates), weights, unit_seeds, lattice_shifts, is_in_first_half)


def scaled_draws(component: Component) -> Floats:
    """Return a fit's draws as βλ (draw, transition). An odd one is left out, so that they form two equal halves."""
    assert component.draws is not None
    rates = component.draws.rates
    even_count = len(rates) // 2 * 2
    return np.maximum(rates[:even_count] * component.prior_rates, _SMALLEST_RATE)


def _sobol_points(dimensions: int, span: range, seed: int) -> Floats:
    """Return uniforms with the shape (replicate × point, dimension)."""
    from preposterior_kernels.numerics import sobol

    scrambles = sobol.scrambles(seed, _SOBOL_STREAM, dimensions, REPLICATES)
    uniforms = sobol.uniforms(sobol.directions(dimensions), scrambles, span.start, len(span))
    return uniforms.transpose(0, 2, 1).reshape(-1, dimensions)


def _oversample_slow_rates(component: Component, uniforms: Floats) -> tuple[Floats, Floats]:
    """Draw βλ (sample, transition) from the gamma priors by importance sampling, and return it with its weights.

    Most of a large campaign's loss comes from the rare fleets in which one slow stay hides the transitions after it.
    So a uniform u gives the prior's quantile at g(u) = u² (2 − u), which favours slow rates, and has the weight
    g'(u) = u (4 − 3u). The transition to the worst state hides no other, and is drawn from its prior as it is.
    """
    from scipy.special import gammaincinv

    last_transition = uniforms[:, 0]
    earlier = uniforms[:, 1:]
    probabilities = np.column_stack([last_transition, earlier**2 * (2 - earlier)])
    weights = (earlier * (4 - 3 * earlier)).prod(axis=1)
    rates = np.maximum(gammaincinv(component.prior_shapes, probabilities), _SMALLEST_RATE)
    return rates, weights
