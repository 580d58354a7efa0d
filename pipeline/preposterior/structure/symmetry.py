"""Finds the components of a system that can change places without changing its level."""

from collections import defaultdict
from collections.abc import Hashable
from functools import lru_cache

from preposterior.structure.reduction import reduced
from preposterior.structure.system import System


@lru_cache(maxsize=16)
def roles(system: System) -> dict[str, Hashable]:
    """Return a role for each component, by name. Components with equal roles are interchangeable.

    They have the same capacities, and are operands of the same sums, products and order statistics, or are parallel
    edges. Other symmetries, such as those of a ring, are not found.
    """
    places = defaultdict[str, list[Hashable]](list)
    nodes = [reduced(system.structure)]
    for number, node in enumerate(nodes):
        nodes.extend(node.operands)
        for position, operand in enumerate(node.operands):
            if operand.operation != "component":
                continue
            if node.operation == "flow":
                places[operand.name].append((number, node.edges[position]))
            else:
                places[operand.name].append((number, position if node.operation in ("subtract", "divide") else 0))
    if nodes[0].operation == "component":
        places[nodes[0].name].append("the whole system")
    capacities = zip(system.names, system.capacities, strict=True)
    return {name: (capacity, tuple(places[name])) for name, capacity in capacities}
