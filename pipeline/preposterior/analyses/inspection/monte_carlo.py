"""The `monte-carlo` method: Rao-Blackwellised, randomised quasi-Monte Carlo.

It gains on the source's algorithms in three ways.

1. It never draws λ. Given a whole stay T, λ is Gamma(α + 1, β + T). So with y = β / (β + T),

       E[βλ | T] = (α + 1) y        E[(βλ)² | T] = (α + 1)(α + 2) y²

   and the sums of y and y² over a bin give the posterior's moments.
2. A path changes bins only at its transitions, so it is added to a difference array over the inspections.
3. The stays come from scrambled Sobol points.

The moments of a bin are a row of columns: the count, and then Σ y and Σ y² for each transition in turn.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from preposterior.analyses.inspection.bins import Bins, prior_cdf, scaled_rates
from preposterior.analyses.inspection.method import SimulationMethod, cdfs_name, moments_name
from preposterior.arrays import Floats
from preposterior.engine.protocol import Sums
from preposterior.estimation.monte_carlo.jackknife import REPLICATES, Estimate, jackknife, leave_one_out, ratio
from preposterior.estimation.monte_carlo.sample_sizes import ChunkSizes, power_below
from preposterior.lifecycle.observations import FEW_SAMPLES, has_begun, has_left
from preposterior.lifecycle.paths import Exits, Group, PathBlock, first_rows, log_totals, sobol_blocks
from preposterior.model.component import Component
from preposterior.model.priors import Prior

# A full chunk draws about this many stays in each replicate.
_STAYS_PER_CHUNK = 2**20
# Masked sums beat a difference array up to so many inspections × transitions, in blocks of at least so many samples.
_MOST_MASKED_SUMS = 15
_FEWEST_MASKED_SAMPLES = 128

# A table of a distribution function ends at the longest stay that can be drawn, or once it is within this of 1.
_NEGLIGIBLE_TAIL = 1e-17


@dataclass(frozen=True)
class MonteCarlo(SimulationMethod):
    """The method that sums the posterior's moments given each path, over Sobol points."""

    is_seeded_by_chunk = False
    draws_rates = False

    def chunk_sizes(self, rows: int, rate_count: int) -> ChunkSizes:
        return _chunk_sizes(rows, rate_count)

    def seconds_per_row(self, inspections: int, rate_count: int) -> float:
        return 1e-8 * _relative_cost(rate_count)

    def blocks(self, group: Group, span: range, seed: int, stream: int = 0) -> Iterator[PathBlock]:
        return sobol_blocks(group, span, seed, stream)

    def tally(self, component: Component, group: Group, inspections: int, rates: tuple[float, ...]) -> "StayTally":
        return StayTally(component, group, inspections, rates)

    def bins(self, component: Component, moments: Floats) -> Bins:
        return bins_from_totals(component, leave_one_out(moments))

    def cdf(self, component: Component, bins: Bins, cdf_sums: Floats, rates: tuple[float, ...]) -> Estimate:
        """Average the gamma distribution functions P(λ ≤ rate | T) over each bin."""
        averages = ratio(leave_one_out(cdf_sums), bins.count[..., None, None])
        # A state says nothing of a stay that has not begun, so that rate keeps its prior.
        cdf = jackknife(np.where(has_begun(component)[..., None], averages, prior_cdf(component, rates)))
        return cdf.at_least(_tail_floor(component, bins, cdf.value, rates))


@lru_cache
def _chunk_sizes(rows: int, rate_count: int) -> ChunkSizes:
    """The cells of a sweep share one object, which is then pickled once for each task."""
    return ChunkSizes(first=32, largest=power_below(_STAYS_PER_CHUNK / rows / _relative_cost(rate_count)))


def _relative_cost(rate_count: int) -> float:
    """Return the cost of a path with distribution functions at so many rates, as a multiple of its cost with none."""
    return 1 + rate_count / 8


def _column_count(component: Component) -> int:
    return 1 + 2 * len(component.priors)


class StayTally:
    """A `Tally` of functions of one component's stays, which it keeps as difference arrays over the inspections."""

    def __init__(self, component: Component, group: Group, inspections: int, rates: tuple[float, ...] = ()) -> None:
        from preposterior_kernels.numerics.lanes import zero_rows

        self._component = component
        self._rates = rates
        self._first_row = int(first_rows(group)[group.index(component)])
        self._has_few_bins = inspections * len(component.priors) <= _MOST_MASKED_SUMS
        leading_shape = (REPLICATES, inspections + 1, component.states)
        self._moment_differences = zero_rows(leading_shape, _column_count(component))
        self._cdf_differences: list[Floats] = []
        if rates:
            self._cdf_differences = [np.zeros((*leading_shape, len(rates))) for _ in component.priors]

    def add(self, block: PathBlock, exits: Exits, times: Floats) -> None:
        from preposterior_kernels.inspection.bins import add_cdfs, add_moments, add_moments_directly

        beta = self._component.prior_rates
        samples = block.stays.shape[2]
        if self._has_few_bins and samples >= _FEWEST_MASKED_SAMPLES:
            add_moments_directly(block.stays, exits, self._first_row, beta, self._moment_differences)
        else:
            add_moments(block.stays, exits, self._first_row, beta, self._moment_differences)
        for transition, differences in enumerate(self._cdf_differences):
            table = cdf_table(self._component.priors[transition], self._rates)
            add_cdfs(block.stays, exits, self._first_row, beta, transition, table.cdfs, table.spacing, differences)

    def moments(self) -> Floats:
        """Return the moments (replicate, inspection, state, column)."""
        from preposterior_kernels.inspection.bins import running_sums

        return running_sums(self._moment_differences, _column_count(self._component))

    def sums(self) -> Sums:
        from preposterior_kernels.inspection.bins import running_sums

        sums = {moments_name(self._component): self.moments()}
        if self._rates:
            by_transition = [running_sums(differences, len(self._rates)) for differences in self._cdf_differences]
            sums[cdfs_name(self._component)] = np.stack(by_transition, axis=3)
        return sums


class _CdfTable(NamedTuple):
    """P(λ ≤ rate | T) at the nodes log(1 + T / β) = −spacing, 0, spacing, …"""

    cdfs: Floats  # (node, rate)
    spacing: float


@lru_cache(maxsize=64)
def cdf_table(prior: Prior, rates: tuple[float, ...], stays: int = 1) -> _CdfTable:
    """Tabulate the distribution function given the total T of some stays. Cubic interpolation is right to 1e-9."""
    from scipy.special import gammainc, gammainccinv

    posterior_shape = prior.shape + stays
    scaled = prior.rate * np.array(rates)
    least_positive = min(scaled[scaled > 0], default=1.0)
    certain_from = math.log(gammainccinv(posterior_shape, _NEGLIGIBLE_TAIL) / least_positive)
    end = min(max(certain_from, 0), np.logaddexp(0, log_totals(prior.shape, stays)[0]))

    spacing = 0.015 / math.sqrt(posterior_shape)
    # A cubic needs nodes on both sides of a point, so the table goes a little beyond each end.
    nodes = spacing * np.arange(-1, end / spacing + 5)
    with np.errstate(over="ignore"):
        cdfs = gammainc(posterior_shape, np.exp(nodes)[:, None] * scaled)
    return _CdfTable(cdfs, spacing)


def _tail_floor(component: Component, bins: Bins, cdf: Floats, rates: tuple[float, ...]) -> Floats:
    """Return the effect of one more extreme path on the `cdf`, in the tails that hold less than ten such paths would.

    The upper tail rests on the shortest stays, of which one adds at most P(λ > rate | T = 0). The lower tail rests on
    the longest stays, of which one adds at most 1. The `cdf` and the result are (inspection, state, transition, rate).
    """
    from scipy.special import gammaincc

    count = np.maximum(bins.total_count, 1)[..., None, None]
    states = np.arange(component.states)[:, None, None]
    transitions = np.arange(1, component.states)[:, None]
    scaled = scaled_rates(component, rates)

    short_stay_tail = gammaincc(component.prior_shapes[:, None] + 1, scaled)
    can_be_short = (states <= transitions) & (states < component.states - 1)
    upper_tail_is_thin = count * (1 - cdf) < FEW_SAMPLES * short_stay_tail
    upper_effect = np.where(can_be_short & upper_tail_is_thin, short_stay_tail, 0.0)

    # Only the stay that is still going on can be of any length.
    can_be_long = states == transitions
    lower_tail_is_thin = count * cdf < FEW_SAMPLES
    effect = np.where(can_be_long & lower_tail_is_thin, 1.0, upper_effect)
    # At a rate of 0 the distribution function is exactly 0.
    return np.where(scaled > 0, effect / count, 0.0)


def values_from_totals(component: Component, totals: Floats) -> Floats:
    """Return the values (…, observation, transition) of the state and of monitoring, from moments (…, state, column).

    The first is the variance between the bins' means of βλ, and the second is E[y²; the stay has ended].
    """
    from preposterior_kernels.inspection.bins import values

    flat_totals = np.ascontiguousarray(totals).reshape(-1, *totals.shape[-2:])
    flat_values = values(flat_totals, component.prior_shapes)
    return flat_values.reshape(*totals.shape[:-2], *flat_values.shape[1:])


def bins_from_totals(component: Component, totals: Floats) -> Bins:
    """Return the bins from moments (1 + replicate, inspection, state, column) that are `leave_one_out` totals.

    Under monitoring, the posterior is a gamma whose shape a is α + 1 if the stay has ended, and α if it has not. A
    gamma's variance is its mean square ÷ (a + 1), and the state x tells a. So the mean posterior variance in a bin is

        E[(βλ)² | x] / (a + 1)
    """
    alpha = component.prior_shapes
    averages = ratio(totals, totals[..., :1])
    mean = (alpha + 1) * averages[..., 1::2]
    mean_square = (alpha + 1) * (alpha + 2) * averages[..., 2::2]

    state_variance = mean_square - mean**2
    monitored_shape = np.where(has_left(component), alpha + 1, alpha)
    monitored_variance = mean_square / (monitored_shape + 1)
    variance = np.stack([state_variance, monitored_variance], axis=-3)

    # A stay that has not begun keeps its prior, whose mean and variance are both α.
    begun = has_begun(component)
    return Bins(
        count=totals[..., 0],
        mean=np.where(begun, mean, alpha),
        variance=np.where(begun, variance, alpha),
        value=values_from_totals(component, totals),
    )
