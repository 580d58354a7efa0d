"""What an inspection teaches about one component, as statistics of its rates for each state that can be found.

A bin holds the paths that one inspection finds in one state. Every method arrives at the same `Bins`, so all are
finished by the same code. Rates are scaled to βλ, whose prior has the mean α and the variance α.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.estimation.monte_carlo.jackknife import Estimate, jackknife, leave_one_out, ratio
from preposterior.lifecycle.observations import FEW_SAMPLES, has_begun
from preposterior.model.component import Component

# Nothing is reported given a state that has fewer samples than this, or a lower exact probability.
FEWEST_SAMPLES = 30
_LEAST_PROBABILITY = 1e-250

# Along an axis of observations, the component's own state comes first and monitoring comes last.
STATE = 0
MONITORED = -1


@dataclass(frozen=True)
class Bins:
    """The statistics of one component's bins.

    Every array has the leading axes (1 + replicate, inspection), of which the first is that of `leave_one_out`. Exact
    statistics have only one row along it.
    """

    count: Floats  # (…, state): the number of samples, or the exact probability
    mean: Floats  # (…, state, transition): E[βλ | state]
    variance: Floats  # (…, observation, state, transition): E[Var(βλ | observation) | state]
    value: Floats  # (…, observation, transition): Var(E[βλ | observation])

    @property
    def is_exact(self) -> bool:
        return len(self.count) == 1

    @property
    def total_count(self) -> Floats:
        """The counts (inspection, state) of all the replicates together."""
        return self.count[0, ...]

    @property
    def known(self) -> Flags:
        """Flags (inspection, state) for the bins that hold enough to condition on."""
        least_count = _LEAST_PROBABILITY if self.is_exact else FEWEST_SAMPLES
        return self.total_count >= least_count

    def probability(self, floor: Floats) -> Estimate:
        """Estimate the probability (inspection, state) of finding each state, with a `floor` under its error."""
        shares = self.count / self.count.sum(axis=-1, keepdims=True)
        return jackknife(shares).at_least(floor)

    def with_observations(self, component: Component, squared_shifts: Sequence[Floats]) -> Self:
        """Return bins with further observations, just before monitoring. Each must reveal the state x.

        A shift is a posterior mean less the prior mean α. For each observation, `squared_shifts` has the sums of its
        square over the bins, with the shape (…, state, transition). By the law of total variance,

            E[Var(βλ | observation) | x] = E[(βλ − α)² | x] − E[shift² | x]
            value = E[shift²]
        """
        if not squared_shifts:
            return self
        squares = np.stack(squared_shifts, axis=-3)
        state_variance = self.variance[..., STATE, None, :, :]
        state_shift = (self.mean - component.prior_shapes)[..., None, :, :]
        spread_around_prior = state_variance + state_shift**2
        variance = spread_around_prior - ratio(squares, self.count[..., None, :, None])
        value = squares.sum(axis=-2) / self.count.sum(axis=-1)[..., None, None]
        before_last = [MONITORED] * len(squared_shifts)
        return replace(
            self,
            variance=np.insert(self.variance, before_last, variance, axis=-3),
            value=np.insert(self.value, before_last, value, axis=-2),
        )


@dataclass(frozen=True, eq=False)
class Binned:
    """What a simulation has found of one component."""

    bins: Bins
    cdf: Estimate | None  # (inspection, state, transition, rate), if the stage has a grid of rates
    bias: Floats  # (inspection, observation, transition): what the jackknife may have left in the values


class MomentFloors(NamedTuple):
    """The floors (inspection, state, transition) under the standard errors of a bin's mean and variance of βλ."""

    mean: Floats
    variance: Floats


def short_stay_floors(component: Component, bins: Bins) -> MomentFloors:
    """Return the effect that one more path with a very short stay would have on each bin's mean and variance.

    Given such a stay, βλ has the mean α + 1 and the mean square (α + 1)(α + 2). At a late inspection a few such paths
    can hold most of E[λ²], and the replicates may all miss them. So the effect counts where the squares of a whole bin
    add up to less than those of ten such paths. Elsewhere it is 0.
    """
    alpha = component.prior_shapes
    short_stay_mean = alpha + 1
    short_stay_square = short_stay_mean * (alpha + 2)

    count = bins.total_count[..., None]
    mean_square = bins.variance[0, :, STATE] + bins.mean[0] ** 2
    is_sparse = count * mean_square < FEW_SAMPLES * short_stay_square
    can_be_short = has_begun(component)
    # A path that is still in the best state has been there ever since time 0.
    can_be_short[-1] = False

    share_of_one_path = np.where(is_sparse & can_be_short, 1 / np.maximum(count, 1), 0.0)
    return MomentFloors(mean=short_stay_mean * share_of_one_path, variance=short_stay_square * share_of_one_path)


def scaled_rates(component: Component, rates: tuple[float, ...]) -> Floats:
    """Return β × rate, with the shape (transition, rate)."""
    scaled: Floats = component.prior_rates[:, None] * np.array(rates)
    return scaled


def mean_cdf(bins: Bins, cdf_sums: Floats, rates: tuple[float, ...]) -> Estimate:
    """Return each bin's mean (inspection, state, transition, rate) of its paths' distribution functions."""
    cdf = jackknife(ratio(leave_one_out(cdf_sums), bins.count[..., None, None]))
    # The spread of a count under ten is often too small, and that of none is 0. One draw's effect is added there.
    count = np.maximum(bins.total_count, 1)[..., None, None]
    draws_in_tail = np.minimum(cdf.value, 1 - cdf.value) * count
    is_doubtful = (draws_in_tail < FEW_SAMPLES) & (np.array(rates) > 0)
    return cdf.at_least(np.where(is_doubtful, 1 / count, 0.0))


def prior_cdf(component: Component, rates: tuple[float, ...]) -> Floats:
    """Return P(λ ≤ rate) under each prior, with the shape (transition, rate)."""
    from scipy.special import gammainc

    return np.asarray(gammainc(component.prior_shapes[:, None], scaled_rates(component, rates)))
