"""The structure function φ, which gives the system's level, as an expression tree.

A study file can give φ as an expression, as cut sets or as a flow network. All three become the same kind of tree.
"""

from typing import NamedTuple

# The numbers of the two terminal vertices of a flow network.
SOURCE = 0
SINK = 1


class Node(NamedTuple):
    """A node of the expression tree, together with everything below it. Its value depends on its `operation`:

    - `component`: the capacity of the component called `name`;
    - `constant`: the value of `number`;
    - `add`, `multiply`, `min` and `max`: that operation on any number of `operands`;
    - `subtract` and `divide`: that operation on two operands;
    - `atleast`: the k-th largest operand, where k is `number`;
    - `flow`: the maximum flow from `SOURCE` to `SINK` through `edges`. Each edge is (from, to, whether it is two-way),
      and its capacity is the operand in the same position.
    """

    operation: str
    operands: tuple["Node", ...] = ()
    number: float = 0.0
    name: str = ""
    edges: tuple[tuple[int, int, bool], ...] = ()

    def uses(self) -> list[str]:
        """Return the name of each component in the tree, as often as it appears."""
        # The list grows as the loop runs, which walks the tree breadth first without recursion.
        nodes = [self]
        for node in nodes:
            nodes.extend(node.operands)
        return [node.name for node in nodes if node.operation == "component"]

    def names(self) -> frozenset[str]:
        """Return the names of the components in the tree."""
        return frozenset(self.uses())


def component(name: str) -> Node:
    """Return the leaf that stands for a component's capacity."""
    return Node("component", name=name)


def combine(operation: str, operands: list[Node]) -> Node:
    """Return the sum, product, minimum or maximum of the operands. A lone operand is returned as it is."""
    if len(operands) == 1:
        return operands[0]
    return Node(operation, tuple(operands))
