"""Modes and curvature of a log density whose parameters are logarithms or logits, and so have no unit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats

Density = Callable[[Floats], tuple[float, Floats]]
_REACH = 30.0
# A direction whose standard deviation on the log scale would be over 30 is flat.
_FLAT = 1e-3


def mode(density: Density, start: Floats, tolerance: float = 1e-4) -> Floats:
    """The optimiser's first step is as long as the gradient, so the density is scaled to make that short."""
    from scipy.optimize import minimize

    first, gradient = density(start)
    scale = max(float(np.linalg.norm(gradient)), 1.0) if np.isfinite(gradient).all() else 1.0

    def cost(point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            value, slope = density(point)
        if np.isfinite(value) and (np.abs(slope) < 1e100).all():
            return (first - value) / scale, -slope / scale
        return 1.0 + float((point - start) @ (point - start)), 2 * (point - start)

    options = {"gtol": tolerance / scale, "ftol": 0, "maxiter": 2000, "maxcor": 30}
    bounds = np.stack([start - _REACH, start + _REACH], axis=1)
    return np.asarray(minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)


def curvature(density: Density, point: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors of the negative Hessian, by differences of the gradient."""
    steps = 1e-4 * np.eye(len(point))
    with np.errstate(all="ignore"):
        hessian = np.array([(density(point - step)[1] - density(point + step)[1]) / 2e-4 for step in steps])
    hessian = np.nan_to_num(hessian).clip(-1e100, 1e100)
    eigenvalues, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return eigenvalues, vectors


class Maximum(NamedTuple):
    """`point` is −inf where the likelihood is greatest at 0, and NaN where no finite value or no single one is best."""

    point: Floats
    value: float
    found: Floats  # where the search stopped


def maximum(likelihood: Density, *starts: Floats) -> Maximum:
    found = max((mode(likelihood, start, 1e-7) for start in starts), key=lambda point: likelihood(point)[0])
    value, (eigenvalues, vectors) = likelihood(found)[0], curvature(likelihood, found)
    # A likelihood without bound, such as that of a Weibull spike at a single failure, leaves the search still climbing.
    climb = ((likelihood(found)[1] @ vectors) ** 2 / np.maximum(eigenvalues, _FLAT)).sum()
    if not climb < 1e-2 or eigenvalues.max() > 1e12:
        return Maximum(np.full(len(found), np.nan), np.nan, found)
    point = np.where((vectors[:, eigenvalues < _FLAT] ** 2).sum(axis=1) > 1e-3, np.nan, found)
    for i in np.flatnonzero(np.isnan(point)):
        lower, usual = (
            likelihood(np.where(np.arange(len(found)) == i, x, found))[0] for x in (found[i] - 20, starts[0][i] + 1)
        )
        if lower > value - 1e-5 > usual:
            point[i] = -np.inf
    return Maximum(point, value, found)
