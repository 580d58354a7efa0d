"""Whether a monotone system of binary components works, as a binary decision diagram."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from preposterior.errors import TooLargeError
from preposterior.model.decomposition import Floats, Module, decompose
from preposterior.model.system import System, with_rounding

DOWN, UP = 0, 1
MOST_NODES = 100_000


class Diagram:
    """`nodes[i]` is (component, the node if it has failed, the node if it works), after the two ends.

    Every path meets the components in the order of `depth`.
    """

    def __init__(self, root: Module, threshold: float) -> None:
        self.nodes: list[tuple[int, int, int]] = [(-1, DOWN, DOWN), (-1, UP, UP)]
        self.depth: dict[int, int] = {}
        self._known: dict[object, int] = {}
        self._number(root)
        self.depth[-1] = len(self.depth)
        self.root = self._compose(root, [UP if value > threshold else DOWN for value in root.values])
        del self._known

    def _number(self, module: Module) -> None:
        if module.component is not None:
            self.depth[module.component] = len(self.depth)
        for each in module.inputs:
            self._number(each)

    def _compose(self, module: Module, targets: Sequence[int]) -> int:
        """The node that goes on to `targets[v]` if the module takes its value v."""
        key = (module, *targets)
        if len(set(targets)) == 1:
            return targets[0]
        if key not in self._known:
            if len(self._known) > MOST_NODES:
                raise TooLargeError
            self._known[key] = self._ranked(module, targets) if module.rank else self._tabulated(module, targets)
        return self._known[key]

    def _tabulated(self, module: Module, targets: Sequence[int]) -> int:
        table = np.array(targets)[module.table]
        if module.component is not None:
            self.nodes.append((module.component, int(table[0]), int(table[1])))
            return len(self.nodes) - 1
        for each in reversed(module.inputs):
            rows, inverse = np.unique(table.reshape(-1, len(each.values)), axis=0, return_inverse=True)
            table = np.array([self._compose(each, row) for row in rows.tolist()])[inverse.ravel()]
        return int(table[0])

    def _ranked(self, module: Module, targets: Sequence[int]) -> int:
        """Counts the inputs that reach each value at which the target changes."""
        steps = [v for v in range(1, len(targets)) if targets[v] != targets[v - 1]]
        reaches = [(with_rounding(each.values)[:, None] >= module.values[steps]).tolist() for each in module.inputs]

        def after(counts: tuple[int, ...], reached: list[bool]) -> tuple[int, ...]:
            return tuple(min(count + one, module.rank) for count, one in zip(counts, reached, strict=True))

        layers = [{(0,) * len(steps)}]
        for own in reaches:
            layers.append({after(counts, reached) for counts in layers[-1] for reached in own})
            if len(layers[-1]) > MOST_NODES:
                raise TooLargeError
        nodes = {counts: targets[[0, *steps][counts.count(module.rank)]] for counts in layers.pop()}
        for each, own in zip(reversed(module.inputs), reversed(reaches), strict=True):
            nodes = {
                counts: self._compose(each, [nodes[after(counts, x)] for x in own]) for counts in sorted(layers.pop())
            }
        return nodes.popitem()[1]

    def reliability(self, working: Sequence[Floats] | Floats) -> Floats:
        """P(the system works), from each component's probability (…) of working."""
        last_use = {child: i for i, (_, *children) in enumerate(self.nodes) for child in children}
        found = {DOWN: np.zeros_like(working[0]), UP: np.ones_like(working[0])}
        for i, (k, failed, works) in enumerate(self.nodes[2:], 2):
            found[i] = found[failed] + working[k] * (found[works] - found[failed])
            for child in (failed, works):
                if last_use[child] == i:
                    del found[child]
        return found[self.root]


@lru_cache(maxsize=16)
def diagram(system: System, level: float) -> Diagram | None:
    """The system has failed at or below the level. None if it is too large."""
    root = decompose(system)
    try:
        return Diagram(root, float(with_rounding(level))) if root else None
    except TooLargeError:
        return None
