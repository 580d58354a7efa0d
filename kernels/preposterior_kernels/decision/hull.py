"""Writes a belief as a mixture of given points, so that the mixture of their values is as great as it can be.

The least cost is concave in the belief. So any mixture of lower bounds at the points is a lower bound at the belief.
The best mixture solves a small linear programme (Hauskrecht, 2000), of which the sawtooth bound takes one pivot. The
revised simplex method starts from the corners, which are the first points, and every basis on the way is a valid
mixture.
"""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Floats, Integers, fused, merged, routine

# Two beliefs are the same if none of their probabilities differ by more.
_SAME = 1e-12
_LEAST_PIVOT = 1e-9
# This is the price of a state that the belief rules out. It keeps every point that allows that state out of the basis.
_PROHIBITIVE = 1e100
_LEAST_GAIN = 1e-13


class Mixture(NamedTuple):
    """The first `len(vertices) // 2` terms are a basis, and the others are the corners. The rest is scratch space."""

    vertices: Integers
    weights: Floats
    inverse: Floats
    prices: Floats
    column: Floats
    gains: Floats


@merged
def new_mixture(states: int, most_points: int) -> Mixture:
    return Mixture(
        np.empty(2 * states, np.int64),
        np.empty(2 * states),
        np.empty((states, states)),
        np.empty(states),
        np.empty(states),
        np.empty(most_points),
    )


@routine
def find_point(points: Floats, count: int, belief: Floats) -> int:
    """Return which of the first `count` points (state, point) is this belief, or −1."""
    telling = 0
    for state in range(len(belief)):
        if abs(belief[state] - 0.5) < abs(belief[telling] - 0.5):
            telling = state
    for point in range(count):
        if abs(points[telling, point] - belief[telling]) > _SAME:
            continue
        state = 0
        while state < len(belief) and abs(points[state, point] - belief[state]) <= _SAME:
            state += 1
        if state == len(belief):
            return point
    return -1


@routine
def mix(points: Floats, count: int, values: Floats, belief: Floats, mixture: Mixture) -> None:
    """Fill in the best mixture of the first `count` points (state, point) that makes this belief."""
    states = len(belief)
    for state in range(states):
        mixture.vertices[state] = state
        mixture.vertices[states + state] = state
        mixture.weights[state] = 0.0
        mixture.weights[states + state] = 0.0
    same_point = find_point(points, count, belief)
    if same_point >= 0:
        mixture.vertices[0] = same_point
        mixture.weights[0] = 1.0
        return

    scale = 0.0
    for state in range(states):
        scale = max(scale, abs(values[state]))
        mixture.weights[state] = belief[state]
        mixture.prices[state] = values[state] if belief[state] > 0 else _PROHIBITIVE
        for other in range(states):
            mixture.inverse[state, other] = 1.0 if other == state else 0.0
    for _ in range(4 * states + 8):
        entering = _most_gainful(points, count, values, mixture)
        if mixture.gains[entering] <= _LEAST_GAIN * scale or not _pivot(points, entering, mixture):
            break
    _make_exact(points, belief, mixture)


@fused
def _most_gainful(points: Floats, count: int, values: Floats, mixture: Mixture) -> int:
    """Return the point whose value is furthest above the plane through the basis."""
    gains = mixture.gains
    for point in range(count):
        gains[point] = values[point]
    for state in range(len(points)):
        price = mixture.prices[state]
        for point in range(count):
            gains[point] -= price * points[state, point]
    best = 0
    greatest = gains[0]
    for point in range(1, count):
        if gains[point] > greatest:
            best = point
            greatest = gains[point]
    return best


@routine
def _pivot(points: Floats, entering: int, mixture: Mixture) -> bool:
    """Bring a point into the basis, and return whether that could be done."""
    states = len(points)
    column = mixture.column
    leaving = -1
    amount = np.inf
    for row in range(states):
        total = 0.0
        for state in range(states):
            total += mixture.inverse[row, state] * points[state, entering]
        column[row] = total
        if total > _LEAST_PIVOT and mixture.weights[row] < amount * total:
            leaving = row
            amount = mixture.weights[row] / total
    if leaving < 0:
        return False
    for state in range(states):
        mixture.inverse[leaving, state] /= column[leaving]
        mixture.prices[state] += mixture.gains[entering] * mixture.inverse[leaving, state]
    for row in range(states):
        if row == leaving:
            continue
        mixture.weights[row] = max(mixture.weights[row] - amount * column[row], 0.0)
        for state in range(states):
            mixture.inverse[row, state] -= column[row] * mixture.inverse[leaving, state]
    mixture.weights[leaving] = amount
    mixture.vertices[leaving] = entering
    return True


@routine
def _make_exact(points: Floats, belief: Floats, mixture: Mixture) -> None:
    """Undo any error from an ill-conditioned basis: shrink the mixture until it fits, and give the corners the rest."""
    states = len(belief)
    mixed = mixture.column
    shrinkage = 1.0
    for state in range(states):
        mixed[state] = 0.0
        for row in range(states):
            mixed[state] += mixture.weights[row] * points[state, mixture.vertices[row]]
        if mixed[state] > belief[state] + _SAME:
            shrinkage = min(shrinkage, belief[state] / mixed[state])
    for state in range(states):
        mixture.weights[state] *= shrinkage
        left_over = belief[state] - shrinkage * mixed[state]
        mixture.weights[states + state] = left_over if left_over > _SAME else 0.0
