"""What an inspection teaches about one component, from the moments of its rates in each state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.jackknife import Estimate, Floats, jackknife, ratio
from preposterior.analyses.labelling import Estimates
from preposterior.model.component import Component

OBSERVATIONS = ("state", "monitored")
FEWEST_SAMPLES = 30
_FEW = 10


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
        around_prior = self.variance[..., :1, :, :] + (self.mean - component.shapes)[..., None, :, :] ** 2
        variance = around_prior - ratio(more, self.count[..., None, :, None])
        value = more.sum(axis=-2) / self.count.sum(axis=-1)[..., None, None]
        places = [1] * len(squares)
        return replace(
            self,
            variance=np.insert(self.variance, places, variance, -3),
            value=np.insert(self.value, places, value, -2),
        )


def has_left(component: Component) -> NDArray[np.bool_]:
    """(state, transition): whether the transition has happened."""
    return np.arange(component.states)[:, None] < np.arange(1, component.states)


def has_begun(component: Component) -> NDArray[np.bool_]:
    """(state, transition): whether the stay that the transition ends has begun."""
    return np.arange(component.states)[:, None] <= np.arange(1, component.states)


def unseen(component: Component, count: Floats, possible: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """One sample's effect on the probability (inspection, state) and the value (inspection, observation, transition).

    It is 0 except where an outcome that can happen was seen fewer than ten times. There the replicates may all
    agree and yet be wrong, so this is added to their standard error.
    """
    samples = count.sum(axis=-1, keepdims=True)
    rare = possible & (count < _FEW)
    left = has_left(component)
    few_left = (possible[..., None] & left).any(axis=-2) & ((count[..., None] * left).sum(axis=-2) < _FEW)
    long_stay = (component.shapes - (component.shapes + 1) * samples ** (-1 / component.shapes)) ** 2
    few_stayed = rare[..., 1:] & ~few_left & (possible[..., None] & left).any(axis=-2)
    value = np.stack([few_left + few_stayed * long_stay, few_left], axis=-2)
    uncertain = rare | (rare.any(axis=-1, keepdims=True) & (count > samples - _FEW))
    return uncertain / samples, value / samples[..., None]


def fresh_stays(component: Component, bins: Bins) -> tuple[Floats, Floats]:
    """One sample's effect on the mean and on the variance of βλ (inspection, state, transition), or 0.

    At a late inspection, the few paths with a short stay can hold most of E[λ²], and the replicates may all miss them.
    So it counts where all the samples together weigh less than ten of those. The best state has no such paths.
    """
    shape, count = component.shapes, bins.count[0][..., None]
    most, below_best = (shape + 1) * (shape + 2), np.arange(component.states)[:, None] < component.states - 1
    sparse = count * (bins.variance[0, :, 0] + bins.mean[0] ** 2) < _FEW * most
    each = (sparse & below_best & has_begun(component)) / np.maximum(count, 1)
    return (shape + 1) * each, most * each


def thin_tails(component: Component, count: Floats, cdf: Floats, rates: tuple[float, ...]) -> Floats:
    """The same for a CDF (inspection, state, transition, rate): its ends rest on the shortest and the longest stays."""
    from scipy.special import gammaincc

    count, states = np.maximum(count, 1)[..., None, None], np.arange(component.states)[:, None, None]
    transitions, scaled = np.arange(1, component.states)[:, None], component.rates[:, None] * np.array(rates)
    most = gammaincc(component.shapes[:, None] + 1, scaled)
    upper = (count * (1 - cdf) < _FEW * most) & (states <= transitions) & (states < component.states - 1)
    lower = (count * cdf < _FEW) & (states == transitions)
    return np.asarray(np.maximum(upper * most, lower) * (scaled > 0) / count)


def losses(component: Component, value: Floats, floor: Floats, dimensions: tuple[str, ...]) -> Estimates:
    """`loss`, `value` and `monitoring_gain` from values (`leave_one_out`, …, observation, transition).

    The observations start with `state` and end with `monitored`.
    """
    scale = component.rates**-2.0
    worth = jackknife(value, debias=True).at_least(floor)
    gain = jackknife(value[..., -1, :] - value[..., 0, :], debias=True).at_least(floor[..., 0, :])
    both = (*dimensions, "observation", "transition")
    return {
        "loss": (both, Estimate(component.shapes - worth.value, worth.error).times(scale)),
        "value": (both, worth.times(scale)),
        "monitoring_gain": ((*dimensions, "transition"), gain.times(scale)),
    }
