"""Inspections when the system first falls to a critical level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.errors import TooLargeError
from preposterior.estimation.labelling import prior_inputs
from preposterior.lifecycle.outcomes import Outcomes, outcomes
from preposterior.lifecycle.paths import Exits, Group, first_rows
from preposterior.model.component import Component
from preposterior.model.survey import survey
from preposterior.model.system import System, with_rounding


@dataclass(frozen=True)
class Levels:
    """A `Clock` with falling levels. `components` are the system's, in its order, and are simulated together."""

    points: tuple[float, ...]
    system: System
    components: Group
    dimension: ClassVar[str] = "level"

    @property
    def thresholds(self) -> Floats:
        return with_rounding(np.array(self.points, float))

    def inputs(self) -> Mapping[str, object]:
        capacities = {f"components.{each.name}.capacity": each.capacity for each in self.components}
        return {"level": self.points, "system": self.system.structure, **prior_inputs(self.components), **capacities}

    def groups(self, components: Group) -> Sequence[Group]:
        return [self.components]

    def inspect(self, stays: Floats, group: Group) -> tuple[Exits, Floats]:
        from preposterior_kernels.lifecycle.events import exits_at_levels

        return exits_at_levels(stays, first_rows(group), self.system.program, self.thresholds)

    def found(self, exits: Exits, level: int) -> NDArray[np.int64]:
        """The states (replicate × sample, component) that one of the inspections finds."""
        states = np.add.reduceat(exits > level, first_rows(self.components)[:-1], axis=1, dtype=np.int64)
        return np.ascontiguousarray(states.transpose(0, 2, 1)).reshape(-1, len(self.components))

    def outcomes(self, level: int) -> Outcomes:
        """Raises TooLargeError if they are too many to list."""
        found = outcomes(self.system, float(self.thresholds[level]))
        if found is None:
            raise TooLargeError(f"The system can reach level {self.points[level]:g} in too many ways.")
        return found

    def possible(self, component: Component) -> NDArray[np.bool_]:
        """In a monotone system: the others can wait while it enters the state, and can then reach the level."""
        if not survey(self.system).monotone:
            return np.ones((len(self.points), component.states), bool)
        states = np.zeros((2, component.states, len(self.components)), np.int64)
        states[1] = self.system.best
        states[:, :, self.system.names.index(component.name)] = np.arange(component.states)
        others_failed, others_new = self.system.evaluate(states)
        thresholds = self.thresholds[:, None]
        return np.asarray((others_failed <= thresholds) & (np.append(others_new[1:], np.inf) > thresholds))
