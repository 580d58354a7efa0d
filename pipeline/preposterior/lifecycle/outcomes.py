"""Lists the outcomes of a level, which are the vectors of states in which a system can first reach that level."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Integers
from preposterior.structure.system import System

MOST_OUTCOMES = 2**15
MOST_VISITED = 2**18
# This limits the vectors visited times their length, and so lowers `MOST_VISITED` beyond 32 components.
_MOST_ENTRIES = 2**23

_Hashes = NDArray[np.uint64]


@dataclass(frozen=True)
class Outcomes:
    """The outcomes of one level, sorted by their hashes so that a binary search finds them."""

    states: Integers  # (outcome, component)
    hashes: _Hashes  # (outcome)

    def __len__(self) -> int:
        return len(self.hashes)

    def index(self, states: Integers) -> Integers:
        """Return the position of each vector of `states` (sample, component). Each must be one of the outcomes."""
        return np.searchsorted(self.hashes, _hash(states))


@lru_cache(maxsize=32)
def outcomes(system: System, threshold: float) -> Outcomes | None:
    """Return the vectors in which the system's performance φ can first be at or below the threshold.

    A breadth-first search steps down from the new system, one component at a time, and goes on only from vectors that
    are still above the threshold. The result is None if the outcomes, or the vectors on the way, are too many.
    """
    component_count = len(system.names)
    most_visited = min(MOST_VISITED, _MOST_ENTRIES // component_count)
    step_hashes = _hash(np.eye(component_count, dtype=np.int64))

    frontier = system.best[None]
    visited = 0
    outcomes_by_depth = []
    while len(frontier) > 0:
        # Any component that is not in state 0 can step down. The hash is linear, so the children that are the same can
        # be told before any of them is built.
        parents, stepping = np.nonzero(frontier)
        child_hashes = _hash(frontier)[parents] - step_hashes[stepping]
        _, distinct = np.unique(child_hashes, return_index=True)
        visited += len(distinct)
        if visited > most_visited:
            return None
        children = frontier[parents[distinct]]
        children[np.arange(len(distinct)), stepping[distinct]] -= 1
        reached = system.evaluate(children) <= threshold
        outcomes_by_depth.append(children[reached])
        frontier = children[~reached]

    states = np.concatenate(outcomes_by_depth)
    if len(states) > MOST_OUTCOMES:
        return None
    hashes = _hash(states)
    order = np.argsort(hashes)
    return Outcomes(states[order], hashes[order])


def _hash(states: Integers) -> _Hashes:
    """Hash each vector of `states` (vector, component), as Σ_k x_k c_k modulo 2⁶⁴ with fixed random c_k."""
    multipliers = np.random.PCG64(0).random_raw(states.shape[1])
    return np.asarray(states.astype(np.uint64) @ multipliers)
