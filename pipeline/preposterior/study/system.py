"""`[system]`: an expression, cuts or a flow network."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import Field

from preposterior.errors import suggestion
from preposterior.model.structure import Node, combine, component
from preposterior.study.checking import Place, Problem, Table, shown, within
from preposterior.study.expression import MOST_TOKENS, parse

MOST_EDGES = 10_000
_Edges = Annotated[list[Any], Field(max_length=MOST_EDGES)]


class SystemTable(Table):
    structure: str | None = None
    cuts: Annotated[list[Annotated[list[str], Field(min_length=1)]], Field(min_length=1)] | None = None
    source: Any = None
    sink: Any = None
    edges: _Edges = []
    links: _Edges = []


def structure(table: object, components: Collection[str], parameters: Mapping[str, Any]) -> Node:
    given = SystemTable.check(table)
    if len({key if key in ("structure", "cuts") else "network" for key in given.model_fields_set}) != 1:
        has = " and ".join(sorted(given.model_fields_set)) or "no keys"
        raise Problem(f"has {has}, but needs one of: structure; cuts; or source, sink and edges or links.")
    if given.cuts is not None:
        return _cuts(given.cuts, components)
    if given.structure is None:
        return _network(given, components)
    with within("structure"):
        node = parse(given.structure, components, parameters)
        if not node.names():
            raise Problem("names no component.")
    return node


def _known(name: object, components: Collection[str], *place: str | int) -> str:
    if not isinstance(name, str) or name not in components:
        raise Problem(f"is {shown(name)}, which is not a component. {suggestion(str(name), components)}", *place)
    return name


def _cuts(cuts: list[list[str]], components: Collection[str]) -> Node:
    """Sorted, so that the order in which they are written reaches no key."""
    if sum(map(len, cuts)) > MOST_TOKENS:
        raise Problem(f"has more than the limit of {MOST_TOKENS:,} names. Describe the network by its edges.", "cuts")
    for i, cut in enumerate(cuts):
        if len({_known(name, components, "cuts", i, j) for j, name in enumerate(cut)}) < len(cut):
            raise Problem(f"lists {max(cut, key=cut.count)!r} more than once.", "cuts", i)
    distinct = sorted({tuple(sorted(cut)) for cut in cuts})
    return combine("min", [combine("add", [component(name) for name in cut]) for cut in distinct])


def _vertex(label: object, *place: str | int) -> str:
    if label is None:
        raise Problem("is missing.", *place)
    if isinstance(label, bool) or not isinstance(label, str | int):
        raise Problem(f"is {shown(label)}, but should be the name or number of a node.", *place)
    return str(label)


def _network(given: SystemTable, components: Collection[str]) -> Node:
    source, sink = _vertex(given.source, "source"), _vertex(given.sink, "sink")
    if source == sink:
        raise Problem(f"is {sink!r}, which is also the source.", "sink")
    edges: list[tuple[str, str, str, bool]] = []
    for key in ("edges", "links"):
        for i, edge in enumerate(getattr(given, key)):
            place: Place = (key, i)
            if not isinstance(edge, list) or len(edge) != 3:
                raise Problem(f"is {shown(edge)}, but should be [from, to, component].", *place)
            ends = [_vertex(edge[end], *place, end) for end in (0, 1)]
            if ends[0] == ends[1]:
                raise Problem(f"joins {ends[0]!r} to itself.", *place)
            start, end = sorted(ends) if key == "links" else ends
            edges.append((_known(edge[2], components, *place, 2), start, end, key == "links"))
    if not edges:
        raise Problem("has a source and a sink, but no edges or links.")
    edges.sort()
    _check_route(edges, source, sink)
    number = {name: i for i, name in enumerate(dict.fromkeys([source, sink, *(v for e in edges for v in e[1:3])]))}
    numbered = tuple((number[start], number[end], both) for _, start, end, both in edges)
    return Node("flow", tuple(component(edge[0]) for edge in edges), edges=numbered)


def _check_route(edges: list[tuple[str, str, str, bool]], source: str, sink: str) -> None:
    onward: dict[str, list[str]] = {}
    for _, start, end, both in edges:
        onward.setdefault(start, []).append(end)
        onward.setdefault(end, []).extend([start] * both)
    for key, name in (("source", source), ("sink", sink)):
        if name not in onward:
            unreachable = ", so the sink cannot be reached"
            raise Problem(f"is {name!r}, which no edge or link touches{unreachable}. {suggestion(name, onward)}", key)
    reached, waiting = {source}, [source]
    while waiting:
        waiting += (new := set(onward[waiting.pop()]) - reached)
        reached |= new
    if sink not in reached:
        raise Problem(
            f"is {sink!r}, which cannot be reached from {source!r}: flow gets only to {shown(sorted(reached))}. "
            "Check the nodes' names, and the edges' directions.",
            "sink",
        )
