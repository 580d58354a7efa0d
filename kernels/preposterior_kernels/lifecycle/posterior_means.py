"""Looks up what the time and all the states of an inspection say about each rate."""

import numpy as np

from preposterior_kernels.jit import Flags, Floats, Integers, kernel, step
from preposterior_kernels.numerics.elementary import exp


@step
def _cubic(table: Floats, node: int, column: int, weights: tuple[float, float, float, float]) -> float:
    before = weights[0] * table[node - 1, column] + weights[1] * table[node, column]
    return float(before + weights[2] * table[node + 1, column] + weights[3] * table[node + 2, column])


@kernel
def look_up(
    table: Floats, columns: Integers, first: Integers, position: Floats, states: Integers, critical: Flags
) -> tuple[Floats, Floats]:
    """Interpolate `table` (node, column) at each sample's position among its nodes.

    Component k in state x has its log hazard in column `columns[k, x]`, and then four numbers for each transition.
    Returns the critical components' shares of their total hazard (sample, component), and those numbers
    (4, sample, row).
    """
    samples, components = states.shape
    share, out = np.zeros((samples, components)), np.empty((4, samples, first[-1]))
    for i in range(samples):
        place = min(max(position[i], 1.0), len(table) - 3.0)
        node = int(place)
        f = place - node
        outer, inner = f * (f - 1) / 6, (f + 1) * (f - 2) / 2
        weights = -outer * (f - 2), inner * (f - 1), -inner * f, outer * (f + 1)
        total = 0.0
        for k in range(components):
            column = columns[k, states[i, k]]
            if critical[i, k]:
                share[i, k] = exp(_cubic(table, node, column, weights))
                total += share[i, k]
            for row in range(first[k], first[k + 1]):
                for number in range(4):
                    column += 1
                    out[number, i, row] = _cubic(table, node, column, weights)
        for k in range(components):
            share[i, k] /= total
    return share, out
