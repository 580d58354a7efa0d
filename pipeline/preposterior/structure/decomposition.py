"""A structure function as a tree of modules, each with a decision diagram over the modules below it.

A module is a part of the structure function whose components appear nowhere outside it. Modules that share no component
are independent, so each is a single input to the diagram above it. That keeps the diagrams far smaller than one over
all the components would be.
"""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.errors import TooLargeError
from preposterior.structure.diagram import Diagram, distinct_values
from preposterior.structure.expression_diagram import expression_diagram
from preposterior.structure.factoring import are_independent, factored, in_independent_halves
from preposterior.structure.flow_diagram import flow_diagram
from preposterior.structure.reduction import reduced, split
from preposterior.structure.survey import operand_cap
from preposterior.structure.system import System, with_rounding
from preposterior.structure.tree import Node, combine, component

# The limits on the entries of a table from which a diagram is made, and on the distinct values of one input.
MOST_ENTRIES = 2**20
MOST_VALUES = 1024
# A diagram is soonest made from a table that is no larger than this.
_FEW_ENTRIES = 2**8
# Each level of modules takes up to four of Python's thousand stack frames.
_MOST_DEPTH = 180
_ENTRIES_PER_BATCH = 2**14
_ASSOCIATIVE_OPERATIONS = ("add", "multiply", "min", "max")


@dataclass(frozen=True, eq=False)
class Module:
    """A module in the tree, with the distinct `values` that it can take, in rising order. There are three kinds.

    - A component has its number in `component`, and no inputs. `value_by_state[x]` is the index of its value in
      state x.
    - An order statistic has a `rank` k above 0. Its value is the k-th largest of its inputs' values. With m values, its
      diagram would have about k^(m−1) nodes in a layer, and counting the inputs at each value takes only k × m.
    - Any other module has the `layers` of a `Diagram`, one for each of its inputs. A constant has none.
    """

    values: Floats
    inputs: tuple["Module", ...] = ()
    layers: tuple[Integers, ...] = ()
    component: int | None = None
    value_by_state: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    rank: int = 0

    @property
    def diagram(self) -> Diagram:
        return Diagram(self.layers, self.values)

    def value_indices(self, input_module: "Module") -> Integers:
        """Return the index of each of an input's values among the values of this order statistic."""
        return np.asarray(np.searchsorted(self.values, with_rounding(input_module.values), "right") - 1)


@lru_cache(maxsize=16)
def decompose(system: System, cap: float = math.inf) -> Module | None:
    """Return the root of the tree of modules of min(φ, cap), or None if the system is too large."""
    with suppress(TooLargeError):
        return _ModuleBuilder(system).build(reduced(system.structure), cap)
    # A system whose modules take too many values may still have a small enough diagram over its components.
    return as_one_module(system, cap)


def as_one_module(system: System, cap: float = math.inf) -> Module | None:
    """Return min(φ, cap) as one diagram whose inputs are the components, or None if that is too large."""
    # Merging the edges of a network makes it narrower, but hides from the search for an order how they are joined.
    for structure in dict.fromkeys([system.structure, reduced(system.structure)]):
        with suppress(TooLargeError):
            return _ModuleBuilder(system).with_diagram(structure, cap, uses=Counter())
    return None


class _ModuleBuilder:
    """A recursive translation of a system's expression tree into modules. Its methods raise TooLargeError."""

    def __init__(self, system: System) -> None:
        self._numbers = {name: k for k, name in enumerate(system.names)}
        self._capacities = dict(zip(system.names, system.capacities, strict=True))
        self._depth = 0

    def build(self, node: Node, cap: float) -> Module:
        """Return the module for min(node, cap), where the node's components appear nowhere outside it."""
        if self._depth >= _MOST_DEPTH:
            raise TooLargeError(f"The modules are nested more than {_MOST_DEPTH} deep.")
        self._depth += 1
        try:
            return self._build_by_operation(node, cap)
        finally:
            self._depth -= 1

    def _build_by_operation(self, node: Node, cap: float) -> Module:
        if node.operation == "component":
            values, value_by_state = distinct_values(np.minimum(self._capacities[node.name], cap))
            return Module(values, component=self._numbers[node.name], value_by_state=value_by_state)
        if node.operation == "constant":
            return Module(np.array([min(node.number, cap)]))

        if node.operation == "flow":
            subnetworks = split(node)
            if subnetworks is not None and are_independent(subnetworks.operands):
                return self.build(subnetworks, cap)
        elif node.operation == "atleast":
            if node.number == 1:
                return self.build(combine("max", list(node.operands)), cap)
            if node.number == len(node.operands):
                return self.build(combine("min", list(node.operands)), cap)
            if are_independent(node.operands):
                return self._order_statistic(node, cap)
        elif node.operation in _ASSOCIATIVE_OPERATIONS:
            node = in_independent_halves(node) or factored(node) or node
        return self.with_diagram(node, cap, uses=Counter(node.uses()))

    def _order_statistic(self, node: Node, cap: float) -> Module:
        """Return the module for an `atleast` whose operands are independent."""
        inputs = tuple(self.build(operand, cap) for operand in node.operands)
        _check_value_counts(inputs)
        values, _ = distinct_values(np.concatenate([module.values for module in inputs]))
        return Module(values, inputs, rank=int(node.number))

    def with_diagram(self, node: Node, cap: float, uses: Counter[str]) -> Module:
        """Return a module with the diagram of min(node, cap).

        The inputs are the largest subtrees that hold all the `uses` of their components, and then the components that
        are left over. If `uses` is empty, every component is an input.
        """
        if not node.operands:
            return self.build(node, cap)
        outline, input_caps = self._cut_off_inputs(node, cap, uses)
        inputs = [self.build(subtree, input_cap) for subtree, input_cap in input_caps.items()]
        _check_value_counts(inputs)
        # The outline is itself a small system. Its components are the inputs, and their capacities are the values.
        names = tuple(map(str, range(len(inputs))))
        capacities = tuple(tuple(module.values.tolist()) for module in inputs)
        diagram, order = _diagram(System(outline, names, capacities), cap)
        return Module(diagram.values, tuple(inputs[position] for position in order), diagram.layers)

    def _cut_off_inputs(self, node: Node, cap: float, uses: Counter[str]) -> tuple[Node, dict[Node, float]]:
        """Replace the subtrees that will be a diagram's inputs with leaves called "0", "1" and so on.

        Returns the outline that is left of the node, and those subtrees in order, each with the cap that it can have.
        """
        leaves: dict[Node, Node] = {}
        input_caps: dict[Node, float] = {}

        def holds_all_uses(subtree: Node) -> bool:
            return all(count == uses[name] for name, count in Counter(subtree.uses()).items())

        def outline(subtree: Node, subtree_cap: float) -> Node:
            inner_cap = operand_cap(subtree, subtree_cap, self._capacities)
            operands = []
            for operand in subtree.operands:
                if operand.operation == "component" or holds_all_uses(operand):
                    input_caps[operand] = max(inner_cap, input_caps.get(operand, inner_cap))
                    operands.append(leaves.setdefault(operand, component(str(len(leaves)))))
                else:
                    operands.append(outline(operand, inner_cap))
            return subtree._replace(operands=tuple(operands))

        return outline(node, cap), input_caps


def _check_value_counts(inputs: Sequence[Module]) -> None:
    if any(len(module.values) > MOST_VALUES for module in inputs):
        raise TooLargeError(f"A module takes more than {MOST_VALUES:,} distinct values.")


def _diagram(system: System, cap: float) -> tuple[Diagram, list[int]]:
    """Return a diagram of min(φ, cap), and the component of each of its layers."""
    widths = [len(capacity) for capacity in system.capacities]
    entry_count = math.prod(widths)
    if len(widths) > 2 and entry_count > _FEW_ENTRIES:
        built = _diagram_without_table(system, cap)
        if built is not None:
            return built
        # A few components that stand in very many places may still be tabulated.
        if entry_count > MOST_ENTRIES:
            raise TooLargeError("A module is too large for a decision diagram, and for a table.")
    entries = np.minimum(_evaluate_all_states(system), cap)
    return Diagram.of_table(entries, widths), list(range(len(widths)))


@lru_cache(maxsize=2)
def _diagram_without_table(system: System, cap: float) -> tuple[Diagram, list[int]] | None:
    """Return what `_diagram` does, or None if it is too large. The cache saves `as_one_module` from failing again."""
    build = flow_diagram if system.structure.operation == "flow" else expression_diagram
    with suppress(TooLargeError):
        return build(system, cap)
    return None


def _evaluate_all_states(system: System) -> Floats:
    """Return φ for every vector of states, as a flat array in which the last component varies fastest."""
    state_counts = [len(capacity) for capacity in system.capacities]
    entry_count = math.prod(state_counts)
    # The states are the digits of an entry's index, in a mixed radix.
    place_values = entry_count // np.cumprod(state_counts)
    batch_count = entry_count // _ENTRIES_PER_BATCH + 1
    batches = []
    for indices in np.array_split(np.arange(entry_count), batch_count):
        states = indices[:, None] // place_values % state_counts
        batches.append(system.evaluate(states))
    return np.concatenate(batches)
