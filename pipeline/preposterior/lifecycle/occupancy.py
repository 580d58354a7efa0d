"""The exact law of one component over time: where it is, and what that says about its stays.

A stay with its rate integrated out is Lomax, so every quantity is a convolution of weighted Lomax densities. They are
kept as logarithms on an even grid in log time, where heavy tails and any unit of time are equally smooth. Each
convolution over (0, t) is a trapezoid sum in the logit of the share of t. The relative error is about 1e-10.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats
from preposterior.model.component import Prior

# From α and log(t / β), the logarithms (weight, t) of some positive weights of a stay: of one that has lasted
# exactly t, and the mean of one that is still going on at t.
Weights = Callable[[float, Floats], tuple[Floats, Floats]]

_OFFSETS = np.arange(-3, 5)
# This far below the shortest stays in log time, every function is a power of t. Integrals reach as far again.
_DEPTH = 22.0


def moments(shape: float, ratio: Floats) -> tuple[Floats, Floats]:
    """y and y², where y = β / (β + T)."""
    powers = np.array([[1.0], [2.0]])
    ended = -powers * np.logaddexp(0, ratio)
    return ended, ended - np.log1p(powers / shape)


def shortfalls(shape: float, ratio: Floats) -> tuple[Floats, Floats]:
    """z and z², where the mean of βλ given the path so far is α + [the stay has ended] − z."""
    powers, share = np.array([[1.0], [2.0]]), -np.logaddexp(0, -ratio)
    return powers * (math.log1p(shape) + share), powers * (math.log(shape) + share)


@dataclass(frozen=True)
class Cdfs:
    """P(λ ≤ rate) for each of the `rates`."""

    rates: tuple[float, ...]

    def weights(self, prior: Prior) -> Weights:
        from scipy.special import gammainc

        def both(shape: float, ratio: Floats) -> tuple[Floats, Floats]:
            with np.errstate(over="ignore"):
                points = prior.rate * np.array(self.rates)[:, None] * (1 + np.exp(np.minimum(ratio, 700)))
            ended, going = (np.log(np.maximum(gammainc(each, points), 1e-300)) for each in (shape + 1, shape))
            return ended, going

        return both


class Law(NamedTuple):
    """At some times t."""

    log_probability: Floats  # (t, state)
    log_hazard: Floats  # (t, state): t × the density of entering the state ÷ the probability of being in it
    inside: Floats  # (t, state, transition, weight): the weights' means, given that it is in the state at t
    entering: Floats  # the same, given that it enters the state at t


def shortest(priors: tuple[Prior, ...]) -> float:
    """The log time of the shortest typical stay."""
    return min(math.log(prior.rate / (prior.shape + 2)) for prior in priors)


def longest(priors: tuple[Prior, ...], tail: float) -> float:
    """The log time by which the component has failed, but for a probability of about exp(−tail)."""
    ends = (math.log(each.rate) + tail / each.shape + math.log(-math.expm1(-tail / each.shape)) for each in priors)
    return max(ends) + math.log(len(priors))


def _lagrange(fraction: Floats) -> Floats:
    """Interpolation weights (…, stencil) between nodes 0 and 1."""
    gaps = fraction[..., None] - _OFFSETS
    others = [np.delete(gaps, i, -1).prod(-1) / np.delete(own - _OFFSETS, i).prod() for i, own in enumerate(_OFFSETS)]
    return np.stack(others, axis=-1)


class _Grid:
    """Nodes at whole multiples of the spacing, so that no value depends on how far the grid reaches."""

    def __init__(self, priors: tuple[Prior, ...], top: float) -> None:
        self.spacing = min(max(0.5 / max(max(each.shape for each in priors), len(priors)), 0.025), 0.125)
        bottom = shortest(priors) - _DEPTH
        # Each convolution spoils the last four nodes.
        last = math.ceil(max(top, bottom) / self.spacing) + 4 * len(priors) + 12
        self.nodes = self.spacing * np.arange(math.floor(bottom / self.spacing), last)
        self._below = math.ceil(_DEPTH / self.spacing)
        step = min(0.25, 0.7 / math.sqrt(len(priors)))
        half = math.ceil((np.ptp(self.nodes) + _DEPTH) / step)
        logits = step * np.arange(-half, half + 1)
        shares = -np.logaddexp(0, np.stack([logits, -logits], axis=-1))
        floors = np.floor(shares / self.spacing)
        starts = floors.astype(np.int64) + self._below + _OFFSETS[0]
        self._rule = starts, _lagrange(shares / self.spacing - floors), shares.sum(axis=-1) + math.log(step)

    def _power(self, table: Floats) -> Floats:
        return np.asarray(np.round((table[..., 1:2] - table[..., :1]) / self.spacing))

    def _extended(self, line: Floats) -> Floats:
        below = line[0] - self._power(line) * self.spacing * np.arange(self._below, 0, -1)
        return np.concatenate([below, line, line[-1] + (line[-1] - line[-2]) * np.arange(1, 6)])

    def convolve(self, f: Floats, g: Floats) -> Floats:
        from preposterior_kernels.lifecycle.convolution import convolve

        return self.nodes + convolve(self._extended(f), self._extended(g), len(self.nodes), *self._rule)

    def at(self, table: Floats, log_times: Floats) -> Floats:
        """From (…, node) to (t, …)."""
        position = (log_times - self.nodes[0]) / self.spacing
        within = np.maximum(position, -_OFFSETS[0])
        floors = within.astype(np.int64)
        weights = _lagrange(within - floors)
        found = sum(table[..., floors + offset] * weights[:, i] for i, offset in enumerate(_OFFSETS))
        return np.asarray(np.moveaxis(found + self._power(table) * self.spacing * (position - within), -1, 0))


class Occupancy:
    """One component's law up to the log time `top`, with the means of some weights of each stay."""

    def __init__(self, priors: tuple[Prior, ...], kind: Weights | Cdfs, top: float) -> None:
        self._grid = grid = _Grid(priors, top)
        weights = [kind.weights(prior) if isinstance(kind, Cdfs) else kind for prior in priors]
        start = np.array([-np.inf])
        # The means for a stay that has not begun.
        self._unbegun = np.exp([own(each.shape, start)[1][:, 0] for own, each in zip(weights, priors, strict=True)])
        steps, count = self._unbegun.shape
        # Row 0 has no weight. The others follow by transition from the highest down, in the order that stays begin.
        self._inside, self._entering = np.zeros((2, steps + 1, 1 + steps * count, len(grid.nodes)))
        for state in range(steps, 0, -1):
            prior, begun = priors[state - 1], 1 + (steps - state) * count
            ratio = grid.nodes - math.log(prior.rate)
            survival = -prior.shape * np.logaddexp(0, ratio)
            density = math.log(prior.shape / prior.rate) + survival - np.logaddexp(0, ratio)
            ended, going = weights[state - 1](prior.shape, ratio)
            for out, plain, own in (
                (self._inside[state], survival, going),
                (self._entering[state - 1], density, ended),
            ):
                pairs = [(row, plain) for row in range(begun)] + [(0, plain + each) for each in own]
                for i, (row, stay) in enumerate(pairs):
                    out[i] = stay if state == steps else grid.convolve(self._entering[state, row], stay)
        self._inside[0] = [grid.convolve(each, np.zeros(len(each))) for each in self._entering[0]]

    def at(self, log_times: Floats) -> Law:
        """A log time of −inf is the start."""
        steps, count = self._unbegun.shape
        start, finite = np.isneginf(log_times), np.maximum(log_times, -1e4)
        inside, entering = (self._grid.at(table, finite) for table in (self._inside, self._entering))
        log_probability = inside[..., 0].copy()
        log_hazard = (entering[..., 0] - log_probability + finite[:, None]).clip(-600, 600)
        log_probability[start], log_hazard[:, -1] = [*[-np.inf] * steps, 0], -600
        lag = np.arange(1, steps + 1) - np.arange(steps + 1)[:, None]

        def means(table: Floats, least_lag: int) -> Floats:
            # Logarithms of probabilities far below the smallest float have no digits left for a ratio.
            ratios = np.exp(np.minimum(table[..., 1:] - table[..., :1], 100)).reshape(-1, steps + 1, steps, count)
            return np.where((lag >= least_lag)[..., None], ratios[:, :, ::-1], self._unbegun)

        return Law(log_probability, log_hazard, means(inside, 0), means(entering, 1))
