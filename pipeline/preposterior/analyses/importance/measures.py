"""What an `importance` stage asks, and the layout of its answers."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior.analyses.importance.cycles import is_uncertain
from preposterior.arrays import Floats
from preposterior.engine.protocol import Label, Result, Variable
from preposterior.estimation.jackknife import Estimate
from preposterior.estimation.labelling import Estimates, variables
from preposterior.key_marks import Setting
from preposterior.model.component import Component
from preposterior.model.system import System

MEASURES = ("n-birnbaum", "p-birnbaum", "n-star", "p-star")


@dataclass(frozen=True)
class Repairable:
    """The system with its components in its order, and rising times and levels, which may be none."""

    system: System
    components: tuple[Component, ...]
    times: Annotated[tuple[float, ...], Setting("time")]
    levels: Annotated[tuple[float, ...], Setting("level")]

    @property
    def uncertain(self) -> tuple[Component, ...]:
        return tuple(filter(is_uncertain, self.components))

    @property
    def thresholds(self) -> Floats:
        return np.array(self.levels, float)

    @property
    def width(self) -> int:
        """Of a row of measures, as in `preposterior_kernels.importance.cycles`."""
        return 1 + len(MEASURES) * len(self.components) + len(self.levels)

    def estimates(self, rows: Estimate, name: str, leading: tuple[str, ...] = ()) -> Estimates:
        """The parts of rows (…, measure), under names such as `stationary_{}`."""
        last = self.width - len(self.levels)
        columns = np.arange(1, last).reshape(-1, len(MEASURES))
        importance = (..., columns) if not leading else (np.arange(len(self.times)), columns[..., None])
        parts: Estimates = {
            name.format("importance"): (("component", "measure", *leading), rows.at(importance)),
            name.format("performance"): (leading, rows.at((..., 0))),
        }
        if self.levels:
            parts[name.format("availability")] = ((*leading, "level"), rows.at((..., slice(last, None))))
        return parts

    def result(self, rows: Estimate, samples: int) -> Result:
        """From a row for each time, and then the stationary one."""
        parts = self.estimates(rows.at(-1), "stationary_{}")
        labels: dict[str, tuple[Label, ...]] = {"component": self.system.names, "measure": MEASURES}
        if self.times:
            parts |= self.estimates(rows.at(slice(-1)), "{}", ("time",))
        labels |= {name: grid for name, grid in (("time", self.times), ("level", self.levels)) if grid}
        return Result(labels, variables(parts) | {"samples": Variable((), np.array(samples))})
