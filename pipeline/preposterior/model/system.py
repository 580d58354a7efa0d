"""A structure function with its components' capacities, compiled for the kernels."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from preposterior.model.reduction import reduced
from preposterior.model.structure import Node

if TYPE_CHECKING:
    from preposterior_kernels.structure.evaluation import Program
    from preposterior_kernels.structure.flow import Network

_ROUNDING = 1e-10


def with_rounding(level: NDArray[np.float64] | float) -> NDArray[np.float64]:
    """The greatest value of φ that counts as equal to `level`."""
    return np.asarray(level + _ROUNDING * np.abs(level))


@dataclass(frozen=True)
class System:
    """φ as a function of the states of `names`. It need not depend on all of them."""

    structure: Node
    names: tuple[str, ...]
    capacities: tuple[tuple[float, ...], ...]

    @property
    def best(self) -> NDArray[np.int64]:
        """Each component's best state."""
        return np.array([len(capacity) - 1 for capacity in self.capacities])

    @property
    def program(self) -> "Program":
        return _compile(self)

    def evaluate(self, states: NDArray[np.int64]) -> NDArray[np.float64]:
        """φ for states (…, component); NaN where it divides by zero or overflows."""
        from preposterior_kernels.structure.evaluation import evaluate

        rows = np.ascontiguousarray(states, np.int64).reshape(-1, len(self.names))
        return evaluate(self.program, rows).reshape(states.shape[:-1])

    def critical(self, states: NDArray[np.int64], threshold: float) -> NDArray[np.bool_]:
        """(row, component): whether φ would be above the threshold had the component not made its last step."""
        from preposterior_kernels.structure.evaluation import critical_sets

        return critical_sets(self.program, self.best, np.ascontiguousarray(states, np.int64), float(threshold))


@lru_cache(maxsize=64)
def _compile(system: System) -> "Program":
    """Long sums and minima become balanced trees, so that one event updates about log n nodes."""
    from preposterior_kernels.structure import evaluation as kernel

    count = len(system.names)
    index = {name: k for k, name in enumerate(system.names)}
    operations, numbers = [kernel.CONSTANT] * count, [0.0] * count
    operands: list[list[int]] = [[] for _ in range(count)]
    reads = [{k} for k in range(count)]

    def emit(operation: str, inputs: list[int], number: float = 0.0) -> int:
        operations.append(getattr(kernel, operation.upper()))
        numbers.append(number)
        operands.append(inputs)
        reads.append(set().union(*(reads[each] for each in inputs)))
        return len(operations) - 1

    def balanced(operation: str, inputs: list[int]) -> int:
        half = len(inputs) // 2
        if not half:
            return inputs[0]
        return emit(operation, [balanced(operation, inputs[:half]), balanced(operation, inputs[half:])])

    def visit(node: Node) -> int:
        if node.operation == "component":
            return index[node.name]
        inputs = [visit(operand) for operand in node.operands]
        if node.operation == "flow":
            return emit("flow", [emit("edge", [each]) for each in inputs])
        if node.operation in ("constant", "atleast"):
            return emit(node.operation, inputs, node.number)
        return balanced(node.operation, inputs)

    structure = reduced(system.structure)
    root = visit(structure)
    if root < count:
        emit("min", [root, root])
    affected: list[list[int]] = [[] for _ in range(count)]
    for position in range(count, len(operations)):
        for k in reads[position]:
            affected[k].append(position)
    capacity = np.zeros((count, max(map(len, system.capacities))))
    for k, values in enumerate(system.capacities):
        capacity[k, : len(values)] = values
    network = _network(structure.edges, root - len(structure.edges), len(operations))
    size = network.settled + 1 if structure.edges else len(operations)
    nodes = np.array(operations), np.array(numbers), *_flatten(operands)
    return kernel.Program(capacity, *nodes, *_flatten(affected), network, size)


def _network(edges: tuple[tuple[int, int, bool], ...], first_edge: int, work: int) -> "Network":
    from preposterior_kernels.structure.flow import SINK, SOURCE, Network

    closed = np.array([*edges, (SINK, SOURCE, False)], np.int64)
    tails, vertices = closed[:, :2].ravel(), int(closed[:, :2].max()) + 1
    arcs = np.cumsum([0, *np.bincount(tails)]), np.argsort(tails, kind="stable")
    via = work + len(closed)
    places = first_edge, work, via, via + vertices, via + 2 * vertices
    return Network(closed[:, 1::-1].ravel(), closed[:, 2].copy(), *arcs, *places)


def _flatten(lists: list[list[int]]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    return np.cumsum([0, *map(len, lists)]), np.array([item for items in lists for item in items], np.int64)
