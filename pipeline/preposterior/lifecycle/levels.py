"""Inspections at the moment when the system first falls to a critical level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.errors import TooLargeError
from preposterior.key_marks import Setting
from preposterior.lifecycle.outcomes import Outcomes, outcomes
from preposterior.lifecycle.paths import Exits, Group, first_rows
from preposterior.model.component import Component
from preposterior.structure.survey import survey
from preposterior.structure.system import System, with_rounding


@dataclass(frozen=True)
class Levels:
    """A `Clock` whose `points` are falling levels. The `components` are the system's, and are simulated together."""

    points: Annotated[tuple[float, ...], Setting("level")]
    system: System
    components: Group
    dimension: ClassVar[str] = "level"

    @property
    def thresholds(self) -> Floats:
        """The greatest value of the structure function that counts as having reached each level."""
        return with_rounding(np.array(self.points, float))

    def groups(self, components: Group) -> Sequence[Group]:
        return [self.components]

    def inspect(self, stays: Floats, group: Group) -> tuple[Exits, Floats]:
        from preposterior_kernels.lifecycle.events import exits_at_levels

        return exits_at_levels(stays, first_rows(group), self.system.program, self.thresholds)

    def states_found(self, exits: Exits, level: int) -> Integers:
        """Return the states (replicate × sample, component) that the inspection of this number finds.

        A component's state is the number of its transitions that are still to come.
        """
        still_to_come = exits > level
        states = np.add.reduceat(still_to_come, first_rows(self.components)[:-1], axis=1, dtype=np.int64)
        return np.ascontiguousarray(states.transpose(0, 2, 1)).reshape(-1, len(self.components))

    def outcomes(self, level: int) -> Outcomes:
        """Return all that the inspection of this number can find. Raises TooLargeError if that is too much to list."""
        listed = outcomes(self.system, float(self.thresholds[level]))
        if listed is None:
            raise TooLargeError(f"The system can reach level {self.points[level]:g} in too many ways.")
        return listed

    def possible(self, component: Component) -> Flags:
        """In a monotone system, a state can be found if two things hold.

        The system must be above the level just before the component enters the state, if the others are still new.
        And it must be able to reach the level with the component in that state, once the others have failed.
        """
        if not survey(self.system).monotone:
            return np.ones((len(self.points), component.states), bool)
        states = np.zeros((2, component.states, len(self.components)), np.int64)
        states[1] = self.system.best
        states[:, :, self.system.names.index(component.name)] = np.arange(component.states)
        with_others_failed, with_others_new = self.system.evaluate(states)
        before_entering = np.append(with_others_new[1:], np.inf)
        thresholds = self.thresholds[:, None]
        return np.asarray((with_others_failed <= thresholds) & (before_entering > thresholds))
