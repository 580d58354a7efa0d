"""Builds the decision diagram of the maximum flow through a network, by a frontier-based search for its minimum cut.

The edges are taken in turn. The *frontier* holds the inner vertices that have both edges that were taken and edges
still to come. All that matters of the former is the least capacity of a cut through them, for each way of putting the
frontier on the source's side or the sink's. Those capacities are a node of the diagram.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.errors import TooLargeError
from preposterior.structure.diagram import MOST_EDGES, Diagram
from preposterior.structure.expression_diagram import smallest_diagram
from preposterior.structure.ordering import narrow_orders
from preposterior.structure.system import System
from preposterior.structure.tree import SINK, SOURCE, Node

# The limits on the capacities of cuts that one layer holds, and that all the layers hold in turn.
_MOST_CUTS_IN_A_LAYER = 2**23
_MOST_CUTS = 2**28
_ORDERS_TRIED = 3
# A vertex on the source's side of a cut has the index SOURCE along its axis, and one on the sink's side has SINK.
_SIDES = np.array([SOURCE, SINK])


def flow_diagram(system: System, cap: float) -> tuple[Diagram, list[int]]:
    """Return a diagram of min(φ, cap) for a flow, and the component of each of its layers. Raises TooLargeError."""
    numbers = {name: k for k, name in enumerate(system.names)}
    components_at: dict[int, set[int]] = {SOURCE: set(), SINK: set()}
    for (start, end, _), capacity in zip(system.structure.edges, system.structure.operands, strict=True):
        for vertex in (start, end):
            components_at.setdefault(vertex, set()).update(numbers[name] for name in capacity.names())
    starts = [min(components_at.pop(terminal), default=0) for terminal in (SOURCE, SINK)]
    first_order, *other_orders = narrow_orders(len(numbers), list(components_at.values()), starts)[:_ORDERS_TRIED]

    search = _Search(system, first_order, cap, MOST_EDGES)
    best = (search.diagram(), first_order)
    for order in other_orders:
        with suppress(TooLargeError):
            diagram = _Search(system, order, cap, most_edges=2 * search.edge_count).diagram()
            if diagram.edge_count < best[0].edge_count:
                best = (diagram, order)
    return best


class _Edge(NamedTuple):
    """An edge of the network, with the diagram of its capacity and the layers in which that asks about a component."""

    start: int
    end: int
    two_way: bool
    capacity: Diagram
    layers: list[int]

    @property
    def arcs(self) -> list[tuple[int, int]]:
        """The directions in which it can carry flow."""
        forwards = (self.start, self.end)
        return [forwards, forwards[::-1]] if self.two_way else [forwards]


class _Search:
    """The search for one order of the components. It holds the nodes of one layer at a time."""

    def __init__(self, system: System, order: list[int], cap: float, most_edges: int) -> None:
        self._cap = cap
        self._most_edges = most_edges
        self._capacities = [system.capacities[k] for k in order]
        self._layer_of_name = {system.names[k]: layer for layer, k in enumerate(order)}
        self._edges = [
            _Edge(*ends, *self._capacity_diagram(capacity))
            for ends, capacity in zip(system.structure.edges, system.structure.operands, strict=True)
        ]
        self._edges_to_come: dict[int, set[int]] = {SOURCE: set(), SINK: set()}
        for number, edge in enumerate(self._edges):
            for vertex in (edge.start, edge.end):
                self._edges_to_come.setdefault(vertex, set()).add(number)

        self._frontier: list[int] = []
        # The capacities of the cuts have an axis for each vertex of the frontier, and then one for the nodes.
        self._cuts: Floats = np.zeros(1)
        # An edge whose capacity depends on several components waits at a node of its own diagram.
        self._waiting: dict[int, Integers] = {}
        self.edge_count = 0
        self._cut_count = 0

    def _capacity_diagram(self, capacity: Node) -> tuple[Diagram, list[int]]:
        names = sorted(capacity.names(), key=self._layer_of_name.__getitem__)
        layers = [self._layer_of_name[name] for name in names]
        capacities = tuple(self._capacities[layer] for layer in layers)
        if capacity.operation == "component":
            return Diagram.of_table(np.array(capacities[0]), [len(capacities[0])]), layers
        edge_system = System(capacity, tuple(names), capacities)
        diagram, _ = smallest_diagram(edge_system, max(self._cap, 0), [list(range(len(names)))])
        return diagram, layers

    def diagram(self) -> Diagram:
        """Run the search."""
        edges_in_layer: list[list[int]] = [[] for _ in self._capacities]
        for number, edge in enumerate(self._edges):
            for layer in edge.layers:
                edges_in_layer[layer].append(number)

        layers = []
        for layer, edge_numbers in enumerate(edges_in_layer):
            width = len(self._capacities[layer])
            value_indices = self._branch(width)
            for number in edge_numbers:
                edge = self._edges[number]
                children = edge.capacity.layers[edge.layers.index(layer)]
                reached = children[self._waiting.pop(number, 0), value_indices]
                if layer == edge.layers[-1]:
                    self._take_edge(number, edge.capacity.values[reached])
                else:
                    self._waiting[number] = reached
            self._lower_cuts()
            layers.append(self._merge_nodes().reshape(-1, width))
        return Diagram.reduced(layers, self._cuts)

    def _check_size(self, growth: int) -> None:
        """Raise TooLargeError unless the layer can grow by this factor."""
        size = growth * (self._cuts.size + len(self._waiting) * self._cuts.shape[-1])
        self._cut_count += size
        if size > _MOST_CUTS_IN_A_LAYER or self._cut_count > _MOST_CUTS or self.edge_count > self._most_edges:
            raise TooLargeError("The network is too wide for a decision diagram.")

    def _branch(self, width: int) -> Integers:
        """Give each node a child for each value of a component, and return the index of each child's value."""
        node_count = self._cuts.shape[-1]
        self.edge_count += node_count * width
        self._check_size(growth=width)
        self._cuts = np.repeat(self._cuts, width, axis=-1)
        self._waiting = {number: np.repeat(nodes, width) for number, nodes in self._waiting.items()}
        return np.tile(np.arange(width), node_count)

    def _side(self, vertex: int) -> Integers:
        """Return the side on which a vertex is, in a shape that broadcasts to the cuts."""
        if vertex in (SOURCE, SINK):
            return np.array(vertex)
        later_axes = len(self._frontier) - self._frontier.index(vertex)
        return _SIDES.reshape(2, *[1] * later_axes)

    def _take_edge(self, number: int, capacities: Floats) -> None:
        """Add an edge's capacities (node,) to the cuts that it crosses, and bring the frontier up to date."""
        edge = self._edges[number]
        for vertex in (edge.start, edge.end):
            if vertex not in (SOURCE, SINK, *self._frontier):
                self._check_size(growth=2)
                self._frontier.insert(0, vertex)
                self._cuts = np.stack([self._cuts, self._cuts])
        for tail, head in edge.arcs:
            is_crossed = (self._side(tail) == SOURCE) & (self._side(head) == SINK)
            np.add(self._cuts, capacities, out=self._cuts, where=is_crossed)
        for vertex in (edge.start, edge.end):
            self._edges_to_come[vertex].discard(number)
            if vertex in self._frontier and not self._edges_to_come[vertex]:
                self._cuts = self._cuts.min(axis=self._frontier.index(vertex))
                self._frontier.remove(vertex)

    def _room(self, vertex: int) -> tuple[float, float]:
        """Return the most that the edges to come can carry into a vertex, and out of it."""
        room_in = 0.0
        room_out = 0.0
        for number in sorted(self._edges_to_come[vertex]):
            edge = self._edges[number]
            for _, head in edge.arcs:
                if head == vertex:
                    room_in += edge.capacity.values[-1]
                else:
                    room_out += edge.capacity.values[-1]
        return room_in, room_out

    def _lower_cuts(self) -> None:
        """Lower each cut as far as leaves the flow unchanged, so that nodes that differ in nothing else are merged.

        Moving a vertex to the sink's side adds at most the room into it to the rest of a cut. So a cut need be no
        greater than the one with that vertex moved, plus that room. The same holds the other way, and for moving all.
        """
        for axis, vertex in enumerate(self._frontier):
            room_in, room_out = self._room(vertex)
            on_source_side, on_sink_side = np.moveaxis(self._cuts, axis, 0)
            np.minimum(on_source_side, on_sink_side + room_in, out=on_source_side)
            np.minimum(on_sink_side, on_source_side + room_out, out=on_sink_side)
        rows = self._cuts.reshape(-1, self._cuts.shape[-1])
        room_into_sink, _ = self._room(SINK)
        _, room_out_of_source = self._room(SOURCE)
        greatest_flows = np.minimum(rows[0] + room_into_sink, rows[-1] + room_out_of_source)
        np.minimum(self._cuts, np.minimum(greatest_flows, self._cap), out=self._cuts)

    def _merge_nodes(self) -> Integers:
        """Keep one of each set of equal nodes, and return the new number of every node."""
        from preposterior_kernels.structure.apply import IGNORED_BITS
        from preposterior_kernels.structure.hashing import first_appearances

        bits = self._cuts.reshape(-1, self._cuts.shape[-1]).view(np.int64)
        rounded_bits = (bits + 2 ** (IGNORED_BITS - 1)) >> IGNORED_BITS
        keys = np.vstack([rounded_bits, *self._waiting.values()])
        kept, new_numbers = first_appearances(np.ascontiguousarray(keys.T))
        self._cuts = self._cuts.take(kept, axis=-1)
        self._waiting = {number: nodes[kept] for number, nodes in self._waiting.items()}
        return new_numbers
