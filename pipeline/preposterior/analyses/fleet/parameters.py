"""The free parameters of a fleet's model, and their prior.

Rates that are not pooled have a parameter each, log λ, with the gamma prior. Under partial pooling that is their
geometric mean, and each period or group adds an effect. A move's effects sum to 0 and are normal, with a variance
σ² that is inverse-gamma. It is integrated out, which leaves the sampler no funnel.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from preposterior.analyses.fleet.chain import MarkovChain
from preposterior.arrays import Floats
from preposterior.model.priors import Prior

if TYPE_CHECKING:
    from preposterior_kernels.fleet.pooling import Design

Pooling = Literal["none", "partial", "complete"]
# With these, σ lies between 0.14 and 0.67 with probability 0.9.
_SPREAD_SHAPE, _SPREAD_SCALE = 1.5, 0.08


@dataclass(frozen=True)
class Model:
    """`priors` are by move. A chain has no breaks if its periods are pooled completely."""

    chain: MarkovChain
    priors: tuple[Prior, ...]
    marginal: bool
    groups: Pooling
    periods: Pooling


def _design(count: int, pooling: Pooling) -> tuple[Floats, Floats]:
    """How the levels take their own parameters, and their effects."""
    from scipy.linalg import helmert

    own = np.eye(count) if pooling == "none" else np.ones((count, 1))
    return own, helmert(count).T if pooling == "partial" and count > 1 else np.zeros((count, 0))


class Parameters:
    """A point has rows of one number for each move: base rates, effects of groups, effects of periods. Then come the
    logits of the maintenance outcomes, against each state's last."""

    def __init__(self, model: Model, groups: int) -> None:
        chain, periods = model.chain, len(model.chain.breaks) + 1
        self.shape, self._moves = (groups, periods, len(chain.moves)), len(chain.moves)
        (by_group, group_effects), (by_period, period_effects) = (
            _design(groups, model.groups),
            _design(periods, model.periods),
        )
        blocks = (
            np.kron(by_group, by_period),
            np.repeat(group_effects, periods, 0),
            np.tile(period_effects, (groups, 1)),
        )
        self._design, ends = np.hstack(blocks), np.cumsum([each.shape[1] for each in blocks]).tolist()
        self._bases, self._rates = ends[0], ends[-1] * self._moves
        self.effects = {
            name: slice(a, b) for name, a, b in zip(("group", "period"), ends, ends[1:], strict=False) if a < b
        }
        self._shapes, self._scales = np.array([(each.shape, each.rate) for each in model.priors], float).T
        origins = np.array([origin for origin, _ in chain.outcomes], int)
        self._rivals = 1.0 * (origins[:, None] == origins)
        self._free = np.eye(len(origins))[:, np.triu(self._rivals, 1).any(axis=1)]
        self.size = self._rates + self._free.shape[1]

    @property
    def rivals(self) -> Floats:
        """How many outcomes the state of each outcome has."""
        return np.asarray(self._rivals.sum(axis=1))

    def _rows(self, points: Floats) -> Floats:
        return points[..., : self._rates].reshape(*points.shape[:-1], -1, self._moves)

    def natural(self, points: Floats) -> tuple[Floats, Floats]:
        """The rates (…, regime, move) and the outcomes' probabilities (…, outcome)."""
        odds = np.exp(points[..., self._rates :] @ self._free.T)
        return np.exp(self._design @ self._rows(points)), odds / (odds @ self._rivals)

    def limits(self, point: Floats, found: Floats) -> Floats:
        """The rates (regime, move) at a `Maximum`, whose point may hold −inf and NaN."""
        rows, used = self._rows(point), self._design != 0
        zero = used[:, : self._bases] @ np.isneginf(rows[: self._bases])
        return np.where(zero, 0, np.where(used @ ~np.isfinite(rows), np.nan, self.natural(found)[0]))

    @property
    def design(self) -> "Design":
        from preposterior_kernels.fleet.pooling import Design

        ends = np.array([self._bases, *(part.stop for part in self.effects.values())])
        logits = np.where(self._free.any(axis=1), self._rates + self._free @ np.arange(self._free.shape[1]), -1)
        priors = self._shapes.copy(), self._scales.copy(), (_SPREAD_SHAPE, _SPREAD_SCALE)
        return Design(np.ascontiguousarray(self._design), ends, *priors, logits.astype(np.int64))

    @staticmethod
    def _spread(effects: Floats) -> tuple[float, Floats]:
        """The inverse-gamma distribution of σ², given the effects (…, effect, move)."""
        return _SPREAD_SHAPE + effects.shape[-2] / 2, _SPREAD_SCALE + (effects**2).sum(axis=-2) / 2

    def spreads(self, points: Floats, generator: np.random.Generator) -> dict[str, Floats]:
        """Draws of σ (…, move)."""
        laws = {name: self._spread(self._rows(points)[..., part, :]) for name, part in self.effects.items()}
        return {
            name: np.sqrt(scale / generator.standard_gamma(shape, scale.shape)) for name, (shape, scale) in laws.items()
        }

    def guess(self, rate: float) -> Floats:
        return np.where(np.arange(self.size) < self._bases * self._moves, math.log(rate), 0.0)

    def drawn(self, generator: np.random.Generator) -> Floats:
        """A point from the prior."""
        rows = [
            np.log(
                np.maximum(generator.standard_gamma(self._shapes, (self._bases, self._moves)), 1e-300) / self._scales
            )
        ]
        for part in self.effects.values():
            spread = np.sqrt(_SPREAD_SCALE / generator.standard_gamma(_SPREAD_SHAPE, self._moves))
            rows.append(spread * generator.normal(size=(part.stop - part.start, self._moves)))
        logs = np.log(generator.standard_exponential(len(self._rivals)))
        against_last = logs - (logs * ~self._free.any(axis=1)) @ self._rivals
        return np.concatenate([np.concatenate(rows).ravel(), against_last @ self._free])
