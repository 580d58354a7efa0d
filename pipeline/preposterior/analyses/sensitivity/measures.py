"""Sobol's indices and the worth of learning each parameter, from the results of some drawn scenarios.

Each measure is that of a regression, which is known exactly, plus a correction from the residuals of each scramble. The
spread between the scrambles gives its standard error.
"""

import numpy as np

from preposterior.analyses.sensitivity.surrogate import RegressionTerms, cross_fitted, even_probabilities
from preposterior.arrays import Floats
from preposterior.estimation.monte_carlo.designs import SCRAMBLES, SobolDesign
from preposterior.estimation.monte_carlo.jackknife import Estimate, jackknife, leave_one_out

EFFECT_PROBABILITIES = np.linspace(0.02, 0.98, 25).round(2)
_NODES = 1024
# Results that differ by less than this share of their size are equal.
_ROUNDING = 1e-9
_TIE = 1e-6


def _mean(by_scramble: Floats) -> Estimate:
    return jackknife(leave_one_out(by_scramble) / leave_one_out(np.ones(by_scramble.shape)))


class Regression:
    """The regression of some `values` (scenario, column) on the parameters of a design."""

    def __init__(self, design: SobolDesign, values: Floats) -> None:
        self._design = design
        self._uniforms = design.uniforms()
        self._rows = [np.flatnonzero(design.scrambles == scramble) for scramble in range(SCRAMBLES)]
        # The two halves of a point of Saltelli's design are independent, and the rest add less.
        self._terms = RegressionTerms(len(design.names), design.count * (3 if design.is_saltelli else 1))
        self._centre = values.mean(axis=0)
        self._varies = np.ptp(values, axis=0) > _ROUNDING * np.abs(self._centre)
        self._values = values - self._centre
        fits = cross_fitted(self._terms, self._uniforms, design.scrambles, self._values)
        self._coefficients, self._residuals, self._residual_moments = fits

    def _by_scramble(self, by_scenario: Floats) -> Floats:
        return np.array([by_scenario[rows].mean(axis=0) for rows in self._rows])

    def _effect(self, parameter: int, probabilities: Floats) -> Floats:
        """Return E[y | u] − E[y] as (scramble, point, column), for one parameter at these probabilities."""
        return np.asarray(self._terms.splines(probabilities) @ self._coefficients[:, self._terms.columns_of(parameter)])

    def _effect_in_scenarios(self, parameter: int) -> Floats:
        """Return the effect (scenario, column) that the other scrambles give at each scenario."""
        splines = self._terms.splines(self._uniforms[:, parameter])
        effects = np.empty(self._values.shape)
        for coefficients, rows in zip(self._coefficients, self._rows, strict=True):
            effects[rows] = splines[rows] @ coefficients[self._terms.columns_of(parameter)]
        return effects

    def _share_of_variance(self, parts: Floats, floor: Floats) -> Estimate:
        """Divide `parts` (scramble, parameter, column) by the variance, which is NaN for a column that has none."""
        constants = self._coefficients[:, 0]
        fitted = self._values - self._residuals - constants[self._design.scrambles]
        variances = (self._coefficients[:, 1:] ** 2).sum(axis=1)
        variances += self._by_scramble(self._residuals * (self._residuals + 2 * fitted))
        variances = np.where(self._varies, variances, np.nan)[:, None]
        shares = jackknife(leave_one_out(parts) / leave_one_out(variances)).at_least(floor / variances.mean(axis=0))
        return Estimate(shares.value.clip(0, 1), shares.error)

    def _term_variances(self) -> Floats:
        """Return the variance (scramble, term, column) that each term explains, corrected by the residuals."""
        return self._coefficients * (self._coefficients + 2 * self._residual_moments)

    def _misfit(self) -> Floats:
        """Return the mean square (term, column) by which noise moves each coefficient, from the fits' own spread."""
        return np.asarray((SCRAMBLES - 1) * self._coefficients.var(axis=0))

    def first_order(self) -> Estimate:
        """Return Var E[y | x] ÷ Var y, as (parameter, column). What the fit misses is added, and counts as error."""
        columns = list(map(self._terms.columns_of, range(len(self._design.names))))
        variances, misfit = self._term_variances(), self._misfit()
        floors = np.array([misfit[terms].sum(axis=0) for terms in columns])
        parts = np.stack([variances[:, terms].sum(axis=1) for terms in columns], axis=1)
        return self._share_of_variance(parts + floors, floors)

    def total(self) -> Estimate:
        """Return E Var[y | the others] ÷ Var y, as (parameter, column), from Saltelli's design."""
        involvement = self._terms.involvement.astype(float)
        of_residuals = [self._total_parts(self._residuals[rows]) for rows in self._rows]
        parts = involvement @ self._term_variances() + of_residuals
        # The fits share their noise, which the spread between the scrambles partly hides.
        return self._share_of_variance(parts, involvement @ self._misfit() / 2)

    def _total_parts(self, values: Floats) -> Floats:
        """Return one scramble's total indices (parameter, column), times its estimate of the variance."""
        from scipy.stats import sobol_indices

        blocks = values.reshape(-1, self._design.scenarios_per_point, values.shape[1]).transpose(1, 2, 0)
        evaluations = {"f_A": blocks[0].copy(), "f_B": blocks[1].copy(), "f_AB": blocks[2:].copy()}
        with np.errstate(invalid="ignore", divide="ignore"):
            indices = sobol_indices(func=evaluations, n=blocks.shape[-1]).total_order
        return np.asarray(np.reshape(indices, (values.shape[1], -1)).T * blocks[:2].var(axis=(0, 2)))

    def effects(self) -> Estimate:
        """Return E[y | x] at the `EFFECT_PROBABILITIES` of each parameter, as (parameter, probability, column)."""
        parameters = range(len(self._design.names))
        effects = np.stack([self._effect(parameter, EFFECT_PROBABILITIES) for parameter in parameters], axis=1)
        fits = self._centre + self._coefficients[:, None, None, 0] + effects
        return jackknife(np.concatenate([fits.mean(axis=0, keepdims=True), fits]))

    def worths(self) -> Estimate:
        """Return E max E[y | x] − max E[y] for each parameter, where the columns are the gains of some options.

        The fit's own value is too high by chance. So the choices that it leads to are scored on the other scramble,
        which gives too low a value. Half the gap counts as error.
        """
        means = self._centre + self._coefficients[:, 0]
        best = int(self._centre.argmax())
        scenarios = np.arange(len(self._values))
        worths, corrections = np.zeros((2, SCRAMBLES, len(self._design.names)))
        for parameter in range(len(self._design.names)):
            curves = means[:, None] + self._effect(parameter, even_probabilities(_NODES))
            worths[:, parameter] = (curves.max(axis=2) - curves[..., best]).mean(axis=1)
            chosen = (means[self._design.scrambles] + self._effect_in_scenarios(parameter)).argmax(axis=1)
            corrections[:, parameter] = self._by_scramble(self._residuals[scenarios, chosen] - self._residuals[:, best])
        worth = _mean(worths + corrections).at_least(np.abs(corrections.mean(axis=0)) / 2)
        return Estimate(worth.value.clip(0), worth.error)


def choice_measures(design: SobolDesign, gains: Floats) -> dict[str, Estimate]:
    """Return `evpi`, `evppi` (parameter,) and `probability_best` (option,), for the `gains` (scenario, option).

    Of options that tie, the first is the best.
    """
    greatest = gains.max(axis=1, keepdims=True)
    differences = gains - gains[:, [gains.mean(axis=0).argmax()]]
    winner = (gains >= greatest - _TIE * np.abs(greatest)).argmax(axis=1)
    by_scenario = np.column_stack([differences.max(axis=1), winner[:, None] == np.arange(gains.shape[1])])
    means = _mean(np.array([by_scenario[design.scrambles == scramble].mean(axis=0) for scramble in range(SCRAMBLES)]))
    return {
        "evpi": means.at(0),
        "evppi": Regression(design, differences).worths(),
        # An option that never won has no spread, so one point's effect is added to every error.
        "probability_best": means.at(slice(1, None)).at_least(np.array(1 / design.count)),
    }
