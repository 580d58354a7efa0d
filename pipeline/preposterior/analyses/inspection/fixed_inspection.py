"""`inspection` (Algorithm 5.1) and `critical-level` (6.1): the loss of one inspection, beside that of monitoring."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from preposterior.analyses.inspection import monte_carlo
from preposterior.analyses.inspection.binned import Binned
from preposterior.analyses.inspection.bins import Bins, fresh_stays, losses
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Sums, Variable
from preposterior.estimation.jackknife import Estimate, jackknife, resampled
from preposterior.estimation.labelling import Estimates, by_component, component_labels, prior_estimates
from preposterior.lifecycle.observations import OBSERVATIONS, unseen
from preposterior.lifecycle.paths import Clock, Group
from preposterior.model.component import Component

# Up to so many times × transitions, summing for each time is faster than a difference array.
_FEW = 18


@dataclass(frozen=True, kw_only=True)
class Inspection(Binned):
    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        times, steps = self.clock.points, max(len(each.priors) for each in self.components)
        if self.steps is not monte_carlo or self.clock.dimension != "time" or len(times) * steps > _FEW:
            return super().compute_chunk(chunk, broadcast)
        span = self.chunk_sizes.span(chunk)
        return {
            f"moments.{each.name}": monte_carlo.at_few_times(each, times, span, self.seed) for each in self.components
        }

    def estimate(self, sums: Sums, done: int) -> Result:
        parts = [estimates(each, self.clock, self.bins(each, sums)) for each in self.components]
        return result(self.components, self.clock, parts, self.samples(done))


def result(
    components: Group, clock: Clock, parts: Sequence[Estimates], samples: int, wider: Sequence[str] = ()
) -> Result:
    observations = (OBSERVATIONS[0], *wider, OBSERVATIONS[1])
    labels = {**component_labels(components), clock.dimension: clock.points, "observation": observations}
    return Result(labels, {**by_component(parts), "samples": Variable((), np.array(samples))})


def estimates(component: Component, clock: Clock, bins: Bins, bias: Floats | float = 0.0) -> Estimates:
    """`bias` (inspection, observation, transition) is what may be left of it in the values, and counts as error."""
    axis = clock.dimension
    probability_floor, value_floor = unseen(component, bins.count[0], clock.possible(component))
    value_floor = np.hypot(value_floor.repeat([bins.value.shape[-2] - 1, 1], axis=-2), bias)
    variance = jackknife(bins.variance, debias=True).at_least(fresh_stays(component, bins)[1][:, None])
    variance = variance.times(component.prior_rates**-2.0).only(bins.known[:, None, :, None])
    return {
        **losses(component, bins.value, value_floor, (axis,)),
        "probability": ((axis, "state"), jackknife(bins.probability).at_least(probability_floor)),
        "variance": ((axis, "observation", "state", "transition"), variance),
        f"best_{axis}": (("observation", "transition"), _best(np.array(clock.points, float), bins.value)),
        **prior_estimates(component),
    }


def _best(points: Floats, value: Floats) -> Estimate:
    """The earliest inspection of greatest value. Its error is how far it moves when the replicates are resampled."""
    best = points[jackknife(value, debias=True).value.argmax(axis=0)]
    if len(value) == 1:
        return Estimate(best)
    return Estimate(best, np.sqrt(((points[resampled(value).argmax(axis=1)] - best) ** 2).mean(axis=0)))
