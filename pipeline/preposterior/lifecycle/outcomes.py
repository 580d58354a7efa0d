"""The state vectors in which a system can first reach a level."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from preposterior.model.system import System

MOST_OUTCOMES = 2**15
MOST_VISITED = 2**18
_MOST_ENTRIES = 2**23


def _codes(states: NDArray[np.int64]) -> NDArray[np.uint64]:
    """A hash that is linear in the states."""
    return np.asarray(states.astype(np.uint64) @ np.random.PCG64(0).random_raw(states.shape[1]))


@dataclass(frozen=True)
class Outcomes:
    states: NDArray[np.int64]  # (outcome, component), in the order of `codes`
    codes: NDArray[np.uint64]

    def __len__(self) -> int:
        return len(self.codes)

    def index(self, states: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.searchsorted(self.codes, _codes(states))


@lru_cache(maxsize=32)
def outcomes(system: System, threshold: float) -> Outcomes | None:
    """Found by stepping down from the new system, through states above the level only. None if they are too many."""
    steps = _codes(np.eye(len(system.names), dtype=np.int64))
    above, found, visited = system.best[None], [], 0
    while len(above):
        parents, stepping = np.nonzero(above)
        distinct = np.unique(_codes(above)[parents] - steps[stepping], return_index=True)[1]
        visited += len(distinct)
        if visited > min(MOST_VISITED, _MOST_ENTRIES // len(steps)):
            return None
        children = above[parents[distinct]]
        children[np.arange(len(distinct)), stepping[distinct]] -= 1
        reached = system.evaluate(children) <= threshold
        above = children[~reached]
        found.append(children[reached])
    states = np.concatenate(found)
    order = np.argsort(_codes(states))
    return Outcomes(states[order], _codes(states[order])) if len(states) <= MOST_OUTCOMES else None
