"""Sums at a grid of fixed inspection times, from Sobol points, for several cells and chunks in one call.

A cell of a sweep may have only a few thousand samples. A call for each step of each chunk would then take longer than
the samples do, and would hold the GIL meanwhile.
"""

import numpy as np

from preposterior_kernels.inspection.bins import add_moments
from preposterior_kernels.jit import Floats, Integers, Words, kernel, routine
from preposterior_kernels.lifecycle.times import exits_at_times
from preposterior_kernels.numerics.elementary import expm1, log
from preposterior_kernels.numerics.lanes import LANES, add_lanes
from preposterior_kernels.numerics.sobol import uniforms

# A block of this many samples for each cell stays in the processor's cache.
_BLOCK_SAMPLES = 512
_BLOCK_SAMPLES_IN_A_BATCH = 128


@routine
def _move_running_sums(differences: Floats, running: Floats, sums: Floats) -> None:
    """Add to `sums` (cell, time, state, column) what `bins.running_sums` makes of the differences, and clear those.

    The rows of all the arrays are padded to whole lanes. `running` is scratch space for a row of each state.
    """
    cells, times, states, width = sums.shape
    stride = states * width
    for cell in range(cells):
        first_difference = cell * (times + 1) * stride
        first_sum = cell * times * stride
        for k in range(stride):
            running[k] = 0.0
        for time in range(times):
            for k in range(0, width, LANES):
                add_lanes(running, k, differences, first_difference + time * stride + k, -1.0)
                add_lanes(sums, first_sum + time * stride + k, running, k, 1.0)
            # The states other than the failed one are summed from the last time back.
            from_last = times - 1 - time
            for k in range(width, stride, LANES):
                add_lanes(running, k, differences, first_difference + (from_last + 1) * stride + k, 1.0)
                add_lanes(sums, first_sum + from_last * stride + k, running, k, 1.0)
        of_cell = differences[first_difference : first_difference + (times + 1) * stride]
        for k in range(len(of_cell)):
            of_cell[k] = 0.0


@routine
def _copy_columns(source: Floats, columns: int, target: Floats) -> None:
    times, states, _ = source.shape
    for time in range(times):
        for state in range(states):
            for column in range(columns):
                target[time, state, column] = source[time, state, column]


@routine
def _fill_stays(points: Floats, shapes: Floats, rates: Floats, unit_stays: Floats, stays: Floats) -> None:
    """Fill `stays` (cell, row, sample) with the Lomax stays T = β (u^(−1/α) − 1), and `unit_stays` with T / β.

    The uniforms u in `points` (row, sample) are replaced by their logarithms.
    """
    for row in range(len(points)):
        logarithms = points[row]
        for i in range(len(logarithms)):
            logarithms[i] = log(logarithms[i])
        for cell in range(len(shapes)):
            exponent = -1 / shapes[cell, row]
            beta = rates[cell, row]
            unit_row = unit_stays[cell, row]
            scaled_row = stays[cell, row]
            for i in range(len(logarithms)):
                unit_row[i] = expm1(exponent * logarithms[i])
            for i in range(len(logarithms)):
                scaled_row[i] = beta * unit_row[i]


@kernel
def add_chunks(
    direction: Words,
    scramble: Words,
    bounds: Integers,
    shapes: Floats,
    rates: Floats,
    times: Floats,
    differences: Floats,
    out: Floats,
) -> None:
    """Add the paths of some chunks to the sums `out` (cell, replicate, time, state, column) of `bins.add_moments`.

    The cells differ only in their priors, whose `shapes` and `rates` are (cell, transition). They share their Sobol
    points, which are made once. `direction` has a row for each transition, and `scramble` is (replicate, transition, 1,
    word).

    Chunk c has the points from `bounds[c]` to `bounds[c + 1]`. Each chunk is summed alone and then added, so the bits
    do not depend on which chunks or cells share a call. `differences` (cell, time + 1, state, column) is scratch space.
    It must come from `lanes.zero_rows`.
    """
    cells, replicates, _, states, columns = out.shape
    transitions = states - 1
    width = differences.shape[-1]
    flat_differences = differences.reshape(-1)
    sums = np.zeros((cells, len(times), states, width))
    running = np.empty(states * width)
    unit_rates = np.ones(transitions)
    block_samples = _BLOCK_SAMPLES if cells == 1 else _BLOCK_SAMPLES_IN_A_BATCH
    for replicate in range(replicates):
        for cell in range(cells):
            _copy_columns(out[cell, replicate], columns, sums[cell])
        for chunk in range(len(bounds) - 1):
            stop = bounds[chunk + 1]
            for start in range(bounds[chunk], stop, block_samples):
                samples = min(block_samples, stop - start)
                # The kernels below take the cells where they would otherwise take the replicates.
                unit_stays = np.empty((cells, transitions, samples))
                stays = np.empty((cells, transitions, samples))
                points = uniforms(direction, scramble[replicate], start, samples)
                _fill_stays(points[0], shapes, rates, unit_stays, stays)
                add_moments(unit_stays, exits_at_times(stays, times), 0, unit_rates, differences)
            _move_running_sums(flat_differences, running, sums)
        for cell in range(cells):
            _copy_columns(sums[cell], columns, out[cell, replicate])
