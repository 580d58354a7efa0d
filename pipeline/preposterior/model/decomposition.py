"""Modular decomposition of a structure function.

A module is a part of the structure function whose components appear nowhere outside it. Modules that share no component
are independent, so the distribution of φ can be computed one module at a time, without listing all the system's states.
"""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.errors import TooLargeError
from preposterior.model.reduction import reduced, split
from preposterior.model.structure import Node, combine, component
from preposterior.model.system import System, with_rounding

# The limits on the entries in one module's table, on the distinct values of one input, and on the root's `work`.
MOST_ENTRIES = 2**20
MOST_VALUES = 1024
MOST_WORK = 2**30
# Each level of modules takes up to four of Python's thousand stack frames.
_MOST_DEPTH = 180
_ENTRIES_PER_BATCH = 2**14
_ASSOCIATIVE_OPERATIONS = ("add", "multiply", "min", "max")


@dataclass(frozen=True, eq=False)
class Module:
    """A module in the tree, with the distinct `values` that it can take, in rising order. There are three kinds.

    - A component has its number in `component`, and no inputs. `table[x]` is the index of its value in state x.
    - An order statistic has a `rank` k above 0, and no table. Its value is the k-th largest of its inputs' values.
    - Any other module has a flat `table`, with the index of its value for each combination of its inputs' values.
      The last input varies fastest. A constant is such a module with no inputs.
    """

    values: Floats
    table: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    inputs: tuple["Module", ...] = ()
    component: int | None = None
    rank: int = 0

    @property
    def work(self) -> int:
        """Roughly how many multiplications one set of probabilities needs, in this module and all those below it."""
        if self.rank > 0:
            value_pairs = len(self.values) ** 2
            work_here = len(self.inputs) * value_pairs * (4 * self.rank + value_pairs)
        else:
            input_values = sum(len(module.values) for module in self.inputs)
            work_here = self.table.size * (4 + input_values)
        return work_here + sum(module.work for module in self.inputs)


@lru_cache(maxsize=16)
def decompose(system: System) -> Module | None:
    """Return the root of a system's tree of modules, or None if the system is too large."""
    structure = reduced(system.structure)
    builder = _ModuleBuilder(system)
    with suppress(TooLargeError):
        root = builder.build(structure)
        if root.work <= MOST_WORK:
            return root
    # A system whose modules take too many values may still have few enough states for one table over its components.
    with suppress(TooLargeError):
        root = builder.tabulate(structure, uses=Counter())
        if root.work <= MOST_WORK:
            return root
    return None


class _ModuleBuilder:
    """A recursive translation of a system's expression tree into modules. Its methods raise TooLargeError."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._depth = 0

    def build(self, node: Node) -> Module:
        """Return the module for a node whose components appear nowhere outside it."""
        if self._depth >= _MOST_DEPTH:
            raise TooLargeError(f"The modules are nested more than {_MOST_DEPTH} deep.")
        self._depth += 1
        try:
            return self._build_by_operation(node)
        finally:
            self._depth -= 1

    def _build_by_operation(self, node: Node) -> Module:
        if node.operation == "component":
            k = self._system.names.index(node.name)
            values, table = _distinct_values(np.array(self._system.capacities[k]))
            return Module(values, table, component=k)
        if node.operation == "constant":
            return Module(np.array([node.number]), np.zeros((), np.int64))

        if node.operation == "flow":
            subnetworks = split(node)
            if subnetworks is not None and _are_independent(subnetworks.operands):
                return self.build(subnetworks)
        elif node.operation == "atleast":
            if node.number == 1:
                return self.build(combine("max", list(node.operands)))
            if node.number == len(node.operands):
                return self.build(combine("min", list(node.operands)))
            if _are_independent(node.operands):
                return self._order_statistic(node)
        elif node.operation in _ASSOCIATIVE_OPERATIONS:
            node = _in_independent_halves(node)
        return self.tabulate(node, uses=Counter(node.uses()))

    def _order_statistic(self, node: Node) -> Module:
        """Return the module for an `atleast` whose operands are independent."""
        inputs = tuple(self.build(operand) for operand in node.operands)
        _check_value_counts(inputs)
        values, _ = _distinct_values(np.concatenate([module.values for module in inputs]))
        return Module(values, inputs=inputs, rank=int(node.number))

    def tabulate(self, node: Node, uses: Counter[str]) -> Module:
        """Return a module that lists a node's value for every combination of its inputs' values.

        The inputs are the largest subtrees that hold all the `uses` of their components, and then the components that
        are left over. If `uses` is empty, every component is an input.
        """
        outline, input_names = _cut_off_inputs(node, uses)
        inputs = tuple(self.build(subtree) for subtree in input_names)
        _check_value_counts(inputs)
        # The outline is itself a small system. Its components are the inputs, and their capacities are the values.
        capacities = tuple(tuple(module.values.tolist()) for module in inputs)
        entries = _evaluate_all_states(System(outline, tuple(input_names.values()), capacities))
        values, table = _distinct_values(entries)
        return Module(values, table, inputs)


def _check_value_counts(inputs: Sequence[Module]) -> None:
    if any(len(module.values) > MOST_VALUES for module in inputs):
        raise TooLargeError(f"A module takes more than {MOST_VALUES:,} distinct values.")


def _distinct_values(values: Floats) -> tuple[Floats, Integers]:
    """Return the values that differ by more than rounding, in rising order, and the index of each value among them."""
    unique, index_in_unique = np.unique(values, return_inverse=True)
    is_distinct = np.append(True, unique[1:] > with_rounding(unique[:-1]))
    index_in_distinct = is_distinct.cumsum() - 1
    return unique[is_distinct], index_in_distinct[index_in_unique].reshape(values.shape)


class _Group(NamedTuple):
    """Operands that are linked by the components that they share, with the names of all their components."""

    names: frozenset[str]
    operands: list[Node]


def _independent_groups(operands: Sequence[Node]) -> list[_Group]:
    """Partition the operands into as many groups as possible, such that no two groups share a component."""
    groups: list[_Group] = []
    for operand in operands:
        names = operand.names()
        linked = [group for group in groups if not names.isdisjoint(group.names)]
        groups = [group for group in groups if names.isdisjoint(group.names)]
        merged_names = names.union(*(group.names for group in linked))
        groups.append(_Group(merged_names, [*_operands_of(linked), operand]))
    return groups


def _operands_of(groups: list[_Group]) -> list[Node]:
    return [operand for group in groups for operand in group.operands]


def _are_independent(operands: Sequence[Node]) -> bool:
    """Return whether no two of the operands share a component."""
    return len(_independent_groups(operands)) == len(operands)


def _in_independent_halves(node: Node) -> Node:
    """Regroup an associative operation as one on two independent halves, if it can be, to keep its table small."""
    groups = _independent_groups(node.operands)
    if len(groups) < 2:
        return node
    half = len(groups) // 2
    left = combine(node.operation, _operands_of(groups[:half]))
    right = combine(node.operation, _operands_of(groups[half:]))
    return Node(node.operation, (left, right))


def _cut_off_inputs(node: Node, uses: Counter[str]) -> tuple[Node, dict[Node, str]]:
    """Replace the subtrees that will be a table's inputs with leaves called "0", "1" and so on.

    Returns the outline that is left of the node, and the name of each subtree's leaf.
    """
    input_names: dict[Node, str] = {}

    def holds_all_uses(subtree: Node) -> bool:
        return all(count == uses[name] for name, count in Counter(subtree.uses()).items())

    def outline(subtree: Node) -> Node:
        if subtree.operation == "component" or holds_all_uses(subtree):
            name = input_names.setdefault(subtree, str(len(input_names)))
            return component(name)
        return subtree._replace(operands=tuple(map(outline, subtree.operands)))

    # The node itself holds all the uses of its components, but it cannot be its own input.
    operands = tuple(map(outline, node.operands))
    return node._replace(operands=operands), input_names


def _evaluate_all_states(system: System) -> Floats:
    """Return φ for every vector of states, as a flat array in which the last component varies fastest."""
    state_counts = [len(capacity) for capacity in system.capacities]
    entry_count = math.prod(state_counts)
    if entry_count > MOST_ENTRIES:
        raise TooLargeError(f"A module's table has more than {MOST_ENTRIES:,} entries.")
    # The states are the digits of an entry's index, in a mixed radix.
    place_values = entry_count // np.cumprod(state_counts)
    batch_count = entry_count // _ENTRIES_PER_BATCH + 1
    batches = []
    for indices in np.array_split(np.arange(entry_count), batch_count):
        states = indices[:, None] // place_values % state_counts
        batches.append(system.evaluate(states))
    return np.concatenate(batches)
