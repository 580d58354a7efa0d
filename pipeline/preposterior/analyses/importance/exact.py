"""The `exact` method, which finds each component's state probabilities and propagates them through the structure.

Every measure is linear in each component's probabilities. So its mean over independent priors is its value at the mean
probabilities. Components that were fitted together are not independent, and are averaged over their joint draws.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from preposterior.analyses.importance.long_run import stationary_occupancy
from preposterior.analyses.importance.phases import occupancy_over_time
from preposterior.analyses.importance.prior_means import expected_stationary_occupancy
from preposterior.analyses.importance.process import RepairProcess, fit_count, fitted_rates
from preposterior.analyses.importance.propagation import SECONDS_PER_MULTIPLICATION, Propagator, propagator
from preposterior.analyses.importance.question import ImportanceQuestion
from preposterior.arrays import Floats
from preposterior.engine.protocol import Job, Result, Sums
from preposterior.estimation.monte_carlo.jackknife import Estimate

_STATIONARY_CHUNK = 0
_MOST_TIMES_PER_CHUNK = 64
_SECONDS_PER_COMPONENT = 1e-4


@dataclass(frozen=True)
class ExactImportance(Job):
    """The job of the `exact` method. Chunk 0 is the stationary row of measures, and each other is a batch of times.

    A chunk files its rows under its own number, so merging keeps them all.
    """

    question: ImportanceQuestion

    @property
    def _propagator(self) -> Propagator:
        system_propagator = propagator(self.question.system)
        assert system_propagator is not None, "A system that is too large is refused before its job is made."
        return system_propagator

    @property
    def _times_per_chunk(self) -> int:
        return min(self._propagator.batch_size, _MOST_TIMES_PER_CHUNK)

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return 1 + math.ceil(len(self.question.times) / self._times_per_chunk)

    def estimated_seconds(self, chunk: int) -> float:
        propagation_seconds = SECONDS_PER_MULTIPLICATION * self._propagator.work
        row_seconds = propagation_seconds + _SECONDS_PER_COMPONENT * len(self.question.components)
        if chunk == _STATIONARY_CHUNK:
            return row_seconds
        return row_seconds * self._times_per_chunk

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        if chunk == _STATIONARY_CHUNK:
            return {str(chunk): self._stationary_row()}
        start = (chunk - 1) * self._times_per_chunk
        times = self.question.times[start : start + self._times_per_chunk]
        occupancies = [occupancy_over_time(RepairProcess(component), times) for component in self.question.components]
        return {str(chunk): self._propagator.rows(occupancies, self.question.level_array)}

    def _stationary_row(self) -> Floats:
        """Return the mean (1, column) of the stationary measures."""
        joint_rates = self._jointly_fitted_rates()
        draw_count = max(map(len, joint_rates.values()), default=1)
        occupancies = []
        for component in self.question.components:
            if component.name in joint_rates:
                occupancy = stationary_occupancy(RepairProcess(component), joint_rates[component.name])
            else:
                occupancy = expected_stationary_occupancy(component)
            occupancies.append(occupancy.repeated(draw_count))
        rows = self._propagator.rows(occupancies, self.question.level_array)
        return np.asarray(rows.mean(axis=0, keepdims=True))

    def _jointly_fitted_rates(self) -> dict[str, Floats]:
        """Return the rates (draw, transition) of each component that shares its fit with another, by name."""
        components = self.question.components
        fit_sizes = Counter(component.draws.source for component in components if component.draws)
        jointly_fitted = []
        draw_count = 1
        for component in components:
            if component.draws and fit_sizes[component.draws.source] > 1:
                jointly_fitted.append(component)
                draw_count = max(draw_count, len(component.draws.rates))
        # Each fit's draws are taken in an order of their own, since different fits are independent.
        orders = [np.random.default_rng(fit).permutation(draw_count) for fit in range(fit_count(components))]
        uniforms = (np.array(orders) + 0.5) / draw_count
        return fitted_rates(jointly_fitted, uniforms)

    def finish(self, sums: Sums, done: int) -> Result:
        rows_over_time = [sums[str(chunk)] for chunk in range(1, done)]
        rows = np.concatenate([*rows_over_time, sums[str(_STATIONARY_CHUNK)]])
        return self.question.result(Estimate(rows), samples=0)
