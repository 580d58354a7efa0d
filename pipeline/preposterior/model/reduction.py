"""Series and parallel parts of a network, rewritten as minima and sums."""

from preposterior.model.structure import Node

_Edge = tuple[int, int, bool, Node]


def _joined(operation: str, a: Node, b: Node) -> Node:
    return Node(operation, sum((each.operands if each.operation == operation else (each,) for each in (a, b)), ()))


def _oriented(start: int, end: int, both: bool, capacity: Node) -> _Edge:
    """Nothing needs to flow into the source or out of the sink, so a link at either is one-way."""
    if both and (end == 0 or start == 1):
        start, end = end, start
    both = both and min(start, end) > 1
    return (min(start, end), max(start, end), both, capacity) if both else (start, end, both, capacity)


def _merge_parallel(edges: list[_Edge]) -> list[_Edge]:
    merged: dict[tuple[int, int, bool], Node] = {}
    for start, end, both, capacity in (_oriented(*edge) for edge in edges):
        if start not in (1, end) and end != 0:
            key = start, end, both
            merged[key] = _joined("add", merged[key], capacity) if key in merged else capacity
    return [(*key, capacity) for key, capacity in merged.items()]


def _merge_series(edges: list[_Edge]) -> list[_Edge]:
    """Bypass the inner vertices that have two edges, and drop those that have one."""
    at: dict[int, list[int]] = {}
    for i, edge in enumerate(edges):
        for vertex in edge[:2]:
            at.setdefault(vertex, []).append(i)
    gone, new = set[int](), list[_Edge]()
    for vertex, touching in at.items():
        if vertex < 2 or len(touching) > 2 or gone.intersection(touching):
            continue
        gone.update(touching)
        pair = [edges[i] for i in touching]
        ways = (
            [(a, b) for a, b in (pair, pair[::-1]) if (a[2] or a[1] == vertex) and (b[2] or b[0] == vertex)]
            if pair[1:]
            else []
        )
        for a, b in ways[:1]:
            new.append((a[0] + a[1] - vertex, b[0] + b[1] - vertex, len(ways) == 2, _joined("min", a[3], b[3])))
    return [edge for i, edge in enumerate(edges) if i not in gone] + new


def reduced(node: Node) -> Node:
    """The same function. A series-parallel network leaves no `flow`, and a dead end loses its components."""
    if node.operation != "flow":
        return node
    edges, count = [(*ends, capacity) for ends, capacity in zip(node.edges, node.operands, strict=True)], 0
    while len(edges) != count:
        count, edges = len(edges), _merge_parallel(_merge_series(edges))
    if len(edges) == 1:
        return edges[0][3]
    return Node("flow", tuple(edge[3] for edge in edges), edges=tuple(edge[:3] for edge in edges))
