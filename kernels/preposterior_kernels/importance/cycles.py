"""Repairable components that cycle through their states, and how critical each is at a sampling event.

A component steps down from its best state to 0, and is then repaired to its best. The measures follow Huseby,
"Multistate systems and importance measures - part 1". A row of measures holds, in this order:

- φ;
- for each component, n-birnbaum and p-birnbaum, which are 1 if φ would differ with the component in its next or its
  previous state, and then n-star and p-star, which are the sizes of those differences;
- for each level, 1 if φ ≥ level.
"""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel, routine, step
from preposterior_kernels.numerics.streams import Streams, exponential, mix, sojourn
from preposterior_kernels.structure.evaluation import Program, evaluate_nodes, set_state

_MEASURES_PER_COMPONENT = 4
# These are the next state and the previous one.
_NEIGHBOURS = 2
# Levels within this relative distance count as equal.
_LEVEL_ROUNDING = 1e-10
# Times do so within this one, so that fixed stays of 0.1 and 0.2 have ended at 0.3.
_TIME_ROUNDING = 1e-13


class Memo(NamedTuple):
    """A direct-mapped cache of rows of measures, by state vector. A system keeps coming back to a few vectors."""

    keys: Streams  # (component, state): random words. A vector's hash code is the sum of its states' keys.
    codes: Streams  # (slot,): the code of the vector in each slot. The number of slots is a power of two.
    rows: Floats  # (slot, measure)


@routine
def _fill_measures(
    program: Program, best: Integers, states: Integers, levels: Floats, values: Floats, row: Floats
) -> None:
    """Fill `row` with the measures of `states` (component,). `values` may hold the nodes of any earlier states."""
    components = len(best)
    phi = 0.0
    for k in range(components):
        phi = set_state(program, values, k, states[k])
    row[0] = phi

    for k in range(components):
        state = states[k]
        next_state = best[k] if state == 0 else state - 1
        previous_state = state + 1 if state < best[k] else 0
        first_column = 1 + _MEASURES_PER_COMPONENT * k
        # The third turn only puts the component back. In a loop, `set_state` is inlined once for all three.
        for turn, trial_state in enumerate((next_state, previous_state, state)):
            change = abs(set_state(program, values, k, trial_state) - phi)
            if turn < _NEIGHBOURS:
                is_critical = change > _LEVEL_ROUNDING * abs(phi)
                row[first_column + turn] = is_critical
                row[first_column + _NEIGHBOURS + turn] = change if is_critical else 0.0

    first_level_column = 1 + _MEASURES_PER_COMPONENT * components
    for index in range(len(levels)):
        row[first_level_column + index] = phi >= levels[index] - _LEVEL_ROUNDING * abs(levels[index])


@step
def _add_measures(
    program: Program, best: Integers, states: Integers, levels: Floats, values: Floats, memo: Memo, totals: Floats
) -> None:
    """Add the measures of `states` (component,) to `totals` (measure,). They are computed unless the memo has them."""
    code = np.uint64(0)
    for k in range(len(best)):
        code += memo.keys[k, states[k]]
    slot = code & np.uint64(len(memo.codes) - 1)
    row = memo.rows[slot]
    if memo.codes[slot] != code:
        memo.codes[slot] = code
        _fill_measures(program, best, states, levels, values, row)
    for measure in range(len(totals)):
        totals[measure] += row[measure]


@kernel
def add_states(program: Program, best: Integers, levels: Floats, memo: Memo, states: Integers, out: Floats) -> None:
    """Add the measures of `states` (replicate, sample, component) to `out` (replicate, measure)."""
    values = np.empty(program.size)
    for replicate in range(len(states)):
        evaluate_nodes(program, best, values)
        for sample in range(states.shape[1]):
            _add_measures(program, best, states[replicate, sample], levels, values, memo, out[replicate])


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
    """Simulate a history from each of the `seeds` (replicate, sample), and add its measures at the rising `times`.

    `out` is (replicate, time, measure). The stays are drawn by `streams.sojourn`: `family` and `shape` are
    (component, state), and `scale` is (replicate, sample, component, state). The components do not interact, so between
    two sampling events each works off its own events, and they need no common queue.
    """
    components = len(best)
    values = np.empty(program.size)
    states = best.copy()
    due = np.empty(components)
    streams = np.empty(components, np.uint64)
    prefetched = np.zeros(components)
    for replicate in range(len(seeds)):
        evaluate_nodes(program, best, values)
        for sample in range(seeds.shape[1]):
            scales = scale[replicate, sample]
            for k in range(components):
                streams[k] = mix(seeds[replicate, sample] + np.uint64(k))
                # Each component starts with a repair that ends at time 0.
                states[k] = 0
                due[k] = 0.0
                # This replaces the draw that was prefetched from the last history's stream.
                exponential(streams, prefetched, k)

            for event in range(len(times)):
                until = times[event] * (1 + _TIME_ROUNDING)
                for k in range(components):
                    exit_time = due[k]
                    state = states[k]
                    while exit_time <= until:
                        state = best[k] if state == 0 else state - 1
                        exit_time += sojourn(
                            streams, prefetched, k, family[k, state], shape[k, state], scales[k, state]
                        )
                    due[k] = exit_time
                    states[k] = state
                _add_measures(program, best, states, levels, values, memo, out[replicate, event])
