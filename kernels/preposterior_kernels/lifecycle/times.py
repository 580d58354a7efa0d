"""The search for where a component's transitions fall among fixed inspection times."""

import numpy as np

from preposterior_kernels.jit import Floats, Indices, kernel, step

# A time that is within this share of a gap from its place on an even grid is nearer to that place than to any other.
_EVEN_TOLERANCE = 0.4
_SIGN_BIT = 63


@step
def _is_nearly_even(times: Floats) -> bool:
    """Return whether each of two or more rising times is near its own place on an even grid."""
    gap = (times[-1] - times[0]) / (len(times) - 1)
    is_even = True
    for index in range(len(times)):
        is_even &= abs(times[index] - times[0] - index * gap) < _EVEN_TOLERANCE * gap
    return is_even


@kernel
def exits_at_times(stays: Floats, times: Floats) -> Indices:
    """Count how many of the rising `times` come strictly before each transition of one component.

    `stays` and the result are (replicate, row, sample). The search is a branchless bisection of all samples at once.
    On an even grid it starts from the nearest time, and then one comparison is all that is left.
    """
    replicates, rows, samples = stays.shape
    is_even = len(times) > 1 and _is_nearly_even(times)

    # The bisection needs a grid whose size is a power of two, and which ends in an infinity.
    grid_size = 1
    while grid_size <= len(times):
        grid_size *= 2
    grid = np.full(grid_size, np.inf)
    for index in range(len(times)):
        grid[index] = abs(times[index])  # A time of −0.0 would have its sign bit set.

    exits = np.zeros(stays.shape, np.int32)
    exit_time = np.empty(samples)
    # Floats that are not negative order as their bits do, and bisecting with a sign mask mispredicts no branch.
    grid_bits = grid.view(np.int64)
    exit_time_bits = exit_time.view(np.int64)
    for replicate in range(replicates):
        for row in range(rows - 1, -1, -1):
            times_before = exits[replicate, row]
            stay = stays[replicate, row]
            for i in range(samples):
                entry_time = exit_time[i] if row < rows - 1 else 0.0
                exit_time[i] = stay[i] + entry_time

            if is_even:
                first_time = times[0]
                last_index = len(times) - 1.0
                gaps_per_unit_time = (len(times) - 1) / (times[-1] - times[0])
                for i in range(samples):
                    nearest = (exit_time[i] - first_time) * gaps_per_unit_time + 0.5
                    times_before[i] = np.int32(min(max(nearest, 0.0), last_index))
                stride = 1
            else:
                stride = grid_size // 2

            while stride != 0:
                for i in range(samples):
                    # An unsigned index spares Numba's check for a negative one.
                    probe = np.uint32(times_before[i] + stride - 1)
                    ones_if_earlier = (grid_bits[probe] - exit_time_bits[i]) >> _SIGN_BIT
                    times_before[i] += stride & ones_if_earlier
                stride //= 2
    return exits
