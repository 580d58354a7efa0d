"""Passes probabilities down one module's decision diagram, and effects back up it.

Two paths that differ only in one input part at that input's layer, and then take the same values of the later inputs.
So the effects of an input follow from those of the pairs of nodes that such paths can reach. Every sum is of terms that
are not negative. `propagation` says what effects are.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.errors import TooLargeError
from preposterior.structure.decomposition import MOST_ENTRIES, Module
from preposterior.structure.diagram import Diagram

# With its widest input last, the diagram of a table of `MOST_ENTRIES` has fewer pairs than this.
MOST_PAIRS = 2**24
_NO_INDICES = np.zeros(0, np.int64)


class _Pairs(NamedTuple):
    """Pairs (u, v) with u < v. The v that go with u are `partners[start[u] : start[u + 1]]`, in rising order."""

    start: Integers
    partners: Integers

    @classmethod
    def of(cls, firsts: Integers, seconds: Integers, count: int) -> "_Pairs":
        """Index sorted pairs of numbers below `count`."""
        return cls(np.searchsorted(firsts, np.arange(count + 1)), np.ascontiguousarray(seconds))


class PairWalk:
    """The pairs of nodes in each layer of a module's diagram. Listing them raises TooLargeError if they are too many.

    The methods take the `distributions` (point, value) of the module's inputs.
    """

    def __init__(self, module: Module) -> None:
        self._inputs = module.inputs
        self._diagram = module.diagram
        try:
            self._pairs = _reachable_pairs(self._diagram)
        except TooLargeError:
            self._put_widest_input_last()
            self._pairs = _reachable_pairs(self._diagram)
        # These are roughly the multiplications that one point needs, and the most numbers that it holds at once.
        self.work = 0
        self.size = self._diagram.edge_count + 4 * max(len(pairs.partners) for pairs in self._pairs)
        for layer, pairs in zip(self._diagram.layers, self._pairs, strict=True):
            nodes, width = layer.shape
            self.work += width * (nodes * (width + 1) + 2 * len(pairs.partners))
            self.size += 4 * width**2

    def _put_widest_input_last(self) -> None:
        """Sort the inputs by their numbers of values. A diagram whose table is within its limit then has few pairs."""
        widths = [len(module.values) for module in self._inputs]
        if math.prod(widths) > MOST_ENTRIES:
            raise TooLargeError(f"A decision diagram has more than {MOST_PAIRS:,} pairs of nodes.")
        order = np.argsort(widths, kind="stable")
        self._inputs = tuple(self._inputs[position] for position in order)
        self._diagram = Diagram.of_table(self._diagram.table().transpose(order).ravel(), sorted(widths))

    def _reach_probabilities(self, distributions: Mapping[Module, Floats]) -> list[Floats]:
        """Return the probabilities (point, node) that a path reaches each layer's nodes, and then the terminals."""
        points = len(distributions[self._inputs[0]])
        reached: list[Floats] = [np.ones((points, 1))]
        for module, layer, count in zip(self._inputs, self._diagram.layers, self._diagram.node_counts[1:], strict=True):
            edge_probabilities = reached[-1][:, :, None] * distributions[module][:, None, :]
            bins = count * np.arange(points)[:, None, None] + layer
            sums = np.bincount(bins.ravel(), edge_probabilities.ravel(), points * count)
            reached.append(np.asarray(sums, float).reshape(points, count))
        return reached

    def distribution(self, distributions: Mapping[Module, Floats]) -> Floats:
        """Return the distribution (point, value) of the module."""
        return self._reach_probabilities(distributions)[-1]

    def input_effects(
        self, distributions: Mapping[Module, Floats], effects: Floats | None
    ) -> Iterator[tuple[Module, Floats]]:
        """Yield each input with its effects (point, 2, a, b), given the module's. Those of φ itself are None."""
        from preposterior_kernels.importance.pairs import Effects, pair_effects

        reached = self._reach_probabilities(distributions)
        points = len(reached[0])
        values = self._diagram.values
        rows = np.zeros((0, 0)) if effects is None else effects.transpose(2, 3, 1, 0).reshape(-1, 2 * points)
        below = Effects(_NO_INDICES, _NO_INDICES, np.ascontiguousarray(rows), values)
        for position in reversed(range(len(self._inputs))):
            module = self._inputs[position]
            layer = self._diagram.layers[position]
            width = layer.shape[1]
            # Two values of the input are averaged over the nodes, just as two nodes are over the input's values.
            a, b = np.triu_indices(width, 1)
            rows = pair_effects(layer.T.copy(), *_Pairs.of(a, b, width), reached[position].T.copy(), below)
            input_effects = np.zeros((points, 2, width, width))
            input_effects[:, :, a, b] = rows.reshape(-1, 2, points).T
            yield module, input_effects + input_effects.swapaxes(2, 3)

            pairs = self._pairs[position]
            below = Effects(*pairs, pair_effects(layer, *pairs, distributions[module].T.copy(), below), values)


def _reachable_pairs(diagram: Diagram) -> list[_Pairs]:
    """Return the pairs of nodes in each layer that are reached by two paths that differ in one earlier input."""
    firsts = seconds = _NO_INDICES
    pairs = [_Pairs.of(firsts, seconds, 1)]
    candidate_count = 0
    for layer, count in zip(diagram.layers[:-1], diagram.node_counts[1:], strict=False):
        a, b = np.triu_indices(layer.shape[1], 1)
        candidate_count += len(layer) * len(a) + len(firsts) * layer.shape[1]
        if candidate_count > MOST_PAIRS:
            raise TooLargeError(f"A decision diagram has more than {MOST_PAIRS:,} pairs of nodes.")
        parting_here = _pair_codes(layer[:, a], layer[:, b], count)
        parted_earlier = _pair_codes(layer[firsts], layer[seconds], count)
        codes = np.sort(np.concatenate([parting_here, parted_earlier]))
        firsts, seconds = np.divmod(codes[np.diff(codes, prepend=-1) > 0], count)
        pairs.append(_Pairs.of(firsts, seconds, count))
    return pairs


def _pair_codes(nodes: Integers, other_nodes: Integers, count: int) -> Integers:
    """Return u × count + v for each pair of different nodes, where u is the lesser."""
    codes = np.minimum(nodes, other_nodes) * count + np.maximum(nodes, other_nodes)
    return np.asarray(codes[nodes != other_nodes])
