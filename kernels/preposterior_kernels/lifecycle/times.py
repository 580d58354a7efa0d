"""Where a component's transitions fall among fixed inspection times."""

import numpy as np

from preposterior_kernels.jit import Floats, Indices, kernel, step


@step
def _is_even(times: Floats) -> bool:
    """Whether each time is nearer to its own place on an even grid than to any other."""
    gap, even = (times[-1] - times[0]) / (len(times) - 1), True
    for g in range(len(times)):
        even &= abs(times[g] - times[0] - g * gap) < 0.4 * gap
    return even


@kernel
def exits_at_times(stays: Floats, times: Floats) -> Indices:
    """For each transition of one component, how many of the rising `times` come before it: (replicate, row, sample)."""
    replicates, rows, count = stays.shape
    size = 1
    while size <= len(times):
        size *= 2
    padded, even = np.full(size, np.inf), len(times) > 1 and _is_even(times)
    for g in range(len(times)):
        padded[g] = abs(times[g])
    exits, clock = np.zeros(stays.shape, np.int32), np.empty(count)
    # Floats that are not negative order as their bits do, and bisecting with a sign mask mispredicts no branch.
    grid_bits, clock_bits = padded.view(np.int64), clock.view(np.int64)
    for r in range(replicates):
        for row in range(rows - 1, -1, -1):
            found, line = exits[r, row], stays[r, row]
            for i in range(count):
                clock[i] = line[i] + (clock[i] if row < rows - 1 else 0.0)
            if even:
                first, last, scale = times[0], len(times) - 1.0, (len(times) - 1) / (times[-1] - times[0])
                for i in range(count):
                    found[i] = np.int32(min(max((clock[i] - first) * scale + 0.5, 0.0), last))
            # On an even grid, one comparison with the nearest time is all that is left.
            half = 1 if even else size // 2
            while half:
                for i in range(count):
                    found[i] += half & (grid_bits[np.uint32(found[i] + half - 1)] - clock_bits[i]) >> 63
                half //= 2
    return exits
