"""The sensor placement problem. A plan is a set of components that are watched until the system is inspected."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.engine.protocol import Sums
from preposterior.key_marks import Setting
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import Group, first_rows, row_priors
from preposterior.lifecycle.posterior_means import owners

# A plan has a flag for each component, which is true if the component is watched.
Plan = Flags
# Several plans have the shape (plan, component).
Plans = Flags

NO_PLAN = "none"
NAME_SEPARATOR = "+"
# Every plan is evaluated for a system of up to so many components. A larger one needs a search.
MOST_ENUMERATED = 10
# The search hands its plans to the evaluation under this name, among the sums.
SEARCHED_PLANS = "plans"


@dataclass(frozen=True)
class SensorPlacement:
    """A system whose components can be given sensors, with the levels at which it is inspected and rising budgets.

    A row is one transition of one component, and so one rate.
    """

    clock: Levels
    budgets: Annotated[tuple[float, ...], Setting("budget")]

    @property
    def components(self) -> Group:
        return self.clock.components

    @property
    def level_count(self) -> int:
        return len(self.clock.points)

    @property
    def row_count(self) -> int:
        return int(first_rows(self.components)[-1])

    @property
    def needs_search(self) -> bool:
        """Whether there are too many plans to evaluate them all."""
        return int(self.can_be_watched.sum()) > MOST_ENUMERATED

    @property
    def can_be_watched(self) -> Flags:
        """Whether each component can take a sensor."""
        return ~np.isnan(self.sensor_prices)

    def whole_plans(self, choices: Plans) -> Plans:
        """Turn plans over the components that can take a sensor into plans over all."""
        plans = np.zeros((len(choices), len(self.components)), bool)
        plans[:, self.can_be_watched] = choices
        return plans

    @property
    def sensor_prices(self) -> Floats:
        """The price of each component's sensor, or NaN if it can take none."""
        return np.array([component.costs.sensor_price for component in self.components], float)

    @property
    def row_weights(self) -> Floats:
        """How far `remaining` falls for a unit of each row's value.

        Values are in units where the prior's β is 1, so the prior variance is α. A row whose component has the weight w
        therefore counts w / (α Σ w), where the sum runs over the rows.
        """
        component_weights = np.array([component.weight for component in self.components])
        weights = component_weights[owners(self.components)]
        prior_variances, _ = row_priors(self.components)
        return np.asarray(weights / weights.sum() / prior_variances)

    def sum_by_component(self, by_row: Floats) -> Floats:
        """Add up each component's rows, which turns an array (n, row) into (n, component)."""
        return np.add.reduceat(by_row, first_rows(self.components)[:-1], axis=1)

    def plans_to_evaluate(self, sums: Sums) -> Plans:
        """Return the plans that the search has left among the sums, or every plan if there is no search."""
        if self.needs_search:
            return sums[SEARCHED_PLANS]
        return self.whole_plans(every_plan(int(self.can_be_watched.sum())))


def every_plan(component_count: int) -> Plans:
    """Return all the subsets of the components. Plan i watches component k if bit k of i is set."""
    numbers = np.arange(2**component_count)[:, None]
    bits = (numbers >> np.arange(component_count)) & 1
    return np.asarray(bits, bool)


def plan_name(watched_names: Iterable[str]) -> str:
    """Return the label of the plan that watches these components, such as `pump+filter`."""
    return NAME_SEPARATOR.join(watched_names) or NO_PLAN
