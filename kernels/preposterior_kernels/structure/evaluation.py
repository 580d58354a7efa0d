"""An interpreter for compiled structure functions, which gives the system's level φ from its components' states.

The caller keeps an array `values` (program.size,) with the value of every node. `evaluate_nodes` fills it, and
`set_state` then updates only the nodes that a change of one component can affect.
"""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Flags, Floats, Integers, kernel, routine, step
from preposterior_kernels.numerics.elementary import add_or_cancel
from preposterior_kernels.structure.flow import Network, maximum_flow, set_capacity

# These are the operations of nodes. The compiler looks them up by the operation's name in capitals.
CONSTANT = 0
ADD = 1
SUBTRACT = 2
MULTIPLY = 3
DIVIDE = 4
MIN = 5
MAX = 6
ATLEAST = 7  # the k-th largest of its operands
EDGE = 8  # its operand, as the capacity of an edge of the network
FLOW = 9  # the maximum flow through the network


class Program(NamedTuple):
    """A structure function as nodes in dependency order. Node k is component k's capacity; the last node is φ."""

    capacity: Floats  # (component, state)
    operation: Integers  # (node,)
    number: Floats  # (node,): a constant's value, or k for ATLEAST
    operand_start: Integers  # (node + 1,) into `operands`
    operands: Integers  # the nodes that each node reads
    affected_start: Integers  # (component + 1,) into `affected`
    affected: Integers  # the nodes that depend on each component, in order
    network: Network  # of the EDGE nodes and the FLOW node, if there are any
    size: int  # of `values`: the nodes, and then the network's work area


@step
def _kth_largest(program: Program, values: Floats, node: int) -> float:
    """Return the k-th largest operand of an ATLEAST node.

    The search walks from the node's last value through the operands' values. After one event that is a step at most.
    """
    k = program.number[node]
    guess = values[node]
    while True:
        count_above = 0
        count_equal = 0
        next_higher = np.inf
        next_lower = -np.inf
        for position in range(program.operand_start[node], program.operand_start[node + 1]):
            # The operands are in no order, so this counts and selects where branches would be mispredicted.
            value = values[program.operands[position]]
            count_above += value > guess
            count_equal += value == guess
            higher = value if value > guess else np.inf
            next_higher = min(next_higher, higher)
            lower = value if value < guess else -np.inf
            next_lower = max(next_lower, lower)
        if count_above >= k:
            guess = next_higher
        elif count_above + count_equal < k and next_lower < guess:
            guess = next_lower
        else:
            return float(guess)


@step
def arithmetic(operation: int, left: float, right: float) -> float:
    """Return the result of one of the operations from ADD to MAX."""
    if operation == ADD:
        return add_or_cancel(left, right)
    if operation == SUBTRACT:
        return add_or_cancel(left, -right)
    if operation == MULTIPLY:
        return left * right
    if operation == DIVIDE:
        return left / right
    if operation == MIN:
        return min(left, right)
    return max(left, right)


@step
def _compute_node(program: Program, values: Floats, node: int) -> float:
    """Return a node's value, given that its operands are up to date. EDGE and FLOW nodes also update the network."""
    operation = program.operation[node]
    if operation == CONSTANT:
        return float(program.number[node])
    if operation == ATLEAST:
        return _kth_largest(program, values, node)
    if operation == FLOW:
        if values[program.network.settled]:
            return float(values[node])
        return maximum_flow(program.network, values)

    first_operand = program.operand_start[node]
    if operation == EDGE:
        edge = node - program.network.capacity
        set_capacity(program.network, values, edge, values[program.operands[first_operand]])
        return float(values[node])

    left = float(values[program.operands[first_operand]])
    right = float(values[program.operands[first_operand + 1]])
    return arithmetic(operation, left, right)


@routine
def evaluate_nodes(program: Program, states: Integers, values: Floats) -> float:
    """Fill `values` from scratch for these `states` (component,), and return φ."""
    components = len(states)
    nodes = len(program.operation)
    for index in range(components, program.size):
        values[index] = 0.0
    for k in range(components):
        values[k] = program.capacity[k, states[k]]
    for node in range(components, nodes):
        values[node] = _compute_node(program, values, node)
    return float(values[nodes - 1])


@step
def set_state(program: Program, values: Floats, component: int, state: int) -> float:
    """Put one component in a new state, update only the nodes that depend on it, and return φ."""
    capacity = program.capacity[component, state]
    if values[component] != capacity:
        values[component] = capacity
        for position in range(program.affected_start[component], program.affected_start[component + 1]):
            node = program.affected[position]
            values[node] = _compute_node(program, values, node)
    return float(values[len(program.operation) - 1])


@step
def set_state_below_root(program: Program, values: Floats, component: int, state: int) -> None:
    """Do as `set_state` does, but leave φ itself to `update_root`, which is then needed once for several changes."""
    values[component] = program.capacity[component, state]
    for position in range(program.affected_start[component], program.affected_start[component + 1]):
        node = program.affected[position]
        if node < len(program.operation) - 1:
            values[node] = _compute_node(program, values, node)


@step
def update_root(program: Program, values: Floats) -> float:
    """Compute φ from the nodes below it, and return it."""
    root = len(program.operation) - 1
    values[root] = _compute_node(program, values, root)
    return float(values[root])


@kernel
def evaluate(program: Program, states: Integers) -> Floats:
    """Return φ for each row of `states` (row, component), or NaN where any node is not finite."""
    values = np.empty(program.size)
    levels = np.empty(len(states))
    for row in range(len(states)):
        levels[row] = evaluate_nodes(program, states[row], values)
        for value in values:
            if not np.isfinite(value):
                levels[row] = np.nan
    return levels


@kernel
def critical_sets(program: Program, best: Integers, states: Integers, level: float) -> Flags:
    """Flag the components whose last step could have taken φ from above `level`.

    `states` and the result are (row, component). `best` holds each component's best state, which no step leads to.
    """
    values = np.empty(program.size)
    critical = np.zeros(states.shape, np.bool_)
    for row in range(len(states)):
        evaluate_nodes(program, states[row], values)
        for k in range(len(best)):
            if states[row, k] >= best[k]:
                continue
            # The component goes one step up and then back. In a loop, `set_state` is inlined only once.
            for steps_up in range(1, -1, -1):
                critical[row, k] |= set_state(program, values, k, states[row, k] + steps_up) > level
    return critical


@kernel
def levels_along(program: Program, states: Integers, steps: Integers) -> Floats:
    """Return φ in `states`, and then after each of the components listed in `steps` has stepped down in turn."""
    values = np.empty(program.size)
    levels = np.empty(len(steps) + 1)
    current = states.copy()
    levels[0] = evaluate_nodes(program, current, values)
    for i in range(len(steps)):
        component = steps[i]
        current[component] -= 1
        levels[i + 1] = set_state(program, values, component, current[component])
    return levels
