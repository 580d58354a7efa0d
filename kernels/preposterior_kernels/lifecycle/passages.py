"""The probabilities of the passages of a jump chain, as `lifecycle.jump_chain` describes it, for many sets of rates."""

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel

# So many sets of rates go through the chain side by side.
_LANES = 128


@kernel
def passage_probabilities(
    edge_start: Integers, target: Integers, rate_row: Integers, multiplicity: Floats, next_node: Integers, rates: Floats
) -> Floats:
    """Return the probabilities (replicate, passage, sample), for `rates` (replicate, row, sample) in any one unit."""
    replicates, _, samples = rates.shape
    nodes = len(edge_start) - 1
    probabilities = np.zeros((replicates, len(next_node), samples))
    # The last row takes what has passed the last level.
    mass = np.zeros((nodes + 1, _LANES))
    per_rate = np.empty(_LANES)
    for replicate in range(replicates):
        for first in range(0, samples, _LANES):
            lanes = min(_LANES, samples - first)
            for i in range(lanes):
                mass[0, i] = 1.0
            for node in range(nodes):
                for i in range(lanes):
                    per_rate[i] = 0.0
                for edge in range(edge_start[node], edge_start[node + 1]):
                    rate = rates[replicate, rate_row[edge], first:]
                    count = multiplicity[edge]
                    for i in range(lanes):
                        per_rate[i] += count * rate[i]
                here = mass[node]
                for i in range(lanes):
                    per_rate[i] = here[i] / per_rate[i]
                    here[i] = 0.0
                for edge in range(edge_start[node], edge_start[node + 1]):
                    rate = rates[replicate, rate_row[edge], first:]
                    count = multiplicity[edge]
                    following = target[edge]
                    if following < 0:
                        passed = probabilities[replicate, -1 - following, first:]
                        for i in range(lanes):
                            passed[i] += count * rate[i] * per_rate[i]
                        following = next_node[-1 - following]
                    there = mass[following]
                    for i in range(lanes):
                        there[i] += count * rate[i] * per_rate[i]
    return probabilities
