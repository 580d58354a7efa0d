"""Where a component's transitions fall among fixed inspection times."""

import numpy as np

from preposterior_kernels.jit import Floats, Indices, kernel


@kernel
def exits_at_times(stays: Floats, times: Floats) -> Indices:
    """For each transition of one component, how many of the rising `times` come before it: (replicate, row, sample)."""
    replicates, rows, count = stays.shape
    size = 1
    while size <= len(times):
        size *= 2
    padded = np.full(size, np.inf)
    for g in range(len(times)):
        padded[g] = abs(times[g])
    exits, clock = np.zeros(stays.shape, np.int32), np.empty(count)
    # Floats that are not negative order as their bits do, and bisecting with a sign mask mispredicts no branch.
    grid_bits, clock_bits = padded.view(np.int64), clock.view(np.int64)
    for r in range(replicates):
        clock[:] = 0.0
        for row in range(rows - 1, -1, -1):
            found = exits[r, row]
            for i in range(count):
                clock[i] += stays[r, row, i]
            half = size // 2
            while half:
                for i in range(count):
                    found[i] += half & (grid_bits[np.uint32(found[i] + half - 1)] - clock_bits[i]) >> 63
                half //= 2
    return exits
