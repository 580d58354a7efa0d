"""Finds the modes and the curvature of a log density, and maximum likelihood estimates.

The parameters are logarithms or logits. They have no unit, and so the steps and thresholds here can be absolute.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats

# A density takes a point (parameter), and returns the log density there and its gradient (parameter).
Density = Callable[[Floats], tuple[float, Floats]]

# The search moves no parameter further than this from its start.
_SEARCH_RADIUS = 30.0
_DIFFERENCE_STEP = 1e-4
# A derivative beyond this size counts as an overflow.
_LARGEST_DERIVATIVE = 1e100

_LIKELIHOOD_TOLERANCE = 1e-7
# A direction whose standard deviation on the log scale would be over 30 is flat.
_FLAT_CURVATURE = 1e-3
_SPIKE_CURVATURE = 1e12
_MOST_NEWTON_DECREMENT = 1e-2
# A parameter is undetermined if more than this share of its unit vector's square lies in flat directions.
_MOST_FLAT_SHARE = 1e-3
# Log likelihoods that differ by less than this are equal.
_LIKELIHOOD_TIE = 1e-5
_STEP_TOWARDS_ZERO = 20


def mode(density: Density, start: Floats, tolerance: float = 1e-4) -> Floats:
    """Climb from `start` to a local mode by L-BFGS-B, until no entry of the gradient is larger than `tolerance`."""
    from scipy.optimize import minimize

    start_value, start_gradient = density(start)
    # The optimiser's first step is as long as the gradient, so the density is scaled to make that step short.
    scale = 1.0
    if np.isfinite(start_gradient).all():
        scale = max(float(np.linalg.norm(start_gradient)), 1.0)

    def cost(point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            value, gradient = density(point)
        if np.isfinite(value) and (np.abs(gradient) < _LARGEST_DERIVATIVE).all():
            return (start_value - value) / scale, -gradient / scale
        # Where the density overflows, a bowl that is everywhere worse than the start leads the line search back.
        offset = point - start
        return 1.0 + float(offset @ offset), 2 * offset

    options = {"gtol": tolerance / scale, "ftol": 0, "maxiter": 2000, "maxcor": 30}
    bounds = np.stack([start - _SEARCH_RADIUS, start + _SEARCH_RADIUS], axis=1)
    solution = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.asarray(solution.x)


def curvature(density: Density, point: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues (direction) and the eigenvectors (parameter, direction) of the negative Hessian.

    The Hessian is found by central differences of the gradient.
    """
    rows = []
    with np.errstate(all="ignore"):
        for step in _DIFFERENCE_STEP * np.eye(len(point)):
            _, gradient_below = density(point - step)
            _, gradient_above = density(point + step)
            rows.append((gradient_below - gradient_above) / (2 * _DIFFERENCE_STEP))
    negative_hessian = np.nan_to_num(np.array(rows)).clip(-_LARGEST_DERIVATIVE, _LARGEST_DERIVATIVE)
    eigenvalues, eigenvectors = np.linalg.eigh((negative_hessian + negative_hessian.T) / 2)
    return eigenvalues, eigenvectors


class Maximum(NamedTuple):
    """A maximum likelihood estimate.

    An entry of `point` is −inf where the likelihood is greatest when the quantity behind the parameter is 0. It is NaN
    where no finite value is best, or no single one.
    """

    point: Floats  # (parameter)
    value: float  # the log likelihood at the maximum, or NaN if the likelihood has no bound
    found: Floats  # (parameter): where the search stopped, which is always finite


def maximum(likelihood: Density, *starts: Floats) -> Maximum:
    """Return the highest of the modes reached from the starts, and mark the parameters that the data do not fix."""
    modes = [mode(likelihood, start, _LIKELIHOOD_TOLERANCE) for start in starts]
    best = max(modes, key=lambda point: likelihood(point)[0])
    value, gradient = likelihood(best)
    eigenvalues, eigenvectors = curvature(likelihood, best)

    # A likelihood without bound, such as that of a Weibull spike at a single failure, leaves the search still climbing.
    # The squared Newton decrement gᵀH⁻¹g is twice the rise that a further Newton step would promise.
    newton_decrement = ((gradient @ eigenvectors) ** 2 / np.maximum(eigenvalues, _FLAT_CURVATURE)).sum()
    has_converged = newton_decrement < _MOST_NEWTON_DECREMENT
    if not has_converged or eigenvalues.max() > _SPIKE_CURVATURE:
        return Maximum(np.full(len(best), np.nan), np.nan, best)

    flat_directions = eigenvectors[:, eigenvalues < _FLAT_CURVATURE]
    undetermined = (flat_directions**2).sum(axis=1) > _MOST_FLAT_SHARE
    point = np.where(undetermined, np.nan, best)
    for index in np.flatnonzero(undetermined).tolist():
        # The quantity is best at 0 if a far smaller value is as good as the maximum, and an ordinary value is worse.
        at_far_smaller = _value_with(likelihood, best, index, best[index] - _STEP_TOWARDS_ZERO)
        at_ordinary = _value_with(likelihood, best, index, starts[0][index] + 1)
        if at_far_smaller > value - _LIKELIHOOD_TIE > at_ordinary:
            point[index] = -np.inf
    return Maximum(point, value, best)


def _value_with(likelihood: Density, point: Floats, index: int, replacement: float) -> float:
    """Return the log likelihood at `point` with one parameter replaced."""
    moved = point.copy()
    moved[index] = replacement
    value, _ = likelihood(moved)
    return value
