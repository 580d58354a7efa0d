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

    def names(self) -> frozenset[str]:
        """The components that appear in it."""
        own = [self.name] if self.operation == "component" else []
        return frozenset(own).union(*(operand.names() for operand in self.operands))


def component(name: str) -> Node:
    return Node("component", name=name)


def combine(operation: str, operands: list[Node]) -> Node:
    return operands[0] if len(operands) == 1 else Node(operation, tuple(operands))
