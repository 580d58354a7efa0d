"""A chain's spans of ages against SciPy's matrix exponential and against quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

from preposterior.model.chain import Chain, SteppedChain

CHAIN = Chain(3, ((2, 1), (1, 0), (2, 0), (0, 2)), breaks=(2.0, 3.0))
RATES = np.random.default_rng(0).uniform(0.1, 1, (3, 4))


def generator(age):
    wear, failure, shock, repair = RATES[np.searchsorted(CHAIN.breaks, age, side="right")]
    return np.array([[-repair, 0, repair], [failure, -failure, 0], [shock, wear, -wear - shock]])


def transitions(since, until, generator=generator):
    edges = np.clip([0, *CHAIN.breaks, np.inf], since, until)
    first, second, third = (expm(generator(age) * length) for age, length in zip(edges, np.diff(edges), strict=False))
    return first @ second @ third


@pytest.mark.parametrize(("since", "until"), [(0, 1), (1, 2), (2, 2.5), (0.5, 7), (4, 4)])
def test_a_span_across_periods(since, until):
    def discounted(age):
        return np.exp(-0.1 * (age - since)) * transitions(since, age)

    def integral(integrand):
        return quad_vec(integrand, since, until, points=CHAIN.breaks)[0]

    span = CHAIN.span(RATES.ravel(), since, until, decay=0.1)
    np.testing.assert_allclose(span.transitions, transitions(since, until), atol=1e-12)
    np.testing.assert_allclose(CHAIN.transitions(RATES.ravel(), since, until), span.transitions, atol=1e-12)
    np.testing.assert_allclose(span.time_spent, integral(discounted), atol=1e-9)
    np.testing.assert_allclose(span.entries, integral(lambda age: discounted(age) @ generator(age).clip(0)), atol=1e-9)


def test_the_paths_that_never_fail():
    def without_entries(age):
        return generator(age) * [[1, 1, 1], [0, 1, 1], [0, 1, 1]]

    found = CHAIN.transitions_without_failing(RATES.ravel(), 1, 5)
    np.testing.assert_allclose(found, transitions(1, 5, without_entries), atol=1e-12)


def test_move_probabilities_make_a_chain():
    chain = SteppedChain(2, (), probabilities=((1, 0), (0.1, 0.9)))
    span = chain.span(np.zeros((1, 0)), 3, 5, decay=np.log(2))
    np.testing.assert_allclose(span.transitions[0, 1], [0.19, 0.81])
    np.testing.assert_allclose(span.entries[0, 1], [0.19 / 4, 0])
    assert chain.reachable.tolist() == [[True, False], [True, True]]
