"""Evaluates the plans by simulation. All of them share the same systems, so their differences are known precisely."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from preposterior.analyses.sensors.plans import SensorPlacement
from preposterior.analyses.sensors.results import PlanValues, plan_result
from preposterior.analyses.sensors.values import (
    Inspections,
    ValueSums,
    expected_values,
    inspect_systems,
    scored_values,
    unwatched_indicators,
)
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Sums
from preposterior.estimation.monte_carlo.jackknife import REPLICATES, Estimate, leave_one_out
from preposterior.estimation.monte_carlo.sample_sizes import ChunkSizes, power_below
from preposterior.estimation.monte_carlo.simulation import SimulationJob
from preposterior.lifecycle.observations import OBSERVATIONS, unseen
from preposterior.lifecycle.paths import PathBlock, plain_blocks, sobol_blocks
from preposterior.lifecycle.posterior_means import Shifts, owners

# Chunk n takes its scrambles from this stream plus n. The streams before it are the other analyses' and the search's.
_FIRST_STREAM = 2
_POINTS_IN_THE_FIRST_CHUNK = 32
_MOST_STAYS_IN_A_REPLICATE = 2**15


@dataclass(frozen=True, kw_only=True)
class SimulatedPlans(SimulationJob):
    """The job that evaluates the plans by randomised quasi-Monte Carlo, or by plain Monte Carlo.

    For a large system, the replicates of every plan's value for every rate would fill the memory. So each chunk has
    scrambles of its own. The chunks are then independent, and each need only keep its total and that total's variance.
    The sums are:

        value         (level, plan, row): the total over the samples
        variance      (level, plan, row): the variance of that total
        removed       (replicate, level, plan): the total of the weighted values, kept apart for the jackknife
        state_counts  (level, component, state): how many samples found each state
    """

    placement: SensorPlacement
    method: str

    @cached_property
    def chunk_sizes(self) -> ChunkSizes:
        largest = power_below(_MOST_STAYS_IN_A_REPLICATE / self.placement.row_count)
        return ChunkSizes(_POINTS_IN_THE_FIRST_CHUNK, largest)

    def estimated_seconds(self, chunk: int) -> float:
        placement = self.placement
        plan_count = min(2 ** len(placement.components), 1024)
        seconds_per_inspection = 5e-7 + placement.row_count * (6e-8 + 1e-10 * plan_count) + 2e-9 * plan_count
        samples = REPLICATES * len(self.chunk_sizes.span(chunk))
        return samples * placement.level_count * seconds_per_inspection + 2e-3

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        from preposterior_kernels.sensors.plan_values import tally

        placement = self.placement
        components = placement.components
        row_weights = placement.row_weights
        plans = placement.plans_to_evaluate(broadcast)
        row_is_watched = plans.take(owners(components), axis=1)
        indicators = unwatched_indicators(plans)
        most_states = max(component.states for component in components)

        total = np.zeros((placement.level_count, len(plans), placement.row_count))
        squared_deviations = np.zeros(total.shape)
        removed = np.zeros((REPLICATES, placement.level_count, len(plans)))
        state_counts = np.zeros((placement.level_count, len(components), most_states))

        block = self._simulate_paths(chunk)
        for level, inspections in enumerate(inspect_systems(placement.clock, block)):
            for state in range(most_states):
                state_counts[level, :, state] = np.count_nonzero(inspections.states == state, axis=0)
            for replicate in range(REPLICATES):
                watched, unwatched = self._replicate_values(block, inspections, replicate, indicators)
                removed[replicate, level] = tally(
                    row_is_watched, watched, unwatched, row_weights, replicate, total[level], squared_deviations[level]
                )
        variance = squared_deviations * REPLICATES / (REPLICATES - 1)
        return {"value": total, "variance": variance, "removed": removed, "state_counts": state_counts}

    def estimate(self, sums: Sums, done: int) -> Result:
        samples = self.samples(done)
        error_floor = self._error_floor(sums["state_counts"])
        total = Estimate(sums["value"], np.sqrt(sums["variance"]))
        value = total.times(1 / samples).at_least(error_floor[:, None])
        sample_counts = leave_one_out(np.full((REPLICATES, 1, 1), samples / REPLICATES))
        removed = leave_one_out(sums["removed"]) / sample_counts
        plans = self.placement.plans_to_evaluate(sums)
        return plan_result(self.placement, PlanValues(plans, value, removed, error_floor, samples))

    def _simulate_paths(self, chunk: int) -> PathBlock:
        """Return all the paths of a chunk as one block. It has drawn rates only under the plain method."""
        components = self.placement.components
        span = self.chunk_sizes.span(chunk)
        if self.method == "plain":
            blocks = list(plain_blocks(components, span, self.seed))
        else:
            blocks = list(sobol_blocks(components, range(len(span)), self.seed, _FIRST_STREAM + chunk))
        stays = np.concatenate([block.stays for block in blocks], axis=2)
        rates = [block.rates for block in blocks if block.rates is not None]
        return PathBlock(stays, np.concatenate(rates, axis=2) if rates else None)

    def _replicate_values(
        self, block: PathBlock, inspections: Inspections, replicate: int, indicators: Floats
    ) -> ValueSums:
        """Sum the values over the samples of one replicate."""
        point_count = block.stays.shape[2]
        samples = slice(replicate * point_count, (replicate + 1) * point_count)
        shifts = Shifts(*(field[samples] for field in inspections.shifts))
        if block.rates is None:
            return expected_values(shifts, np.ones(point_count), indicators)
        only_this = slice(replicate, replicate + 1)
        paths = PathBlock(block.stays[only_this], block.rates[only_this])
        return scored_values(self.placement.components, paths, inspections.times[samples], shifts, indicators)

    def _error_floor(self, state_counts: Floats) -> Floats:
        """Return the error (level, row) in a value that comes from outcomes too rare for the replicates to show."""
        floors = []
        for position, component in enumerate(self.placement.components):
            counts = state_counts[:, position, : component.states]
            _, effect_on_values = unseen(component, counts, self.placement.clock.possible(component))
            floors.append(effect_on_values[:, OBSERVATIONS.index("state")])
        return np.concatenate(floors, axis=1)
