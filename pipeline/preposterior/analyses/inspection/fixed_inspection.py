"""`inspection`: the loss of one inspection at a fixed time, beside that of monitoring until then.

The source is Algorithm 5.1 in Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate systems".
"""

from dataclasses import dataclass

from preposterior.analyses.inspection.binned import BinnedSimulation
from preposterior.analyses.inspection.losses import curve_estimates, curve_result
from preposterior.analyses.inspection.method import moments_name
from preposterior.analyses.inspection.monte_carlo import MonteCarlo, moments_at_few_times
from preposterior.engine.protocol import Result, Sums
from preposterior.lifecycle.times import Times

# Up to so many times × transitions, a sum for each time is faster than a difference array.
_MOST_SEPARATE_SUMS = 18


@dataclass(frozen=True, kw_only=True)
class FixedInspection(BinnedSimulation):
    """The job that simulates the losses at each time of a grid."""

    clock: Times

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        times = self.clock.points
        transitions = max(len(component.priors) for component in self.components)
        if not isinstance(self.method, MonteCarlo) or len(times) * transitions > _MOST_SEPARATE_SUMS:
            return super().compute_chunk(chunk, broadcast)
        span = self.chunk_sizes.span(chunk)
        return {
            moments_name(component): moments_at_few_times(component, times, span, self.seed)
            for component in self.components
        }

    def estimate(self, sums: Sums, done: int) -> Result:
        estimates = [
            curve_estimates(component, self.clock, self.bins(component, sums)) for component in self.components
        ]
        return curve_result(self.components, self.clock, estimates, samples=self.samples(done))
