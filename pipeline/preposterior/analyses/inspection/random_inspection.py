"""`random-inspection`: an inspection at a random time T that is independent of the component.

The loss is that of an inspection at a fixed time, averaged over T. It is found by nested Monte Carlo: an outer loop
draws T, and an inner loop simulates paths to find the loss at that time. The source is equation 7 and Algorithm 5.2 in
Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate systems".

A chunk takes some draws of T and runs the whole inner loop for them. A value is not linear in the inner loop's sums, so
it must be finished for each draw. A chunk's sums are therefore `leave_one_out` totals already.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np

from preposterior.analyses.inspection.bins import MONITORED, STATE
from preposterior.analyses.inspection.like import NO_SHARING, LikeEstimates, LikeQuestion, LikeTally, Sharing
from preposterior.analyses.inspection.losses import estimate_worth, loss_estimates
from preposterior.analyses.inspection.method import SimulationMethod, moments_name
from preposterior.analyses.inspection.monte_carlo import StayTally, values_from_totals
from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Result, Sums, Variable
from preposterior.estimation.component_wise import ComponentWise
from preposterior.estimation.monte_carlo.jackknife import REPLICATES, jackknife, leave_one_out
from preposterior.estimation.monte_carlo.labelling import Estimates, by_component, component_labels, prior_estimates
from preposterior.estimation.monte_carlo.sample_sizes import ChunkSizes, power_above, power_below
from preposterior.estimation.monte_carlo.simulation import SimulationJob
from preposterior.key_marks import DERIVED, Setting
from preposterior.lifecycle.observations import OBSERVATIONS, unseen
from preposterior.lifecycle.paths import Group
from preposterior.lifecycle.times import FixedTimes
from preposterior.model.component import Component, like_positions
from preposterior.model.distributions import Distribution

_FEWEST_INNER_SOBOL_POINTS = 1024
# The draws of T have one stream of Sobol points, and each chunk's inner loop has one of the later streams.
_OUTER_STREAM = 1
_FIRST_INNER_STREAM = 2
_MOST_SUMS_OF_A_SET = 2**24
# A chunk has at least as many times as this clock.
FEWEST_DRAWN_TIMES = FixedTimes((1.0,) * REPLICATES)


class ErrorFloors(NamedTuple):
    """The floors under the standard errors of one component's averages over T."""

    probability: Floats  # (state)
    value: Floats  # (observation, transition)


@dataclass(frozen=True, kw_only=True)
class RandomInspection(SimulationJob, ComponentWise):
    """A job of nested simulation. Its `sample_size` counts the draws of T, and each is judged on `inner_samples`."""

    time: Distribution
    inner_samples: Annotated[int, Setting("samples")]
    sharing: Sharing = NO_SHARING
    # The random numbers depend on the chunks, so a job for some of a stage's components keeps the whole stage's.
    stage_chunk_sizes: Annotated[ChunkSizes | None, DERIVED] = None

    @abstractmethod
    def _suitable_chunk_sizes(self) -> ChunkSizes:
        """Return the chunks of draws that suit this job's own components."""

    @abstractmethod
    def _component_sums(self, component: Component, chunk: int) -> Sums:
        """Return one component's sums over a chunk's draws.

        Among them are `value.NAME` (1 + replicate, observation, transition) and
        `probability.NAME` (1 + replicate, state). Like components share the sums of their original's name.
        """

    @abstractmethod
    def _error_floors(self, component: Component, sums: Sums, draws: float) -> ErrorFloors:
        """Return the effect of one more sample of an outcome that was rare in so many draws."""

    def for_components(self, components: Group) -> Self:
        return replace(
            self, components=components, sharing=self.sharing.of(components), stage_chunk_sizes=self.chunk_sizes
        )

    @property
    def first_round(self) -> int:
        return 2048

    @property
    def _rows(self) -> int:
        return sum(len(component.priors) for component in self.sharing.members or self.components)

    @cached_property
    def chunk_sizes(self) -> ChunkSizes:
        return self.stage_chunk_sizes or self._suitable_chunk_sizes()

    def chunks_for(self, samples: int) -> int:
        # Draws are dear, so they are rounded up only to whole chunks, and not to a power of two.
        return self.chunk_sizes.chunks(math.ceil(samples / REPLICATES))

    def samples(self, done: int) -> int:
        draws = super().samples(done)
        return draws * self.inner_samples

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        sums: Sums = {}
        for first, *_ in like_positions(self.components):
            sums.update(self._component_sums(self.components[first], chunk))
        return sums

    def estimate(self, sums: Sums, done: int) -> Result:
        draws_by_replicate = np.full(REPLICATES, float(self.chunk_sizes.points(done)))
        draws = leave_one_out(draws_by_replicate)
        estimates = []
        for component in self.components:
            values = sums[f"value.{component.original}"] / draws[:, None, None]
            probabilities = sums[f"probability.{component.original}"] / draws[:, None]
            floors = self._error_floors(component, sums, draws[0])
            estimates.append(average_estimates(component, values, probabilities, floors))
        return average_result(
            self.components, self.time, estimates, draws=int(draws[0]), samples=self.inner_samples, sharing=self.sharing
        )


class PlainRandomInspection(RandomInspection):
    """The `plain` method, in which each draw of T has an inner loop of its own, with independent random numbers."""

    def _suitable_chunk_sizes(self) -> ChunkSizes:
        return ChunkSizes(first=1, largest=power_below(2**18 / self.inner_samples / self._rows))

    def estimated_seconds(self, chunk: int) -> float:
        points = len(self.chunk_sizes.span(chunk))
        paths = REPLICATES * points * self.inner_samples
        return self._rows * (3e-8 * paths + 1e-4 * points)

    def _component_sums(self, component: Component, chunk: int) -> Sums:
        from preposterior_kernels.inspection.plain import inner_loops

        generator = np.random.default_rng([chunk, self.seed])
        points = len(self.chunk_sizes.span(chunk))
        times = self.time.quantile(generator.random(REPLICATES * points))
        alpha = component.prior_shapes
        losses, probabilities = inner_loops(generator, alpha, component.prior_rates, times, self.inner_samples)
        return {
            f"value.{component.original}": _totals_over_draws(alpha - losses),
            f"probability.{component.original}": _totals_over_draws(probabilities),
        }

    def _error_floors(self, component: Component, sums: Sums, draws: float) -> ErrorFloors:
        # All the paths are independent, so a state is rare only if it is rare among them all.
        probability = sums[f"probability.{component.original}"][0] / draws
        count = probability * (draws * self.inner_samples)
        return ErrorFloors(*unseen(component, count, possible=np.ones(component.states, bool)))


def _totals_over_draws(terms: Floats) -> Floats:
    """Turn terms (replicate × draw, …) into `leave_one_out` totals (1 + replicate, …)."""
    by_replicate = terms.reshape(REPLICATES, -1, *terms.shape[1:])
    return leave_one_out(by_replicate.sum(axis=1))


def inner_sobol_points(samples: int) -> int:
    """Round the samples that a stage asks for up to a length that suits the inner loop of `monte-carlo`."""
    return power_above(max(samples, _FEWEST_INNER_SOBOL_POINTS))


@dataclass(frozen=True, kw_only=True)
class GridRandomInspection(RandomInspection):
    """The `monte-carlo` method, in which a chunk's draws of T form a grid of times and share one set of paths.

    Each replicate has a Sobol sequence of draws, and another of `inner_samples` paths. Every draw is judged on the
    paths of all the replicates. The jackknife leaves out a replicate's draws and its paths together, and so gives the
    error of both loops. For like components, `plain` works in this way too, with its own paths.
    """

    method: Annotated[SimulationMethod, Setting("method")]

    def _suitable_chunk_sizes(self) -> ChunkSizes:
        # The inner loop's sums grow with draws × states², and should stay small.
        most_states = max(component.states for component in self.components)
        points = min(power_below(1024 / most_states**2), 64)
        for like in self.sharing.sets:
            size_per_point = LikeQuestion(like, FEWEST_DRAWN_TIMES, False, self.sharing.has_like_states).size
            points = min(points, power_below(_MOST_SUMS_OF_A_SET / size_per_point))
        return ChunkSizes(first=points, largest=points)

    def estimated_seconds(self, chunk: int) -> float:
        points = len(self.chunk_sizes.span(chunk))
        paths = REPLICATES * self.inner_samples
        return self._rows * (2.5e-8 * paths + 1e-4 * points)

    def _component_sums(self, component: Component, chunk: int) -> Sums:
        clock, replicate_of_time = self._drawn_times(chunk)
        count, values, bias = self._inner_loop(component, clock, chunk)
        paths = count[:, 0].sum(axis=-1, keepdims=True)
        probability_floor, value_floor = unseen(component, count[0], clock.possible(component))
        value_floor = np.hypot(value_floor.repeat([values.shape[-2] - 1, 1], axis=-2), bias)

        # Row 0 of the totals takes every time, and row 1 + r takes all but those that replicate r drew.
        weights = np.ones((1 + REPLICATES, len(clock.points)))
        weights[1 + replicate_of_time, np.arange(len(clock.points))] = 0.0
        return {
            f"value.{component.original}": np.einsum("rt,rt...->r...", weights, values),
            f"probability.{component.original}": np.einsum("rt,rtx->rx", weights, count) / paths,
            f"value_floor.{component.original}": value_floor.sum(axis=0),
            f"probability_floor.{component.original}": probability_floor.sum(axis=0),
        }

    def _inner_loop(self, component: Component, clock: FixedTimes, chunk: int) -> tuple[Floats, Floats, Floats]:
        """Return the `count` and the `value` of the bins at these times, and the bias that sparse ones may leave."""
        like = self.sharing.of((component,)).sets
        group = like[0].members if like else (component,)
        question = LikeQuestion(like[0], clock, self.method.draws_rates, self.sharing.has_like_states) if like else None
        tally = StayTally(component, group, len(clock.points)) if question is None else LikeTally(question, group)
        for block in self.method.blocks(group, range(self.inner_samples), self.seed, _FIRST_INNER_STREAM + chunk):
            tally.add(block, *clock.inspect(block.stays, group))
        if question is not None:
            found = LikeEstimates(question, tally.sums()).by_member()[component.name]
            return found.bins.count, found.bins.value, found.bias
        totals = leave_one_out(tally.sums()[moments_name(component)])
        return totals[..., 0], values_from_totals(component, totals), np.zeros(1)

    def _drawn_times(self, chunk: int) -> tuple[FixedTimes, Integers]:
        """Return a chunk's draws of T in rising order, and the replicate that drew each."""
        from preposterior_kernels.numerics import sobol

        span = self.chunk_sizes.span(chunk)
        scrambles = sobol.scrambles(self.seed, _OUTER_STREAM, 1, REPLICATES)
        uniforms = sobol.uniforms(sobol.directions(1), scrambles, span.start, len(span))
        times = self.time.quantile(uniforms.ravel())
        order = np.argsort(times, kind="stable")
        return FixedTimes(tuple(times[order].tolist())), order // len(span)

    def _error_floors(self, component: Component, sums: Sums, draws: float) -> ErrorFloors:
        return ErrorFloors(
            probability=sums[f"probability_floor.{component.original}"] / draws,
            value=sums[f"value_floor.{component.original}"] / draws,
        )


def average_estimates(component: Component, values: Floats, probabilities: Floats, floors: ErrorFloors) -> Estimates:
    """Return one component's variables from its averages over T.

    `values` has the shape (1 + replicate, observation, transition), and `probabilities` (1 + replicate, state).
    """
    return {
        **loss_estimates(component, estimate_worth(values, floors.value), dimensions=()),
        "probability": (("state",), jackknife(probabilities).at_least(floors.probability)),
        **prior_estimates(component),
    }


def average_result(
    components: Group,
    time: Distribution,
    estimates: Sequence[Estimates],
    *,
    draws: int,
    samples: int,
    sharing: Sharing = NO_SHARING,
) -> Result:
    """Return the result of `random-inspection`, from the `average_estimates` of each component."""
    time_mean, time_variance = time.moments()
    observations = (OBSERVATIONS[STATE], *sharing.observations, OBSERVATIONS[MONITORED])
    labels = {**component_labels(components), "observation": observations}
    variables = {
        **by_component(estimates),
        "time_mean": Variable((), np.array(time_mean)),
        "time_variance": Variable((), np.array(time_variance)),
        "draws": Variable((), np.array(draws)),
        "samples": Variable((), np.array(samples)),
    }
    return Result(labels, variables, warnings=sharing.warnings)
