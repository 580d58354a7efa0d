"""Builds the decision diagram of an expression, by combining those of its operands from the leaves up."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from preposterior.errors import TooLargeError
from preposterior.structure.diagram import MOST_EDGES, Diagram
from preposterior.structure.ordering import narrow_orders
from preposterior.structure.survey import operand_cap
from preposterior.structure.system import System
from preposterior.structure.tree import Node

if TYPE_CHECKING:
    from preposterior_kernels.structure.apply import Store

# The store for the nodes has room for so many edges at each attempt, which includes those of the partial results.
_STORE_SIZES = (2**13, 2**17, 2**20, MOST_EDGES)
_MOST_INSTRUCTIONS = 2**20
_NARROW_ORDERS_TRIED = 2


def expression_diagram(system: System, cap: float) -> tuple[Diagram, list[int]]:
    """Return a diagram of min(φ, cap), and the component of each of its layers. Raises TooLargeError.

    The orders that are tried are that in which the components are written, and some that keep few operations open.
    """
    groups: list[set[int]] = []
    _collect_groups(system.structure, {name: k for k, name in enumerate(system.names)}, groups)
    orders = narrow_orders(len(system.names), groups)[:_NARROW_ORDERS_TRIED]
    as_written = list(range(len(system.names)))
    if as_written not in orders:
        orders.append(as_written)
    return smallest_diagram(system, cap, orders)


def smallest_diagram(system: System, cap: float, orders: Sequence[list[int]]) -> tuple[Diagram, list[int]]:
    """Return the smallest diagram of min(φ, cap) that one of the orders gives, and that order. Raises TooLargeError."""
    programs = [_Program(system, order, cap) for order in orders]
    for store_size in _STORE_SIZES:
        if store_size == MOST_EDGES:
            # Filling the largest store takes seconds, so only the order that has come furthest is given it.
            programs = [max(programs, key=lambda program: program.share_built)]
        attempts = [(program.run(store_size), program.order) for program in programs]
        successes = [(diagram, order) for diagram, order in attempts if diagram is not None]
        if successes:
            return min(successes, key=lambda success: success[0].edge_count)
    raise TooLargeError(f"The decision diagram of an expression needs more than {MOST_EDGES:,} edges.")


def _collect_groups(node: Node, numbers: dict[str, int], groups: list[set[int]]) -> set[int]:
    """Return the numbers of the components below a node, and add those of each inner operation to the groups."""
    if node.operation == "component":
        return {numbers[node.name]}
    components: set[int] = set()
    for operand in node.operands:
        below = _collect_groups(operand, numbers, groups)
        components |= below
        if len(below) > 1:
            groups.append(below)
    return components


class _Program:
    """An expression as operations on two operands, for one order of the components.

    The components hold the first positions, in that order. Each distinct instruction holds one of the rest.
    `share_built` is the share of the positions whose diagrams fitted in the store at the last run.
    """

    def __init__(self, system: System, order: list[int], cap: float) -> None:
        self.order = order
        self.share_built = 0.0
        self._capacities = {system.names[k]: system.capacities[k] for k in order}
        self._layers = {name: layer for layer, name in enumerate(self._capacities)}
        self._positions: dict[tuple[str, int, int, float], int] = {}
        self._root = self._add_tree(system.structure, cap)

    def _add(self, operation: str, left: int = 0, right: int = 0, number: float = 0.0) -> int:
        if len(self._positions) > _MOST_INSTRUCTIONS:
            raise TooLargeError(f"An expression takes more than {_MOST_INSTRUCTIONS:,} operations.")
        return self._positions.setdefault((operation, left, right, number), len(self._layers) + len(self._positions))

    def _capped(self, position: int, cap: float) -> int:
        if cap == math.inf:
            return position
        return self._add("min", position, self._add("constant", number=cap))

    def _add_tree(self, node: Node, cap: float) -> int:
        """Add the instructions for min(node, cap), and return the position of the result."""
        if node.operation == "component":
            return self._capped(self._layers[node.name], cap)
        if node.operation == "constant":
            return self._add("constant", number=min(node.number, cap))
        operands = list(node.operands)
        if node.operation not in ("subtract", "divide"):
            # Operands that ask about the same layers meet early, which keeps the partial results small.
            operands.sort(key=lambda operand: sorted(self._layers[name] for name in operand.names()))
        inner_cap = operand_cap(node, cap, self._capacities)
        positions = [self._add_tree(operand, inner_cap) for operand in operands]
        if node.operation == "atleast":
            return self._add_order_statistic(positions, int(node.number))
        return self._capped(self._add_balanced(node.operation, positions, inner_cap), cap)

    def _add_balanced(self, operation: str, positions: list[int], cap: float) -> int:
        if len(positions) == 1:
            return positions[0]
        half = len(positions) // 2
        left = self._add_balanced(operation, positions[:half], cap)
        right = self._add_balanced(operation, positions[half:], cap)
        result = self._add(operation, left, right)
        return self._capped(result, cap) if operation == "add" else result

    def _add_order_statistic(self, positions: list[int], rank: int) -> int:
        """Add the k-th largest operand by insertion sort: x makes the j-th largest max(jth, min(x, (j−1)th))."""
        largest: dict[int, int] = {}
        for count, position in enumerate(reversed(positions), start=1):
            # A place from which the operands that are left cannot reach the k-th is not needed.
            first_place = max(rank - (len(positions) - count), 1)
            earlier = largest
            largest = {}
            for place in range(first_place, min(count, rank) + 1):
                candidate = self._add("min", position, earlier[place - 1]) if place > 1 else position
                largest[place] = self._add("max", earlier[place], candidate) if place < count else candidate
        return largest[rank]

    def run(self, store_size: int) -> Diagram | None:
        """Return the diagram, or None if it cannot be built in a store with room for so many edges."""
        from preposterior_kernels.structure import apply, evaluation

        widths = np.array([len(capacity) for capacity in self._capacities.values()])
        input_values = np.zeros((len(widths), widths.max()))
        for layer, capacity in enumerate(self._capacities.values()):
            input_values[layer, : len(capacity)] = capacity
        rows = [(getattr(evaluation, name.upper()), left, right) for name, left, right, _ in self._positions]
        numbers = np.array([number for *_, number in self._positions], float)
        store = apply.empty_store(widths, store_size)
        roots = apply.build(store, input_values, np.array(rows, np.int64).reshape(-1, 3), numbers)
        self.share_built = float(np.mean(roots != apply.NO_NODE))
        if roots[-1] == apply.NO_NODE:
            return None
        return _in_layers(store, roots[self._root])


def _in_layers(store: "Store", root: int) -> Diagram | None:
    """Take one diagram from a store, with a node in each layer that an edge skips. Return None if it is too large."""
    nodes = np.array([root])
    layers = []
    edge_count = 0
    for layer, width in enumerate(store.widths):
        edge_count += len(nodes) * width
        if edge_count > MOST_EDGES:
            return None
        children = np.repeat(nodes[:, None], width, axis=1)
        asks_here = store.layer[nodes] == layer
        children[asks_here] = store.children[store.first_child[nodes[asks_here], None] + np.arange(width)]
        nodes, numbers = np.unique(children, return_inverse=True)
        layers.append(numbers.reshape(children.shape))
    return Diagram.reduced(layers, store.low[nodes])
