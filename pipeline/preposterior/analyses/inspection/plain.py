"""The `plain` method: the paper's own steps. It draws every λ and takes sample variances within each state."""

from collections.abc import Iterator

import numpy as np

from preposterior.analyses.inspection.bins import Bins
from preposterior.arrays import Floats
from preposterior.estimation.jackknife import REPLICATES, leave_one_out, ratio
from preposterior.estimation.sample_sizes import ChunkSizes, power_below
from preposterior.lifecycle.paths import Block, Exits, Group, first_rows, plain_blocks
from preposterior.model.component import Component


def chunk_sizes(rows: int, rates: int) -> ChunkSizes:
    """The chunks fix the random streams, so they must not depend on any grid."""
    return ChunkSizes(32, power_below(2**14 / rows))


def seconds_per_row(inspections: int, rates: int) -> float:
    return 3e-8 + 5e-9 * inspections


def blocks(group: Group, span: range, seed: int) -> Iterator[Block]:
    return plain_blocks(group, span, seed)


class Tally:
    """One component's sums over blocks of paths."""

    def __init__(self, component: Component, group: Group, inspections: int, rates: tuple[float, ...] = ()) -> None:
        self._component = component
        self._first = int(first_rows(group)[group.index(component)])
        self._edges = component.prior_rates[:, None] * np.array(rates)
        leading, steps = (REPLICATES, inspections, component.states), component.states - 1
        self._moments = np.zeros((*leading, 3 * steps + 1))
        self._histograms = np.zeros((*leading, steps, len(rates) + 1)) if rates else np.zeros(0)

    def add(self, block: Block, exits: Exits, when: Floats) -> None:
        from preposterior_kernels.inspection.plain import add_histograms, add_rates

        assert block.rates is not None
        shape, rate = self._component.prior_shapes, self._component.prior_rates
        add_rates(block.rates, block.stays, exits, when, self._first, shape, rate, self._moments)
        if self._edges.size:
            add_histograms(block.rates, exits, self._first, self._edges, self._histograms)

    def moments(self) -> Floats:
        return self._moments

    def cdfs(self) -> Floats:
        """(replicate, inspection, state, transition, rate)"""
        return self._histograms[..., :-1].cumsum(axis=-1)


def bins(component: Component, moments: Floats) -> Bins:
    """Equation 2: the loss is Σ_x P(x) Var(λ | x)."""
    sums = leave_one_out(moments)
    count = sums[..., 0]
    mean, square, watched = (ratio(sums[..., column::3], count[..., None]) for column in (1, 2, 3))
    variance = np.stack([square - mean**2, watched], axis=-3)
    loss = (count[..., None, :, None] * variance).sum(axis=-2) / count.sum(axis=-1)[..., None, None]
    return Bins(count, mean, variance, component.prior_shapes - loss)


def cdf(component: Component, count: Floats, cdfs: Floats, rates: tuple[float, ...]) -> Floats:
    """The share of the kept draws at or below each rate."""
    return ratio(cdfs, count[..., None, None])
