"""Integrates over the time T at which a monotone system reaches a level, and sums over the states x found then.

Let P_k be the probability that component k is in its state x_k at T, and f_k the density of entering that state at T.
The density that component i sets off the inspection at T, and that x is found, is

    f_i Π_{k ≠ i} P_k = (f_i / P_i) Π_k P_k

if i is critical in x, and 0 otherwise. The integral over T is by the trapezoid rule in log time, whose error falls
exponentially as the spacing shrinks.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.lifecycle import occupancy
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.log_grid import trapezoid_step
from preposterior.lifecycle.posterior_means import Shifts, log_time_range, shift_table

# A chunk has about this many combinations of an outcome, a time and a rate.
_ENTRIES_PER_CHUNK = 2**20
# These say how far the rule reaches at each end. See `log_time_range`.
_DEPTH = 24
_TAIL = 30
# A node is dropped if its probability is less than this share of the largest for its outcome.
_NEGLIGIBLE_SHARE = 1e-15


class Nodes(NamedTuple):
    """The nodes of one chunk: some of a level's outcomes, each at all of the rule's times."""

    level: int
    states: Integers  # (outcome, component)
    critical: Flags  # (outcome, component)
    triggers: Floats  # (component, outcome, time): the probability that the component sets off the inspection there


class WeightedShifts(NamedTuple):
    """The nodes that are not negligible, as a weighted sample in the order of their outcomes."""

    outcome: Integers  # (sample): the position among the chunk's outcomes
    probability: Floats  # (sample)
    shifts: Shifts


class _Chunk(NamedTuple):
    level: int
    outcomes: slice


class Quadrature:
    """The quadrature rule for inspections that are made when the system falls to each of the `clock`'s levels.

    It is divided into chunks of outcomes, to bound the memory.
    """

    def __init__(self, clock: Levels) -> None:
        self._clock = clock
        rate_count = sum(len(component.priors) for component in clock.components)
        self._low, self._high = log_time_range(clock.components, _DEPTH, _TAIL)
        self._spacing = trapezoid_step(rate_count, longest=0.125)
        self._log_times = np.arange(self._low, self._high, self._spacing)
        self._laws_by_kind: dict[occupancy.Weights | occupancy.Cdfs, list[occupancy.Law]] = {}

        outcomes_per_chunk = max(_ENTRIES_PER_CHUNK // (rate_count * len(self._log_times)), 1)
        self._chunks: list[_Chunk] = []
        for level in range(len(clock.points)):
            for start in range(0, len(clock.outcomes(level)), outcomes_per_chunk):
                self._chunks.append(_Chunk(level, slice(start, start + outcomes_per_chunk)))

    @property
    def chunk_count(self) -> int:
        return len(self._chunks)

    def laws(self, kind: occupancy.Weights | occupancy.Cdfs = occupancy.moments) -> list[occupancy.Law]:
        """Return each component's law at the rule's times. Components that have the same priors share one.

        `kind` says what a law holds of the rates: by default their posterior moments, or else their distributions.
        """
        if kind not in self._laws_by_kind:
            components = self._clock.components
            laws_by_priors = {}
            for priors in {component.priors for component in components}:
                laws_by_priors[priors] = occupancy.Occupancy(priors, kind, self._high).at(self._log_times)
            self._laws_by_kind[kind] = [laws_by_priors[component.priors] for component in components]
        return self._laws_by_kind[kind]

    def nodes(self, chunk: int) -> Nodes:
        """Return a chunk's nodes, with the probability that each component sets off the inspection at each."""
        level, outcomes = self._chunks[chunk]
        states = self._clock.outcomes(level).states[outcomes]
        critical = self._clock.system.critical(states, self._clock.thresholds[level])

        laws = self.laws()
        log_joint_probability = sum(law.log_probability.T[states[:, k]] for k, law in enumerate(laws))
        log_hazards = np.array([law.log_hazard.T[states[:, k]] for k, law in enumerate(laws)])
        # A law's hazard includes the factor t that turns a density in time into one in log time.
        densities = np.exp(log_joint_probability + log_hazards)
        densities[~critical.T] = 0.0
        return Nodes(level, states, critical, triggers=densities * self._spacing)

    def shifts(self, nodes: Nodes) -> WeightedShifts:
        """Return how the posterior means shift at each node that is not negligible."""
        probabilities = nodes.triggers.sum(axis=0)
        cutoffs = _NEGLIGIBLE_SHARE * probabilities.max(axis=1, keepdims=True)
        outcome, time = np.nonzero(probabilities >= cutoffs)
        table = shift_table(self._clock.components, self._low, self._high, self._spacing)
        shifts = table.at(self._log_times[time], nodes.states[outcome], nodes.critical[outcome])
        return WeightedShifts(outcome, probabilities[outcome, time], shifts)


@lru_cache(maxsize=2)
def quadrature(clock: Levels) -> Quadrature:
    """Return the clock's rule. It is cached, so that the chunks that run in one process share its laws."""
    return Quadrature(clock)
