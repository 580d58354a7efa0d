"""Orders for the inputs of a decision diagram, on which its size depends.

The inputs form *groups*, such as those of one cut or those at one vertex of a network. A group is *open* between its
first input and its last, and a layer must remember something of each open group. So a good order keeps few groups open.
"""

from collections.abc import Collection, Sequence

import numpy as np

from preposterior.arrays import Integers

# The search tries fewer starts if each would take more than this share of so many operations.
_SEARCH_OPERATIONS = 2**27
_MOST_STARTS = 8


def narrow_orders(input_count: int, groups: Sequence[Collection[int]], starts: Sequence[int] = ()) -> list[list[int]]:
    """Return several orders of the inputs, with those first that keep the fewest groups open.

    They are breadth-first searches as in Cuthill and McKee's method, and greedy refinements of those. They begin at
    the given `starts`, at the inputs that are farthest from those, and at others that are evenly spread.
    """
    hypergraph = _Hypergraph(input_count, groups)
    ends = [int(hypergraph.breadth_first(start)[-1]) for start in (*starts, 0)]
    opposite_end = int(hypergraph.breadth_first(ends[-1])[-1])
    spread = range(0, input_count, input_count // _MOST_STARTS + 1)
    all_starts = list(dict.fromkeys([*starts, *ends, opposite_end, *spread]))
    affordable_count = _SEARCH_OPERATIONS // hypergraph.greedy_operations

    orders = []
    for number, start in enumerate(all_starts[:_MOST_STARTS]):
        order = hypergraph.breadth_first(start)
        if number < affordable_count:
            orders.append(hypergraph.greedy(order))
        orders.append(order)
    orders.sort(key=hypergraph.log_cost)
    distinct_orders = dict.fromkeys(tuple(order.tolist()) for order in orders)
    return [list(order) for order in distinct_orders]


class _Hypergraph:
    """The inputs, and those of their groups that have more than one."""

    def __init__(self, input_count: int, groups: Sequence[Collection[int]]) -> None:
        self._input_count = input_count
        self._groups = [sorted(group) for group in groups if len(group) > 1]
        self._sizes = np.array([len(group) for group in self._groups], np.int64)
        # These two list each membership's input and its group.
        self._members = np.array([member for group in self._groups for member in group], np.int64)
        self._owners = np.repeat(np.arange(len(self._groups)), self._sizes)
        self._groups_of_input: list[list[int]] = [[] for _ in range(input_count)]
        for number in np.argsort(self._sizes, kind="stable").tolist():
            for member in self._groups[number]:
                self._groups_of_input[member].append(number)

    @property
    def greedy_operations(self) -> int:
        return self._input_count * (len(self._members) + self._input_count)

    def breadth_first(self, start: int) -> Integers:
        """Return the inputs in the order in which a search from `start` reaches them, through small groups first."""
        order: list[int] = []
        reached_inputs: set[int] = set()
        reached_groups: set[int] = set()
        for root in (start, *range(self._input_count)):
            if root in reached_inputs:
                continue
            reached_inputs.add(root)
            queue = [root]
            for current in queue:
                for group in self._groups_of_input[current]:
                    if group not in reached_groups:
                        reached_groups.add(group)
                        new_inputs = [member for member in self._groups[group] if member not in reached_inputs]
                        reached_inputs.update(new_inputs)
                        queue += new_inputs
            order += queue
        return np.array(order)

    def greedy(self, preference: Integers) -> Integers:
        """Start as `preference` does, and always take the input that leaves the fewest groups open.

        Only the members of open groups are candidates while there are any, and the preference breaks ties.
        """
        tie_breaks = np.argsort(preference) / self._input_count
        # No input opens so many groups that this penalty could be made up.
        penalty = 2.0 * len(self._groups) + 2
        remaining = self._sizes.copy()
        order = [int(preference[0])]
        while len(order) < self._input_count:
            tie_breaks[order[-1]] = np.inf
            remaining[self._groups_of_input[order[-1]]] -= 1
            is_unopened = remaining == self._sizes
            changes = is_unopened.astype(float) - (remaining == 1)
            added_groups = np.bincount(self._members, changes[self._owners], self._input_count)
            is_apart = np.bincount(self._members, ~is_unopened[self._owners], self._input_count) == 0
            order.append(int(np.argmin(added_groups + penalty * is_apart + tie_breaks)))
        return np.array(order)

    def log_cost(self, order: Integers) -> float:
        """Return the logarithm of Σ exp(open groups) over the layers, which stands for the size of the diagram."""
        positions = np.argsort(order)[self._members]
        firsts = np.full(len(self._groups), self._input_count)
        lasts = np.zeros(len(self._groups), np.int64)
        np.minimum.at(firsts, self._owners, positions)
        np.maximum.at(lasts, self._owners, positions)
        changes = np.bincount(firsts, minlength=self._input_count) - np.bincount(lasts, minlength=self._input_count)
        return float(np.logaddexp.reduce(changes.cumsum().astype(float)))
