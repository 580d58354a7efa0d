"""The event queue of Algorithm 6.1 in Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate systems".

Components step down in time order until the system has reached every level. The queue is a binary heap in two arrays:
`due` holds the time of each working component's next transition, and `owner` holds that component.
"""

import numpy as np

from preposterior_kernels.jit import Floats, Indices, Integers, kernel, step
from preposterior_kernels.structure.evaluation import Program, evaluate_nodes, set_state


@step
def _sift_down(due: Floats, owner: Integers, size: int, position: int) -> None:
    """Restore the heap of the first `size` events, after the event at `position` has become later."""
    time = due[position]
    component = owner[position]
    child = 2 * position + 1
    while child < size:
        right_is_earlier = child + 1 < size and due[child + 1] < due[child]
        # Either child is as likely as the other, so a branch here would be mispredicted.
        child += right_is_earlier
        if due[child] >= time:
            break
        due[position] = due[child]
        owner[position] = owner[child]
        position = child
        child = 2 * child + 1
    due[position] = time
    owner[position] = component


@kernel
def exits_at_levels(stays: Floats, first: Integers, program: Program, levels: Floats) -> tuple[Indices, Floats]:
    """Simulate the inspections at falling `levels`, each of which is made when φ first is that low.

    `stays` (replicate, row, sample) and `first` are laid out as `lifecycle.stays` describes. Returns how many
    inspections come before each transition (replicate, row, sample), and the inspections' times
    (replicate, sample, level). The transition that sets off an inspection comes before it. A level that is never
    reached has an infinite time.
    """
    replicates, _, samples = stays.shape
    components = len(first) - 1
    exits = np.full(stays.shape, len(levels), np.int32)
    inspection_times = np.full((replicates, samples, len(levels)), np.inf)
    state = np.empty(components, np.int64)
    owner = np.empty(components, np.int64)
    due = np.empty(components)
    values = np.empty(program.size)
    values_when_new = np.empty(program.size)
    for k in range(components):
        state[k] = first[k + 1] - first[k]
    evaluate_nodes(program, state, values_when_new)

    for replicate in range(replicates):
        for sample in range(samples):
            # Start from a new system, with each component's first transition in the heap.
            for node in range(len(values_when_new)):
                values[node] = values_when_new[node]
            for k in range(components):
                state[k] = first[k + 1] - first[k]
                owner[k] = k
                due[k] = stays[replicate, first[k + 1] - 1, sample]
            for position in range(components // 2 - 1, -1, -1):
                _sift_down(due, owner, components, position)

            working = components
            levels_reached = 0
            while working > 0 and levels_reached < len(levels):
                k = owner[0]
                state[k] -= 1
                row = first[k] + state[k]
                exits[replicate, row, sample] = levels_reached
                level = set_state(program, values, k, state[k])
                while levels_reached < len(levels) and level <= levels[levels_reached]:
                    inspection_times[replicate, sample, levels_reached] = due[0]
                    levels_reached += 1
                if state[k] != 0:
                    due[0] += stays[replicate, row - 1, sample]
                else:
                    # A failed component leaves the heap, and the last event takes its place.
                    working -= 1
                    due[0] = due[working]
                    owner[0] = owner[working]
                _sift_down(due, owner, working, 0)
    return exits, inspection_times
