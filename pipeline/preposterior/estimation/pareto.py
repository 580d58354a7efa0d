"""Finds the best option within a budget, and the Pareto front of cost against remaining variance.

An option is anything that has a cost and leaves some variance. `cost` and `remaining` both have the shape (option), and
an option is known by its index in them. Costs that differ only by rounding count as equal.
"""

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.structure.system import with_rounding

# Options whose remaining variances differ by no more than this are tied, and the cheaper is the better.
TIE = 1e-9


def affordable(cost: Floats, budget: float) -> Integers:
    """Return the options that cost no more than the budget."""
    return np.flatnonzero(cost <= with_rounding(budget))


def best_of(options: Integers, cost: Floats, remaining: Floats) -> int:
    """Return the one of `options` that leaves the least variance. A tie goes to the cheapest, and then to the first."""
    least_remaining = remaining[options].min()
    tied = options[remaining[options] <= least_remaining + TIE]
    is_cheapest = cost[tied] <= with_rounding(cost[tied].min())
    first_cheapest = np.argmax(is_cheapest)
    return int(tied[first_cheapest])


def front(cost: Floats, remaining: Floats) -> Flags:
    """Tell for each option whether it is on the Pareto front, which is to say that it is the best for some budget."""
    on_front = np.zeros(len(cost), bool)
    for budget in np.unique(cost):
        best = best_of(affordable(cost, budget), cost, remaining)
        on_front[best] = True
    return on_front
