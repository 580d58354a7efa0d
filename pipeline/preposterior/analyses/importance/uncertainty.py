"""How far the stationary measures could be from their means, when some rates are known only by their priors."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from preposterior.analyses.importance import cycles
from preposterior.analyses.importance.measures import MEASURES, Repairable
from preposterior.analyses.importance.propagation import measures
from preposterior.analyses.importance.simulation import sampled_rows
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Sums, Variable
from preposterior.estimation.jackknife import REPLICATES, jackknife, leave_one_out
from preposterior.estimation.labelling import variables
from preposterior.estimation.two_phase import TwoPhaseJob
from preposterior.model.decomposition import Module, decompose

_INNER = 128
_MOST_WORK = 2**24
_STREAM = 1


@dataclass(frozen=True, kw_only=True)
class Uncertain(TwoPhaseJob):
    """Each replicate is a chunk of `draws` ÷ 32 sets of rates. A large system's measures are sampled for each."""

    question: Repairable
    draws: int
    seed: int

    first_phase_chunks: ClassVar[int] = REPLICATES

    @property
    def _root(self) -> Module | None:
        root = decompose(self.question.system)
        return root if root and root.work <= _MOST_WORK else None

    def first_phase_seconds(self) -> float:
        each = 2e-9 * self._root.work if self._root else 1e-7 * REPLICATES * _INNER * len(self.question.components)
        return each * self.draws / REPLICATES + 1e-3

    def _rates(self, replicate: int) -> dict[str, Floats]:
        from scipy.special import gammaincinv

        from preposterior_kernels.numerics import sobol

        group = self.question.uncertain
        rows = np.cumsum([cycles.sources(group), *(len(each.priors) for each in group)])
        scrambles = sobol.scrambles(self.seed, _STREAM, int(rows[-1]), REPLICATES)[:, [replicate]].copy()
        points = sobol.uniforms(sobol.directions(int(rows[-1])), scrambles, 0, self.draws // REPLICATES)[0]
        shares, *parts = np.split(points, rows[:-1])
        rates = {
            each.name: gammaincinv(each.prior_shapes, own.T) / each.prior_rates
            for each, own in zip(group, parts, strict=True)
        }
        return rates | cycles.joint_draws(group, shares)

    def compute_first_phase(self, chunk: int) -> Sums:
        question, rates, count = self.question, self._rates(chunk), self.draws // REPLICATES
        laws = [
            np.broadcast_to(cycles.stationary(each, rates.get(each.name)), (count, each.states))
            for each in question.components
        ]
        if self._root:
            return {f"draws.{chunk}": measures(self._root, laws, question.thresholds)}
        points = range(chunk * _INNER, (chunk + 1) * _INNER)
        sums = [sampled_rows(question, [law[i] for law in laws], points, self.seed) for i in range(count)]
        return {f"draws.{chunk}": np.mean(sums, axis=1) / _INNER}

    def finish(self, sums: Sums, done: int) -> Result:
        result, question = super().finish(sums, done), self.question
        rows = np.array([sums[f"draws.{r}"] for r in range(REPLICATES)])
        ends = np.array([_ends(rows), *(_ends(np.delete(rows, r, axis=0)) for r in range(REPLICATES))])
        parts = question.estimates(jackknife(ends[:, 0]), "stationary_{}_low")
        parts |= question.estimates(jackknife(ends[:, 1]), "stationary_{}_high")
        importance = rows[..., 1 : question.width - len(question.levels)].reshape(*rows.shape[:2], -1, len(MEASURES))
        first = importance >= (1 - 1e-9) * importance.max(axis=2, keepdims=True)
        wins = leave_one_out((first / first.sum(axis=2, keepdims=True)).sum(axis=1))
        chance = jackknife(wins / wins.sum(axis=1, keepdims=True)).at_least(np.array(1 / self.draws))
        found = variables(parts | {"probability_first": (("component", "measure"), chance)})
        warning = (
            f"The system is too large to evaluate exactly for each draw of the rates, so each was judged on "
            f"{REPLICATES * _INNER:,} vectors of states. That noise widens each interval, by up to 0.02 in probability."
        )
        found |= {"draws": Variable((), np.array(self.draws)), **result.variables}
        return replace(result, variables=found, warnings=(*result.warnings, *[warning] * (not self._root)))


def _ends(rows: Floats) -> Floats:
    return np.asarray(np.quantile(rows, [0.05, 0.95], axis=(0, 1)))
