"""Table look-up of what the time of an inspection, and all the states found then, say about each rate."""

import numpy as np

from preposterior_kernels.jit import Flags, Floats, Integers, kernel, step
from preposterior_kernels.numerics.elementary import exp

_COLUMNS_PER_TRANSITION = 4


@step
def _interpolate(table: Floats, node: int, column: int, weights: tuple[float, float, float, float]) -> float:
    """Return the weighted sum of a column's entries from node − 1 to node + 2."""
    return float(
        weights[0] * table[node - 1, column]
        + weights[1] * table[node, column]
        + weights[2] * table[node + 1, column]
        + weights[3] * table[node + 2, column]
    )


@kernel
def look_up(
    table: Floats, columns: Integers, first: Integers, position: Floats, states: Integers, critical: Flags
) -> tuple[Floats, Floats]:
    """Interpolate `table` (node, column) by Lagrange's cubic, at each sample's `position` among the nodes.

    Component k in state x has its log hazard in column `columns[k, x]`, followed by four numbers for each of its
    transitions. `states` and `critical` are (sample, component), and `first` is as in `lifecycle.stays`. A position
    beyond the table is moved to its end.

    Returns each critical component's share h_k / Σ h of the critical components' hazards (sample, component), and the
    four numbers (4, sample, row).
    """
    samples, components = states.shape
    share = np.zeros((samples, components))
    numbers = np.empty((_COLUMNS_PER_TRANSITION, samples, first[-1]))
    for sample in range(samples):
        clipped = min(max(position[sample], 1.0), len(table) - 3.0)
        node = int(clipped)
        fraction = clipped - node
        # The two outer nodes' weights have one factor in common, and the two inner nodes' weights another.
        outer = fraction * (fraction - 1) / 6
        inner = (fraction + 1) * (fraction - 2) / 2
        weights = (-outer * (fraction - 2), inner * (fraction - 1), -inner * fraction, outer * (fraction + 1))

        total_hazard = 0.0
        for k in range(components):
            column = columns[k, states[sample, k]]
            if critical[sample, k]:
                hazard = exp(_interpolate(table, node, column, weights))
                share[sample, k] = hazard
                total_hazard += hazard
            for row in range(first[k], first[k + 1]):
                for number in range(_COLUMNS_PER_TRANSITION):
                    column += 1
                    numbers[number, sample, row] = _interpolate(table, node, column, weights)
        for k in range(components):
            share[sample, k] /= total_hazard
    return share, numbers
