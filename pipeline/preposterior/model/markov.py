"""Transition probabilities and occupation times of a continuous-time Markov chain, by scaling and squaring.

Both functions halve the time until a short Taylor series is accurate, sum that series by Horner's rule, and then double
the time back.
"""

import math

import numpy as np

from preposterior.arrays import Floats

_TRANSITION_TERMS = 16
_OCCUPATION_TERMS = 14
# A stack of at least so many matrices with at most so many states is multiplied faster along the stack.
_FEWEST_STACKED = 256
_MOST_STATES_STACKED = 5


def _is_tall_stack(matrices: Floats) -> bool:
    return matrices.shape[-1] <= _MOST_STATES_STACKED and math.prod(matrices.shape[:-2]) >= _FEWEST_STACKED


def stacked(matrices: Floats) -> Floats:
    """Return matrices (…, row, column) in the order in memory in which `product` is fastest."""
    return np.asfortranarray(matrices) if _is_tall_stack(matrices) else matrices


def product(left: Floats, right: Floats) -> Floats:
    """Return `left @ right`, for matrices that are `stacked`."""
    if _is_tall_stack(left):
        return np.asarray(np.einsum("...ij,...jk->...ik", left, right, order="F"))
    return left @ right


def transitions(generator: Floats, time: float) -> Floats:
    """Return the transition matrices exp(Q t) for generators Q (…, state, state), in the same shape.

    With q the fastest rate of leaving a state, Q + q I has no negative entry, so nothing cancels in its series even
    when rates coincide. For a step h, exp((Q + q I) h) is exp(Q h) times the number exp(q h), and making the rows add
    up to 1 removes that factor. The rows are normalised again after each squaring, so that no error grows when the
    rates are far apart or t is long.
    """
    states = generator.shape[-1]
    identity = np.eye(states)
    fastest_rate = _fastest_exit_rate(generator)
    halvings = _halvings_to_reach_one(fastest_rate * time * states)
    step = time / 2.0**halvings

    shifted = stacked((generator + fastest_rate * identity) * step)
    matrix = np.broadcast_to(identity, generator.shape)
    for term in range(_TRANSITION_TERMS, 0, -1):
        matrix = _plus_identity(product(shifted, matrix) / term)

    for _ in range(halvings):
        matrix = _normalise_rows(matrix)
        matrix = product(matrix, matrix)
    return np.ascontiguousarray(_normalise_rows(matrix))


def occupation(generator: Floats, time: float, decay: float = 0.0) -> Floats:
    """Return the expected time spent in each state up to t, from each state, as (…, starting state, state).

    A moment s counts exp(−δ s), where δ is the `decay`. So with A = Q − δ I, this is M(t) = ∫ exp(A s) ds from 0 to t.
    For a short step h, M(h) = h Σ (A h)^n / (n + 1)!, and the step is doubled by M(2h) = M(h) + exp(A h) M(h).
    """
    identity = np.eye(generator.shape[-1])
    halvings = _halvings_to_reach_one(4 * (_fastest_exit_rate(generator) + decay) * time)
    discounted = stacked(generator - decay * identity)
    step = time / 2.0**halvings

    series = np.broadcast_to(identity, generator.shape)
    for term in range(_OCCUPATION_TERMS, 1, -1):
        series = _plus_identity(product(discounted, series) * (step / term))
    time_spent = series * step

    transition_matrix = transitions(generator, step)
    for doubling in range(halvings):
        time_spent = time_spent + math.exp(-decay * step * 2.0**doubling) * product(transition_matrix, time_spent)
        transition_matrix = _normalise_rows(product(transition_matrix, transition_matrix))
    return np.ascontiguousarray(time_spent)


def _plus_identity(matrices: Floats) -> Floats:
    """Add 1 to each diagonal in place, which keeps the order in memory."""
    for state in range(matrices.shape[-1]):
        matrices[..., state, state] += 1
    return matrices


def _fastest_exit_rate(generator: Floats) -> float:
    """Return the greatest rate of leaving any state, over all the generators."""
    return float(-np.diagonal(generator, axis1=-2, axis2=-1).min())


def _halvings_to_reach_one(size: float) -> int:
    """Return how often a number that is not negative must be halved to be at most 1."""
    if size == 0:
        return 0
    return max(math.ceil(math.log2(size)), 0)


def _normalise_rows(matrix: Floats) -> Floats:
    return np.asarray(matrix / matrix.sum(axis=-1, keepdims=True))
