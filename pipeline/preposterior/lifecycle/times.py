"""Inspections at fixed times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.key_marks import Setting
from preposterior.lifecycle.paths import Exits, Group
from preposterior.model.component import Component, like_positions


@dataclass(frozen=True)
class FixedTimes:
    """A `Clock` whose `points` are rising times. Each component is simulated alone, or with those like it."""

    points: Annotated[tuple[float, ...], Setting("time")]
    dimension: ClassVar[str] = "time"

    def groups(self, components: Group) -> Sequence[Group]:
        return [tuple(components[k] for k in members) for members in like_positions(components)]

    def inspect(self, stays: Floats, group: Group) -> tuple[Exits, Floats]:
        from preposterior_kernels.lifecycle.times import exits_at_times

        times = np.array(self.points, float)
        replicates, _, samples = stays.shape
        exits = exits_at_times(stays.reshape(replicates * len(group), -1, samples), times).reshape(stays.shape)
        return exits, np.broadcast_to(times, (replicates, samples, len(times)))

    def possible(self, component: Component) -> Flags:
        """At time 0 a component is new. At any later time it can be in any state."""
        is_new = np.arange(component.states) == component.states - 1
        has_aged = np.array(self.points)[:, None] > 0
        return np.asarray(is_new | has_aged)
