"""Sums over a table of a function of independent inputs. `table` (before, value, after) has one input in the middle."""

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel


@kernel
def effects(table: Integers, before: Floats, after: Floats, values: Floats, outer: Floats) -> Floats:
    """(point, 2, a, b): the probability and the mean size of a change in φ, when the input changes from a to b.

    `before` and `after` (point, …) are the probabilities of the other inputs, and `outer` is the same as the result
    but for the table's own value. If that is empty, the table is φ itself and has these `values`.
    """
    points, size = len(before), table.shape[1]
    out = np.zeros((points, 2, size, size))
    for p in range(points):
        for a in range(size):
            for b in range(a):
                chance = mean = 0.0
                for i in range(len(table)):
                    one, other = table[i, a], table[i, b]
                    for j in range(len(one)):
                        if one[j] != other[j]:
                            weight = before[p, i] * after[p, j]
                            chance += weight * (outer[p, 0, one[j], other[j]] if outer.size else 1.0)
                            change = outer[p, 1, one[j], other[j]] if outer.size else values[one[j]] - values[other[j]]
                            mean += weight * abs(change)
                out[p, 0, a, b] = out[p, 0, b, a] = chance
                out[p, 1, a, b] = out[p, 1, b, a] = mean
    return out
