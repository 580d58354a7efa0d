"""The greatest flow through a network, kept up to date as capacities change.

The state lives in a program's `values`: each edge's capacity, and a work area with the flows and the last search.
An edge back from the sink to the source closes the flow into a circulation, so that one kind of search can both
reroute flow and withdraw it.
"""

from typing import NamedTuple, cast

import numpy as np

from preposterior_kernels.jit import Floats, Integers, routine, step
from preposterior_kernels.numerics.elementary import plus

# Python's own integers would have Numba compile a second copy of the search, just for these values.
SOURCE, SINK = cast(tuple[int, int], (np.int64(0), np.int64(1)))
_UNREACHED = -1.0


class Network(NamedTuple):
    """Arc 2e runs along edge e and arc 2e + 1 against it. The last edge is the one back to the source."""

    head: Integers  # (arc,)
    two_way: Integers  # (edge,)
    arc_start: Integers  # (vertex + 1,) into `arcs`
    arcs: Integers  # those that leave each vertex
    # Where in `values` these start:
    capacity: int  # (edge − 1,)
    flow: int  # (edge,)
    via: int  # (vertex,): the arc by which the last search came. When settled, the reached side is a least cut.
    queue: int  # (vertex,)
    settled: int  # (): 1 if the flow is known to be the greatest


@step
def _room(net: Network, values: Floats, arc: int) -> float:
    edge = arc >> 1
    flow = float(values[net.flow + edge])
    capacity = values[net.capacity + edge] if edge < len(net.two_way) - 1 else np.inf
    if arc & 1:
        return plus(capacity, flow) if net.two_way[edge] else flow
    return plus(capacity, -flow)


@routine
def _push(net: Network, values: Floats, start: int, end: int, most: float, arcs: int) -> float:
    """Send up to `most` along one shortest path of the first `arcs` arcs, and return how much that was."""
    for vertex in range(len(net.arc_start) - 1):
        values[net.via + vertex] = _UNREACHED
    values[net.via + start], values[net.queue] = len(net.head), start
    taken, queued = 0, 1
    while taken < queued and values[net.via + end] == _UNREACHED:
        vertex = int(values[net.queue + taken])
        taken += 1
        for position in range(net.arc_start[vertex], net.arc_start[vertex + 1]):
            arc = net.arcs[position]
            if values[net.via + net.head[arc]] == _UNREACHED and arc < arcs and _room(net, values, arc) > 0:
                values[net.via + net.head[arc]], values[net.queue + queued] = arc, net.head[arc]
                queued += 1
    if values[net.via + end] == _UNREACHED:
        return 0.0
    vertex = end
    while vertex != start:
        arc = int(values[net.via + vertex])
        most, vertex = min(most, _room(net, values, arc)), net.head[arc ^ 1]
    vertex = end
    while vertex != start:
        arc = int(values[net.via + vertex])
        values[net.flow + (arc >> 1)] = plus(values[net.flow + (arc >> 1)], -most if arc & 1 else most)
        vertex = net.head[arc ^ 1]
    return most


@step
def _crosses(net: Network, values: Floats, edge: int) -> bool:
    """Whether the edge is in the least cut that the last search found."""
    head, tail = values[net.via + net.head[2 * edge]], values[net.via + net.head[2 * edge + 1]]
    return bool((head == _UNREACHED) != (tail == _UNREACHED) and (head == _UNREACHED or net.two_way[edge] == 1))


@routine
def resize(net: Network, values: Floats, edge: int, capacity: float) -> None:
    """Give an edge a new capacity. Unless it is in the least cut or now too small for its flow, that is all."""
    values[net.capacity + edge] = capacity
    flow = values[net.flow + edge]
    excess = plus(abs(flow), -capacity)
    if excess > 0 or _crosses(net, values, edge):
        values[net.settled] = 0.0
    if excess > 0:
        arc = 2 * edge + (flow < 0)
        values[net.flow + edge] = capacity if flow > 0 else -capacity
        while excess > 0:
            sent = _push(net, values, net.head[arc ^ 1], net.head[arc], excess, len(net.head))
            excess = plus(excess, -sent) if sent else 0.0


@routine
def greatest(net: Network, values: Floats) -> float:
    """Augment until no path is left. The value is the cut's capacity, which has none of the flows' rounding."""
    back = len(net.two_way) - 1
    while True:
        sent = _push(net, values, SOURCE, SINK, np.inf, 2 * back)
        if not sent:
            break
        values[net.flow + back] += sent
    values[net.settled], total = 1.0, 0.0
    for edge in range(back):
        if _crosses(net, values, edge):
            total += values[net.capacity + edge]
    return total
