"""Sets of watched components: their names, their costs, and the best of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.key_marks import Setting
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import row_priors
from preposterior.lifecycle.posterior_means import owners

Plans = NDArray[np.bool_]  # (plan, component)
NO_PLAN = "none"
MOST_ENUMERATED = 10


@dataclass(frozen=True)
class Question:
    """The system and its levels, and the budgets, rising."""

    clock: Levels
    budgets: Annotated[tuple[float, ...], Setting("budget")]

    @property
    def searched(self) -> bool:
        return len(self.clock.components) > MOST_ENUMERATED

    @property
    def costs(self) -> Floats:
        return np.array([each.costs.sensor_price for each in self.clock.components], float)

    @property
    def weights(self) -> Floats:
        """What `remaining` falls by, for a unit of each row's value."""
        group = self.clock.components
        own = np.array([each.weight for each in group])[owners(group)]
        return np.asarray(own / own.sum() / row_priors(group)[0])


def every_plan(components: int) -> Plans:
    return np.asarray(np.arange(2**components)[:, None] >> np.arange(components) & 1, bool)


def name_of(names: Sequence[str]) -> str:
    return "+".join(names) or NO_PLAN
