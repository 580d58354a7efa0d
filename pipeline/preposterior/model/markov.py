"""Transition probabilities of a continuous-time Markov chain."""

import math

import numpy as np

from preposterior.arrays import Floats


def transitions(generator: Floats, time: float) -> Floats:
    """exp(Q t) for generators (…, state, state).

    The series is that of a matrix with no negative entry, and each squaring is followed by making the rows add up to
    1. So nothing cancels when rates coincide, and no error grows when they are far apart or t is long.
    """
    size, fastest = generator.shape[-1], float(-np.diagonal(generator, 0, -2, -1).min())
    squarings = max(math.ceil(math.log2(fastest * time * size)), 0) if fastest * time else 0
    shifted = (generator + fastest * np.eye(size)) * (time / 2.0**squarings)
    power = np.broadcast_to(np.eye(size), generator.shape)
    for term in range(16, 0, -1):
        power = np.eye(size) + shifted @ power / term
    for _ in range(squarings):
        power = power / power.sum(axis=-1, keepdims=True)
        power = power @ power
    return np.asarray(power / power.sum(axis=-1, keepdims=True))


def occupation(generator: Floats, time: float) -> Floats:
    """∫ exp(Q s) ds from 0 to t: the expected time in each state, from each state."""
    size, fastest = generator.shape[-1], float(-np.diagonal(generator, 0, -2, -1).min())
    doublings = max(math.ceil(math.log2(4 * fastest * time)), 0) if fastest * time else 0
    step, spent = time / 2.0**doublings, np.broadcast_to(np.eye(size), generator.shape)
    for term in range(14, 1, -1):
        spent = np.eye(size) + generator @ spent * (step / term)
    spent, power = spent * step, transitions(generator, step)
    for _ in range(doublings):
        spent, power = spent + power @ spent, power @ power
        power /= power.sum(axis=-1, keepdims=True)
    return np.asarray(spent)
