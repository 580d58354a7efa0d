"""What an inspection teaches about one component, from the moments of its rates in each state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.estimation.jackknife import Estimate, jackknife, ratio
from preposterior.estimation.labelling import Estimates
from preposterior.lifecycle.observations import FEW_SAMPLES, has_begun
from preposterior.model.component import Component

FEWEST_SAMPLES = 30


@dataclass(frozen=True)
class Bins:
    """Statistics with the leading axes (`leave_one_out`, inspection), in units where each prior's β is 1."""

    count: Floats  # (…, state): samples, or probabilities if exact
    mean: Floats  # (…, state, transition)
    variance: Floats  # (…, observation, state, transition)
    value: Floats  # (…, observation, transition)

    @property
    def probability(self) -> Floats:
        return np.asarray(self.count / self.count.sum(axis=-1, keepdims=True))

    @property
    def known(self) -> NDArray[np.bool_]:
        """(inspection, state): where there is enough to condition on."""
        return np.asarray(self.count[0] >= (FEWEST_SAMPLES if len(self.count) > 1 else 1e-250))

    def widened(self, component: Component, squares: Sequence[Floats]) -> "Bins":
        """With more observations between the two, each of which includes the component's own state.

        `squares` (…, state, transition) are the sums of (posterior mean − prior mean)² under each.
        """
        if not squares:
            return self
        more = np.stack(squares, axis=-3)
        around_prior = self.variance[..., :1, :, :] + (self.mean - component.prior_shapes)[..., None, :, :] ** 2
        variance = around_prior - ratio(more, self.count[..., None, :, None])
        value = more.sum(axis=-2) / self.count.sum(axis=-1)[..., None, None]
        places = [1] * len(squares)
        return replace(
            self,
            variance=np.insert(self.variance, places, variance, -3),
            value=np.insert(self.value, places, value, -2),
        )


def fresh_stays(component: Component, bins: Bins) -> tuple[Floats, Floats]:
    """One sample's effect on the mean and on the variance of βλ (inspection, state, transition), or 0.

    At a late inspection, the few paths with a short stay can hold most of E[λ²], and the replicates may all miss them.
    So it counts where all the samples together weigh less than ten of those. The best state has no such paths.
    """
    shape, count = component.prior_shapes, bins.count[0][..., None]
    most, below_best = (shape + 1) * (shape + 2), np.arange(component.states)[:, None] < component.states - 1
    sparse = count * (bins.variance[0, :, 0] + bins.mean[0] ** 2) < FEW_SAMPLES * most
    each = (sparse & below_best & has_begun(component)) / np.maximum(count, 1)
    return (shape + 1) * each, most * each


def thin_tails(component: Component, count: Floats, cdf: Floats, rates: tuple[float, ...]) -> Floats:
    """The same for a CDF (inspection, state, transition, rate): its ends rest on the shortest and the longest stays."""
    from scipy.special import gammaincc

    count, states = np.maximum(count, 1)[..., None, None], np.arange(component.states)[:, None, None]
    transitions, scaled = np.arange(1, component.states)[:, None], component.prior_rates[:, None] * np.array(rates)
    most = gammaincc(component.prior_shapes[:, None] + 1, scaled)
    upper = (count * (1 - cdf) < FEW_SAMPLES * most) & (states <= transitions) & (states < component.states - 1)
    lower = (count * cdf < FEW_SAMPLES) & (states == transitions)
    return np.asarray(np.maximum(upper * most, lower) * (scaled > 0) / count)


def losses(component: Component, value: Floats, floor: Floats, dimensions: tuple[str, ...]) -> Estimates:
    """`loss`, `value` and `monitoring_gain` from values (`leave_one_out`, …, observation, transition).

    The observations start with `state` and end with `monitored`.
    """
    scale = component.prior_rates**-2.0
    worth = jackknife(value, debias=True).at_least(floor)
    gain = jackknife(value[..., -1, :] - value[..., 0, :], debias=True).at_least(floor[..., 0, :])
    both = (*dimensions, "observation", "transition")
    return {
        "loss": (both, Estimate(component.prior_shapes - worth.value, worth.error).times(scale)),
        "value": (both, worth.times(scale)),
        "monitoring_gain": ((*dimensions, "transition"), gain.times(scale)),
    }
