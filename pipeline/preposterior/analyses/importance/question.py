"""What an `importance` stage asks, and the layout of its answers.

Both methods compute *rows of measures*, which are laid out as in `preposterior_kernels.importance.histories`. A row
holds the performance E φ, then the four `MEASURES` of each component, and then the availability P(φ ≥ level) at each
level.

The measures are those of Huseby, "Multistate systems and importance measures - part 1". Let X be the vector of states.
A component's measures compare it with X′, in which that component is in its next (n) or its previous (p) state:

    birnbaum = P(φ(X′) ≠ φ(X))        star = E |φ(X′) − φ(X)|
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior.analyses.importance.process import is_never_repaired
from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Label, Result, Variable
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.key_marks import Setting
from preposterior.model.component import Component
from preposterior.structure.system import System

MEASURES = ("n-birnbaum", "p-birnbaum", "n-star", "p-star")
_PERFORMANCE_COLUMN = 0
_FIRST_IMPORTANCE_COLUMN = 1


@dataclass(frozen=True)
class ImportanceQuestion:
    """A system, with the times and the levels at which it is to be measured.

    The `components` are in the system's order. The `times` and the `levels` rise, and either may be empty.
    """

    system: System
    components: tuple[Component, ...]
    times: Annotated[tuple[float, ...], Setting("time")]
    levels: Annotated[tuple[float, ...], Setting("level")]

    @property
    def uncertain_components(self) -> tuple[Component, ...]:
        return tuple(component for component in self.components if component.priors)

    @property
    def shares_rates(self) -> bool:
        """Whether some components have the very same uncertain rates, or take theirs from one fit."""
        sources = [each.draws.source if each.draws else each.original for each in self.uncertain_components]
        return len(set(sources)) < len(sources)

    @property
    def level_array(self) -> Floats:
        return np.array(self.levels, float)

    @property
    def _first_availability_column(self) -> int:
        return _FIRST_IMPORTANCE_COLUMN + len(MEASURES) * len(self.components)

    @property
    def row_width(self) -> int:
        """The number of columns in a row of measures."""
        return self._first_availability_column + len(self.levels)

    @property
    def importance_columns(self) -> Integers:
        """The columns (component, measure) that hold the importance in a row of measures."""
        return np.arange(_FIRST_IMPORTANCE_COLUMN, self._first_availability_column).reshape(-1, len(MEASURES))

    def stationary_estimates(self, row: Estimate, suffix: str = "") -> Estimates:
        """Split one row of measures into the variables `stationary_…`, whose names then end with the `suffix`."""
        estimates: Estimates = {
            f"stationary_importance{suffix}": (("component", "measure"), row.at(self.importance_columns)),
            f"stationary_performance{suffix}": ((), row.at(_PERFORMANCE_COLUMN)),
        }
        if self.levels:
            availability = row.at(slice(self._first_availability_column, None))
            estimates[f"stationary_availability{suffix}"] = (("level",), availability)
        return estimates

    def _estimates_over_time(self, rows: Estimate) -> Estimates:
        """Split rows (time, column) into the variables that are curves."""
        # These two indices broadcast to (component, measure, time).
        importance = rows.at((np.arange(len(self.times)), self.importance_columns[..., None]))
        estimates: Estimates = {
            "importance": (("component", "measure", "time"), importance),
            "performance": (("time",), rows.at((..., _PERFORMANCE_COLUMN))),
        }
        if self.levels:
            availability = rows.at((..., slice(self._first_availability_column, None)))
            estimates["availability"] = (("time", "level"), availability)
        return estimates

    def result(self, rows: Estimate, samples: int) -> Result:
        """Label the rows (time + 1, column) of measures. There is one for each time, and then the stationary one."""
        estimates = self.stationary_estimates(rows.at(-1))
        labels: dict[str, tuple[Label, ...]] = {"component": self.system.names, "measure": MEASURES}
        if self.times:
            estimates |= self._estimates_over_time(rows.at(slice(-1)))
            labels["time"] = self.times
        if self.levels:
            labels["level"] = self.levels
        others = {"samples": Variable((), np.array(samples))}
        never_repaired = np.array([is_never_repaired(component) for component in self.components])
        if never_repaired.any():
            others["is_never_repaired"] = Variable(("component",), never_repaired)
        return Result(labels, variables(estimates) | others)
