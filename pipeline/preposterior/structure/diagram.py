"""A reduced ordered multi-valued decision diagram, which gives a function of independent inputs without a full table.

The diagram has a layer of nodes for each input. A path starts at the only node of the first layer, takes the edge for
each input's value in turn, and ends at the terminal that has the function's value. No two nodes of a layer stand for
the same function of the later inputs. No edge skips a layer, so that every path meets every input exactly once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.structure.system import with_rounding

# A diagram may have so many edges while it is built.
MOST_EDGES = 2**23


@dataclass(frozen=True, eq=False)
class Diagram:
    """The diagram's edges, and the `values` of its terminals in rising order.

    `layers[i][node, x]` is the node of the next layer, or at last the terminal, that follows if input i takes its x-th
    value.
    """

    layers: tuple[Integers, ...]
    values: Floats

    @classmethod
    def reduced(cls, layers: Sequence[Integers], values: Floats) -> Self:
        """Merge the terminals that differ only by rounding, and then the nodes that have the same children."""
        from preposterior_kernels.structure.hashing import first_appearances

        terminal_values, new_numbers = distinct_values(values)
        reduced_layers = []
        for layer in reversed(layers):
            children = np.ascontiguousarray(new_numbers[layer])
            kept, new_numbers = first_appearances(children)
            reduced_layers.append(children[kept])
        return cls(tuple(reversed(reduced_layers)), terminal_values)

    @classmethod
    def of_table(cls, entries: Floats, widths: Sequence[int]) -> Self:
        """Return the diagram of a flat table over inputs with so many values, of which the last varies fastest."""
        layers = [np.arange(math.prod(widths[: i + 1])).reshape(-1, width) for i, width in enumerate(widths)]
        return cls.reduced(layers, entries)

    @property
    def edge_count(self) -> int:
        return sum(layer.size for layer in self.layers)

    @property
    def node_counts(self) -> list[int]:
        """The number of nodes in each layer, and then the number of terminals."""
        return [*map(len, self.layers), len(self.values)]

    def table(self) -> Floats:
        """Return the function's values, with an axis for each input."""
        nodes = np.zeros((), np.int64)
        for layer in self.layers:
            nodes = layer[nodes]
        return self.values[nodes]


def distinct_values(values: Floats) -> tuple[Floats, Integers]:
    """Return the values that differ by more than rounding, in rising order, and the index of each value among them."""
    unique, index_in_unique = np.unique(values, return_inverse=True)
    is_distinct = np.append(True, unique[1:] > with_rounding(unique[:-1]))
    index_in_distinct = is_distinct.cumsum() - 1
    return unique[is_distinct], index_in_distinct[index_in_unique].reshape(values.shape)
