"""The `exact` method."""

from dataclasses import dataclass

import numpy as np

from preposterior.analyses.importance import cycles
from preposterior.analyses.importance.measures import Repairable
from preposterior.analyses.importance.propagation import batch_size, measures
from preposterior.arrays import Floats
from preposterior.engine.protocol import Job, Result, Sums
from preposterior.estimation.jackknife import Estimate
from preposterior.model.decomposition import Module, decompose


@dataclass(frozen=True)
class ExactImportance(Job):
    """Chunk 0 is the stationary row, and the others are batches of times.

    Every measure is linear in each component's probabilities. So its mean over independent priors is its value at
    their means.
    """

    question: Repairable

    @property
    def _root(self) -> Module:
        root = decompose(self.question.system)
        assert root is not None
        return root

    @property
    def _batch(self) -> int:
        return min(batch_size(self._root), 64)

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return 1 - (-len(self.question.times) // self._batch)

    def estimated_seconds(self, chunk: int) -> float:
        return (2e-9 * self._root.work + 1e-4 * len(self.question.components)) * (self._batch if chunk else 1)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        if not chunk:
            return {"0": measures(self._root, self._stationary(), self.question.thresholds).mean(axis=0, keepdims=True)}
        times = self.question.times[(chunk - 1) * self._batch : chunk * self._batch]
        found = [cycles.over_time(each, times) for each in self.question.components]
        return {str(chunk): measures(self._root, found, self.question.thresholds)}

    def _stationary(self) -> list[Floats]:
        """The mean probabilities (1, state). Components that were fitted together keep a row for each draw."""
        group = self.question.components
        fitted = [each.draws.source for each in group if each.draws]
        together = [each for each in group if each.draws and fitted.count(each.draws.source) > 1]
        count = max((len(each.draws.rates) for each in together if each.draws), default=1)
        shares = [(np.random.default_rng(i).permutation(count) + 0.5) / count for i in range(cycles.sources(group))]
        rates = cycles.joint_draws(together, np.array(shares))
        found = [
            cycles.stationary(x, rates[x.name]) if x.name in rates else cycles.expected_stationary(x) for x in group
        ]
        return [np.broadcast_to(each, (count, each.shape[-1])) for each in found]

    def finish(self, sums: Sums, done: int) -> Result:
        return self.question.result(Estimate(np.concatenate([sums[str(i)] for i in (*range(1, done), 0)])), 0)
