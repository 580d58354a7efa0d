"""Repairable components that cycle through their states, and how critical each is at a sampling event.

A row of measures has φ, then n-birnbaum, p-birnbaum, n-star and p-star for each component, then [φ ≥ level] for
each level.
"""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel, routine, step
from preposterior_kernels.numerics.streams import Streams, exponential, mix, sojourn
from preposterior_kernels.structure.evaluation import Program, move, start

_ROUNDING = 1e-10


class Memo(NamedTuple):
    """The rows of the vectors of states met lately. A system keeps coming back to a few of them."""

    keys: Streams  # (component, state): a vector's code is the sum of its states' keys
    codes: Streams  # (slot,), a power of two
    rows: Floats  # (slot, measure)


@routine
def _measure(program: Program, best: Integers, states: Integers, levels: Floats, values: Floats, row: Floats) -> None:
    now = 0.0
    for k in range(len(best)):
        now = move(program, values, k, states[k])
    row[0] = now
    for k in range(len(best)):
        following, previous = states[k] - 1 if states[k] else best[k], states[k] + 1 if states[k] < best[k] else 0
        for side, state in enumerate((following, previous, states[k])):
            change = abs(move(program, values, k, state) - now)
            if side < 2:
                critical = change > _ROUNDING * abs(now)
                row[1 + 4 * k + side], row[3 + 4 * k + side] = critical, change * critical
    for g in range(len(levels)):
        row[1 + 4 * len(best) + g] = now >= levels[g] - _ROUNDING * abs(levels[g])


@step
def _sample(
    program: Program, best: Integers, states: Integers, levels: Floats, values: Floats, memo: Memo, out: Floats
) -> None:
    code = np.uint64(0)
    for k in range(len(best)):
        code += memo.keys[k, states[k]]
    slot = code & np.uint64(len(memo.codes) - 1)
    row = memo.rows[slot]
    if memo.codes[slot] != code:
        memo.codes[slot] = code
        _measure(program, best, states, levels, values, row)
    for i in range(len(out)):
        out[i] += row[i]


@kernel
def add_states(program: Program, best: Integers, levels: Floats, memo: Memo, states: Integers, out: Floats) -> None:
    """Add the rows of `states` (replicate, sample, component) to `out` (replicate, measure)."""
    values = np.empty(program.size)
    for r in range(len(states)):
        start(program, best, values)
        for i in range(states.shape[1]):
            _sample(program, best, states[r, i], levels, values, memo, out[r])


@kernel
def add_histories(
    program: Program,
    best: Integers,
    levels: Floats,
    memo: Memo,
    family: Integers,
    shape: Floats,
    scale: Floats,
    seeds: Streams,
    times: Floats,
    out: Floats,
) -> None:
    """Simulate a history from each of the `seeds` (replicate, sample), and add to `out` (replicate, time, measure).

    `family` and `shape` are (component, state), and `scale` is (replicate, sample, component, state). The components
    do not interact, so between two sampling events each works off its own events, and they need no common queue.
    """
    count = len(best)
    values, due, states, streams = np.empty(program.size), np.empty(count), best.copy(), np.empty(count, np.uint64)
    ready = np.zeros(count)
    for r in range(len(seeds)):
        start(program, best, values)
        for i in range(seeds.shape[1]):
            own = scale[r, i]
            for k in range(count):
                streams[k], states[k], due[k] = mix(seeds[r, i] + np.uint64(k)), 0, 0.0
                exponential(streams, ready, k)
            for g in range(len(times)):
                # Fixed stays of 0.1 and 0.2 have ended at 0.3.
                until = times[g] * (1 + 1e-13)
                for k in range(count):
                    time, state = due[k], states[k]
                    while time <= until:
                        state = state - 1 if state else best[k]
                        time += sojourn(streams, ready, k, family[k, state], shape[k, state], own[k, state])
                    due[k], states[k] = time, state
                _sample(program, best, states, levels, values, memo, out[r, g])
