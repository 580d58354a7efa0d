"""A structure function as a tree of modules: parts that share no component, and so are independent."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from preposterior.errors import TooLargeError
from preposterior.model.reduction import reduced, split
from preposterior.model.structure import Node, combine, component
from preposterior.model.system import System, with_rounding

Floats = NDArray[np.float64]
MOST_ENTRIES = 2**20
MOST_VALUES = 1024
MOST_WORK = 2**30
# Each level takes four of Python's thousand frames.
_MOST_DEPTH = 180


@dataclass(frozen=True, eq=False)
class Module:
    """It takes the rising `values`. `table` has the number of its value for each combination of its inputs' values.

    A component has no inputs, and its table is over its states. A module with a `rank` is that largest input, and has
    no table.
    """

    values: Floats
    table: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    inputs: tuple["Module", ...] = ()
    component: int | None = None
    rank: int = 0

    @property
    def work(self) -> int:
        """Roughly the multiplications for one set of probabilities."""
        count, size = len(self.inputs), len(self.values)
        if self.rank:
            own = count * size**2 * (4 * self.rank + size**2)
        else:
            own = self.table.size * (4 + sum(len(each.values) for each in self.inputs))
        return own + sum(each.work for each in self.inputs)


def _distinct(values: Floats) -> tuple[Floats, NDArray[np.int64]]:
    """Those that differ by more than rounding, and the number of each among them."""
    unique, inverse = np.unique(values, return_inverse=True)
    new = np.append(True, unique[1:] > with_rounding(unique[:-1]))
    return unique[new], (new.cumsum() - 1)[inverse].reshape(values.shape)


def _apart(operands: Sequence[Node]) -> list[list[Node]]:
    """Groups of operands such that no two groups share a component."""
    groups: list[tuple[frozenset[str], list[Node]]] = []
    for operand in operands:
        names = operand.names()
        joined = [group for group in groups if group[0] & names]
        groups = [group for group in groups if not group[0] & names]
        groups.append((names.union(*(each for each, _ in joined)), [*(x for _, xs in joined for x in xs), operand]))
    return [nodes for _, nodes in groups]


class _Builder:
    def __init__(self, system: System) -> None:
        self._system, self._depth = system, 0

    def module(self, node: Node) -> Module:
        self._depth += 1
        try:
            if self._depth > _MOST_DEPTH:
                raise TooLargeError
            return self._built(node)
        finally:
            self._depth -= 1

    def _built(self, node: Node) -> Module:
        if node.operation == "component":
            k = self._system.names.index(node.name)
            return Module(*_distinct(np.array(self._system.capacities[k])), component=k)
        if node.operation == "constant":
            return Module(np.array([node.number]), np.zeros((), np.int64))
        groups = _apart(node.operands)
        if node.operation == "flow" and (whole := split(node)) and len(_apart(whole.operands)) == len(whole.operands):
            return self.module(whole)
        if node.operation == "atleast" and node.number in (1, len(node.operands)):
            return self.module(combine("max" if node.number == 1 else "min", list(node.operands)))
        if node.operation == "atleast" and len(groups) == len(node.operands):
            inputs = self._small([self.module(each) for each in node.operands])
            values = _distinct(np.concatenate([each.values for each in inputs]))[0]
            return Module(values, inputs=inputs, rank=int(node.number))
        if node.operation in ("add", "multiply", "min", "max") and len(groups) > 1:
            halves = groups[: len(groups) // 2], groups[len(groups) // 2 :]
            node = Node(
                node.operation, tuple(combine(node.operation, [x for xs in half for x in xs]) for half in halves)
            )
        return self.tabulated(node, Counter(node.uses()))

    def tabulated(self, node: Node, uses: Counter[str]) -> Module:
        """A table over the largest parts whose components have no `uses` outside them, and the other components."""
        parts: dict[Node, str] = {}

        def outline(part: Node) -> Node:
            if part.operation == "component" or all(uses[x] == n for x, n in Counter(part.uses()).items()):
                return component(parts.setdefault(part, str(len(parts))))
            return part._replace(operands=tuple(map(outline, part.operands)))

        outlined = node._replace(operands=tuple(map(outline, node.operands)))
        inputs = self._small([self.module(part) for part in parts])
        sizes = [len(each.values) for each in inputs]
        if math.prod(sizes) > MOST_ENTRIES:
            raise TooLargeError
        system = System(outlined, tuple(parts.values()), tuple(tuple(each.values.tolist()) for each in inputs))
        places = np.cumprod([1, *sizes[:0:-1]])[::-1]
        batches = np.array_split(np.arange(math.prod(sizes)), math.prod(sizes) // 2**14 + 1)
        found = np.concatenate([system.evaluate(batch[:, None] // places % sizes) for batch in batches])
        return Module(*_distinct(found), inputs)

    @staticmethod
    def _small(inputs: list[Module]) -> tuple[Module, ...]:
        if any(len(each.values) > MOST_VALUES for each in inputs):
            raise TooLargeError
        return tuple(inputs)


@lru_cache(maxsize=16)
def decompose(system: System) -> Module | None:
    """None if it is too large. A small system whose parts take too many values becomes one table."""
    builder, structure = _Builder(system), reduced(system.structure)
    for build in (builder.module, lambda node: builder.tabulated(node, Counter())):
        try:
            if (root := build(structure)).work <= MOST_WORK:
                return root
        except TooLargeError:
            continue
    return None
