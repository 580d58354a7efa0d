"""Evaluation of a compiled structure function, node by node."""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel, step

CONSTANT, ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX, ATLEAST = range(8)
_CANCELLED = 1e-12


class Program(NamedTuple):
    """A structure function as nodes in dependency order. Node k is component k's capacity; the last node is φ."""

    capacity: Floats  # (component, state)
    operation: Integers  # (node,)
    number: Floats  # (node,): a constant's value, or k for ATLEAST
    operand_start: Integers  # (node + 1,) into `operands`
    operands: Integers
    affected_start: Integers  # (component + 1,) into `affected`
    affected: Integers  # the nodes that depend on each component, in order


@step
def _sum(a: float, b: float) -> float:
    """a + b, or 0 where only rounding is left, as in 0.1 + 0.2 − 0.3."""
    return 0.0 if abs(a + b) < _CANCELLED * abs(a) else a + b


@step
def _kth_largest(program: Program, values: Floats, node: int) -> float:
    """Walk from the node's last value to the k-th largest operand. After one event that is a step at most."""
    k, guess = program.number[node], values[node]
    while True:
        above = equal = 0
        higher, lower = np.inf, -np.inf
        for position in range(program.operand_start[node], program.operand_start[node + 1]):
            value = values[program.operands[position]]
            above += value > guess
            equal += value == guess
            higher = min(higher, value if value > guess else np.inf)
            lower = max(lower, value if value < guess else -np.inf)
        if above >= k:
            guess = higher
        elif above + equal < k and lower < guess:
            guess = lower
        else:
            return float(guess)


@step
def _value(program: Program, values: Floats, node: int) -> float:
    operation = program.operation[node]
    if operation == CONSTANT:
        return float(program.number[node])
    if operation == ATLEAST:
        return _kth_largest(program, values, node)
    start = program.operand_start[node]
    a, b = float(values[program.operands[start]]), float(values[program.operands[start + 1]])
    if operation == ADD:
        return _sum(a, b)
    if operation == SUBTRACT:
        return _sum(a, -b)
    if operation == MULTIPLY:
        return a * b
    if operation == DIVIDE:
        return a / b
    return min(a, b) if operation == MIN else max(a, b)


@step
def start(program: Program, states: Integers, values: Floats) -> float:
    """Fill `values` (node,) for these states, and return φ."""
    for k in range(len(states)):
        values[k] = program.capacity[k, states[k]]
    for node in range(len(states), len(program.operation)):
        values[node] = 0.0
        values[node] = _value(program, values, node)
    return float(values[len(program.operation) - 1])


@step
def move(program: Program, values: Floats, component: int, state: int) -> float:
    """Put one component in a new state, update only the nodes that depend on it, and return φ."""
    if values[component] != program.capacity[component, state]:
        values[component] = program.capacity[component, state]
        for position in range(program.affected_start[component], program.affected_start[component + 1]):
            node = program.affected[position]
            values[node] = _value(program, values, node)
    return float(values[len(program.operation) - 1])


@kernel
def evaluate(program: Program, states: Integers) -> Floats:
    """φ for each row of `states` (row, component); NaN where any node is not finite."""
    values, out = np.empty(len(program.operation)), np.empty(len(states))
    for row in range(len(states)):
        out[row] = start(program, states[row], values)
        for value in values:
            if not np.isfinite(value):
                out[row] = np.nan
    return out
