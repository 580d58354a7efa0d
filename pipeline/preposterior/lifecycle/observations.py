"""What an inspection can have seen of a component's transitions, and what a simulation may have missed of them.

Transition j ends the stay in state j, and the states fall from the best one to 0.
"""

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.model.component import Component

# An inspection finds only a component's state, but monitoring also gives the times of its transitions.
OBSERVATIONS = ("state", "monitored")
LIKE_STATES = "like-states"
# An outcome that was simulated fewer times than this is rare.
FEW_SAMPLES = 10


def has_left(component: Component) -> Flags:
    """Tell for each (state, transition) whether a component in that state has made that transition."""
    states = np.arange(component.states)[:, None]
    transitions = np.arange(1, component.states)
    return states < transitions


def has_begun(component: Component) -> Flags:
    """Tell for each (state, transition) whether a component in that state has begun the transition's stay."""
    states = np.arange(component.states)[:, None]
    transitions = np.arange(1, component.states)
    return states <= transitions


def unseen(component: Component, count: Floats, possible: Flags) -> tuple[Floats, Floats]:
    """Return the effect that one more sample of a rare outcome would have on the probabilities and the values.

    `count` has the number of samples that found each state, and `possible` tells which states can be found. Both are
    (inspection, state), and so is the effect on the probabilities. The effect on the values is (inspection,
    observation, transition), in units where the prior's β is 1.

    The effect is 0 except where an outcome that can happen was seen fewer than ten times. There the replicates may all
    agree and yet be wrong, so the effect is added to their standard error.
    """
    samples = count.sum(axis=-1, keepdims=True)
    rare = possible & (count < FEW_SAMPLES)

    # The probabilities add up to 1, so a rare state also casts doubt on a state that has nearly all the samples.
    nearly_always = count > samples - FEW_SAMPLES
    doubtful = rare | (rare.any(axis=-1, keepdims=True) & nearly_always)
    probability_effect = np.where(doubtful, 1.0, 0.0)

    left = has_left(component)
    can_have_left = (possible[..., None] & left).any(axis=-2)
    count_left = np.where(left, count[..., None], 0).sum(axis=-2)
    few_left = can_have_left & (count_left < FEW_SAMPLES)
    few_stayed = can_have_left & ~few_left & rare[..., 1:]

    # A sample adds the square of the shift in its posterior mean of βλ. That mean is (α + 1) β / (β + T) after a stay
    # of length T. A very short stay shifts it by 1, and the longest of n stays has β / (β + T) near n^(−1/α).
    alpha = component.prior_shapes
    short_stay_effect = np.where(few_left, 1.0, 0.0)
    long_stay_shift = alpha - (alpha + 1) * samples ** (-1 / alpha)
    state_effect = np.where(few_stayed, long_stay_shift**2, short_stay_effect)
    # The monitored value is a sum over only the samples that have made the transition.
    monitored_effect = short_stay_effect
    value_effect = np.stack([state_effect, monitored_effect], axis=-2)

    return probability_effect / samples, value_effect / samples[..., None]
