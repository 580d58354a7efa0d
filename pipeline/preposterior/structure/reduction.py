"""Series-parallel reduction of a flow network.

Edges in series carry the minimum of their capacities, and edges in parallel carry the sum. `reduced` applies these two
rules to single edges, and `split` applies them to whole subnetworks.
"""

from collections.abc import Collection
from typing import NamedTuple

from preposterior.structure.tree import SINK, SOURCE, Node

# Each round can make the expression tree two levels deeper, and the functions that walk the tree are recursive.
_MOST_ROUNDS = 80
_TERMINALS = frozenset({SOURCE, SINK})


class _Edge(NamedTuple):
    """An edge between two numbered vertices, whose capacity is an expression."""

    start: int
    end: int
    two_way: bool
    capacity: Node

    def can_enter(self, vertex: int) -> bool:
        return self.two_way or self.end == vertex

    def can_leave(self, vertex: int) -> bool:
        return self.two_way or self.start == vertex

    def opposite(self, vertex: int) -> int:
        """Return the vertex at the other end from this one."""
        return self.end if vertex == self.start else self.start


def reduced(node: Node) -> Node:
    """Return the same function as `node`, with a network's series and parallel edges merged into minima and sums.

    A series-parallel network leaves no `flow` node at all. The components on a dead end drop out of the tree.
    """
    if node.operation != "flow":
        return node
    edges = _edges_of(node)
    for _ in range(_MOST_ROUNDS):
        count_before = len(edges)
        edges = _merge_parallel(_merge_series(edges))
        if len(edges) == count_before:
            break
    if not edges:
        return Node("constant", number=0.0)
    if len(edges) == 1:
        return edges[0].capacity
    return _flow_node(edges)


def with_limited_supply(node: Node, supply: float) -> Node:
    """Return a `flow` node whose source is fed through one more edge, of this capacity. Its flow is at most that."""
    edges = _edges_of(node)
    new_source = 1 + max(SINK, *(max(edge.start, edge.end) for edge in edges))
    feed = _Edge(new_source, SOURCE, two_way=False, capacity=Node("constant", number=supply))
    return _flow_node([feed, *edges], source=new_source)


def split(node: Node) -> Node | None:
    """Return a `flow` node as the minimum or the sum of the flows through smaller networks, or None if it is neither.

    It is a minimum if two subnetworks meet in one vertex, and a sum if several meet only at the source and the sink.
    """
    edges = _edges_of(node)
    in_series = _split_at_cut_vertex(edges)
    if in_series is not None:
        return in_series
    branches = _parallel_branches(edges)
    if len(branches) < 2:
        return None
    return Node("add", tuple(reduced(_flow_node(branch)) for branch in branches))


def _edges_of(node: Node) -> list[_Edge]:
    return [_Edge(*ends, capacity) for ends, capacity in zip(node.edges, node.operands, strict=True)]


def _flow_node(edges: list[_Edge], source: int = SOURCE, sink: int = SINK) -> Node:
    """Return the `flow` from `source` to `sink` through the edges, with the vertices numbered afresh."""
    new_number = {source: SOURCE, sink: SINK}
    for edge in edges:
        new_number.setdefault(edge.start, len(new_number))
        new_number.setdefault(edge.end, len(new_number))
    capacities = tuple(edge.capacity for edge in edges)
    renumbered = tuple((new_number[edge.start], new_number[edge.end], edge.two_way) for edge in edges)
    return Node("flow", capacities, edges=renumbered)


def _join(operation: str, first: Node, second: Node) -> Node:
    """Return the sum or minimum of two nodes, kept flat: min(min(a, b), c) becomes min(a, b, c)."""
    operands: list[Node] = []
    for node in (first, second):
        if node.operation == operation:
            operands.extend(node.operands)
        else:
            operands.append(node)
    return Node(operation, tuple(operands))


def _standard_direction(edge: _Edge) -> tuple[int, int, bool]:
    """Return an edge's (start, end, two-way) in a form that is the same for all the edges parallel to it.

    Nothing needs to flow into the source or out of the sink, so a two-way edge at either of them becomes one-way.
    """
    if not edge.two_way:
        return edge.start, edge.end, False
    if edge.end == SOURCE or edge.start == SINK:
        return edge.end, edge.start, False
    if edge.start == SOURCE or edge.end == SINK:
        return edge.start, edge.end, False
    return min(edge.start, edge.end), max(edge.start, edge.end), True


def _merge_parallel(edges: list[_Edge]) -> list[_Edge]:
    """Add up the edges that join the same vertices in the same way, and drop those that no flow needs."""
    capacities: dict[tuple[int, int, bool], Node] = {}
    for edge in edges:
        direction = _standard_direction(edge)
        start, end, _ = direction
        if start in (end, SINK) or end == SOURCE:
            continue
        if direction in capacities:
            capacities[direction] = _join("add", capacities[direction], edge.capacity)
        else:
            capacities[direction] = edge.capacity
    return [_Edge(*direction, capacity) for direction, capacity in capacities.items()]


def _merge_series(edges: list[_Edge]) -> list[_Edge]:
    """Bypass the inner vertices that have two edges, and drop those that have one."""
    incident_edges: dict[int, list[int]] = {}
    for position, edge in enumerate(edges):
        incident_edges.setdefault(edge.start, []).append(position)
        incident_edges.setdefault(edge.end, []).append(position)

    removed: set[int] = set()
    bypasses: list[_Edge] = []
    for vertex, positions in incident_edges.items():
        if vertex in _TERMINALS or len(positions) > 2:
            continue
        if not removed.isdisjoint(positions):
            # A neighbour has already taken one of these edges, so this vertex waits for the next round.
            continue
        removed.update(positions)
        if len(positions) == 2:
            bypass = _bypass(vertex, edges[positions[0]], edges[positions[1]])
            if bypass is not None:
                bypasses.append(bypass)
    kept = [edge for position, edge in enumerate(edges) if position not in removed]
    return kept + bypasses


def _bypass(vertex: int, first: _Edge, second: _Edge) -> _Edge | None:
    """Return the edge that replaces the only two at a vertex, or None if no flow can pass through the vertex."""
    two_way = first.two_way and second.two_way
    for incoming, outgoing in ((first, second), (second, first)):
        if incoming.can_enter(vertex) and outgoing.can_leave(vertex):
            capacity = _join("min", incoming.capacity, outgoing.capacity)
            return _Edge(incoming.opposite(vertex), outgoing.opposite(vertex), two_way, capacity)
    return None


def _breadth_first_search(edges: list[_Edge], start: int, barriers: Collection[int] = ()) -> dict[int, int]:
    """Return the vertices that can be reached from `start`, each with its predecessor on a shortest path.

    The search ignores the edges' directions. It reaches the `barriers`, but does not go on from them.
    """
    neighbours: dict[int, list[int]] = {}
    for edge in edges:
        neighbours.setdefault(edge.start, []).append(edge.end)
        neighbours.setdefault(edge.end, []).append(edge.start)

    predecessors = {start: start}
    queue = [start]
    for vertex in queue:
        if vertex in barriers:
            continue
        for neighbour in neighbours.get(vertex, ()):
            if neighbour not in predecessors:
                predecessors[neighbour] = vertex
                queue.append(neighbour)
    return predecessors


def _split_at_cut_vertex(edges: list[_Edge]) -> Node | None:
    """Return the lesser of the flows to and from a vertex that all flow must pass, or None if there is none such."""
    # Such a vertex lies on every path from the source to the sink, so the vertices of one path are enough to try.
    predecessors = _breadth_first_search(edges, SOURCE)
    path = [SINK]
    while path[-1] != SOURCE:
        path.append(predecessors.get(path[-1], SOURCE))

    def distance_from_middle(vertex: int) -> float:
        return abs(path.index(vertex) - len(path) / 2)

    # Splitting near the middle keeps the tree shallow.
    for vertex in sorted(path[1:-1], key=distance_from_middle):
        source_side = _breadth_first_search(edges, SOURCE, barriers={vertex})
        if SINK in source_side:
            continue
        upstream: list[_Edge] = []
        downstream: list[_Edge] = []
        for edge in edges:
            if edge.start in source_side and edge.end in source_side:
                upstream.append(edge)
            else:
                downstream.append(edge)
        flow_to_vertex = reduced(_flow_node(upstream, sink=vertex))
        flow_from_vertex = reduced(_flow_node(downstream, source=vertex))
        return Node("min", (flow_to_vertex, flow_from_vertex))
    return None


def _parallel_branches(edges: list[_Edge]) -> list[list[_Edge]]:
    """Partition the edges into branches that share no vertex but the source and the sink."""
    branches = []
    while edges:
        first_edge, *other_edges = edges
        # The terminals have the lowest numbers, so this end is an inner vertex if either end is.
        inner_end = max(first_edge.start, first_edge.end)
        inner_vertices = _breadth_first_search(edges, inner_end, barriers=_TERMINALS).keys() - _TERMINALS
        branch = [first_edge]
        remaining = []
        for edge in other_edges:
            if edge.start in inner_vertices or edge.end in inner_vertices:
                branch.append(edge)
            else:
                remaining.append(edge)
        branches.append(branch)
        edges = remaining
    return branches
