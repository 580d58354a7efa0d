"""The maximum flow through a network, by shortest augmenting paths, kept up to date as capacities change.

The state lives in a program's `values`: each edge's capacity, and a work area with the flows and the last search.
A return edge from the sink to the source closes the flow into a circulation, so that one kind of search can both
reroute flow and withdraw it.
"""

from typing import NamedTuple, cast

import numpy as np

from preposterior_kernels.jit import Floats, Integers, routine, step
from preposterior_kernels.numerics.elementary import add_or_cancel

# Python's own integers would have Numba compile a second copy of the search, just for these values.
SOURCE = cast(int, np.int64(0))
SINK = cast(int, np.int64(1))
_UNREACHED = -1.0


class Network(NamedTuple):
    """A network's graph, and the places in `values` where its state is kept. The last edge is the return edge.

    Arc 2e runs along edge e, and arc 2e + 1 against it. So an arc's edge is `arc >> 1`, it runs backwards if
    `arc & 1`, and its opposite is `arc ^ 1`. A flow against its edge is negative.
    """

    head: Integers  # (arc,): the vertex that it leads to
    two_way: Integers  # (edge,): 1 if flow may run in either direction
    arc_start: Integers  # (vertex + 1,) into `arcs`
    arcs: Integers  # those that leave each vertex
    # The remaining fields say where in `values` these arrays start:
    capacity: int  # (edge − 1,), since the return edge has no limit
    flow: int  # (edge,)
    via: int  # (vertex,): the arc by which the last search came. When settled, the reached side is a minimum cut.
    queue: int  # (vertex,)
    settled: int  # (): 1 if the flow is known to be the maximum


@step
def _residual_capacity(network: Network, values: Floats, arc: int) -> float:
    """Return how much more flow an arc can take."""
    edge = arc >> 1
    flow = float(values[network.flow + edge])
    return_edge = len(network.two_way) - 1
    capacity = values[network.capacity + edge] if edge < return_edge else np.inf
    runs_backwards = arc & 1
    if not runs_backwards:
        return add_or_cancel(capacity, -flow)
    if network.two_way[edge]:
        return add_or_cancel(capacity, flow)
    return flow


@routine
def _augment(network: Network, values: Floats, start: int, end: int, limit: float, usable_arcs: int) -> float:
    """Send up to `limit` from `start` to `end` along one shortest path, and return how much was sent.

    The path is found by breadth-first search among the first `usable_arcs` arcs.
    """
    via = network.via
    for vertex in range(len(network.arc_start) - 1):
        values[via + vertex] = _UNREACHED
    # No arc has this number. It only marks the start as reached.
    values[via + start] = len(network.head)
    values[network.queue] = start
    searched = 0
    queued = 1
    while searched < queued and values[via + end] == _UNREACHED:
        vertex = int(values[network.queue + searched])
        searched += 1
        for position in range(network.arc_start[vertex], network.arc_start[vertex + 1]):
            arc = network.arcs[position]
            head = network.head[arc]
            if values[via + head] == _UNREACHED and arc < usable_arcs and _residual_capacity(network, values, arc) > 0:
                values[via + head] = arc
                values[network.queue + queued] = head
                queued += 1
    if values[via + end] == _UNREACHED:
        return 0.0

    # Walk back along the path twice: to find its bottleneck, and then to add that much flow.
    bottleneck = limit
    vertex = end
    while vertex != start:
        arc = int(values[via + vertex])
        bottleneck = min(bottleneck, _residual_capacity(network, values, arc))
        vertex = network.head[arc ^ 1]
    vertex = end
    while vertex != start:
        arc = int(values[via + vertex])
        flow_index = network.flow + (arc >> 1)
        change = -bottleneck if arc & 1 else bottleneck
        values[flow_index] = add_or_cancel(values[flow_index], change)
        vertex = network.head[arc ^ 1]
    return bottleneck


@step
def _is_in_cut(network: Network, values: Floats, edge: int) -> bool:
    """Return whether an edge can carry flow out of the side that the last search reached."""
    head_is_reached = values[network.via + network.head[2 * edge]] != _UNREACHED
    tail_is_reached = values[network.via + network.head[2 * edge + 1]] != _UNREACHED
    if head_is_reached == tail_is_reached:
        return False
    return bool(tail_is_reached or network.two_way[edge] == 1)


@routine
def set_capacity(network: Network, values: Floats, edge: int, capacity: float) -> None:
    """Give an edge a new capacity, and reroute or withdraw any flow that no longer fits.

    The flow is still the maximum unless the edge is in the minimum cut, or has become too small for its flow.
    """
    values[network.capacity + edge] = capacity
    flow = values[network.flow + edge]
    excess = add_or_cancel(abs(flow), -capacity)
    if excess > 0 or _is_in_cut(network, values, edge):
        values[network.settled] = 0.0
    if excess > 0:
        if flow > 0:
            arc = 2 * edge
            values[network.flow + edge] = capacity
        else:
            arc = 2 * edge + 1
            values[network.flow + edge] = -capacity
        # The excess must get from the arc's tail to its head another way. A way through the return edge withdraws it.
        while excess > 0:
            sent = _augment(network, values, network.head[arc ^ 1], network.head[arc], excess, len(network.head))
            if sent == 0:
                break
            excess = add_or_cancel(excess, -sent)


@routine
def maximum_flow(network: Network, values: Floats) -> float:
    """Augment the flow until no path is left, and return its value.

    The value is taken as the minimum cut's capacity, which has none of the flows' rounding.
    """
    return_edge = len(network.two_way) - 1
    while True:
        sent = _augment(network, values, SOURCE, SINK, np.inf, 2 * return_edge)
        if sent == 0:
            break
        values[network.flow + return_edge] += sent
    values[network.settled] = 1.0

    cut_capacity = 0.0
    for edge in range(return_edge):
        if _is_in_cut(network, values, edge):
            cut_capacity += values[network.capacity + edge]
    return cut_capacity
