"""One component's factors in the terms of the exact posterior, integrated by the trapezoid rule in log λ."""

import math

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.autopsy.likelihood import Case
from preposterior.analyses.autopsy.terms import ENDED, NOW, SURVIVED, Terms
from preposterior.arrays import Floats

_NEGLIGIBLE = 40.0
_REFINEMENT = 16


def _log_ended(products: Floats) -> Floats:
    return np.log(-np.expm1(-np.maximum(products, 1e-300)))


class Factors:
    """`index` has each term's factor. `law` (factor, node) are their probabilities, and `mass` their log integrals."""

    def __init__(self, case: Case, terms: Terms, k: int) -> None:
        prior, own, times = case.components[k].priors[0], terms.settled[:, k], case.records.finding_time[:, k]
        self._power = prior.shape + case.counts @ (own == NOW)
        self._exposure = prior.rate + case.counts @ (times * np.isin(own, (SURVIVED, NOW)))
        self._ended = times[own == ENDED], case.counts[own == ENDED]
        _, first, self.index = np.unique(terms.codes[:, k], return_index=True, return_inverse=True)
        factors, steps = terms.factors(first, k), case.records.time[[step.record for step in terms.steps]]
        powers, exposures = (factors == NOW).sum(axis=1), np.isin(factors, (SURVIVED, NOW)) @ steps
        self.nodes = self._grid(len(steps), float(steps.sum()), float(case.records.time.max()))
        rates, self._spacing = np.exp(self.nodes), self.nodes[1] - self.nodes[0]
        self._logs = self._settled(self.nodes) + powers[:, None] * self.nodes - exposures[:, None] * rates
        self._logs += (factors == ENDED) @ _log_ended(steps[:, None] * rates)
        self._slopes = self._power + self._ended[1].sum() + powers + (factors == ENDED).sum(axis=1)
        # Below the grid a factor is negligible, or else a power of λ, and the rest of the rule is a geometric sum.
        law = np.exp(self._logs - self._logs.max(axis=1, keepdims=True))
        law[:, 0] /= -np.expm1(-self._slopes * self._spacing)
        self.law = law / law.sum(axis=1, keepdims=True)
        self.mass = self._logs.max(axis=1) + np.log(law.sum(axis=1) * self._spacing)

    def _settled(self, nodes: Floats) -> Floats:
        rates, (times, counts) = np.exp(nodes), self._ended
        ended = [
            counts[i : i + 1024] @ _log_ended(times[i : i + 1024, None] * rates) for i in range(0, len(times), 1024)
        ]
        return np.asarray(self._power * nodes - self._exposure * rates + sum(ended))

    def _grid(self, steps: int, exposure: float, longest: float) -> Floats:
        """Every factor is log-concave, and lies between the one that survives all steps and the one that fails all."""
        most = self._power + self._ended[1].sum() + steps + 2
        low = math.log(min(self._power, 1) / (self._exposure + exposure + longest)) - 25
        high = math.log((most + 50 + 12 * math.sqrt(most)) / self._exposure)
        for _ in range(3):
            nodes = np.linspace(low, high, 128)
            left, right = self._settled(nodes) + np.array([-exposure * np.exp(nodes), (steps + 2) * nodes])
            low = nodes[max(int(np.argmax(left > left.max() - _NEGLIGIBLE)) - 1, 0)]
            high = nodes[min(np.flatnonzero(right > right.max() - _NEGLIGIBLE)[-1] + 1, len(nodes) - 1)]
        return np.linspace(low, high, math.ceil((high - low) / min(0.15, 0.4 / math.sqrt(most))) + 1)

    def means(self, function: Floats) -> Floats:
        """(term, …), for a function (node, …) of the rate."""
        return np.asarray(self.law @ function)[self.index]

    def _inverse(self, logs: Floats, slope: float, shares: Floats) -> Floats:
        """The quantiles of log λ, for a log density on the nodes."""
        from scipy.integrate import cumulative_simpson
        from scipy.interpolate import CubicHermiteSpline, CubicSpline

        fine = np.linspace(self.nodes[0], self.nodes[-1], _REFINEMENT * (len(self.nodes) - 1) + 1)
        density = np.exp(CubicSpline(self.nodes, logs - logs.max())(fine))
        cdf = density[0] / slope + np.maximum.accumulate(cumulative_simpson(density, dx=fine[1] - fine[0], initial=0))
        wanted = np.maximum(shares * cdf[-1], cdf[0])
        rough, curve = np.interp(wanted, cdf, fine), CubicHermiteSpline(fine, cdf, density)
        newton = ((wanted - curve(rough)) / np.maximum(curve(rough, 1), 1e-300)).clip(-1e-3, 1e-3)
        return np.asarray(rough + newton + np.log(shares * cdf[-1] / wanted) / slope)

    def quantiles(self, weights: Floats, shares: Floats) -> Floats:
        """Of λ, under these probabilities of the terms."""
        density = np.bincount(self.index, weights) @ np.exp(self._logs - self.mass[:, None])
        return np.exp(self._inverse(np.log(np.maximum(density, 1e-300)), self._slopes.min(), shares))

    def draws(self, terms: NDArray[np.int64], generator: np.random.Generator) -> Floats:
        """log λ within each of these terms."""
        found, shares, factors = np.empty(len(terms)), 1 - generator.random(len(terms)), self.index[terms]
        for factor in np.unique(factors):
            found[factors == factor] = self._inverse(
                self._logs[factor], self._slopes[factor], shares[factors == factor]
            )
        return found
