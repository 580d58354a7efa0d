"""Functions of uniform numbers (point, parameter) whose Sobol indices are known in closed form."""

from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np


class KnownIndices(NamedTuple):
    at: Callable
    first_order: np.ndarray
    total: np.ndarray


def _ishigami(uniforms):
    x = (2 * uniforms.T - 1) * np.pi
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


def _product(factors, variances):
    """A product of independent factors with the mean 1 and these variances."""
    whole = np.prod(1 + variances)
    total = variances * whole / (1 + variances)
    return KnownIndices(lambda uniforms: factors(uniforms).prod(axis=1), variances / (whole - 1), total / (whole - 1))


_ALONE = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
_JOINT = 0.01 * np.pi**8 * 8 / 225
_VARIANCE = _ALONE.sum() + _JOINT
_DAMPINGS = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
_SIGMAS = np.array([0.5, 0.4, 0.3, 0.2, 0.1, 0.1])
_normal = np.vectorize(NormalDist().inv_cdf)
FUNCTIONS = {
    "Ishigami's": KnownIndices(_ishigami, _ALONE / _VARIANCE, (_ALONE + _JOINT * np.array([1, 0, 1])) / _VARIANCE),
    "Sobol's g": _product(lambda u: (abs(4 * u - 2) + _DAMPINGS) / (1 + _DAMPINGS), 1 / 3 / (1 + _DAMPINGS) ** 2),
    "lognormal": _product(lambda u: np.exp(_SIGMAS * _normal(u.clip(1e-12)) - _SIGMAS**2 / 2), np.expm1(_SIGMAS**2)),
}
