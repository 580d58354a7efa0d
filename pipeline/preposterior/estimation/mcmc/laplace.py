"""The Laplace approximation of a posterior: a normal distribution at its mode, from which the samplers start."""

from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats
from preposterior.estimation.optimum import Density, curvature, mode

_START_JITTER_SD = 0.7
_MODE_TOLERANCE = 1e-2
_LEAST_CURVATURE = 0.1
# A second mode whose log density is this far below the first has no weight.
_NEGLIGIBLE_MODE = 15.0


class Normal(NamedTuple):
    """The distribution of centre + L z, where z is standard normal and L is the `factor`."""

    centre: Floats  # (parameter,)
    factor: Floats  # (parameter, parameter)


def at_mode(density: Density, centre: Floats) -> Normal:
    """Return the normal distribution with the density's curvature at this mode. A flat direction gets a finite sd."""
    eigenvalues, eigenvectors = curvature(density, centre)
    return Normal(centre, eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE)))


def climb_from_near(density: Density, guess: Floats, generator: np.random.Generator) -> Floats:
    """Return the mode that is reached from a random point near the guess."""
    return mode(density, guess + generator.normal(0, _START_JITTER_SD, len(guess)), _MODE_TOLERANCE)


class ChainStart(NamedTuple):
    """Where a chain starts, and whether the searches for a mode agreed on it."""

    normal: Normal
    is_only_mode: bool


def find_start(density: Density, guess: Floats, generator: np.random.Generator) -> ChainStart:
    """Search for a mode from the guess, and from a random point near it.

    If they end at two modes that matter, the start is the random one. The chains then differ, and R-hat can show it.
    """
    random_mode = climb_from_near(density, guess, generator)
    modes = [mode(density, guess, _MODE_TOLERANCE), random_mode]
    higher, lower = sorted(modes, key=lambda point: np.nan_to_num(-density(point)[0], nan=np.inf))
    normal = at_mode(density, higher)
    if _is_second_mode(density, normal, lower):
        return ChainStart(at_mode(density, random_mode), is_only_mode=False)
    return ChainStart(normal, is_only_mode=True)


def _is_second_mode(density: Density, normal: Normal, point: Floats) -> bool:
    """Return whether a search that ended at this point has found another mode that matters.

    A search can stall in a narrow valley, so it is carried on in the coordinates that make the posterior round.
    """

    def whitened_density(standard: Floats) -> tuple[float, Floats]:
        value, gradient = density(normal.centre + normal.factor @ standard)
        return value, gradient @ normal.factor

    standard: Floats = np.linalg.solve(normal.factor, point - normal.centre).astype(float)
    if np.linalg.norm(standard) < 1:
        return False
    standard = mode(whitened_density, standard, _MODE_TOLERANCE)
    at_centre, _ = density(normal.centre)
    at_other, _ = whitened_density(standard)
    return bool(np.linalg.norm(standard) >= 1 and at_other > at_centre - _NEGLIGIBLE_MODE)
