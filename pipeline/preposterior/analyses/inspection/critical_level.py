"""`critical-level`: the loss of an inspection that is made when the system first falls to a level.

The source is Algorithm 6.1 in Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate systems".
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior.analyses.inspection.binned import BinnedSimulation
from preposterior.analyses.inspection.bins import MONITORED
from preposterior.analyses.inspection.losses import curve_estimates, curve_result
from preposterior.analyses.inspection.method import Tally
from preposterior.analyses.inspection.system_wide import (
    ALL_STATES,
    ALL_STATES_AND_TIME,
    SAMPLES_PER_OUTCOME,
    SystemTally,
    all_states_squares,
    rows_of,
    squares_shape,
)
from preposterior.engine.protocol import Result, Sums
from preposterior.estimation.monte_carlo.jackknife import REPLICATES, leave_one_out
from preposterior.estimation.monte_carlo.labelling import Estimates
from preposterior.key_marks import Setting
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import Group

# Each observation of the whole system shifts the mean of each rate, once for each path and level.
_SECONDS_PER_SHIFT = {ALL_STATES: 3e-8, ALL_STATES_AND_TIME: 8e-8}


@dataclass(frozen=True, kw_only=True)
class CriticalLevel(BinnedSimulation):
    """The job that simulates the losses at each level of a grid."""

    clock: Levels
    # Those of the `SYSTEM_OBSERVATIONS` that the stage asks for, in that order.
    system_observations: Annotated[tuple[str, ...], Setting("observations")]

    @property
    def needs_paths(self) -> bool:
        return super().needs_paths or bool(self.system_observations)

    @property
    def outcome_counts(self) -> list[int]:
        """The number of bins that `all-states` has at each level. The list is empty without that observation."""
        if ALL_STATES not in self.system_observations:
            return []
        return [len(self.clock.outcomes(level)) for level in range(len(self.clock.points))]

    @property
    def fewest_samples(self) -> int:
        """The samples that keep the bins of `all-states` from being too sparse."""
        return SAMPLES_PER_OUTCOME * max(self.outcome_counts, default=0)

    @property
    def first_round(self) -> int:
        return max(super().first_round, self.fewest_samples)

    @property
    def size(self) -> int:
        if not self.system_observations:
            return super().size
        squares = math.prod(squares_shape(self.clock))
        outcome_bins = sum(self.outcome_counts) * (self.rows + 1)
        return super().size + REPLICATES * (squares + outcome_bins)

    def estimated_seconds(self, chunk: int) -> float:
        seconds = super().estimated_seconds(chunk)
        if self.system_observations:
            shifts = REPLICATES * len(self.chunk_sizes.span(chunk)) * self.rows * len(self.clock.points)
            seconds += shifts * sum(_SECONDS_PER_SHIFT[name] for name in self.system_observations)
        return seconds

    def tallies(self, group: Group) -> list[Tally]:
        tallies = super().tallies(group)
        if self.system_observations:
            tallies.append(SystemTally(self.clock, self.system_observations))
        return tallies

    def estimate(self, sums: Sums, done: int) -> Result:
        samples = self.samples(done)
        return curve_result(
            self.components,
            self.clock,
            self._with_system_observations(sums, samples) if self.system_observations else self.curves(sums),
            samples=samples,
            further_observations=(*self.sharing.observations, *self.system_observations),
            warnings=self.sharing.warnings,
        )

    def _with_system_observations(self, sums: Sums, samples: int) -> list[Estimates]:
        group = self.clock.components
        squared_shifts = []
        from_sparse_bins = None
        if ALL_STATES in self.system_observations:
            totals, from_sparse_bins = all_states_squares(self.clock, sums)
            squared_shifts.append(totals)
        if ALL_STATES_AND_TIME in self.system_observations:
            squared_shifts.append(leave_one_out(sums[ALL_STATES_AND_TIME]))

        estimates = []
        for component, found in zip(self.components, self.findings(sums), strict=True):
            component_squares = [rows_of(component, group, squares) for squares in squared_shifts]
            bins = found.bins.with_observations(component, component_squares)
            bias = np.insert(found.bias, [MONITORED] * len(squared_shifts), 0.0, axis=1)
            if from_sparse_bins is not None:
                # `all-states` is the first of those that were just added.
                bias[:, MONITORED - len(squared_shifts)] = (
                    rows_of(component, group, from_sparse_bins).sum(axis=-2) / samples
                )
            estimates.append(curve_estimates(component, self.clock, bins, bias))
        return estimates
