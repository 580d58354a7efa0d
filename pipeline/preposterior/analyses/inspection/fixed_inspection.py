"""`inspection`: the loss of one inspection at a fixed time, beside that of monitoring until then.

The source is Algorithm 5.1 in Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate systems".
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from preposterior.analyses.inspection import compiled_curves
from preposterior.analyses.inspection.binned import BinnedSimulation
from preposterior.analyses.inspection.compiled_curves import Priors
from preposterior.analyses.inspection.losses import curve_result
from preposterior.analyses.inspection.method import moments_name
from preposterior.analyses.inspection.monte_carlo import MonteCarlo
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Sums
from preposterior.estimation.monte_carlo.jackknife import REPLICATES, Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.lifecycle.times import FixedTimes
from preposterior.model.component import Component

# These are the costs of the compiled method. The last two take in the finishing.
_SECONDS_PER_STAY = 1e-8
_SECONDS_PER_SUM = 2e-9
_SECONDS_PER_CHUNK = 5e-5


@dataclass(frozen=True, kw_only=True)
class FixedInspection(BinnedSimulation):
    """The job that simulates the losses at each time of a grid."""

    clock: FixedTimes

    @property
    def _is_compiled(self) -> bool:
        return isinstance(self.method, MonteCarlo) and not self.sharing.sets

    def estimated_seconds(self, chunk: int) -> float:
        if not self._is_compiled:
            return super().estimated_seconds(chunk)
        stays = REPLICATES * len(self.chunk_sizes.span(chunk)) * self.rows
        return _SECONDS_PER_STAY * stays + _SECONDS_PER_SUM * self.size + _SECONDS_PER_CHUNK

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        if not self._is_compiled:
            return super().compute_chunk(chunk, broadcast)
        return self.add_chunks(None, range(chunk, chunk + 1), broadcast)

    def add_chunks(self, sums: Sums | None, chunks: range, broadcast: Sums) -> Sums:
        if not self._is_compiled:
            return super().add_chunks(sums, chunks, broadcast)
        merged = {}
        for component in self.components:
            name = moments_name(component)
            earlier = None if sums is None else sums[name][None]
            (merged[name],) = self._add_moments(earlier, Priors.of([component]), chunks)
        return merged

    def _add_moments(self, earlier: Floats | None, priors: Priors, chunks: range) -> Floats:
        bounds = [self.chunk_sizes.points(chunk) for chunk in range(chunks.start, chunks.stop + 1)]
        return compiled_curves.add_moments(earlier, priors, self.clock, bounds, self.seed)

    def estimate(self, sums: Sums, done: int) -> Result:
        if self._is_compiled:
            estimates = [self._compiled_estimates(component, sums) for component in self.components]
        else:
            estimates = self.curves(sums)
        return curve_result(
            self.components,
            self.clock,
            estimates,
            samples=self.samples(done),
            further_observations=self.sharing.observations,
            warnings=self.sharing.warnings,
        )

    def _compiled_estimates(self, component: Component, sums: Sums) -> Estimates:
        moments = sums[moments_name(component)][None]
        estimates = compiled_curves.curve_estimates(Priors.of([component]), self.clock, moments)
        return {
            name: (dimensions, Estimate(value[0], None if error is None else error[0]))
            for name, (dimensions, (value, error)) in estimates.items()
        }

    def batch_key(self) -> Hashable | None:
        if not self._is_compiled or self.is_adaptive() or len(self.components) > 1:
            return None
        (component,) = self.components
        return component.name, component.states, repr(self.clock.points), self.seed, self.sample_size

    def compute_batch(self, jobs: Sequence[Self]) -> Mapping[str, Floats]:
        priors = Priors.of([job.components[0] for job in jobs])
        moments = self._add_moments(None, priors, range(self.most_chunks))
        estimates = compiled_curves.curve_estimates(priors, self.clock, moments)
        return {name: variable.values for name, variable in variables(estimates).items()}
