"""Simulation of a fleet's records, event by event. It shares nothing with the likelihood, and so can check it."""

import math

import numpy as np

from preposterior_kernels.jit import Flags, Floats, Integers, kernel, step

GONE = -1


@step
def _pick(weights: Floats, skipped: int, share: float) -> int:
    last = skipped
    for state in range(len(weights)):
        if state != skipped and weights[state] > 0:
            share, last = share - weights[state], state
            if share < 0:
                break
    return last


@kernel
def visit(
    generator: np.random.Generator,
    intensities: Floats,
    maintenance: Floats,
    every: float,
    breaks: Floats,
    exact: Flags,
    group: Integers,
    since: Floats,
    until: Floats,
    origin: Integers,
) -> tuple[Integers, Floats]:
    """The state and time of each record, for `intensities` (group, period, state, state).

    A record starts from its `origin`, or if that is negative from the record before it. An `exact` state is recorded
    when it is entered, and the unit's later records are GONE.
    """
    states, times, state = np.empty(len(until), np.int64), until.copy(), 0
    for i in range(len(until)):
        state, now = (origin[i] if origin[i] >= 0 else GONE if state == GONE or exact[state] else state), since[i]
        due = max(math.ceil(now / every - 1e-9), 1)
        while state != GONE and not exact[state] and now < until[i]:
            serviced = due * every < until[i] - 1e-9 * every
            if serviced and due * every <= now:
                state, due = _pick(maintenance[state], -1, generator.random()), due + 1
                continue
            period = 0
            while period < len(breaks) and breaks[period] <= now:
                period += 1
            end = min(due * every if serviced else until[i], breaks[period] if period < len(breaks) else np.inf)
            rates = intensities[group[i], period, state]
            now = min(now + generator.standard_exponential() / abs(rates[state]), end)
            if now < end:
                state = _pick(rates, state, generator.random() * abs(rates[state]))
                times[i] = now if exact[state] else times[i]
        states[i] = state
    return states, times
