"""Evaluation of a compiled structure function, node by node."""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Flags, Floats, Integers, kernel, routine, step
from preposterior_kernels.numerics.elementary import plus
from preposterior_kernels.structure.flow import Network, greatest, resize

CONSTANT, ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX, ATLEAST, EDGE, FLOW = range(10)


class Program(NamedTuple):
    """A structure function as nodes in dependency order. Node k is component k's capacity; the last node is φ."""

    capacity: Floats  # (component, state)
    operation: Integers  # (node,)
    number: Floats  # (node,): a constant's value, or k for ATLEAST
    operand_start: Integers  # (node + 1,) into `operands`
    operands: Integers
    affected_start: Integers  # (component + 1,) into `affected`
    affected: Integers  # the nodes that depend on each component, in order
    network: Network  # of the EDGE nodes and the FLOW node, if there are any
    size: int  # of `values`: the nodes, and then the network's work area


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
    if operation == FLOW:
        return float(values[node]) if values[program.network.settled] else greatest(program.network, values)
    start = program.operand_start[node]
    if operation == EDGE:
        resize(program.network, values, node - program.network.capacity, values[program.operands[start]])
        return float(values[node])
    a, b = float(values[program.operands[start]]), float(values[program.operands[start + 1]])
    if operation == ADD:
        return plus(a, b)
    if operation == SUBTRACT:
        return plus(a, -b)
    if operation == MULTIPLY:
        return a * b
    if operation == DIVIDE:
        return a / b
    return min(a, b) if operation == MIN else max(a, b)


@routine
def start(program: Program, states: Integers, values: Floats) -> float:
    """Fill `values` (size,) for these states, and return φ."""
    for node in range(len(states), program.size):
        values[node] = 0.0
    for k in range(len(states)):
        values[k] = program.capacity[k, states[k]]
    for node in range(len(states), len(program.operation)):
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
    values, out = np.empty(program.size), np.empty(len(states))
    for row in range(len(states)):
        out[row] = start(program, states[row], values)
        for value in values:
            if not np.isfinite(value):
                out[row] = np.nan
    return out


@kernel
def critical_sets(program: Program, best: Integers, states: Integers, level: float) -> Flags:
    """For each row of `states`, the components whose last step could have taken φ from above `level`."""
    values, out = np.empty(program.size), np.zeros(states.shape, np.bool_)
    for row in range(len(states)):
        start(program, states[row], values)
        for k in range(len(best)):
            for back in range(2 * (states[row, k] < best[k])):
                out[row, k] |= move(program, values, k, states[row, k] + 1 - back) > level
    return out


@kernel
def levels_along(program: Program, states: Integers, steps: Integers) -> Floats:
    """φ in `states`, and then after each of the components in `steps` has stepped down in turn."""
    values, out, states = np.empty(program.size), np.empty(len(steps) + 1), states.copy()
    out[0] = start(program, states, values)
    for i in range(len(steps)):
        states[steps[i]] -= 1
        out[i + 1] = move(program, values, steps[i], states[steps[i]])
    return out
