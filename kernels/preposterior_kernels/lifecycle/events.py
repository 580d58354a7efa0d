"""The event queue of Algorithm 6.1: components step down in time order until the system has reached every level."""

import numpy as np

from preposterior_kernels.jit import Floats, Indices, Integers, kernel, step
from preposterior_kernels.structure.evaluation import Program, move, start


@step
def sift_down(due: Floats, who: Integers, size: int, position: int) -> None:
    """Restore the binary heap of the first `size` events after the one at `position` became later."""
    time, component = due[position], who[position]
    child = 2 * position + 1
    while child < size:
        child += child + 1 < size and due[child + 1] < due[child]
        if due[child] >= time:
            break
        due[position], who[position] = due[child], who[child]
        position, child = child, 2 * child + 1
    due[position], who[position] = time, component


@kernel
def exits_at_levels(stays: Floats, first: Integers, program: Program, levels: Floats) -> tuple[Indices, Floats]:
    """Simulate the inspections at falling `levels`, each made when φ first is that low.

    Returns how many inspections come before each transition (replicate, row, sample), and their times
    (replicate, sample, level). The transition that sets off an inspection comes before it.
    """
    replicates, _, count = stays.shape
    components = len(first) - 1
    exits = np.full(stays.shape, len(levels), np.int32)
    when = np.full((replicates, count, len(levels)), np.inf)
    state, who, due = np.empty(components, np.int64), np.empty(components, np.int64), np.empty(components)
    new, values = np.empty(program.size), np.empty(program.size)
    for k in range(components):
        state[k] = first[k + 1] - first[k]
    start(program, state, new)
    for r in range(replicates):
        for i in range(count):
            for node in range(len(new)):
                values[node] = new[node]
            for k in range(components):
                state[k], who[k], due[k] = first[k + 1] - first[k], k, stays[r, first[k + 1] - 1, i]
            for position in range(components // 2 - 1, -1, -1):
                sift_down(due, who, components, position)
            waiting, reached = components, 0
            while waiting and reached < len(levels):
                k = who[0]
                state[k] -= 1
                row = first[k] + state[k]
                exits[r, row, i] = reached
                level = move(program, values, k, state[k])
                while reached < len(levels) and level <= levels[reached]:
                    when[r, i, reached] = due[0]
                    reached += 1
                if state[k]:
                    due[0] += stays[r, row - 1, i]
                else:
                    waiting -= 1
                    due[0], who[0] = due[waiting], who[waiting]
                sift_down(due, who, waiting, 0)
    return exits, when
