"""Simulation of a fleet's records, event by event. It shares nothing with the likelihood, and so can check it."""

import numpy as np

from preposterior_kernels.fleet.events import ENTRY, FIRST_STATE, JOB, MAINTENANCE, READING, START
from preposterior_kernels.jit import Flags, Floats, Integers, kernel, step

# This is the state of a record that is never made, because its unit has entered an exact state.
GONE = -1
_NO_STATE = -1


@step
def _pick_state(weights: Floats, excluded: int, threshold: float) -> int:
    """Return the first state at which the running sum of `weights` passes `threshold`, leaving out the `excluded` one.

    If rounding keeps the sum from passing, this is the last state that has any weight.
    """
    picked = excluded
    for state in range(len(weights)):
        if state != excluded and weights[state] > 0:
            picked = state
            threshold -= weights[state]
            if threshold < 0:
                break
    return picked


@kernel
def follow_histories(
    generator: np.random.Generator,
    moves: Integers,
    maintenance: Floats,
    readings: Floats,
    first_shares: Floats,
    exact: Flags,
    is_first: Flags,
    ages: Floats,
    events: Integers,
    states: Integers,
    rates: Floats,
) -> tuple[Integers, Floats]:
    """Simulate what is read at each event of the units' histories, and the age of that record.

    The last five arrays are by event. `is_first` marks each unit's first, `states` has the state after a START or a
    JOB, and `rates` (event, move) hold from the event before. `readings` (state, reading) is the chance of each
    reading.

    An event at which nothing is read gets GONE. If a unit enters an `exact` state, the next event records that, at the
    age of the entry, and the unit's history ends.
    """
    records = np.full(len(events), GONE)
    record_ages = ages.copy()
    weights = np.empty(len(exact))
    state = 0
    has_ended = False
    for event in range(len(events)):
        if is_first[event]:
            has_ended = False
        now = ages[event] if is_first[event] else ages[event - 1]
        while not has_ended and now < ages[event]:
            weights[:] = 0.0
            for move in range(len(moves)):
                if moves[move, 0] == state:
                    weights[moves[move, 1]] += rates[event, move]
            exit_rate = weights.sum()
            now += generator.standard_exponential() / exit_rate
            if now < ages[event]:
                state = _pick_state(weights, state, generator.random() * exit_rate)
                if exact[state]:
                    records[event] = state
                    record_ages[event] = now
                    has_ended = True
        if has_ended:
            continue
        if events[event] in (START, JOB):
            state = states[event]
        elif events[event] == FIRST_STATE:
            state = _pick_state(first_shares, _NO_STATE, generator.random())
        elif events[event] in (READING, ENTRY):
            records[event] = _pick_state(readings[state], _NO_STATE, generator.random())
        elif events[event] == MAINTENANCE:
            state = _pick_state(maintenance[state], _NO_STATE, generator.random())
    return records, record_ages
