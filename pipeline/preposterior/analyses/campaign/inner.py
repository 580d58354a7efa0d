"""One campaign's simulated data sets, and the posterior of each. See `preposterior_kernels.campaign.posteriors`."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.model.component import Component
from preposterior.model.markov import transitions


class Campaign(NamedTuple):
    units: int
    inspections: int
    horizon: float
    renew: bool


class Worlds(NamedTuple):
    """What all campaigns share, by sample: βλ and its weight, the units' seeds, and the inner loop's shifts."""

    truth: Floats
    weight: Floats
    seeds: NDArray[np.uint64]
    shifts: Floats
    in_first: NDArray[np.bool_]


@lru_cache(maxsize=16)
def lattice(dimensions: int, points: int) -> Floats:
    """The Korobov lattice (dimension, point) with the least worst-case error for smooth periodic functions."""

    def of(generator: int) -> Floats:
        return np.outer([pow(generator, d, points) for d in range(dimensions)], np.arange(points)) % points / points

    def error(own: Floats) -> float:
        return round(float((1 + 6 * (own**2 - own + 1 / 6)).prod(axis=0).mean()), 12)

    return min(map(of, range(1, min(points // 2, 512), 2)), key=error)


def even_draws(component: Component) -> Floats:
    """βλ (draw, transition), an even number of them."""
    assert component.draws is not None
    return np.maximum(component.draws.rates[: len(component.draws.rates) // 2 * 2] * component.prior_rates, 1e-300)


@lru_cache(maxsize=64)
def _log_chances(component: Component, gap: float) -> Floats:
    """(state before × state after, draw)"""
    rates, generator = (
        even_draws(component) / component.prior_rates,
        np.zeros((len(even_draws(component)), *[component.states] * 2)),
    )
    states = np.arange(1, component.states)
    generator[:, states, states], generator[:, states, states - 1] = -rates, rates
    return np.log(np.maximum(transitions(generator, gap), 1e-300)).reshape(len(rates), -1).T.copy()


def posteriors(component: Component, campaign: Campaign, worlds: Worlds, points: int, *, by_draws: bool) -> Floats:
    """(observation, 3, sample, transition): the variance and the two means of βλ."""
    from preposterior_kernels.campaign import posteriors as kernels
    from preposterior_kernels.campaign.simulation import simulate

    gap = campaign.horizon / campaign.inspections / component.prior_rates
    counts, paths = simulate(worlds.truth * gap, worlds.seeds, campaign.units, campaign.inspections, campaign.renew)
    moves, exposure = paths[:, 0], paths[:, 1] * gap
    if by_draws:
        draws, seen = even_draws(component).T.copy(), _log_chances(component, campaign.horizon / campaign.inspections)
        pairs = (counts, seen), (np.hstack([moves, -exposure]), np.vstack([np.log(draws), draws]))
        return np.array([kernels.by_draws(data, features, draws, worlds.in_first) for data, features in pairs])
    shape, own = component.prior_shapes, lattice(len(gap), points)
    mean = (shape + moves) / (1 + exposure)
    return np.array(
        [kernels.by_lattice(counts, worlds.truth, worlds.shifts, shape, gap, own), [mean / (1 + exposure), mean, mean]]
    )
