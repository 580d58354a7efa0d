"""The free parameters of a fleet's model, and their prior.

A rate that is not pooled has a parameter of its own, log λ, where λ has the move's gamma prior. Under partial pooling
that parameter is the base rate, which is the rates' geometric mean, and each group or period adds an effect to it:

    log λ[group, period] = log λ + a[group] + b[period].

A move's effects add up to 0, so n levels have n − 1 free effects in Helmert's orthonormal basis. Those are normal with
a variance σ² that is inverse-gamma. The variance is integrated out, which leaves the sampler no funnel.

The outcomes of maintenance from one state have a flat Dirichlet prior. Their parameters are logits against the last.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from preposterior.analyses.fleet.model import FleetModel, Pooling
from preposterior.arrays import Floats
from preposterior.estimation.optimum import Maximum

if TYPE_CHECKING:
    from preposterior_kernels.fleet.pooling import Design

# With this inverse-gamma prior of σ², the spread σ lies between 0.14 and 0.67 with probability 0.9.
_SPREAD_SHAPE = 1.5
_SPREAD_SCALE = 0.08
# A gamma draw of a small shape can underflow to 0, which has no logarithm.
_SMALLEST_DRAW = 1e-300


class ParameterValues(NamedTuple):
    """The parameters on their natural scale. Any leading axes run over draws."""

    rates: Floats  # (…, regime, move)
    repairs: Floats  # (…, outcome): the probabilities of the outcomes of maintenance


class _Loadings(NamedTuple):
    """How much each parameter adds to the log rate of each group, or of each period."""

    bases: Floats  # (level, base rate)
    effects: Floats  # (level, effect)


def _loadings(level_count: int, pooling: Pooling) -> _Loadings:
    from scipy.linalg import helmert

    no_effects = np.zeros((level_count, 0))
    if pooling == "none":
        return _Loadings(np.eye(level_count), no_effects)
    one_base = np.ones((level_count, 1))
    if pooling == "partial" and level_count > 1:
        return _Loadings(one_base, helmert(level_count).T)
    return _Loadings(one_base, no_effects)


class Parameters:
    """The map from a point of the sampler to the rates and the probabilities of the outcomes.

    A point starts with rows of one number for each move: the base log rates, the effects of the groups, and the effects
    of the periods. The logits of the outcomes follow. `effect_rows` has the rows of "group" and "period", if they have
    effects, and `rate_shape` is (group, period, move).
    """

    def __init__(self, model: FleetModel, group_count: int) -> None:
        self.rate_shape = (group_count, model.period_count, model.move_count)
        self._move_count = model.move_count
        self._prior_shapes = model.component.prior_shapes
        self._prior_rates = model.component.prior_rates

        by_group = _loadings(group_count, model.group_pooling)
        by_period = _loadings(model.period_count, model.period_pooling)
        bases = np.kron(by_group.bases, by_period.bases)
        effects = {
            "group": np.repeat(by_group.effects, model.period_count, 0),
            "period": np.tile(by_period.effects, (group_count, 1)),
        }
        self._loadings = np.hstack([bases, *effects.values()])  # (regime, row)
        self._base_count = bases.shape[1]

        self.effect_rows: dict[str, slice] = {}
        row_count = self._base_count
        for name, block in effects.items():
            if block.shape[1] > 0:
                self.effect_rows[name] = slice(row_count, row_count + block.shape[1])
                row_count += block.shape[1]
        self._first_logit = row_count * model.move_count

        sources = np.array([outcome.source for outcome in model.maintenance.outcomes], int)
        self._same_source = (sources[:, None] == sources).astype(float)  # (outcome, outcome)
        self._has_logit = np.triu(self._same_source, 1).any(axis=1)  # (outcome,): all but each state's last
        self._logit_of_outcome = np.eye(len(sources))[:, self._has_logit]  # (outcome, logit)
        self.size = self._first_logit + self._logit_of_outcome.shape[1]

    @property
    def alternatives(self) -> Floats:
        """For each outcome, the number of outcomes that its source has. An outcome is certain if that is 1."""
        return np.asarray(self._same_source.sum(axis=1))

    @property
    def design(self) -> "Design":
        """The same map and the priors, as the kernels take them."""
        from preposterior_kernels.fleet.pooling import Design

        logit_places = np.full(len(self._has_logit), -1, np.int64)
        logit_places[self._has_logit] = np.arange(self._first_logit, self.size)
        return Design(
            loadings=np.ascontiguousarray(self._loadings),
            ends=np.array([self._base_count, *(rows.stop for rows in self.effect_rows.values())]),
            shape=self._prior_shapes,
            rate=self._prior_rates,
            spread=(_SPREAD_SHAPE, _SPREAD_SCALE),
            logit=logit_places,
        )

    def values(self, points: Floats) -> ParameterValues:
        """Return the rates and the probabilities of the outcomes at the points (…, parameter)."""
        rates = np.exp(self._loadings @ self._rows(points))
        odds = np.exp(points[..., self._first_logit :] @ self._logit_of_outcome.T)
        return ParameterValues(rates, odds / (odds @ self._same_source))

    def rates_at_maximum(self, maximum: Maximum) -> Floats:
        """Return the rates (regime, move) at a maximum of the likelihood.

        A rate is 0 if its base rate is, and otherwise NaN if the records leave any of its parameters undetermined.
        """
        rows = self._rows(maximum.point)
        depends_on_row = self._loadings != 0
        is_zero = depends_on_row[:, : self._base_count] @ np.isneginf(rows[: self._base_count])
        is_undetermined = depends_on_row @ ~np.isfinite(rows)
        rates = np.where(is_undetermined, np.nan, self.values(maximum.found).rates)
        return np.where(is_zero, 0, rates)

    def point_with_rate(self, rate: float) -> Floats:
        """Return the point at which every move has this rate, and the outcomes from each state are equally likely."""
        point = np.zeros(self.size)
        point[: self._base_count * self._move_count] = math.log(rate)
        return point

    def draw_spreads(self, points: Floats, generator: np.random.Generator) -> dict[str, Floats]:
        """Draw the spread σ (…, move) of each kind of effect, given the points (…, parameter).

        With the prior inverse-gamma(a, b) and n effects e, σ² is inverse-gamma(a + n / 2, b + Σ e² / 2).
        """
        spreads = {}
        for name, rows in self.effect_rows.items():
            effects = self._rows(points)[..., rows, :]
            shape = _SPREAD_SHAPE + effects.shape[-2] / 2
            scale = _SPREAD_SCALE + (effects**2).sum(axis=-2) / 2
            spreads[name] = np.sqrt(scale / generator.standard_gamma(shape, scale.shape))
        return spreads

    def draw_from_prior(self, generator: np.random.Generator) -> Floats:
        """Draw one point from the prior."""
        gammas = generator.standard_gamma(self._prior_shapes, (self._base_count, self._move_count))
        blocks = [np.log(np.maximum(gammas, _SMALLEST_DRAW) / self._prior_rates)]
        for rows in self.effect_rows.values():
            spread = np.sqrt(_SPREAD_SCALE / generator.standard_gamma(_SPREAD_SHAPE, self._move_count))
            blocks.append(spread * generator.normal(size=(rows.stop - rows.start, self._move_count)))

        # Independent exponential weights, divided by their sum, have the flat Dirichlet distribution.
        log_weights = np.log(generator.standard_exponential(len(self._has_logit)))
        log_weight_of_last = np.where(self._has_logit, 0.0, log_weights) @ self._same_source
        logits = (log_weights - log_weight_of_last)[self._has_logit]
        return np.concatenate([np.concatenate(blocks).ravel(), logits])

    def _rows(self, points: Floats) -> Floats:
        """Return the part of the points that sets the rates, as (…, row, move)."""
        return points[..., : self._first_logit].reshape(*points.shape[:-1], -1, self._move_count)
