"""`inspection`: the loss of one inspection at a fixed time, beside that of monitoring until then.

The source is Algorithm 5.1 in Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate systems".
"""

from dataclasses import dataclass

from preposterior.analyses.inspection import compiled_curves
from preposterior.analyses.inspection.binned import BinnedSimulation
from preposterior.analyses.inspection.losses import curve_estimates, curve_result
from preposterior.analyses.inspection.method import moments_name
from preposterior.analyses.inspection.monte_carlo import MonteCarlo
from preposterior.engine.protocol import Result, Sums
from preposterior.estimation.jackknife import REPLICATES
from preposterior.estimation.labelling import Estimates
from preposterior.lifecycle.times import Times
from preposterior.model.component import Component

# These are the costs of the compiled method. The last two take in the finishing.
_SECONDS_PER_STAY = 1e-8
_SECONDS_PER_SUM = 2e-9
_SECONDS_PER_CHUNK = 5e-5


@dataclass(frozen=True, kw_only=True)
class FixedInspection(BinnedSimulation):
    """The job that simulates the losses at each time of a grid."""

    clock: Times

    @property
    def _is_compiled(self) -> bool:
        return isinstance(self.method, MonteCarlo)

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
        bounds = [self.chunk_sizes.points(chunk) for chunk in range(chunks.start, chunks.stop + 1)]
        merged = {}
        for component in self.components:
            name = moments_name(component)
            earlier = None if sums is None else sums[name]
            merged[name] = compiled_curves.add_moments(earlier, component, self.clock, bounds, self.seed)
        return merged

    def estimate(self, sums: Sums, done: int) -> Result:
        estimates = [self._estimates_of(component, sums) for component in self.components]
        return curve_result(self.components, self.clock, estimates, samples=self.samples(done))

    def _estimates_of(self, component: Component, sums: Sums) -> Estimates:
        if self._is_compiled:
            return compiled_curves.curve_estimates(component, self.clock, sums[moments_name(component)])
        return curve_estimates(component, self.clock, self.bins(component, sums))
