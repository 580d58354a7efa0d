"""The posterior as a signed mixture of products of gamma densities.

This is equation 2.2 of Gåsemyr and Natvig, "Bayesian estimation of component lifetimes based on autopsy data". With
every F(t) = 1 − exp(−λt) multiplied out, the likelihood is a sum of monomials c Π λ^m exp(−λτ) with whole coefficients
c. Each monomial turns a prior Gamma(α, β) into Gamma(α + m, β + τ).
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from preposterior.analyses.autopsy.circuits import FAILED_EARLIER, FAILING_NOW
from preposterior.analyses.autopsy.exact.terms import NO_FACTOR, Terms, adds_exposure
from preposterior.analyses.autopsy.inputs import FitInputs
from preposterior.analyses.autopsy.parameters import LifetimeParameters
from preposterior.arrays import Floats, Integers

MOST_LISTED = 2048
# Beyond these limits the coefficients are too large to mean anything once they have cancelled.
_MOST_COMMON_FAILURES = 200
_MOST_LOG_MULTIPLICITY = 30
# A logarithm is cut off here, so that its exponential does not overflow.
LARGEST_LOG = 600

# A monomial has the power m and the exposure τ of each component. A polynomial has the coefficient of each monomial.
_Monomial = tuple[tuple[int, float], ...]
_Polynomial = Counter[_Monomial]


class GammaMixture(NamedTuple):
    """The density Σ weight × Π Gamma(λ; shape, rate). The weights add up to 1, but some are negative."""

    weights: Floats  # (term,)
    shapes: Floats  # (term, component)
    rates: Floats  # (term, component)


def gamma_mixture(
    inputs: FitInputs, parameters: LifetimeParameters, terms: Terms, log_evidence: float
) -> GammaMixture | None:
    """Return the mixture, or None if it is too long to list.

    A weight is c Π Γ(α + m) / (β + τ)^(α + m), divided by the sum of all such. That sum would cancel badly, so its
    logarithm comes from quadrature, as `log_evidence`.
    """
    from scipy.special import gammaln

    polynomial = _multiply_out(inputs, terms)
    if polynomial is None:
        return None
    coefficients = np.array([float(coefficient) for coefficient in polynomial.values()])
    powers, exposures = np.moveaxis(np.array(list(polynomial)), -1, 0)
    shapes = parameters.prior_shapes + powers
    rates = parameters.prior_rates + exposures
    log_integrals = (gammaln(shapes) - shapes * np.log(rates)).sum(axis=1)
    weights = coefficients * np.exp(np.minimum(log_integrals - log_evidence, LARGEST_LOG))
    return GammaMixture(weights, shapes, rates)


def _multiply_out(inputs: FitInputs, terms: Terms) -> _Polynomial | None:
    """Return the likelihood as a polynomial, or None if that has too many monomials at any point on the way."""
    common_failures = inputs.counts @ (terms.common_factors == FAILED_EARLIER).sum(axis=1)
    if common_failures > _MOST_COMMON_FAILURES:
        return None
    if len(terms.log_multiplicities) > MOST_LISTED or terms.log_multiplicities.max() > _MOST_LOG_MULTIPLICITY:
        return None

    polynomial = Counter({_common_monomial(inputs, terms): 1})
    for time, explanations in _remaining_sums(inputs, terms):
        total: _Polynomial = Counter()
        for factors in explanations.tolist():
            product = polynomial
            for component, factor in enumerate(factors):
                product = _times_factor(product, component, factor, time)
                if len(product) > MOST_LISTED:
                    return None
            total.update(product)
        polynomial = Counter({monomial: coefficient for monomial, coefficient in total.items() if coefficient != 0})
        if len(polynomial) > MOST_LISTED:
            return None
    return polynomial


def _common_monomial(inputs: FitInputs, terms: Terms) -> _Monomial:
    """Return the product of the factors S and f that every term has."""
    powers = inputs.counts @ (terms.common_factors == FAILING_NOW)
    exposures = inputs.counts @ np.where(adds_exposure(terms.common_factors), inputs.records.finding_time, 0.0)
    return tuple(zip(powers.tolist(), exposures.tolist(), strict=True))


def _remaining_sums(inputs: FitInputs, terms: Terms) -> Iterator[tuple[float, Integers]]:
    """Yield the rest of the likelihood as sums to multiply by, each as a time and factors (explanation, component).

    A factor F that every term has is a sum with a single explanation. The steps follow those.
    """
    for record, component in np.argwhere(terms.common_factors == FAILED_EARLIER).tolist():
        explanation = np.full((1, len(inputs.model.components)), NO_FACTOR)
        explanation[0, component] = FAILED_EARLIER
        for _ in range(inputs.counts[record]):
            yield float(inputs.records.finding_time[record, component]), explanation
    for step in terms.steps:
        yield float(inputs.records.time[step.record]), step.explanations


def _times_factor(polynomial: _Polynomial, component: int, factor: int, time: float) -> _Polynomial:
    """Multiply a polynomial by one component's S(t) = exp(−λt), f(t) = λ S(t), F(t) = 1 − S(t), or 1."""
    if factor == NO_FACTOR:
        return polynomial
    product: _Polynomial = Counter()
    sign = 1
    if factor == FAILED_EARLIER:
        product.update(polynomial)
        sign = -1
    added_power = 1 if factor == FAILING_NOW else 0

    for monomial, coefficient in polynomial.items():
        power, exposure = monomial[component]
        # The rounding lets monomials merge whose times were added in different orders.
        new_exposure = float(f"{exposure + time:.14g}")
        new_monomial = (*monomial[:component], (power + added_power, new_exposure), *monomial[component + 1 :])
        product[new_monomial] += sign * coefficient
    return product
