"""Simulates the present cost of single units under a policy, for the spread of that cost about its mean.

A unit's nth stay in a state takes the same random numbers under every policy, so two policies meet the same wear.
"""

import math
from typing import NamedTuple

import numpy as np

from preposterior_kernels.decision.process import Graph, Process
from preposterior_kernels.jit import Floats, kernel, routine
from preposterior_kernels.numerics.streams import Streams, mix, pick, uniform


class Unit(NamedTuple):
    """What happens to a unit within a step. Time is counted in steps.

    A unit moves in continuous time by its `rates`. If they are empty, it moves once in a step by its
    `move_probabilities`.
    """

    rates: Floats  # (draw, state, next state), with 0 on the diagonal
    move_probabilities: Floats  # (action, state, next state)
    effects: Floats  # (action, state, state after)
    prices: Floats  # (choice, state)
    state_costs: Floats  # (state,)
    entry_costs: Floats  # (state,)


@routine
def _stay(rates: Floats, chances: Floats, stream: Streams) -> float:
    """Draw a stay from a state's own `stream` and `rates` of leaving, and fill in the `chances` of each next state."""
    total = 0.0
    for rate in rates:
        total += rate
    if total == 0:
        return np.inf
    for state in range(len(rates)):
        chances[state] = rates[state] / total
    return -math.log(uniform(stream, 0)) / total


@routine
def _annuity(decay: float, begin: float, end: float) -> float:
    """Return ∫ exp(−decay × t) dt over a part of a step."""
    if decay == 0:
        return end - begin
    return -math.exp(-decay * begin) * math.expm1(-decay * (end - begin)) / decay


@kernel
def lifetime_costs(process: Process, unit: Unit, graph: Graph, start: int, steps: int, count: int, seed: int) -> Floats:
    """Return the present costs of `count` units over so many steps, from node 0. They take the draws in turn."""
    actions = len(process.transitions)
    is_continuous = len(unit.rates) > 0
    decay = -math.log(process.discount)
    whole_step = _annuity(decay, 0.0, 1.0)
    totals = np.zeros(count)
    chances = np.zeros(len(unit.state_costs))
    stream = np.empty(1, np.uint64)
    wear = np.empty((len(chances), 1), np.uint64)
    sure_outcomes = np.full(process.likelihoods.shape[:2], -1)
    for choice, state, outcome in np.ndindex(process.likelihoods.shape):
        if process.likelihoods[choice, state, outcome] == 1:
            sure_outcomes[choice, state] = outcome
    for life in range(count):
        stream[0] = mix(mix(np.uint64(seed)) + np.uint64(life))
        for state in range(len(wear)):
            wear[state, 0] = mix(stream[0] + np.uint64(1 + state))
        draw = life % len(unit.rates) if is_continuous else 0
        state = start
        node = 0
        # This is the time of the next move, counted from the start of the step.
        due = _stay(unit.rates[draw, state], chances, wear[state]) if is_continuous else np.inf
        weight = 1.0
        for _ in range(steps):
            choice = graph.choices[node]
            cost = unit.prices[choice, state]
            if choice >= actions:
                node = graph.successors[node, pick(process.likelihoods[choice, state], stream)]
                choice = graph.choices[node]
                cost += unit.prices[choice, state]
            if choice > 0 or unit.effects[0, state, state] == 0:
                state = pick(unit.effects[choice, state], stream)
                if is_continuous:
                    due = _stay(unit.rates[draw, state], chances, wear[state])

            if is_continuous:
                now = 0.0
                while due < 1:
                    cost += unit.state_costs[state] * _annuity(decay, now, due)
                    now = due
                    state = pick(chances, wear[state])
                    cost += unit.entry_costs[state] * math.exp(-decay * now)
                    due = now + _stay(unit.rates[draw, state], chances, wear[state])
                cost += unit.state_costs[state] * (whole_step if now == 0 else _annuity(decay, now, 1.0))
                due -= 1
            else:
                following = pick(unit.move_probabilities[choice, state], wear[state])
                entry_cost = unit.entry_costs[following] if following != state else 0.0
                cost += process.discount * (unit.state_costs[following] + entry_cost)
                state = following
            totals[life] += weight * cost
            weight *= process.discount
            seen = sure_outcomes[choice, state]
            node = graph.successors[node, seen if seen >= 0 else pick(process.likelihoods[choice, state], stream)]
    return totals
