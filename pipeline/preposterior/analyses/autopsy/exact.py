"""The `exact` method, for exponential lifetimes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior.analyses.autopsy import findings
from preposterior.analyses.autopsy.factors import Factors
from preposterior.analyses.autopsy.likelihood import Case, Lifetimes
from preposterior.analyses.autopsy.terms import Terms, expand, signed
from preposterior.arrays import Floats
from preposterior.engine.protocol import Job, Label, Result, Sums
from preposterior.estimation import nuts, summaries
from preposterior.estimation.jackknife import Estimate
from preposterior.estimation.labelling import Estimates
from preposterior.key_marks import Setting

MOST_LISTED = 2048
_POINTS = 61
_DIMENSIONS = {
    "rate": ("chain", "draw", "component"),
    **{f"rate_{end}": ("component",) for end in ("mean", "sd", "low", "high")},
    "correlation": ("component", "other_component"),
    "survival": ("time",),
    "term_weight": ("term",),
    "term_shape": ("term", "component"),
    "term_rate": ("term", "component"),
    "rate_grid": ("component", "point"),
    "joint_density": ("point", "other_point"),
}


@dataclass(frozen=True)
class ExactAutopsy(Job):
    """It also makes independent draws, for the band of the survival curve and for the stages that read it."""

    case: Case
    draws: Annotated[int, Setting("samples")]
    seed: int

    def estimated_seconds(self, chunk: int) -> float:
        return 1.0

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        from scipy.special import logsumexp

        case, model, generator = self.case, Lifetimes(self.case), np.random.default_rng(self.seed)
        terms = expand(model)
        factors = [Factors(case, terms, k) for k in range(len(case.components))]
        logs = terms.ways + sum(each.mass[each.index] for each in factors)
        total = float(logsumexp(logs))
        weights = np.exp(logs - total)
        chosen = generator.choice(len(weights), nuts.CHAINS * self.draws, p=weights / weights.sum())
        points = np.stack([each.draws(chosen, generator) for each in factors], -1).reshape(nuts.CHAINS, self.draws, -1)
        last = case.records.finding_time == case.records.time[:, None]
        sums = {
            "rate": np.exp(points),
            "curves": model.survival(points),
            "causes": terms.causes(weights, case.counts) * last,
        }
        sums["survival"] = np.array(
            [
                weights @ case.diagram.reliability([x.means(np.exp(-np.exp(x.nodes) * t)) for x in factors])
                for t in case.times
            ]
        )
        sums |= _moments(factors, weights) | _mixture(model, terms, total) | findings.maximum_likelihood(model)
        return sums | (_joint_density(model, factors, weights, total) if len(factors) == 2 else {})

    def finish(self, sums: Sums, done: int) -> Result:
        parts: Estimates = {name: (each, Estimate(sums[name])) for name, each in _DIMENSIONS.items() if name in sums}
        sizes = {name: n for each, own in parts.values() for name, n in zip(each, own.value.shape, strict=True)}
        counted = ("chain", "draw", "term", "point", "other_point")
        labels: dict[str, tuple[Label, ...]] = {name: tuple(range(sizes[name])) for name in counted if name in sizes}
        parts |= summaries.interval("survival", ("time",), sums["curves"])
        return findings.result(self.case, sums, parts, labels, Estimate(sums["causes"]))


def _moments(factors: Sequence[Factors], weights: Floats) -> Sums:
    means = np.array([each.means(np.exp(each.nodes)) for each in factors])
    mean = means @ weights
    covariance = (means - mean[:, None]) * weights @ (means - mean[:, None]).T
    sd = np.sqrt(
        [weights @ each.means((np.exp(each.nodes) - own) ** 2) for each, own in zip(factors, mean, strict=True)]
    )
    correlation = covariance / np.outer(sd, sd)
    np.fill_diagonal(correlation, 1)
    low, high = np.transpose([each.quantiles(weights, np.array(list(summaries.ENDS.values()))) for each in factors])
    return {"rate_mean": mean, "rate_sd": sd, "rate_low": low, "rate_high": high, "correlation": correlation}


def _mixture(model: Lifetimes, terms: Terms, total: float) -> Sums:
    """Equation 2.2, if it is short enough to list."""
    from scipy.special import gammaln

    products = signed(model, terms, MOST_LISTED)
    if products is None:
        return {}
    added, coefficients = np.array(list(products)), np.array(list(products.values()))
    shape, rate = model.shapes + added[..., 0], model.rates + added[..., 1]
    weight = coefficients * np.exp(np.minimum((gammaln(shape) - shape * np.log(rate)).sum(axis=1) - total, 600))
    return {"term_weight": weight, "term_shape": shape, "term_rate": rate}


def _joint_density(model: Lifetimes, factors: Sequence[Factors], weights: Floats, total: float) -> Sums:
    ends = [each.quantiles(weights, np.array([1e-4, 0.995])) for each in factors]
    grid = np.array([np.linspace(low**0.5, high**0.5, _POINTS) ** 2 for low, high in ends]).clip(1e-300)
    points = np.log(np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1)).reshape(-1, 2)
    logs = np.array([model.likelihood(point)[0] for point in points]) + (model.prior(points)[0] - points).sum(axis=1)
    return {"rate_grid": grid, "joint_density": np.exp(np.minimum(logs - total, 600)).reshape(_POINTS, _POINTS)}
