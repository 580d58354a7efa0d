"""The `monte-carlo` method: never draw λ, bin by difference arrays, and take the stays from Sobol points."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from preposterior.analyses.inspection.bins import Bins
from preposterior.arrays import Floats
from preposterior.estimation.jackknife import REPLICATES, leave_one_out, ratio
from preposterior.estimation.sample_sizes import ChunkSizes, power_below
from preposterior.lifecycle.observations import has_begun, has_left
from preposterior.lifecycle.paths import Block, Exits, Group, first_rows, sobol_blocks, sobol_rows
from preposterior.model.component import Component
from preposterior.model.priors import Prior


def chunk_sizes(rows: int, rates: int) -> ChunkSizes:
    return ChunkSizes(32, power_below(2**20 / rows / (1 + rates / 8)))


def seconds_per_row(inspections: int, rates: int) -> float:
    return 1e-8 * (1 + rates / 8)


def blocks(group: Group, span: range, seed: int) -> Iterator[Block]:
    return sobol_blocks(group, span, seed)


def at_few_times(component: Component, times: tuple[float, ...], span: range, seed: int) -> Floats:
    """What a `Tally` of its `blocks` would give as `moments`."""
    from preposterior_kernels.inspection.few_times import add_moments

    out = np.zeros((REPLICATES, len(times), component.states, 2 * component.states - 1))
    priors = component.prior_shapes, component.prior_rates
    add_moments(*sobol_rows((component,), seed), span.start, span.stop, *priors, np.array(times, float), out)
    return out


class Tally:
    """One component's sums over blocks of paths."""

    def __init__(self, component: Component, group: Group, inspections: int, rates: tuple[float, ...] = ()) -> None:
        from preposterior_kernels.numerics.lanes import zero_rows

        self._component, self._rates = component, rates
        self._first = int(first_rows(group)[group.index(component)])
        leading = (REPLICATES, inspections + 1, component.states)
        self._moments = zero_rows(leading, 2 * component.states - 1)
        self._cdfs = [np.zeros((*leading, len(rates))) for _ in component.priors if rates]

    def add(self, block: Block, exits: Exits, when: Floats) -> None:
        from preposterior_kernels.inspection.bins import add_cdfs, add_moments, add_moments_directly

        rates = self._component.prior_rates
        few = (self._moments.shape[1] - 1) * len(rates) <= 15 and block.stays.shape[2] >= 128
        (add_moments_directly if few else add_moments)(block.stays, exits, self._first, rates, self._moments)
        for j, out in enumerate(self._cdfs):
            table, spacing = _cdf_table(self._component.priors[j], self._rates)
            add_cdfs(block.stays, exits, self._first, rates, j, table, spacing, out)

    def moments(self) -> Floats:
        from preposterior_kernels.inspection.bins import running_sums

        return running_sums(self._moments, 2 * self._component.states - 1)

    def cdfs(self) -> Floats:
        """(replicate, inspection, state, transition, rate)"""
        from preposterior_kernels.inspection.bins import running_sums

        return np.stack([running_sums(differences, len(self._rates)) for differences in self._cdfs], axis=3)


@lru_cache(maxsize=64)
def _cdf_table(prior: Prior, rates: tuple[float, ...]) -> tuple[Floats, float]:
    """P(λ ≤ rate | T) on nodes in log(1 + T / β), up to the longest stay that is drawn or that leaves any doubt.

    The spacing keeps cubic interpolation right to about 1e-9.
    """
    from scipy.special import gammainc, gammainccinv

    scaled = prior.rate * np.array(rates)
    certain = math.log(gammainccinv(prior.shape + 1, 1e-17) / min(scaled[scaled > 0], default=1.0))
    spacing = 0.015 / math.sqrt(prior.shape + 1)
    nodes = spacing * np.arange(-1, min(max(certain, 0), 23 / prior.shape, 700) / spacing + 5)
    with np.errstate(over="ignore"):
        return gammainc(prior.shape + 1, np.exp(nodes)[:, None] * scaled), spacing


def values(component: Component, moments: Floats) -> Floats:
    """The values (…, observation, transition) from sums (…, state, column) as `Tally.moments` lays them out."""
    from preposterior_kernels.inspection import bins

    rows = np.ascontiguousarray(moments).reshape(-1, *moments.shape[-2:])
    return bins.values(rows, component.prior_shapes).reshape(*moments.shape[:-2], 2, -1)


def from_moments(component: Component, moments: Floats) -> Bins:
    """Given the stays, βλ has the mean (α + 1) y and the mean square (α + 1)(α + 2) y².

    A monitored variance is E[λ² | x] / (α + 1 + [the state was left]) on average.
    """
    shape, begun, count = component.prior_shapes, has_begun(component), moments[..., 0]
    means = ratio(moments, moments[..., :1])
    mean, square = (shape + 1) * means[..., 1::2], (shape + 1) * (shape + 2) * means[..., 2::2]
    variance = np.stack([square - mean**2, square / (shape + 1 + has_left(component))], axis=-3)
    return Bins(count, np.where(begun, mean, shape), np.where(begun, variance, shape), values(component, moments))


def bins(component: Component, moments: Floats) -> Bins:
    return from_moments(component, leave_one_out(moments))


def cdf(component: Component, count: Floats, cdfs: Floats, rates: tuple[float, ...]) -> Floats:
    """The posterior CDFs, with the prior's where the stay has not begun."""
    from scipy.special import gammainc

    prior = gammainc(component.prior_shapes[:, None], component.prior_rates[:, None] * np.array(rates))
    return np.where(has_begun(component)[..., None], ratio(cdfs, count[..., None, None]), prior)
