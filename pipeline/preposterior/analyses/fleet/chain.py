"""A continuous-time Markov chain of deterioration, with maintenance at regular ages."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Pairs = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class MarkovChain:
    """`states` are labels, best first, and everything else refers to their positions.

    Maintenance comes at each multiple of `every` but 0, just after any record of that age. A state with no listed
    outcome stays put. The rates may change at the `breaks`. A unit is in the state `start` at age 0, if that is known.
    """

    states: tuple[str | int, ...]
    moves: Pairs
    outcomes: Pairs = ()
    every: float = np.inf
    breaks: tuple[float, ...] = ()
    exact: tuple[int, ...] = ()
    start: int | None = None

    def labels(self, pairs: Pairs) -> tuple[str, ...]:
        return tuple(f"{self.states[i]}>{self.states[j]}" for i, j in pairs)

    def by_number(self, ranks: NDArray[np.int64]) -> Floats:
        """Where the states are numbers, which may run either way: the positions of the lowest (0), the next (1), …."""
        return np.argsort(self.states)[ranks].astype(float)

    @property
    def periods(self) -> tuple[str, ...]:
        ends = [f"{age:.12g}" for age in (0, *self.breaks)]
        return *(f"{a} to {b}" for a, b in pairwise(ends)), f"over {ends[-1]}"

    def generator(self, rates: Floats) -> Floats:
        """Q (…, state, state) from rates (…, move)."""
        found, diagonal = self._filled(self.moves, rates), np.arange(len(self.states))
        found[..., diagonal, diagonal] = -found.sum(axis=-1)
        return found

    def maintenance(self, repair: Floats) -> Floats:
        """M (…, state, state) from the probabilities (…, outcome)."""
        untouched = [state not in dict(self.outcomes) for state in range(len(self.states))]
        return np.asarray(self._filled(self.outcomes, repair) + np.diag(untouched))

    def _filled(self, pairs: Pairs, values: Floats) -> Floats:
        found = np.zeros((*values.shape[:-1], len(self.states), len(self.states)))
        found[..., [i for i, _ in pairs], [j for _, j in pairs]] = values
        return found

    def reach(self) -> NDArray[np.bool_]:
        """(state, state): whether moves alone can lead from one to the other."""
        found = (self._filled(self.moves, np.ones(len(self.moves))) + np.eye(len(self.states))) > 0
        for _ in range(len(self.states).bit_length()):
            found = found @ found
        return found
