"""The default method: NUTS."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from preposterior.analyses.autopsy import findings
from preposterior.analyses.autopsy.likelihood import Case, Lifetimes
from preposterior.arrays import Floats
from preposterior.engine.protocol import Job, Result, Sums
from preposterior.estimation import nuts, summaries
from preposterior.estimation.jackknife import Estimate
from preposterior.estimation.labelling import Estimates
from preposterior.key_marks import Setting

_BATCHES = 5
_MOST_PERMUTED = 5


class _Symmetric:
    """The posterior, averaged over the exchanges of components that the likelihood cannot tell apart.

    Such a posterior can have modes that no chain crosses. Those of the average are mirror images, so any one will do,
    and each draw is then exchanged with the probability that the true prior gives.
    """

    def __init__(self, model: Lifetimes) -> None:
        self._model, self._orders = model, []
        for group in model.twins:
            rotations = (group[i:] + group[:i] for i in range(len(group)))
            others = itertools.permutations(group) if len(group) <= _MOST_PERMUTED else rotations
            self._orders.append(np.array([model.exchange(group, list(each)) for each in others]))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        (value, gradient), (priors, slopes) = self._model.likelihood(point), self._model.prior(point)
        value, gradient = value + priors.sum(), gradient + slopes
        for orders in self._orders:
            others, other_slopes = self._model.prior(point[orders])
            logs = (others - priors).sum(axis=1)
            weights = np.exp(logs - logs.max())
            value += logs.max() + math.log(weights.sum())
            gradient += np.bincount(orders.ravel(), (weights[:, None] * other_slopes).ravel()) / weights.sum() - slopes
        return value, gradient

    def exchanged(self, draws: Floats, generator: np.random.Generator) -> Floats:
        for orders in self._orders:
            logs = self._model.prior(draws[:, orders])[0].sum(axis=-1)
            draws = np.take_along_axis(draws, orders[(logs + generator.gumbel(size=logs.shape)).argmax(axis=1)], 1)
        return draws


@dataclass(frozen=True)
class SampledAutopsy(Job):
    """A chunk for each chain of so many `draws`, and one for the maximum likelihood."""

    case: Case
    draws: Annotated[int, Setting("samples")]
    seed: int

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return nuts.CHAINS + 1

    def samples(self, done: int) -> int:
        return self.draws * min(done, nuts.CHAINS)

    def estimated_seconds(self, chunk: int) -> float:
        return (8 * self.draws if chunk < nuts.CHAINS else 500) * (4e-5 + 2e-8 * self.case.records.finding.size)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        model, generator = Lifetimes(self.case), np.random.default_rng([chunk, self.seed])
        if chunk == nuts.CHAINS:
            return findings.maximum_likelihood(model)
        density = _Symmetric(model)
        chain = nuts.sample(density, model.guess, self.draws, generator)
        points = density.exchanged(chain.draws, generator)
        causes = np.array([model.causes(batch) for batch in np.array_split(points, _BATCHES)])
        rate, shape = model.natural(points)
        own = {"rate": rate, "shape": shape, "survival": model.survival(points), "diverging": chain.diverging}
        sums: Sums = {f"{name}.{chunk}": each for name, each in own.items()}
        return sums | {"causes": causes.sum(axis=0), "causes_squared": (causes**2).sum(axis=0)}

    def finish(self, sums: Sums, done: int) -> Result:
        rate, shape, survival, diverging = (
            np.array([sums[f"{name}.{chain}"] for chain in range(nuts.CHAINS)])
            for name in ("rate", "shape", "survival", "diverging")
        )
        parts: Estimates = {"correlation": (("component", "other_component"), summaries.correlation(rate))}
        parts |= summaries.parameter("rate", ("component",), rate) | summaries.band("survival", ("time",), survival)
        if self.case.weibull:
            parts |= summaries.parameter("shape", ("component",), shape)
        batches = nuts.CHAINS * _BATCHES
        causes = sums["causes"] / batches
        error = np.sqrt(np.maximum(sums["causes_squared"] / batches - causes**2, 0) / (batches - 1))
        labels, record = summaries.sampler_record(diverging)
        result = findings.result(self.case, sums, parts, dict(labels), Estimate(causes, error))
        found = {**result.variables, **record}
        return replace(result, variables=found, warnings=(*summaries.doubts(found), *result.warnings))
