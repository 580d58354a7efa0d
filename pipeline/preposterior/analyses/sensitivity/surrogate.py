"""A regression of some results on the parameters' probabilities u, whose own Sobol indices are known exactly.

Its terms are orthonormal under independent uniform u: a constant, cubic splines in each parameter, and products of two
parameters' Legendre polynomials. So a term's share of the variance is its squared coefficient. Each scramble is judged
by the fit to the others, so that its residuals are free of overfitting.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from preposterior.arrays import Flags, Floats, Integers
from preposterior.estimation.monte_carlo.designs import SCRAMBLES

_FEWEST_PIECES = 1
_MOST_PIECES = 24
_HIGHEST_DEGREE = 6
# There is at most one product for so many points, and so many in all.
_POINTS_PER_PRODUCT = 8
_MOST_PRODUCTS = 800
_QUADRATURE_NODES = 1024
_NUMBERS_PER_BLOCK = 2**21
_RIDGE = 1e-4


@dataclass(frozen=True)
class RegressionTerms:
    """The terms that suit so many parameters and so many independent points."""

    parameters: int
    points: int

    @cached_property
    def _knots(self) -> Floats:
        """The knots are closer at the ends, where the quantiles of a long tail change fastest."""
        pieces = min(max(round(math.sqrt(self.points / self.parameters / 2)), _FEWEST_PIECES), _MOST_PIECES)
        even = np.linspace(0, 1, pieces + 1)
        return np.pad((even + np.sin(even * np.pi / 2) ** 2) / 2, 3, "edge")

    @cached_property
    def _to_orthonormal(self) -> Floats:
        """The matrix that turns B-splines into as many orthonormal splines, less the constant one."""
        splines = self._b_splines(even_probabilities(_QUADRATURE_NODES))
        splines[:, 0] = 1
        from_constant_and_rest = np.linalg.inv(np.linalg.qr(splines / math.sqrt(_QUADRATURE_NODES), mode="r"))
        # The B-splines add up to the constant.
        matrix = from_constant_and_rest[:, 1:].copy()
        matrix[1:] += matrix[0]
        return np.asarray(matrix)

    def _b_splines(self, probabilities: Floats) -> Floats:
        from scipy.interpolate import BSpline

        return np.asarray(BSpline.design_matrix(probabilities, self._knots, 3).toarray())

    def splines(self, probabilities: Floats) -> Floats:
        """Return one parameter's terms (point, term)."""
        return self._b_splines(probabilities) @ self._to_orthonormal

    def columns_of(self, parameter: int) -> slice:
        """Return where one parameter's splines are among all the terms."""
        width = self._to_orthonormal.shape[1]
        return slice(1 + parameter * width, 1 + (parameter + 1) * width)

    @cached_property
    def _products(self) -> Integers:
        """Each row has two parameters and then their degrees. Those of the least total degree are kept."""
        pairs = list(itertools.combinations(range(self.parameters), 2))
        room = min(self.points // _POINTS_PER_PRODUCT, _MOST_PRODUCTS) // max(len(pairs), 1)
        degrees = sorted(itertools.product(range(1, _HIGHEST_DEGREE + 1), repeat=2), key=sum)
        kept = [each for each in degrees if room >= len(degrees) or sum(each) < sum(degrees[room])]
        return np.array([(*pair, *each) for pair in pairs for each in kept], np.int64).reshape(-1, 4)

    @property
    def involvement(self) -> Flags:
        """Whether each parameter is in each term, as (parameter, term)."""
        numbers = np.arange(self.parameters)[:, None]
        in_splines = np.repeat(numbers == numbers.T, self._to_orthonormal.shape[1], axis=1)
        in_products = (numbers == self._products[:, 0]) | (numbers == self._products[:, 1])
        return np.hstack([numbers < 0, in_splines, in_products])

    def at(self, uniforms: Floats) -> Floats:
        """Return all the terms (point, term) at `uniforms` (point, parameter)."""
        polynomials = legendre.legvander(2 * uniforms - 1, _HIGHEST_DEGREE)
        polynomials *= np.sqrt(2 * np.arange(_HIGHEST_DEGREE + 1) + 1)
        first, second, first_degree, second_degree = self._products.T
        products = polynomials[:, first, first_degree] * polynomials[:, second, second_degree]
        return np.hstack([np.ones((len(uniforms), 1)), *map(self.splines, uniforms.T), products])


def even_probabilities(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def cross_fitted(
    terms: RegressionTerms, uniforms: Floats, scrambles: Integers, values: Floats
) -> tuple[Floats, Floats, Floats]:
    """Fit the `values` (scenario, column) without each scramble in turn.

    Returns the coefficients (scramble, term, column), the residuals (scenario, column) of the scramble left out, and
    the mean product (scramble, term, column) of those residuals with each term.
    """
    size = terms.involvement.shape[1]
    blocks = [
        (scramble, rows)
        for scramble in range(SCRAMBLES)
        for rows in np.array_split(
            np.flatnonzero(scrambles == scramble), 1 + len(values) * size // SCRAMBLES // _NUMBERS_PER_BLOCK
        )
    ]
    grams = np.zeros((SCRAMBLES, size, size))
    moments = np.zeros((SCRAMBLES, size, values.shape[1]))
    for scramble, rows in blocks:
        at_rows = terms.at(uniforms[rows])
        grams[scramble] += at_rows.T @ at_rows
        moments[scramble] += at_rows.T @ values[rows]
    ridge = _RIDGE * np.diag(np.arange(size) > 0)
    coefficients = np.linalg.solve(grams.sum(axis=0) - grams + ridge, moments.sum(axis=0) - moments)
    residuals = np.empty(values.shape)
    for scramble, rows in blocks:
        residuals[rows] = values[rows] - terms.at(uniforms[rows]) @ coefficients[scramble]
    return coefficients, residuals, (moments - grams @ coefficients) / np.bincount(scrambles)[:, None, None]
