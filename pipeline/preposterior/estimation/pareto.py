"""The best option within a budget, and the Pareto front of cost against remaining variance."""

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.model.system import with_rounding

# Plans whose `remaining` differ by less are tied, and the cheaper is the better.
TIE = 1e-9


def affordable(cost: Floats, budget: float) -> NDArray[np.int64]:
    return np.flatnonzero(cost <= with_rounding(budget))


def best_of(options: NDArray[np.int64], cost: Floats, remaining: Floats) -> int:
    """The cheapest of those that leave the least. Of equals, the first."""
    tied = options[remaining[options] <= remaining[options].min() + TIE]
    return int(tied[np.argmax(cost[tied] <= with_rounding(cost[tied].min()))])


def front(cost: Floats, remaining: Floats) -> NDArray[np.bool_]:
    """The plans that are the best for some budget."""
    on_front = np.zeros(len(cost), bool)
    on_front[[best_of(affordable(cost, budget), cost, remaining) for budget in np.unique(cost)]] = True
    return on_front
