"""Exact importance within a module, which is a tabulated function of independent inputs."""

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel

# These index the second axis of the effects.
_PROBABILITY = 0
_MEAN_SIZE = 1


@kernel
def effects(table: Integers, before: Floats, after: Floats, values: Floats, outer: Floats) -> Floats:
    """Return the probability and the mean size of a change in φ, when one input changes from its value a to b.

    `table` (i, a, j) holds the index of the module's value. Its middle axis is the input that changes, and i and j are
    the joint values of the inputs before and after it. Their probabilities are `before` (point, i) and `after`
    (point, j). The result is (point, 2, a, b):

        effects[a, b] = Σ_ij before[i] after[j] outer[table[i, a, j], table[i, b, j]]

    So `outer` holds the same effects for a change in the module's own value. If it is empty, the module is φ itself and
    has these `values`.
    """
    points = len(before)
    input_values = table.shape[1]
    is_root = outer.size == 0
    effect = np.zeros((points, 2, input_values, input_values))
    for point in range(points):
        for a in range(input_values):
            for b in range(a):
                probability = 0.0
                mean_size = 0.0
                for i in range(len(table)):
                    with_a = table[i, a]
                    with_b = table[i, b]
                    for j in range(len(with_a)):
                        if with_a[j] == with_b[j]:
                            continue
                        weight = before[point, i] * after[point, j]
                        if is_root:
                            probability += weight
                            mean_size += weight * abs(values[with_a[j]] - values[with_b[j]])
                        else:
                            probability += weight * outer[point, _PROBABILITY, with_a[j], with_b[j]]
                            mean_size += weight * abs(outer[point, _MEAN_SIZE, with_a[j], with_b[j]])
                effect[point, _PROBABILITY, a, b] = probability
                effect[point, _PROBABILITY, b, a] = probability
                effect[point, _MEAN_SIZE, a, b] = mean_size
                effect[point, _MEAN_SIZE, b, a] = mean_size
    return effect
