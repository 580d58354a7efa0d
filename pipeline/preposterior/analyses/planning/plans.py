"""Sets of watched components: their names, their costs, and the best of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.jackknife import Floats
from preposterior.analyses.monitoring.levels import Levels
from preposterior.analyses.monitoring.paths import row_priors
from preposterior.analyses.monitoring.shifts import owners
from preposterior.model.system import with_rounding

Plans = NDArray[np.bool_]  # (plan, component)
NO_PLAN = "none"
MOST_ENUMERATED = 10
# Plans whose `remaining` differ by less are tied, and the cheaper is the better.
TIE = 1e-9


@dataclass(frozen=True)
class Question:
    """The system and its levels, and the budgets, rising."""

    clock: Levels
    budgets: tuple[float, ...]

    @property
    def searched(self) -> bool:
        return len(self.clock.components) > MOST_ENUMERATED

    @property
    def costs(self) -> Floats:
        return np.array([each.cost for each in self.clock.components], float)

    @property
    def weights(self) -> Floats:
        """What `remaining` falls by, for a unit of each row's value."""
        group = self.clock.components
        own = np.array([each.weight for each in group])[owners(group)]
        return np.asarray(own / own.sum() / row_priors(group)[0])

    def inputs(self) -> dict[str, object]:
        own = {
            f"components.{each.name}.{key}": getattr(each, key)
            for each in self.clock.components
            for key in ("cost", "weight")
        }
        return {**self.clock.inputs(), **own, "budget": self.budgets}


def every_plan(components: int) -> Plans:
    return np.asarray(np.arange(2**components)[:, None] >> np.arange(components) & 1, bool)


def name_of(names: Sequence[str]) -> str:
    return "+".join(names) or NO_PLAN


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
