"""Integration over the time T at which a monotone system reaches a level, and over the states found then."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.lifecycle import occupancy
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.posterior_means import Shifts, shift_table, span

_ENTRIES = 2**20


class Nodes(NamedTuple):
    """Some of a level's outcomes, each at all the times."""

    level: int
    states: NDArray[np.int64]  # (outcome, component)
    critical: NDArray[np.bool_]  # (outcome, component)
    triggers: Floats  # (component, outcome, time): the probability that it sets off the inspection there


class Quadrature:
    """The trapezoid rule in log time, in chunks of outcomes. Its error falls exponentially with the spacing."""

    def __init__(self, clock: Levels) -> None:
        self._clock, rows = clock, sum(len(each.priors) for each in clock.components)
        self._range, self._spacing = span(clock.components, 24, 30), min(0.125, 0.7 / math.sqrt(rows))
        self.log_times = np.arange(*self._range, self._spacing)
        self._batch = max(_ENTRIES // (rows * len(self.log_times)), 1)
        self._starts = [
            (g, start) for g in range(len(clock.points)) for start in range(0, len(clock.outcomes(g)), self._batch)
        ]
        self._laws: dict[object, list[occupancy.Law]] = {}

    @property
    def chunks(self) -> int:
        return len(self._starts)

    def laws(self, kind: occupancy.Weights | occupancy.Cdfs = occupancy.moments) -> list[occupancy.Law]:
        """Each component's, at the rule's times."""
        if kind not in self._laws:
            group, top = self._clock.components, self._range[1]
            distinct = {each.priors for each in group}
            laws = {own: occupancy.Occupancy(own, kind, top).at(self.log_times) for own in distinct}
            self._laws[kind] = [laws[each.priors] for each in group]
        return self._laws[kind]

    def nodes(self, chunk: int) -> Nodes:
        level, start = self._starts[chunk]
        states = self._clock.outcomes(level).states[start : start + self._batch]
        critical = self._clock.system.critical(states, self._clock.thresholds[level])
        found = sum(law.log_probability.T[states[:, k]] for k, law in enumerate(self.laws()))
        hazards = np.array([law.log_hazard.T[states[:, k]] for k, law in enumerate(self.laws())])
        return Nodes(level, states, critical, np.exp(found + hazards) * critical.T[..., None] * self._spacing)

    def shifts(self, nodes: Nodes) -> tuple[NDArray[np.int64], Floats, Shifts]:
        """The outcome, the probability and the shifts of each node that counts."""
        weights = nodes.triggers.sum(axis=0)
        outcome, time = np.nonzero(weights >= 1e-15 * weights.max(axis=1, keepdims=True))
        table = shift_table(self._clock.components, *self._range, self._spacing)
        shifts = table.at(self.log_times[time], nodes.states[outcome], nodes.critical[outcome])
        return outcome, weights[outcome, time], shifts


quadrature = lru_cache(maxsize=2)(Quadrature)
