"""Reads `[system]`, which gives the structure function as an expression, as cut sets or as a flow network."""

from collections.abc import Collection, Mapping
from typing import Annotated, NamedTuple

from pydantic import Field

from preposterior.errors import suggestion
from preposterior.structure.tree import SINK, SOURCE, Node, combine, component
from preposterior.study.checking import Problem, Table, shown, within
from preposterior.study.expression import MOST_TOKENS, parse

MOST_EDGES = 10_000
_NETWORK_KEYS = frozenset({"source", "sink", "edges", "links"})
_CutSet = Annotated[list[str], Field(min_length=1)]
_EdgeList = Annotated[list[object], Field(max_length=MOST_EDGES)]


class SystemTable(Table):
    """How the components' states give the system's level. It has a structure, or cuts, or a network."""

    structure: str | None = Field(None, description="An expression in the components' names, such as min(a + b, c).")
    cuts: Annotated[list[_CutSet], Field(min_length=1)] | None = Field(
        None, description="The cut sets. The level is the least, over them, of the sum of their capacities."
    )
    source: object = Field(None, description="The vertex of a network at which the flow starts.")
    sink: object = Field(None, description="The vertex of a network at which the flow ends.")
    # The entries of both lists are checked by `_from_network`.
    edges: _EdgeList = Field([], description="The network's one-way edges, each as [from, to, component].")
    links: _EdgeList = Field([], description="The network's two-way links, each as [one end, other end, component].")
    independent: bool = Field(
        False,
        description="Components that have the same priors, and no key like, each have their own rates.",
    )


class _Edge(NamedTuple):
    """An edge or link between two named vertices, whose capacity is that of a component."""

    component: str
    start: str
    end: str
    two_way: bool


def structure(table: object, components: Collection[str], parameters: Mapping[str, object]) -> Node:
    """Return the expression tree of a `[system]` table, which may name these components. Raises Problem."""
    system = SystemTable.check(table)
    keys = system.model_fields_set - {"independent"}
    forms = {"network" if key in _NETWORK_KEYS else key for key in keys}
    if len(forms) != 1:
        listed = " and ".join(sorted(keys)) if keys else "no keys"
        raise Problem(f"has {listed}, but needs one of: structure; cuts; or source, sink and edges or links.")

    if system.cuts is not None:
        with within("cuts"):
            return _from_cuts(system.cuts, components)
    if system.structure is not None:
        with within("structure"):
            return _from_expression(system.structure, components, parameters)
    return _from_network(system, components)


def _from_expression(text: str, components: Collection[str], parameters: Mapping[str, object]) -> Node:
    node = parse(text, components, parameters)
    if not node.names():
        raise Problem("names no component.")
    return node


def _from_cuts(cuts: list[list[str]], components: Collection[str]) -> Node:
    """Return φ as the least total capacity of any cut set, which is the flow by the max-flow min-cut theorem."""
    if sum(len(cut) for cut in cuts) > MOST_TOKENS:
        raise Problem(f"has more than the limit of {MOST_TOKENS:,} names. Describe the network by its edges.")
    for cut_index, cut in enumerate(cuts):
        for name_index, name in enumerate(cut):
            _component_name(name, components, cut_index, name_index)
        if len(set(cut)) < len(cut):
            repeated = max(cut, key=cut.count)
            raise Problem(f"lists {repeated!r} more than once.", cut_index)

    # Sorting keeps the order in which the cuts were written out of the cache's keys.
    distinct_cuts = sorted({tuple(sorted(cut)) for cut in cuts})
    cut_capacities = [combine("add", [component(name) for name in cut]) for cut in distinct_cuts]
    return combine("min", cut_capacities)


def _from_network(system: SystemTable, components: Collection[str]) -> Node:
    """Return φ as the maximum flow from the source to the sink."""
    source = _vertex_name(system.source, "source")
    sink = _vertex_name(system.sink, "sink")
    if source == sink:
        raise Problem(f"is {sink!r}, which is also the source.", "sink")

    edges = [_read_edge(entry, components, "edges", index) for index, entry in enumerate(system.edges)]
    edges += [_read_edge(entry, components, "links", index) for index, entry in enumerate(system.links)]
    if not edges:
        raise Problem("has a source and a sink, but no edges or links.")
    # Sorting keeps the order in which the edges were written out of the cache's keys.
    edges.sort()
    _check_sink_is_reachable(edges, source, sink)

    vertex_numbers = {source: SOURCE, sink: SINK}
    for edge in edges:
        vertex_numbers.setdefault(edge.start, len(vertex_numbers))
        vertex_numbers.setdefault(edge.end, len(vertex_numbers))
    capacities = tuple(component(edge.component) for edge in edges)
    numbered_edges = tuple((vertex_numbers[edge.start], vertex_numbers[edge.end], edge.two_way) for edge in edges)
    return Node("flow", capacities, edges=numbered_edges)


def _read_edge(entry: object, components: Collection[str], key: str, index: int) -> _Edge:
    """Check one [from, to, component] in the list under `key`, which is "edges" or "links"."""
    if not isinstance(entry, list) or len(entry) != 3:
        raise Problem(f"is {shown(entry)}, but should be [from, to, component].", key, index)
    start = _vertex_name(entry[0], key, index, 0)
    end = _vertex_name(entry[1], key, index, 1)
    if start == end:
        raise Problem(f"joins {start!r} to itself.", key, index)
    name = _component_name(entry[2], components, key, index, 2)
    if key == "links":
        # A link is the same whichever end is written first.
        return _Edge(name, min(start, end), max(start, end), two_way=True)
    return _Edge(name, start, end, two_way=False)


def _component_name(name: object, components: Collection[str], *place: str | int) -> str:
    """Return a value that names a component, or raise a Problem at its place."""
    if not isinstance(name, str) or name not in components:
        raise Problem(f"is {shown(name)}, which is not a component. {suggestion(str(name), components)}", *place)
    return name


def _vertex_name(label: object, *place: str | int) -> str:
    """Return a vertex's label as text, so that 1 and "1" are the same vertex, or raise a Problem at its place."""
    if label is None:
        raise Problem("is missing.", *place)
    if isinstance(label, bool) or not isinstance(label, str | int):
        raise Problem(f"is {shown(label)}, but should be the name or number of a node.", *place)
    return str(label)


def _check_sink_is_reachable(edges: list[_Edge], source: str, sink: str) -> None:
    """Raise a Problem unless some path leads from the source to the sink."""
    successors: dict[str, list[str]] = {}
    for edge in edges:
        successors.setdefault(edge.start, []).append(edge.end)
        successors.setdefault(edge.end, [])
        if edge.two_way:
            successors[edge.end].append(edge.start)

    for key, vertex in (("source", source), ("sink", sink)):
        if vertex not in successors:
            hint = suggestion(vertex, successors)
            raise Problem(f"is {vertex!r}, which no edge or link touches, so the sink cannot be reached. {hint}", key)

    reached = {source}
    frontier = [source]
    while frontier:
        newly_reached = set(successors[frontier.pop()]) - reached
        reached |= newly_reached
        frontier.extend(newly_reached)
    if sink not in reached:
        raise Problem(
            f"is {sink!r}, which cannot be reached from {source!r}: flow gets only to {shown(sorted(reached))}. "
            "Check the nodes' names, and the edges' directions.",
            "sink",
        )
