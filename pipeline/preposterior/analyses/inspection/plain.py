"""The `plain` method, which draws every λ and takes its sample variance within each state.

These are the steps of Algorithms 3.1, 5.1 and 6.1 in Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate
systems", with independent random numbers.

The moments of a bin are a row of columns. The count comes first. Then each transition in turn has Σ βλ, Σ (βλ)², and
the sum of the posterior variances that monitoring would have left.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from preposterior.analyses.inspection.bins import Bins, mean_cdf, scaled_rates
from preposterior.analyses.inspection.method import SimulationMethod, cdfs_name, moments_name
from preposterior.arrays import Floats
from preposterior.engine.protocol import Sums
from preposterior.estimation.monte_carlo.jackknife import REPLICATES, Estimate, leave_one_out, ratio
from preposterior.estimation.monte_carlo.sample_sizes import ChunkSizes, power_below
from preposterior.lifecycle.paths import Exits, Group, PathBlock, first_rows, plain_blocks
from preposterior.model.component import Component

# A full chunk draws about this many stays in each replicate.
_STAYS_PER_CHUNK = 2**14
_COLUMNS_PER_TRANSITION = 3


@dataclass(frozen=True)
class Plain(SimulationMethod):
    """The method that sums drawn rates, over independent paths."""

    is_seeded_by_chunk = True
    draws_rates = True

    def chunk_sizes(self, rows: int, rate_count: int) -> ChunkSizes:
        # The chunks fix the random numbers, so they must not depend on any grid.
        return ChunkSizes(first=32, largest=power_below(_STAYS_PER_CHUNK / rows))

    def seconds_per_row(self, inspections: int, rate_count: int) -> float:
        return 3e-8 + 5e-9 * inspections

    def blocks(self, group: Group, span: range, seed: int, stream: int = 0) -> Iterator[PathBlock]:
        return plain_blocks(group, range(span.start + stream * len(span), span.stop + stream * len(span)), seed)

    def tally(self, component: Component, group: Group, inspections: int, rates: tuple[float, ...]) -> "RateTally":
        return RateTally(component, group, inspections, rates)

    def bins(self, component: Component, moments: Floats) -> Bins:
        """Take sample moments in each bin. By the source's equation 2, the loss is Σ_x P(x) Var(λ | x)."""
        totals = leave_one_out(moments)
        count = totals[..., 0]
        bin_size = count[..., None]
        mean = ratio(totals[..., 1::_COLUMNS_PER_TRANSITION], bin_size)
        mean_square = ratio(totals[..., 2::_COLUMNS_PER_TRANSITION], bin_size)
        monitored_variance = ratio(totals[..., 3::_COLUMNS_PER_TRANSITION], bin_size)

        variance = np.stack([mean_square - mean**2, monitored_variance], axis=-3)
        summed_variance = (count[..., None, :, None] * variance).sum(axis=-2)
        loss = summed_variance / count.sum(axis=-1)[..., None, None]
        return Bins(count=count, mean=mean, variance=variance, value=component.prior_shapes - loss)

    def cdf(self, component: Component, bins: Bins, cdf_sums: Floats, rates: tuple[float, ...]) -> Estimate:
        """Take the empirical distribution function: the share of a bin's draws that are at or below each rate."""
        return mean_cdf(bins, cdf_sums, rates)


class RateTally:
    """A `Tally` of one component's drawn rates. It counts them in a histogram whose edges are the `rates`."""

    def __init__(self, component: Component, group: Group, inspections: int, rates: tuple[float, ...]) -> None:
        self._component = component
        self._first_row = int(first_rows(group)[group.index(component)])
        self._edges = scaled_rates(component, rates)
        transitions = len(component.priors)
        leading_shape = (REPLICATES, inspections, component.states)
        self._moments = np.zeros((*leading_shape, 1 + _COLUMNS_PER_TRANSITION * transitions))
        self._histograms: Floats | None = None
        if rates:
            self._histograms = np.zeros((*leading_shape, transitions, len(rates) + 1))

    def add(self, block: PathBlock, exits: Exits, times: Floats) -> None:
        from preposterior_kernels.inspection.plain import add_histograms, add_rates

        assert block.rates is not None
        alpha = self._component.prior_shapes
        beta = self._component.prior_rates
        add_rates(block.rates, block.stays, exits, times, self._first_row, alpha, beta, self._moments)
        if self._histograms is not None:
            add_histograms(block.rates, exits, self._first_row, self._edges, self._histograms)

    def sums(self) -> Sums:
        sums = {moments_name(self._component): self._moments}
        if self._histograms is not None:
            # The last class of a histogram has the draws above every edge.
            sums[cdfs_name(self._component)] = self._histograms[..., :-1].cumsum(axis=-1)
        return sums
