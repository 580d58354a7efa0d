"""The value of every plan for every rate, from one set of inspections.

A plan matters to an unwatched component k only in that the sensors tell whether a watched one set off the inspection.
If none did, k did with the probability share_k ÷ the share of the unwatched. So one product of matrices prices them
all.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.sensors.choice import choose
from preposterior.analyses.sensors.plans import Plans, Question, every_plan
from preposterior.arrays import Floats
from preposterior.engine.protocol import Job, Result, Sums
from preposterior.estimation.jackknife import REPLICATES, Estimate, leave_one_out
from preposterior.estimation.sample_sizes import ChunkSizes, power_below
from preposterior.estimation.simulation import SimulationJob
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.observations import unseen
from preposterior.lifecycle.paths import Block, first_rows, plain_blocks, row_priors, sobol_blocks
from preposterior.lifecycle.posterior_means import Shifts, by_sample, drawn_shifts, owners, simulated_table
from preposterior.lifecycle.quadrature import quadrature

_ENTRIES = 2**17
_FIRST_STREAM = 2


def _inverse_shares(share: Floats, left: Floats) -> Floats:
    """1 ÷ the share of the unwatched (plan, sample). Where that is 0, so is all that it multiplies.

    `left` (plan, component) is 1 for the unwatched.
    """
    return np.asarray(1 / np.maximum(left @ share.T, 1e-150))


def watched_value(shifts: Shifts) -> Floats:
    return shifts.common + shifts.own_share * shifts.jump**2 + shifts.unseen


def values(shifts: Shifts, weight: Floats, left: Floats) -> tuple[Floats, Floats]:
    """The weighted sum over the samples of (posterior mean − prior mean)²: if watched (row), and if not (plan, row)."""
    squares, batch = weight[:, None] * (shifts.own_share * shifts.jump) ** 2, max(_ENTRIES // len(left), 1)
    parts = (slice(start, start + batch) for start in range(0, max(len(weight), 1), batch))
    unwatched = reduce(iadd, (_inverse_shares(shifts.share[part], left) @ squares[part] for part in parts))
    unwatched += weight @ shifts.common
    return weight @ watched_value(shifts), unwatched


def simulate(clock: Levels, block: Block) -> list[tuple[Shifts, Floats, NDArray[np.int64]]]:
    """At each level, the shifts, the time and the states found, for the samples of each replicate in turn."""
    exits, when = clock.inspect(block.stays, clock.components)
    found = []
    for g, threshold in enumerate(clock.thresholds):
        states, times = clock.states_found(exits, g), when[..., g].ravel()
        critical = clock.system.critical(states, threshold)
        found.append((simulated_table(clock.components).at(np.log(times), states, critical), times, states))
    return found


def joined(blocks: list[Block]) -> Block:
    rates = [each.rates for each in blocks if each.rates is not None]
    return Block(np.concatenate([each.stays for each in blocks], 2), np.concatenate(rates, 2) if rates else None)


def _plans(question: Question, broadcast: Sums) -> Plans:
    return broadcast["plans"] if question.searched else every_plan(len(question.costs))


@dataclass(frozen=True, kw_only=True)
class SimulatedPlans(SimulationJob):
    """The replicates of a large system's losses would fill the memory. So each chunk has scrambles of its own and
    keeps only the variance between them, and those of `remaining` alone are kept apart."""

    question: Question
    method: str

    @cached_property
    def _rows(self) -> int:
        return int(first_rows(self.question.clock.components)[-1])

    @cached_property
    def chunk_sizes(self) -> ChunkSizes:
        return ChunkSizes(32, power_below(2**15 / self._rows))

    def estimated_seconds(self, chunk: int) -> float:
        plans = min(2 ** len(self.question.costs), 1024)
        each = len(self.question.clock.points) * (self._rows * (6e-8 + 1e-10 * plans) + 2e-9 * plans)
        return REPLICATES * len(self.chunk_sizes.span(chunk)) * each + 2e-3

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        from preposterior_kernels.sensors.plan_values import tally

        clock, plans, span = self.question.clock, _plans(self.question, broadcast), self.chunk_sizes.span(chunk)
        if self.method == "plain":
            block = joined(list(plain_blocks(clock.components, span, self.seed)))
        else:
            block = joined(list(sobol_blocks(clock.components, range(len(span)), self.seed, _FIRST_STREAM + chunk)))
        value, variance = np.zeros((2, len(clock.points), len(plans), self._rows))
        removed = np.zeros((REPLICATES, *value.shape[:2]))
        monitored, left = plans.take(owners(clock.components), axis=1), np.where(plans, 0.0, 1.0)
        found = np.zeros((len(clock.points), len(clock.components), max(each.states for each in clock.components)))
        for g, (shifts, times, states) in enumerate(simulate(clock, block)):
            found[g] = np.transpose([np.count_nonzero(states == x, axis=0) for x in range(found.shape[2])])
            for r in range(REPLICATES):
                part = slice(r * len(span), (r + 1) * len(span))
                own = Shifts(*(each[part] for each in shifts))
                if block.rates is None:
                    sums = values(own, np.ones(len(span)), left)
                else:
                    sums = self._scored(Block(block.stays[r : r + 1], block.rates[r : r + 1]), times[part], own, left)
                removed[r, g] = tally(monitored, *sums, self.question.weights, r, value[g], variance[g])
        return {
            "value": value,
            "variance": variance * REPLICATES / (REPLICATES - 1),
            "removed": removed,
            "found": found,
        }

    def _scored(self, block: Block, times: Floats, shifts: Shifts, left: Floats) -> tuple[Floats, Floats]:
        """`values` the plain way: how much nearer to the drawn rate the posterior mean is than the prior's."""
        group = self.question.clock.components
        (shape, rate), owner, stays = row_priors(group), owners(group), by_sample(block.stays)
        parts = np.split(stays, first_rows(group)[1:-1], axis=1)
        ends = np.concatenate([each[:, ::-1].cumsum(axis=1)[:, ::-1] for each in parts], axis=1)
        begins = np.where(np.append(np.diff(owner), 1), 0, np.roll(ends, -1, axis=1))
        exposure = np.clip(times[:, None] - begins, 0, stays)
        seen = (shape + (ends <= times[:, None])) * rate / (rate + exposure) - shape
        trigger = owner[np.abs(ends - times[:, None]).argmin(axis=1)]
        drawn, step = drawn_shifts(block, group), shifts.own_share * shifts.jump
        inverse = _inverse_shares(shifts.share, left) * left[:, trigger]
        unwatched = inverse @ (2 * (drawn - shifts.shift) * step) - inverse**2 @ step**2
        unwatched += (shifts.shift * (2 * drawn - shifts.shift)).sum(axis=0)
        return (seen * (2 * drawn - seen)).sum(axis=0), unwatched

    def estimate(self, sums: Sums, done: int) -> Result:
        samples = self.samples(done)
        clock, counts = self.question.clock, sums["found"].swapaxes(0, 1)
        floors = (
            unseen(x, own[:, : x.states], clock.possible(x)) for x, own in zip(clock.components, counts, strict=True)
        )
        floor = np.concatenate([value[:, 0] for _, value in floors], axis=1)
        value = Estimate(sums["value"], np.sqrt(sums["variance"])).times(1 / samples).at_least(floor[:, None])
        counts = leave_one_out(np.full((REPLICATES, 1, 1), samples / REPLICATES))
        return choose(
            self.question, _plans(self.question, sums), value, leave_one_out(sums["removed"]) / counts, floor, samples
        )


@dataclass(frozen=True)
class ExactPlans(Job):
    question: Question

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return quadrature(self.question.clock).chunks

    def estimated_seconds(self, chunk: int) -> float:
        return 0.1

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        clock = self.question.clock
        nodes = quadrature(clock).nodes(chunk)
        _, weight, shifts = quadrature(clock).shifts(nodes)
        plans = _plans(self.question, broadcast)
        value = np.where(plans[:, owners(clock.components)], *values(shifts, weight, np.where(plans, 0.0, 1.0)))
        return {"value": np.multiply.outer(np.arange(len(clock.points)) == nodes.level, value)}

    def finish(self, sums: Sums, done: int) -> Result:
        removed = sums["value"] @ self.question.weights
        return choose(
            self.question,
            _plans(self.question, sums),
            Estimate(sums["value"]),
            removed[None],
            0 * sums["value"][:, 0],
            0,
        )
