"""What an inspection can have seen of a component's transitions."""

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.model.component import Component

OBSERVATIONS = ("state", "monitored")


FEW_SAMPLES = 10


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
    rare = possible & (count < FEW_SAMPLES)
    left = has_left(component)
    few_left = (possible[..., None] & left).any(axis=-2) & ((count[..., None] * left).sum(axis=-2) < FEW_SAMPLES)
    long_stay = (component.prior_shapes - (component.prior_shapes + 1) * samples ** (-1 / component.prior_shapes)) ** 2
    few_stayed = rare[..., 1:] & ~few_left & (possible[..., None] & left).any(axis=-2)
    value = np.stack([few_left + few_stayed * long_stay, few_left], axis=-2)
    uncertain = rare | (rare.any(axis=-1, keepdims=True) & (count > samples - FEW_SAMPLES))
    return uncertain / samples, value / samples[..., None]
