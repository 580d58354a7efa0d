"""A system, which is a structure function with its components' capacities, and its compilation for the kernels."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.key_marks import DERIVED, Setting
from preposterior.structure.reduction import reduced
from preposterior.structure.tree import Node

if TYPE_CHECKING:
    from preposterior_kernels.structure.evaluation import Program
    from preposterior_kernels.structure.flow import Network

# Two values of φ count as equal if their relative difference is within this.
ROUNDING = 1e-10


def with_rounding(level: Floats | float) -> Floats:
    """Return the greatest value of φ that counts as equal to `level`."""
    return np.asarray(level + ROUNDING * np.abs(level))


@dataclass(frozen=True)
class System:
    """The structure function φ as a function of the components' states.

    Component k is called `names[k]`, and has the capacity `capacities[k][x]` in state x. φ need not depend on every
    component.
    """

    structure: Annotated[Node, Setting("system")]
    names: Annotated[tuple[str, ...], DERIVED]
    capacities: Annotated[tuple[tuple[float, ...], ...], DERIVED]

    @property
    def best(self) -> Integers:
        """Each component's best state, in a new array."""
        return np.array([len(capacity) - 1 for capacity in self.capacities])

    @property
    def program(self) -> "Program":
        """The structure function in the form that the kernels evaluate."""
        return _compile(self)

    def evaluate(self, states: Integers) -> Floats:
        """Return φ (…) for states (…, component). The value is NaN where φ divides by zero or overflows."""
        from preposterior_kernels.structure.evaluation import evaluate

        rows = np.ascontiguousarray(states, np.int64).reshape(-1, len(self.names))
        return evaluate(self.program, rows).reshape(states.shape[:-1])

    def critical(self, states: Integers, threshold: float) -> Flags:
        """Return which components are critical in each row of `states`, as (row, component).

        A component is critical if φ would be above the threshold had the component not made its last step down.
        """
        from preposterior_kernels.structure.evaluation import critical_sets

        return critical_sets(self.program, self.best, np.ascontiguousarray(states, np.int64), float(threshold))


class _Instructions:
    """The nodes of a program, each placed after its operands. A node is known by its position.

    The first positions hold the components' capacities, which the kernels fill in and never compute.
    """

    def __init__(self, names: tuple[str, ...]) -> None:
        self._component_positions = {name: k for k, name in enumerate(names)}
        self.operations = ["constant"] * len(names)
        self.numbers = [0.0] * len(names)
        self.operands: list[list[int]] = [[] for _ in names]
        self._components_below = [{k} for k in range(len(names))]

    def add(self, operation: str, operands: list[int], number: float = 0.0) -> int:
        """Append one node, and return its position."""
        components_below: set[int] = set()
        for operand in operands:
            components_below |= self._components_below[operand]
        self.operations.append(operation)
        self.numbers.append(number)
        self.operands.append(operands)
        self._components_below.append(components_below)
        return len(self.operations) - 1

    def add_tree(self, node: Node) -> int:
        """Append the nodes of an expression tree, and return the position of its root."""
        if node.operation == "component":
            return self._component_positions[node.name]
        operands = [self.add_tree(operand) for operand in node.operands]
        if node.operation == "flow":
            # The kernel expects the edges side by side, and `_network` expects them just before the flow.
            edges = [self.add("edge", [capacity]) for capacity in operands]
            return self.add("flow", edges)
        if node.operation in ("constant", "atleast"):
            return self.add(node.operation, operands, node.number)
        return self._add_balanced(node.operation, operands)

    def _add_balanced(self, operation: str, operands: list[int]) -> int:
        """Append an operation on n operands as a balanced binary tree, so that one event updates about log n nodes."""
        if len(operands) == 1:
            return operands[0]
        half = len(operands) // 2
        left = self._add_balanced(operation, operands[:half])
        right = self._add_balanced(operation, operands[half:])
        return self.add(operation, [left, right])

    def affected_nodes(self, component_count: int) -> list[list[int]]:
        """Return, for each component, the positions of the nodes to recompute when it changes state, in order."""
        affected: list[list[int]] = [[] for _ in range(component_count)]
        for position in range(component_count, len(self.operations)):
            for k in self._components_below[position]:
                affected[k].append(position)
        return affected


@lru_cache(maxsize=64)
def _compile(system: System) -> "Program":
    """Flatten a system's expression tree into the arrays of a `Program`."""
    from preposterior_kernels.structure import evaluation

    component_count = len(system.names)
    structure = reduced(system.structure)
    instructions = _Instructions(system.names)
    root = instructions.add_tree(structure)
    if root < component_count:
        # φ is one component's capacity, but the kernels read φ from the last node. min(x, x) copies it there.
        instructions.add("min", [root, root])

    node_count = len(instructions.operations)
    network = _network(structure.edges, first_edge=root - len(structure.edges), node_count=node_count)
    # Only a flow needs the work area after the nodes, whose last entry is `settled`.
    value_count = network.settled + 1 if structure.edges else node_count

    operation_codes = [getattr(evaluation, operation.upper()) for operation in instructions.operations]
    operand_start, operands = _flatten(instructions.operands)
    affected_start, affected = _flatten(instructions.affected_nodes(component_count))
    return evaluation.Program(
        _capacity_table(system),
        np.array(operation_codes),
        np.array(instructions.numbers),
        operand_start,
        operands,
        affected_start,
        affected,
        network,
        value_count,
    )


def _capacity_table(system: System) -> Floats:
    """Return the capacities as (component, state), with zeros after each component's best state."""
    most_states = max(len(capacity) for capacity in system.capacities)
    table = np.zeros((len(system.names), most_states))
    for k, capacity in enumerate(system.capacities):
        table[k, : len(capacity)] = capacity
    return table


def _network(edges: tuple[tuple[int, int, bool], ...], first_edge: int, node_count: int) -> "Network":
    """Return the adjacency arrays of a flow network, and the layout of its work area after the program's nodes.

    `first_edge` is the position of the node that holds the first edge's capacity.
    """
    from preposterior_kernels.structure.flow import SINK, SOURCE, Network

    # An edge back from the sink to the source closes the flow into a circulation.
    circulation = np.array([*edges, (SINK, SOURCE, False)], np.int64)
    ends = circulation[:, :2]
    two_way = circulation[:, 2].copy()
    vertex_count = int(ends.max()) + 1

    # Arc 2e runs along edge e, and arc 2e + 1 against it.
    tails = ends.ravel()
    heads = ends[:, ::-1].ravel()
    arcs_by_tail = np.argsort(tails, kind="stable")
    arc_start = np.cumsum([0, *np.bincount(tails)])

    flow_start = node_count
    via_start = flow_start + len(circulation)
    queue_start = via_start + vertex_count
    settled = queue_start + vertex_count
    return Network(heads, two_way, arc_start, arcs_by_tail, first_edge, flow_start, via_start, queue_start, settled)


def _flatten(lists: list[list[int]]) -> tuple[Integers, Integers]:
    """Return `start` and `entries` such that list i is `entries[start[i] : start[i + 1]]`, as in a sparse matrix."""
    lengths = [len(entries) for entries in lists]
    all_entries = [entry for entries in lists for entry in entries]
    return np.cumsum([0, *lengths]), np.array(all_entries, np.int64)
