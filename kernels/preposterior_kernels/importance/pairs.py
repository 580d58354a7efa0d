"""Exact importance within a module, by walking its decision diagram along two paths at once.

The *effects* of two nodes in one layer are the probability that φ differs between the paths that go on from them, and
the mean size of the difference. An array of effects is (pair, 2 × point), with all the probabilities before the sizes.
"""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel, step


class Effects(NamedTuple):
    """The effects of the pairs (u, v) of one layer's nodes, with u < v. They are held in one of three ways.

    - In an inner layer, the v that go with u are `partners[start[u] : start[u + 1]]`, which rise. The pair's position
      there is its row in `rows`.
    - Terminals have an empty `start`. Row u × terminals + v is that of the pair.
    - The terminals of φ itself have no `rows` either, since their effects follow from their `values`.
    """

    start: Integers
    partners: Integers
    rows: Floats
    values: Floats  # (terminal,)


@step
def _add_effects(effects: Effects, first: int, second: int, weights: Floats, out: Floats) -> None:
    """Add the effects of two different nodes, times `weights` (point,), to `out` (2 × point,)."""
    points = len(weights)
    u = min(first, second)
    v = max(first, second)
    if len(effects.start) > 0:
        row = effects.start[u]
        end = effects.start[u + 1]
        while end - row > 1:
            middle = (row + end) >> 1
            if effects.partners[middle] <= v:
                row = middle
            else:
                end = middle
    elif len(effects.rows) > 0:
        row = u * len(effects.values) + v
    else:
        size = effects.values[v] - effects.values[u]
        for point in range(points):
            out[point] += weights[point]
            out[points + point] += weights[point] * size
        return
    for point in range(points):
        out[point] += weights[point] * effects.rows[row, point]
        out[points + point] += weights[point] * effects.rows[row, points + point]


@kernel
def pair_effects(children: Integers, start: Integers, partners: Integers, weights: Floats, below: Effects) -> Floats:
    """Return Σ_x weights[x] × the effects of (children[u, x], children[v, x]), for each of some pairs (u, v).

    `start` and `partners` list the pairs, as in `Effects`. `children` (u, x) are nodes of the layer whose effects are
    `below`, and `weights` is (x, point).
    """
    out = np.zeros((len(partners), 2 * weights.shape[1]))
    for u in range(len(children)):
        for pair in range(start[u], start[u + 1]):
            v = partners[pair]
            for x in range(children.shape[1]):
                if children[u, x] != children[v, x]:
                    _add_effects(below, children[u, x], children[v, x], weights[x], out[pair])
    return out
