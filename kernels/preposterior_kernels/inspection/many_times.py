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

_BLOCK_SAMPLES = 512


@routine
def _add_running_sums(differences: Floats, running: Floats, sums: Floats) -> None:
    """Add to `sums` (time, state, column) what `bins.running_sums` makes of one replicate's differences.

    The rows of all the arrays are padded to whole lanes. `running` is scratch space for one lane.
    """
    times, states, width = sums.shape
    stride = states * width
    for origin in range(0, stride, LANES):
        for lane in range(LANES):
            running[lane] = 0.0
        is_failed_state = origin < width
        for done in range(times):
            if is_failed_state:
                time = done
                add_lanes(running, 0, differences, origin + time * stride, -1.0)
            else:
                time = times - 1 - done
                add_lanes(running, 0, differences, origin + (time + 1) * stride, 1.0)
            add_lanes(sums, origin + time * stride, running, 0, 1.0)


@routine
def _copy_columns(source: Floats, columns: int, target: Floats) -> None:
    times, states, _ = source.shape
    for time in range(times):
        for state in range(states):
            for column in range(columns):
                target[time, state, column] = source[time, state, column]


@routine
def _take_logarithms(block: Floats) -> None:
    for row in range(block.shape[1]):
        values = block[0, row]
        for i in range(len(values)):
            values[i] = log(values[i])


@routine
def _fill_stays(log_uniforms: Floats, shape: Floats, rate: Floats, stays: Floats) -> None:
    """Fill a block of one replicate with the Lomax stays T = β (u^(−1/α) − 1), given log u."""
    for row in range(len(shape)):
        source = log_uniforms[0, row]
        target = stays[0, row]
        exponent = -1 / shape[row]
        beta = rate[row]
        for i in range(len(target)):
            target[i] = beta * expm1(exponent * source[i])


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
    do not depend on which chunks or cells share a call. `differences` is scratch space for one replicate of each cell.
    It must come from `lanes.zero_rows`.
    """
    cells, replicates, _, states, columns = out.shape
    flat_differences = differences.reshape(-1)
    sums = np.zeros((cells, len(times), states, differences.shape[-1]))
    running = np.empty(LANES)
    for replicate in range(replicates):
        for cell in range(cells):
            _copy_columns(out[cell, replicate], columns, sums[cell])
        for chunk in range(len(bounds) - 1):
            for i in range(len(flat_differences)):
                flat_differences[i] = 0.0
            stop = bounds[chunk + 1]
            for start in range(bounds[chunk], stop, _BLOCK_SAMPLES):
                log_uniforms = uniforms(direction, scramble[replicate], start, min(_BLOCK_SAMPLES, stop - start))
                _take_logarithms(log_uniforms)
                stays = np.empty(log_uniforms.shape)
                for cell in range(cells):
                    _fill_stays(log_uniforms, shapes[cell], rates[cell], stays)
                    add_moments(stays, exits_at_times(stays, times), 0, rates[cell], differences[cell])
            for cell in range(cells):
                _add_running_sums(differences[cell], running, sums[cell])
        for cell in range(cells):
            _copy_columns(sums[cell], columns, out[cell, replicate])
