"""`random-inspection` (Algorithm 5.2): an inspection at a time T that is independent of the component.

Equation 7: the loss is that of `inspection`, averaged over T. A chunk takes some draws of T and runs the whole inner
loop for them. Its sums are already left-one-out, because the inner loop has to be finished for each draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from preposterior.analyses.inspection import monte_carlo
from preposterior.analyses.inspection.bins import losses
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Sums, Variable
from preposterior.estimation.component_wise import ComponentWise
from preposterior.estimation.jackknife import REPLICATES, Estimate, jackknife, leave_one_out
from preposterior.estimation.labelling import (
    Estimates,
    by_component,
    component_labels,
    prior_estimates,
    variables,
)
from preposterior.estimation.sample_sizes import ChunkSizes, power_above, power_below
from preposterior.estimation.simulation import SimulationJob
from preposterior.key_marks import DERIVED, Setting
from preposterior.lifecycle.observations import OBSERVATIONS, unseen
from preposterior.lifecycle.paths import Group, sobol_blocks
from preposterior.lifecycle.times import Times
from preposterior.model.component import Component
from preposterior.model.distributions import Distribution

_FEWEST_INNER = 1024
_DRAWS_STREAM = 1


def inner_samples(samples: int, method: str) -> int:
    """Under `monte-carlo` each replicate has this many points, and all of a chunk's draws share them."""
    return samples if method == "plain" else power_above(max(samples, _FEWEST_INNER))


@dataclass(frozen=True, kw_only=True)
class RandomInspection(SimulationJob, ComponentWise):
    """`effort` counts the draws of T, and `inner` the samples that each draw is judged on."""

    time: Distribution
    inner: Annotated[int, Setting("samples")]
    method: str
    # The random numbers depend on the chunks, which are therefore those of the whole stage.
    stage_chunks: Annotated[ChunkSizes | None, DERIVED] = None

    def for_components(self, components: Group) -> Self:
        return replace(self, components=components, stage_chunks=self.chunk_sizes)

    @property
    def first_round(self) -> int:
        return 2048

    @property
    def _plain(self) -> bool:
        return self.method == "plain"

    @cached_property
    def chunk_sizes(self) -> ChunkSizes:
        if self.stage_chunks:
            return self.stage_chunks
        if self._plain:
            return ChunkSizes(1, power_below(2**18 / self.inner / sum(len(each.priors) for each in self.components)))
        draws = min(power_below(1024 / max(each.states for each in self.components) ** 2), 64)
        return ChunkSizes(draws, draws)

    def chunks_for(self, samples: int) -> int:
        return self.chunk_sizes.chunks(-(-samples // REPLICATES))

    def samples(self, done: int) -> int:
        return super().samples(done) * self.inner

    def estimated_seconds(self, chunk: int) -> float:
        rows, draws = sum(len(each.priors) for each in self.components), len(self.chunk_sizes.span(chunk))
        return rows * (REPLICATES * self.inner * (3e-8 * draws if self._plain else 1e-8) + 1e-4 * draws)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        method = self._plain_sums if self._plain else self._tuned_sums
        return {f"{name}.{each.name}": sums for each in self.components for name, sums in method(each, chunk).items()}

    def _plain_sums(self, component: Component, chunk: int) -> Sums:
        from preposterior_kernels.inspection.plain import inner_loops

        generator = np.random.default_rng([chunk, self.seed])
        times = self.time.quantile(generator.random(REPLICATES * len(self.chunk_sizes.span(chunk))))
        loss, probability = inner_loops(generator, component.prior_shapes, component.prior_rates, times, self.inner)
        both = {"value": component.prior_shapes - loss, "probability": probability}
        return {
            name: leave_one_out(values.reshape(REPLICATES, -1, *values.shape[1:]).sum(axis=1))
            for name, values in both.items()
        }

    def _tuned_sums(self, component: Component, chunk: int) -> Sums:
        """Replicate r is a Sobol sequence of draws and an inner one. Leaving out both gives the whole error."""
        from preposterior_kernels.numerics import sobol

        span = self.chunk_sizes.span(chunk)
        scrambles = sobol.scrambles(self.seed, _DRAWS_STREAM, 1, REPLICATES)
        times = self.time.quantile(sobol.uniforms(sobol.directions(1), scrambles, span.start, len(span)).ravel())
        order = np.argsort(times, kind="stable")
        clock, group = Times(tuple(times[order].tolist())), (component,)
        tally = monte_carlo.Tally(component, group, len(times))
        for block in sobol_blocks(group, range(self.inner), self.seed, _DRAWS_STREAM + 1 + chunk):
            tally.add(block, *clock.inspect(block.stays, group))
        moments = leave_one_out(tally.moments())
        count = moments[..., 0]
        kept = (order // len(span) != np.arange(-1, REPLICATES)[:, None]).astype(float)
        probability_floor, value_floor = unseen(component, count[0], clock.possible(component))
        return {
            "value": np.einsum("rt,rt...->r...", kept, monte_carlo.values(component, moments)),
            "probability": np.einsum("rt,rtx->rx", kept, count) / count[:, 0].sum(axis=-1, keepdims=True),
            "value_floor": value_floor.sum(axis=0),
            "probability_floor": probability_floor.sum(axis=0),
        }

    def estimate(self, sums: Sums, done: int) -> Result:
        draws = leave_one_out(np.full(REPLICATES, float(self.chunk_sizes.points(done))))
        parts = []
        for each in self.components:
            value = sums[f"value.{each.name}"] / draws[:, None, None]
            probability = sums[f"probability.{each.name}"] / draws[:, None]
            if self._plain:
                floors = unseen(each, probability[0] * self.samples(done), np.ones(each.states, bool))
            else:
                floors = sums[f"probability_floor.{each.name}"] / draws[0], sums[f"value_floor.{each.name}"] / draws[0]
            parts.append(estimates(each, value, probability, floors))
        return result(self.components, self.time, parts, int(draws[0]), self.inner)


def estimates(component: Component, value: Floats, probability: Floats, floors: tuple[Floats, Floats]) -> Estimates:
    return {
        **losses(component, value, floors[1], ()),
        "probability": (("state",), jackknife(probability).at_least(floors[0])),
        **prior_estimates(component),
    }


def result(components: Group, time: Distribution, parts: Sequence[Estimates], draws: int, samples: int) -> Result:
    mean, variance = time.moments()
    moments = variables(
        {"time_mean": ((), Estimate(np.array(mean))), "time_variance": ((), Estimate(np.array(variance)))}
    )
    counts = {"draws": Variable((), np.array(draws)), "samples": Variable((), np.array(samples))}
    return Result({**component_labels(components), "observation": OBSERVATIONS}, by_component(parts) | moments | counts)
