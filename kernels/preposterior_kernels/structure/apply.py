"""Arithmetic on reduced ordered decision diagrams whose terminals are numbers, by Bryant's algorithm Apply.

To apply an operation to two diagrams, branch on the first input that either asks about, and apply the operation to each
pair of children. All the diagrams share one store, in which no two nodes are the same, and results are remembered.
"""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Floats, Indices, Integers, kernel, routine, step
from preposterior_kernels.structure.evaluation import CONSTANT, MAX, MIN, arithmetic
from preposterior_kernels.structure.hashing import mixed

# This stands for a node that is not known yet, or for which the store has no room.
NO_NODE = -1
# Terminals that differ only in so many of their last bits are taken to be the same.
IGNORED_BITS = 8
# All the operations on a store may take so many steps for each edge that it has room for. A new edge takes about two.
_MOST_STEPS_PER_EDGE = 6


class Store(NamedTuple):
    """The nodes of all the diagrams. A node's layer is the input that it asks about, and terminals come last."""

    widths: Integers  # (layer,): how many values each input has
    layer: Indices  # (node,)
    first_child: Indices  # (node + 1,) into `children`
    children: Indices
    low: Floats  # (node,): the least terminal below it
    high: Floats  # (node,): the greatest
    node_count: Integers  # (1,)
    steps_left: Integers  # (1,)
    node_in_slot: Indices  # a hash table of all the nodes, whose length is a power of two
    results: Indices  # (slot, 4): a direct-mapped cache of an operation, its two operands and its result


def empty_store(widths: Integers, most_edges: int) -> Store:
    """Return a store with room for so many edges, which must be a power of two, and for half as many nodes."""
    most_nodes = most_edges // 2
    return Store(
        widths=widths,
        layer=np.empty(most_nodes, np.int32),
        first_child=np.zeros(most_nodes + 1, np.int32),
        children=np.empty(most_edges, np.int32),
        low=np.empty(most_nodes),
        high=np.empty(most_nodes),
        node_count=np.zeros(1, np.int64),
        steps_left=np.array([_MOST_STEPS_PER_EDGE * most_edges]),
        node_in_slot=np.full(most_edges, NO_NODE, np.int32),
        results=np.full((most_nodes // 2, 4), NO_NODE, np.int32),
    )


@step
def _rounded_bits(value: float) -> int:
    # Adding 0 turns −0 into 0.
    bits = np.float64(value + 0.0).view(np.int64)
    return int((bits + (1 << (IGNORED_BITS - 1))) >> IGNORED_BITS)


@step
def _new_node(store: Store, slot: int, layer: int, child_count: int) -> int:
    """Take the next node for an empty slot, or return NO_NODE if there is no room. The caller fills it in."""
    node = int(store.node_count[0])
    if node == len(store.layer) or store.first_child[node] + child_count > len(store.children):
        return NO_NODE
    store.node_count[0] += 1
    store.node_in_slot[slot] = node
    store.layer[node] = layer
    store.first_child[node + 1] = store.first_child[node] + child_count
    return node


@routine
def _terminal(store: Store, value: float) -> int:
    """Return the terminal with this value, which is made if it is new."""
    terminal_layer = len(store.widths)
    bits = _rounded_bits(value)
    mask = len(store.node_in_slot) - 1
    slot = mixed(mixed(1, bits), terminal_layer) & mask
    while store.node_in_slot[slot] != NO_NODE:
        node = int(store.node_in_slot[slot])
        if store.layer[node] == terminal_layer and _rounded_bits(store.low[node]) == bits:
            return node
        slot = (slot + 1) & mask
    node = _new_node(store, slot, terminal_layer, 0)
    if node != NO_NODE:
        store.low[node] = value
        store.high[node] = value
    return node


@routine
def _branch(store: Store, layer: int, children: Integers) -> int:
    """Return the node of a layer with these children, which is made if it is new. Equal children need no node."""
    width = store.widths[layer]
    code = mixed(1, layer)
    differences = 0
    for value in range(width):
        code = mixed(code, children[value])
        differences |= children[value] ^ children[0]
    if differences == 0:
        return int(children[0])

    mask = len(store.node_in_slot) - 1
    slot = code & mask
    while store.node_in_slot[slot] != NO_NODE:
        node = int(store.node_in_slot[slot])
        if store.layer[node] == layer:
            differences = 0
            for value in range(width):
                differences |= children[value] ^ store.children[store.first_child[node] + value]
            if differences == 0:
                return node
        slot = (slot + 1) & mask

    node = _new_node(store, slot, layer, width)
    if node != NO_NODE:
        store.low[node] = np.inf
        store.high[node] = -np.inf
        for value in range(width):
            child = children[value]
            store.children[store.first_child[node] + value] = child
            store.low[node] = min(store.low[node], store.low[child])
            store.high[node] = max(store.high[node], store.high[child])
    return node


@step
def _result_slot(store: Store, operation: int, left: int, right: int) -> int:
    return mixed(mixed(mixed(1, operation), left), right) & (len(store.results) - 1)


@step
def _known_result(store: Store, operation: int, left: int, right: int) -> int:
    """Return the result of an operation if the operands' ranges or the cache give it, and otherwise NO_NODE."""
    if operation in (MIN, MAX):
        if left == right or store.high[left] <= store.low[right]:
            return left if operation == MIN else right
        if store.high[right] <= store.low[left]:
            return right if operation == MIN else left
    slot = _result_slot(store, operation, left, right)
    if store.results[slot, 0] == operation and store.results[slot, 1] == left and store.results[slot, 2] == right:
        return int(store.results[slot, 3])
    return NO_NODE


@step
def _child(store: Store, node: int, layer: int, value: int) -> int:
    """Return where a node leads if the input of a layer has this value. A node of a later layer waits."""
    if store.layer[node] != layer:
        return node
    return int(store.children[store.first_child[node] + value])


# These are the columns of the stack of calls that have not yet returned.
_LEFT = 0
_RIGHT = 1
_CHILDREN_FOUND = 2


@routine
def _apply(store: Store, operation: int, left: int, right: int, stack: Integers, children: Integers) -> int:
    """Return the diagram of an operation on two diagrams, or NO_NODE if it takes too much room or time.

    The recursion is kept in `stack` (depth, 3). The call at each depth collects its results in `children` (depth,
    value).
    """
    depth = 0
    stack[0, _LEFT] = left
    stack[0, _RIGHT] = right
    stack[0, _CHILDREN_FOUND] = 0
    while store.steps_left[0] > 0:
        store.steps_left[0] -= 1
        left = stack[depth, _LEFT]
        right = stack[depth, _RIGHT]
        children_found = stack[depth, _CHILDREN_FOUND]
        layer = np.int64(min(store.layer[left], store.layer[right]))
        node = _known_result(store, operation, left, right) if children_found == 0 else NO_NODE
        if node == NO_NODE:
            if layer == len(store.widths):
                node = _terminal(store, arithmetic(operation, store.low[left], store.low[right]))
            elif children_found == store.widths[layer]:
                node = _branch(store, int(layer), children[depth])
                slot = _result_slot(store, operation, left, right)
                store.results[slot, 0] = operation
                store.results[slot, 1] = left
                store.results[slot, 2] = right
                store.results[slot, 3] = node
            else:
                depth += 1
                stack[depth, _LEFT] = _child(store, left, int(layer), children_found)
                stack[depth, _RIGHT] = _child(store, right, int(layer), children_found)
                stack[depth, _CHILDREN_FOUND] = 0
                continue
        if depth == 0 or node == NO_NODE:
            return node
        depth -= 1
        children[depth, stack[depth, _CHILDREN_FOUND]] = node
        stack[depth, _CHILDREN_FOUND] += 1
    return NO_NODE


@kernel
def build(store: Store, input_values: Floats, instructions: Integers, numbers: Floats) -> Integers:
    """Return the root of each input's diagram, and then of each instruction's. The last is NO_NODE if one did not fit.

    `input_values` is (layer, value). A row of `instructions` has an operation of `evaluation`, and the positions of its
    two operands in the result. A CONSTANT has its value in `numbers` (instruction,).
    """
    layers = len(store.widths)
    stack = np.empty((layers + 1, 3), np.int64)
    children = np.empty((layers + 1, input_values.shape[1]), np.int64)
    roots = np.full(layers + len(instructions), NO_NODE, np.int64)
    for position in range(len(roots)):
        index = position - layers
        if index < 0:
            for value in range(store.widths[position]):
                children[0, value] = _terminal(store, input_values[position, value])
                if children[0, value] == NO_NODE:
                    return roots
            roots[position] = _branch(store, position, children[0])
        elif instructions[index, 0] == CONSTANT:
            roots[position] = _terminal(store, numbers[index])
        else:
            left = roots[instructions[index, 1]]
            right = roots[instructions[index, 2]]
            roots[position] = _apply(store, instructions[index, 0], left, right, stack, children)
        if roots[position] == NO_NODE:
            break
    return roots
