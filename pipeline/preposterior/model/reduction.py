"""Series and parallel parts of a network, rewritten as minima and sums."""

from itertools import compress

from preposterior.model.structure import Node

_Edge = tuple[int, int, bool, Node]
# Each can make the tree two levels deeper, and what walks it recurses.
_MOST_ROUNDS = 80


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
    edges, count = _edges(node), 0
    for _ in range(_MOST_ROUNDS):
        if len(edges) != count:
            count, edges = len(edges), _merge_parallel(_merge_series(edges))
    if not edges:
        return Node("constant")
    return edges[0][3] if len(edges) == 1 else _flow(edges)


def _edges(node: Node) -> list[_Edge]:
    return [(*ends, capacity) for ends, capacity in zip(node.edges, node.operands, strict=True)]


def _flow(edges: list[_Edge], source: int = 0, sink: int = 1) -> Node:
    number = {vertex: i for i, vertex in enumerate(dict.fromkeys([source, sink, *(v for e in edges for v in e[:2])]))}
    ends = tuple((number[start], number[end], both) for start, end, both, _ in edges)
    return Node("flow", tuple(edge[3] for edge in edges), edges=ends)


def _search(edges: list[_Edge], start: int, walls: set[int]) -> dict[int, int]:
    """The vertices met from `start`, whichever way the edges run, each with the one before it. It stops at `walls`."""
    beside, before, waiting = dict[int, list[int]](), {start: start}, [start]
    for a, b, *_ in edges:
        beside.setdefault(a, []).append(b)
        beside.setdefault(b, []).append(a)
    for vertex in waiting:
        for other in () if vertex in walls else beside.get(vertex, ()):
            if other not in before:
                before[other] = vertex
                waiting.append(other)
    return before


def split(node: Node) -> Node | None:
    """A `flow` as the lesser of two that meet in one vertex, or as the sum of those that meet only at their ends."""
    edges, path = _edges(node), [1]
    before = _search(edges, 0, set())
    while path[-1]:
        path.append(before.get(path[-1], 0))
    # From the middle outwards, which keeps the tree shallow.
    for vertex in sorted(path[1:-1], key=lambda vertex: abs(2 * path.index(vertex) - len(path))):
        if 1 not in (near := _search(edges, 0, {vertex})):
            first, second = ([e for e in edges if (e[0] in near and e[1] in near) == side] for side in (True, False))
            return Node("min", (reduced(_flow(first, 0, vertex)), reduced(_flow(second, vertex, 1))))
    branches = []
    while edges:
        inner = _search(edges, max(edges[0][:2]), {0, 1}).keys() - {0, 1}
        own = [i == 0 or not inner.isdisjoint(edge[:2]) for i, edge in enumerate(edges)]
        branches.append(list(compress(edges, own)))
        edges = [edge for edge, taken in zip(edges, own, strict=True) if not taken]
    return Node("add", tuple(reduced(_flow(each)) for each in branches)) if len(branches) > 1 else None
