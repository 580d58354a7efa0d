"""A structure function as a tree, whichever way the study file wrote it."""

from typing import NamedTuple


class Node(NamedTuple):
    """`component` (`name`), `constant` (`number`), or an operation on `operands`.

    `add`, `multiply`, `min` and `max` take any number of operands, `subtract` and `divide` two, and `atleast` gives
    the `number`-th largest. `flow` is the greatest flow from vertex 0 to vertex 1 through `edges` (from, to, two-way),
    whose capacities are the operands.
    """

    operation: str
    operands: tuple["Node", ...] = ()
    number: float = 0.0
    name: str = ""
    edges: tuple[tuple[int, int, bool], ...] = ()

    def uses(self) -> list[str]:
        """The name of each component, as often as it appears."""
        nodes = [self]
        for node in nodes:
            nodes += node.operands
        return [node.name for node in nodes if node.operation == "component"]

    def names(self) -> frozenset[str]:
        return frozenset(self.uses())


def component(name: str) -> Node:
    return Node("component", name=name)


def combine(operation: str, operands: list[Node]) -> Node:
    return operands[0] if len(operands) == 1 else Node(operation, tuple(operands))
