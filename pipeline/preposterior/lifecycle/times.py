"""Inspections at fixed times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.lifecycle.paths import Exits, Group
from preposterior.model.component import Component


@dataclass(frozen=True)
class Times:
    """A `Clock` with rising times. Each component is simulated alone."""

    points: tuple[float, ...]
    dimension: ClassVar[str] = "time"

    def inputs(self) -> Mapping[str, object]:
        return {"time": self.points}

    def groups(self, components: Group) -> Sequence[Group]:
        return [(component,) for component in components]

    def inspect(self, stays: Floats, group: Group) -> tuple[Exits, Floats]:
        from preposterior_kernels.lifecycle.times import exits_at_times

        times = np.array(self.points, float)
        return exits_at_times(stays, times), np.broadcast_to(times, (len(stays), stays.shape[2], len(times)))

    def possible(self, component: Component) -> NDArray[np.bool_]:
        new = np.arange(component.states) == component.states - 1
        return np.asarray(new | (np.array(self.points)[:, None] > 0))
