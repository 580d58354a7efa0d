"""Histories of repairable components, and how critical each component is at a sampling event.

An array of `states` is (component, MOMENTS), with each one's next, previous and present state. The measures follow
Huseby, "Multistate systems and importance measures - part 1". A row of measures holds, in this order:

- φ;
- for each component, n-birnbaum and p-birnbaum, which are 1 if φ would differ with the component in its next or its
  previous state, and then n-star and p-star, which are the sizes of those differences;
- for each level, 1 if φ ≥ level.
"""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel, routine, step
from preposterior_kernels.numerics.streams import Streams, exponential, mix, sojourn, uniform
from preposterior_kernels.structure.evaluation import Program, evaluate_nodes, set_state

_MEASURES_PER_COMPONENT = 4
NEXT = 0
PREVIOUS = 1
PRESENT = 2
MOMENTS = 3
# These are the next state and the previous one.
_NEIGHBOURS = 2
# Levels within this relative distance count as equal.
_LEVEL_ROUNDING = 1e-10
# Times do so within this one, so that fixed stays of 0.1 and 0.2 have ended at 0.3.
_TIME_ROUNDING = 1e-13


class Memo(NamedTuple):
    """A direct-mapped cache of rows of measures, by state vector. A system keeps coming back to a few vectors."""

    keys: Streams  # (component, state, MOMENTS): random words. A vector's hash code is the sum of its states' keys.
    codes: Streams  # (slot,): the code of the vector in each slot. The number of slots is a power of two.
    rows: Floats  # (slot, measure)


class Processes(NamedTuple):
    """The stays of the components, as `streams.sojourn` takes them, and the steps that end those stays."""

    family: Integers  # (component, state)
    shape: Floats  # (component, state)
    scale: Floats  # (replicate, sample, component, state)
    only_target: Integers  # (component, state): the next state, or −1 if there is a choice of steps
    step_start: Integers  # (component, state + 1): where the steps from each state start
    target: Integers  # (component, step)
    probability: Floats  # (replicate, sample, component, step)


@routine
def _draw_next_state(processes: Processes, probabilities: Floats, streams: Streams, k: int, state: int) -> int:
    """Draw the target of one of the steps from a state of component k, by their `probabilities` (component, step)."""
    remainder = uniform(streams, k)
    chosen = processes.step_start[k, state]
    while chosen + 1 < processes.step_start[k, state + 1] and remainder > probabilities[k, chosen]:
        remainder -= probabilities[k, chosen]
        chosen += 1
    return int(processes.target[k, chosen])


@routine
def _fill_measures(program: Program, states: Integers, levels: Floats, values: Floats, row: Floats) -> None:
    """Fill `row` with the measures of `states`. `values` may hold the nodes of any earlier states."""
    components = len(states)
    phi = 0.0
    for k in range(components):
        phi = set_state(program, values, k, states[k, PRESENT])
    row[0] = phi

    for k in range(components):
        first_column = 1 + _MEASURES_PER_COMPONENT * k
        # The third turn only puts the component back. In a loop, `set_state` is inlined once for all three.
        for turn in range(MOMENTS):
            change = abs(set_state(program, values, k, states[k, turn]) - phi)
            if turn < _NEIGHBOURS:
                is_critical = change > _LEVEL_ROUNDING * abs(phi)
                row[first_column + turn] = is_critical
                row[first_column + _NEIGHBOURS + turn] = change if is_critical else 0.0

    first_level_column = 1 + _MEASURES_PER_COMPONENT * components
    for index in range(len(levels)):
        row[first_level_column + index] = phi >= levels[index] - _LEVEL_ROUNDING * abs(levels[index])


@step
def _add_measures(
    program: Program, states: Integers, levels: Floats, values: Floats, memo: Memo, totals: Floats
) -> None:
    """Add the measures of `states` to `totals` (measure,). They are computed unless the memo has them."""
    code = np.uint64(0)
    for k in range(len(states)):
        for moment in range(MOMENTS):
            code += memo.keys[k, states[k, moment], moment]
    slot = code & np.uint64(len(memo.codes) - 1)
    row = memo.rows[slot]
    if memo.codes[slot] != code:
        memo.codes[slot] = code
        _fill_measures(program, states, levels, values, row)
    for measure in range(len(totals)):
        totals[measure] += row[measure]


@kernel
def add_states(program: Program, best: Integers, levels: Floats, memo: Memo, states: Integers, out: Floats) -> None:
    """Add the measures of `states` (replicate, sample, component, MOMENTS) to `out` (replicate, measure)."""
    values = np.empty(program.size)
    for replicate in range(len(states)):
        evaluate_nodes(program, best, values)
        for sample in range(states.shape[1]):
            _add_measures(program, states[replicate, sample], levels, values, memo, out[replicate])


@kernel
def add_histories(
    program: Program,
    best: Integers,
    levels: Floats,
    memo: Memo,
    processes: Processes,
    seeds: Streams,
    times: Floats,
    out: Floats,
) -> None:
    """Simulate a history from each of the `seeds` (replicate, sample), and add its measures at the rising `times`.

    `out` is (replicate, time, measure). The components do not interact, so between two sampling events each works off
    its own events, and they need no common queue. The step that will end a stay is drawn when the stay begins.
    """
    components = len(best)
    values = np.empty(program.size)
    family = processes.family
    shape = processes.shape
    states = np.zeros((components, MOMENTS), np.int64)
    due = np.empty(components)
    streams = np.empty(components, np.uint64)
    prefetched = np.zeros(components)
    for replicate in range(len(seeds)):
        evaluate_nodes(program, best, values)
        for sample in range(seeds.shape[1]):
            scales = processes.scale[replicate, sample]
            probabilities = processes.probability[replicate, sample]
            for k in range(components):
                streams[k] = mix(seeds[replicate, sample] + np.uint64(k))
                # Each component starts with a repair that ends at time 0.
                states[k, PRESENT] = 0
                states[k, NEXT] = best[k]
                due[k] = 0.0
                # This replaces the draw that was prefetched from the last history's stream.
                exponential(streams, prefetched, k)

            for event in range(len(times)):
                until = times[event] * (1 + _TIME_ROUNDING)
                for k in range(components):
                    exit_time = due[k]
                    while exit_time <= until:
                        state = states[k, NEXT]
                        states[k, PREVIOUS] = states[k, PRESENT]
                        states[k, PRESENT] = state
                        states[k, NEXT] = processes.only_target[k, state]
                        if states[k, NEXT] < 0:
                            states[k, NEXT] = _draw_next_state(processes, probabilities, streams, k, state)
                        exit_time += sojourn(
                            streams, prefetched, k, family[k, state], shape[k, state], scales[k, state]
                        )
                    due[k] = exit_time
                _add_measures(program, states, levels, values, memo, out[replicate, event])
