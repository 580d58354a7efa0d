"""Right answers by adaptive quadrature and brute force, sharing no code with the package.

E[λ_j^k; event] is the prior's k-th moment times the event's probability with α_j raised by k.
"""

import math
from functools import cache

import numpy as np
from scipy.integrate import quad


def lomax_cdf(prior, t):
    return -math.expm1(-prior[0] * math.log1p(t / prior[1]))


def lomax_quantile(prior, p):
    return prior[1] * math.expm1(-math.log1p(-p) / prior[0])


@cache
def sum_cdf(priors, t):
    """P(the stays with these (shape, rate) priors add up to at most t)."""
    if t <= 0 or not priors:
        return float(t >= 0 and not priors)
    if len(priors) == 1:
        return lomax_cdf(priors[0], t)

    def rest(p):
        return sum_cdf.__wrapped__(priors[1:], t - lomax_quantile(priors[0], p))

    return quad(rest, 0, lomax_cdf(priors[0], t), epsabs=1e-13, epsrel=1e-10, limit=200, full_output=True)[0]


def state_probabilities(priors, t):
    """By state, for priors listed lowest transition first."""
    at_most = [sum_cdf(priors[x:], t) for x in range(len(priors) + 1)]
    return np.diff(at_most, prepend=0)


def truth(priors, probabilities):
    """The results for one component, given `probabilities(priors)` of finding each state."""
    priors = tuple(priors)
    shape, rate = np.array(priors).T

    def raised(k):
        each = [(*priors[:j], (a + k, b), *priors[j + 1 :]) for j, (a, b) in enumerate(priors)]
        return np.array([probabilities(own) for own in each]).T

    p = probabilities(priors)
    first, second = shape / rate * raised(1), shape * (shape + 1) / rate**2 * raised(2)
    left = np.arange(len(p))[:, None] < np.arange(1, len(p))
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = first / p[:, None]
        variance = np.stack([second / p[:, None] - mean**2, second / p[:, None] / (shape + 1 + left)])
    return {"probability": p, "mean": mean, "variance": variance, "loss": np.nansum(variance * p[:, None], axis=1)}


def inspection(priors, t):
    return truth(priors, lambda own: state_probabilities(own, t))


def averaged(function, quantile, nodes=48):
    """E[function(T)] by Gauss-Legendre, after a substitution that flattens both ends of the quantile function."""
    u, weights = np.polynomial.legendre.leggauss(nodes)
    u, weights = (u + 1) / 2, weights / 2
    p, slope = u**3 * (10 - 15 * u + 6 * u**2), 30 * u**2 * (1 - u) ** 2
    return sum(w * function(quantile(each)) for each, w in zip(p, weights * slope, strict=True))


def in_series(priors, other):
    """A component in series with a binary one whose prior is `other`, inspected when either has failed."""
    return truth(
        priors, lambda own: averaged(lambda t: state_probabilities(own, t), lambda p: lomax_quantile(other, p))
    )
