"""An ordered binary decision diagram, which tells whether a monotone system of binary components works.

It is the system's tree of modules written out flat, with each module's diagram put in the place of the nodes that ask
about that module. Each node then asks whether one component works, until the path ends in `UP` or `DOWN`.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats
from preposterior.errors import TooLargeError
from preposterior.structure.decomposition import Module, decompose
from preposterior.structure.system import System, with_rounding

# The numbers of the two terminal nodes: the system has failed, and the system works.
DOWN = 0
UP = 1
MOST_NODES = 100_000
_NO_COMPONENT = -1
# This relative margin is well clear of rounding. A threshold of 0 takes the absolute one.
_CAP_MARGIN = 1e-6
_LEAST_CAP = 1e-300

# For each of several thresholds, how many of an order statistic's inputs have reached it.
_Counts = tuple[int, ...]


class Decision(NamedTuple):
    """A node of the diagram: the component that it asks about, and the number of the next node for each answer."""

    component: int
    if_failed: int
    if_working: int


class BinaryDiagram:
    """The decision diagram of the event φ > threshold. Building it raises TooLargeError if it has too many nodes.

    `nodes` starts with the two terminals, and has every other node after its children. `root` is the number of the
    node at which paths start. Every path meets the components in the order of their `depth`, and a terminal last.
    """

    def __init__(self, root: Module, threshold: float) -> None:
        order = [*_components_in_order(root), _NO_COMPONENT]
        self.depth = {component: depth for depth, component in enumerate(order)}
        builder = _DiagramBuilder()
        terminals = [UP if value > threshold else DOWN for value in root.values]
        self.root = builder.branch_on(root, terminals)
        self.nodes = builder.nodes

    def reliability(self, working: Sequence[Floats] | Floats) -> Floats:
        """Return P(the system works) (…), from the probability `working[k]` (…) that each component k works.

        By pivotal decomposition, a node that asks about component k has R = R(failed) + p_k (R(working) − R(failed)).
        """
        last_parent = {}
        for number, (_, if_failed, if_working) in enumerate(self.nodes):
            last_parent[if_failed] = number
            last_parent[if_working] = number

        reliabilities = {DOWN: np.zeros_like(working[0]), UP: np.ones_like(working[0])}
        for number in range(UP + 1, len(self.nodes)):
            k, if_failed, if_working = self.nodes[number]
            gain = reliabilities[if_working] - reliabilities[if_failed]
            reliabilities[number] = reliabilities[if_failed] + working[k] * gain
            # An array for every node at once could fill the memory.
            for child in (if_failed, if_working):
                if last_parent[child] == number:
                    del reliabilities[child]
        return reliabilities[self.root]


@lru_cache(maxsize=16)
def binary_diagram(system: System, level: float) -> BinaryDiagram | None:
    """Return the diagram of a system that has failed when φ is at or below the level, or None if it is too large."""
    threshold = float(with_rounding(level))
    # All the levels above the threshold are alike, so φ is capped just above it.
    root = decompose(system, cap=threshold + max(_CAP_MARGIN * abs(threshold), _LEAST_CAP))
    if root is None:
        return None
    try:
        return BinaryDiagram(root, threshold)
    except TooLargeError:
        return None


def _components_in_order(module: Module) -> list[int]:
    """Return the components below a module, depth first."""
    if module.component is not None:
        return [module.component]
    components = []
    for input_module in module.inputs:
        components += _components_in_order(input_module)
    return components


class _DiagramBuilder:
    """The nodes of a diagram as it is built, from the terminals back to the root."""

    def __init__(self) -> None:
        self.nodes = [Decision(_NO_COMPONENT, DOWN, DOWN), Decision(_NO_COMPONENT, UP, UP)]
        self._built: dict[tuple[Module, tuple[int, ...]], int] = {}

    def branch_on(self, module: Module, targets: Sequence[int]) -> int:
        """Return a node from which the path leads to the node `targets[v]` if the module takes its v-th value."""
        if len(set(targets)) == 1:
            return targets[0]
        key = (module, tuple(targets))
        if key in self._built:
            return self._built[key]
        if len(self._built) > MOST_NODES:
            raise TooLargeError(f"The decision diagram has more than {MOST_NODES:,} nodes.")

        if module.component is not None:
            if_failed = targets[module.value_by_state[0]]
            if_working = targets[module.value_by_state[1]]
            self.nodes.append(Decision(module.component, if_failed, if_working))
            node = len(self.nodes) - 1
        elif module.rank > 0:
            node = self._branch_on_order_statistic(module, targets)
        else:
            node = self._branch_on_diagram(module, targets)
        self._built[key] = node
        return node

    def _branch_on_diagram(self, module: Module, targets: Sequence[int]) -> int:
        """Replace each node of a module's diagram with one that branches on its input, starting with the last layer."""
        nodes = np.array(targets)
        for input_module, layer in zip(reversed(module.inputs), reversed(module.layers), strict=True):
            distinct_rows, row_index = np.unique(nodes[layer], axis=0, return_inverse=True)
            row_nodes = [self.branch_on(input_module, row) for row in distinct_rows.tolist()]
            nodes = np.array(row_nodes)[row_index.ravel()]
        return int(nodes[0])

    def _branch_on_order_statistic(self, module: Module, targets: Sequence[int]) -> int:
        """Branch on the k-th largest input by counting, as in a k-out-of-n system.

        The k-th largest input reaches a threshold if k inputs do. The only thresholds that matter are the values at
        which the target changes, so a path need only remember how many inputs have reached each of those, up to k.
        """
        changes = [v for v in range(1, len(targets)) if targets[v] != targets[v - 1]]
        thresholds = module.values[changes]
        # `reaches[i][v][t]` tells whether the v-th value of input i reaches threshold t.
        reaches = [
            (with_rounding(input_module.values)[:, None] >= thresholds).tolist() for input_module in module.inputs
        ]

        # Going forwards, list the counts that are possible before each input, and after the last.
        no_counts = (0,) * len(thresholds)
        possible_counts = [{no_counts}]
        for input_reaches in reaches:
            following = {
                _add_input(counts, reached, module.rank) for counts in possible_counts[-1] for reached in input_reaches
            }
            if len(following) > MOST_NODES:
                raise TooLargeError(f"An atleast needs more than {MOST_NODES:,} nodes for one of its inputs.")
            possible_counts.append(following)

        # After the last input, the number of thresholds that k inputs have reached decides the target.
        target_by_thresholds_reached = [targets[v] for v in (0, *changes)]
        nodes = {counts: target_by_thresholds_reached[counts.count(module.rank)] for counts in possible_counts.pop()}

        # Going backwards, give each of the counts before an input a node that branches on that input.
        for input_module, input_reaches in zip(reversed(module.inputs), reversed(reaches), strict=True):
            later_nodes = nodes
            nodes = {}
            for counts in sorted(possible_counts.pop()):
                input_targets = [later_nodes[_add_input(counts, reached, module.rank)] for reached in input_reaches]
                nodes[counts] = self.branch_on(input_module, input_targets)
        return nodes[no_counts]


def _add_input(counts: _Counts, reached: list[bool], rank: int) -> _Counts:
    """Count one more input at each threshold that it has `reached`. No count goes beyond the rank."""
    return tuple(
        min(count + 1, rank) if is_reached else count for count, is_reached in zip(counts, reached, strict=True)
    )
