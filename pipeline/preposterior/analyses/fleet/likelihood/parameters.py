"""The free parameters of a fleet's model, and their prior.

A rate that is not pooled has a parameter of its own, log λ, where λ has the move's gamma prior. Under partial pooling
that parameter is the base rate, which is the rates' geometric mean, and each group or period adds an effect to it:

    log λ[group, period] = log λ + a[group] + b[period].

A move's effects add up to 0, so n levels have n − 1 free effects in Helmert's orthonormal basis. Those are normal with
a variance σ² that is inverse-gamma. The variance is integrated out, which leaves the sampler no funnel.

The outcomes of maintenance from one state have a flat Dirichlet prior. Their parameters are logits against the last.
The readings of one state have a Dirichlet prior with 8 on the right one and 1 on each wrong one, and their parameters
are logits against the right one. The shares of the first states have a flat Dirichlet prior, and logits against the
best. A covariate's effect on a log rate is standard normal, for its standardised value.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from preposterior.arrays import Floats
from preposterior.estimation.mcmc.scales import Scales, powers_for
from preposterior.estimation.optimum import Maximum
from preposterior.fits.fitted_model import ParameterValues
from preposterior.fits.unit_model import Pooling, UnitModel

if TYPE_CHECKING:
    from preposterior_kernels.fleet.posterior import Design

# With this inverse-gamma prior of σ², the spread σ lies between 0.14 and 0.67 with probability 0.9.
_SPREAD_SHAPE = 1.5
_SPREAD_SCALE = 0.08
# A gamma draw of a small shape can underflow to 0, which has no logarithm.
_SMALLEST_DRAW = 1e-300
# This is the Dirichlet prior's count for the right reading of a state. Each wrong one has 1.
RIGHT_READING_COUNT = 8.0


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


class FleetParameters:
    """The map from a point of the sampler to the `ParameterValues`.

    A point starts with rows of one number for each move: the base log rates, the effects of the groups, and the effects
    of the periods. The logits of the outcomes follow, then those of the misreadings and of the first states, and last
    the effects of the covariates. `effect_rows` has the rows of "group" and "period", if they have effects.
    """

    def __init__(self, model: UnitModel, group_count: int, covariate_count: int) -> None:
        self._model = model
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
        self._first_misread = self._first_logit + self._logit_of_outcome.shape[1]

        true_states = np.array([misread.source for misread in model.misreads], int)
        self._same_true_state = (true_states[:, None] == true_states).astype(float)  # (misreading, misreading)
        self._first_share = self._first_misread + len(true_states)
        self._first_effect = self._first_share + len(model.first_states[:-1])
        effect_row = np.zeros(model.move_count, np.int64) if model.shares_effects else np.arange(model.move_count)
        self._effect_places = self._first_effect + effect_row[:, None] * covariate_count + np.arange(covariate_count)
        self.size = self._first_effect + (int(effect_row[-1]) + 1) * covariate_count

    @property
    def base_rate_count(self) -> int:
        """The number of log rates with which a point starts. The moves' priors are theirs, in turn."""
        return int(self._base_count) * self._move_count

    @property
    def wrong_readings(self) -> Floats:
        """For each misreading, the number of misreadings that its true state has."""
        return np.asarray(self._same_true_state.sum(axis=1))

    @property
    def alternatives(self) -> Floats:
        """For each outcome, the number of outcomes that its source has. An outcome is certain if that is 1."""
        return np.asarray(self._same_source.sum(axis=1))

    @property
    def scales(self) -> Scales:
        """The scales on which the independence sampler proposes. The effects stay as they are."""
        powers = np.zeros(self.size)
        powers[: self.base_rate_count] = np.tile(powers_for(self._prior_shapes), self._base_count)
        is_logit = np.zeros(self.size, bool)
        is_logit[self._first_logit : self._first_effect] = True
        return Scales(powers, is_logit)

    @property
    def design(self) -> "Design":
        """The same map and the priors, as the kernels take them."""
        from preposterior_kernels.fleet.posterior import Design

        model = self._model
        logit_places = np.full(len(self._has_logit), -1)
        logit_places[self._has_logit] = np.arange(self._first_logit, self._first_misread)
        chances = [(*ends, place, 1.0) for ends, place in zip(model.maintenance.outcomes, logit_places, strict=True)]
        for place, (state, reading) in enumerate(model.misreads, self._first_misread):
            chances.append((model.state_count + state, reading, place, 1.0))
        for state in {misread.source for misread in model.misreads}:
            chances.append((model.state_count + state, state, -1, RIGHT_READING_COUNT))
        for place, state in enumerate(model.first_states.tolist(), self._first_share):
            chances.append((2 * model.state_count, state, place if place < self._first_effect else -1, 1.0))
        table = np.array(sorted(chances), float).reshape(-1, 4)
        return Design(
            loadings=np.ascontiguousarray(self._loadings),
            ends=np.array([self._base_count, *(rows.stop for rows in self.effect_rows.values())]),
            gammas=np.column_stack([self._prior_shapes, self._prior_rates]),
            spread=(_SPREAD_SHAPE, _SPREAD_SCALE),
            chances=np.ascontiguousarray(table[:, :3], np.int64),
            prior_counts=table[:, 3].copy(),
            first_effect=self._first_effect,
            effect_places=self._effect_places,
        )

    def values(self, points: Floats) -> ParameterValues:
        """Return the parameters at the points (…, parameter)."""
        outcome_odds = np.exp(points[..., self._first_logit : self._first_misread] @ self._logit_of_outcome.T)
        misread_odds = np.exp(points[..., self._first_misread : self._first_share])
        return ParameterValues(
            rates=np.exp(self._loadings @ self._rows(points)),
            repairs=outcome_odds / (outcome_odds @ self._same_source),
            misreads=misread_odds / (1 + misread_odds @ self._same_true_state),
            effects=points[..., self._effect_places],
            first_shares=self._first_shares(points),
        )

    def _first_shares(self, points: Floats) -> Floats:
        states = self._model.first_states
        odds = np.zeros((*points.shape[:-1], self._model.state_count if len(states) else 0))
        odds[..., states[:-1]] = np.exp(points[..., self._first_share : self._first_effect])
        odds[..., states[-1:]] = 1.0
        return np.asarray(odds / odds.sum(axis=-1, keepdims=True))

    def misreads_at_maximum(self, maximum: Maximum) -> Floats:
        """Return the probabilities (misreading,) at a maximum of the likelihood, or NaN where they are undetermined."""
        logits = maximum.point[self._first_misread : self._first_share]
        misreads = np.where(np.isnan(logits), np.nan, self.values(maximum.found).misreads)
        return np.where(np.isneginf(logits), 0.0, misreads)

    def effects_at_maximum(self, maximum: Maximum) -> Floats:
        """Return the effects (move, covariate) at a maximum of the likelihood, or NaN where they are undetermined."""
        return np.asarray(maximum.point[self._effect_places])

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

    def rate_priors(self, point: Floats) -> tuple[float, Floats]:
        """Return the part of the log prior density that the base rates have, and its gradient (parameter,)."""
        log_rates = point[: self.base_rate_count]
        shapes = np.tile(self._prior_shapes, self._base_count)
        scaled = np.tile(self._prior_rates, self._base_count) * np.exp(log_rates)
        return (shapes * log_rates - scaled).sum(), np.pad(shapes - scaled, (0, self.size - len(log_rates)))

    def point_with_rate(self, rate: float) -> Floats:
        """Return the point at which every move has this rate, and all else is at the mode of its prior."""
        point = np.zeros(self.size)
        point[: self.base_rate_count] = math.log(rate)
        point[self._first_misread : self._first_share] = -math.log(RIGHT_READING_COUNT)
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

        true_states, state_of_misread = np.unique(
            [misread.source for misread in self._model.misreads], return_inverse=True
        )
        right_weights = generator.standard_gamma(RIGHT_READING_COUNT, len(true_states))
        wrong_weights = generator.standard_exponential(len(state_of_misread))
        misread_logits = np.log(wrong_weights / right_weights[state_of_misread])
        log_shares = np.log(generator.standard_exponential(len(self._model.first_states)))
        effects = generator.normal(size=self.size - self._first_effect)
        return np.concatenate(
            [np.concatenate(blocks).ravel(), logits, misread_logits, log_shares[:-1] - log_shares[-1:], effects]
        )

    def _rows(self, points: Floats) -> Floats:
        """Return the part of the points that sets the rates, as (…, row, move)."""
        return points[..., : self._first_logit].reshape(*points.shape[:-1], -1, self._move_count)
