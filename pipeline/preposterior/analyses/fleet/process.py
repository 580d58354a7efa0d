"""The hierarchical Gaussian process of equations 1 to 6, with all its effects integrated out.

value = mean + age + group + the group's process + unit + the unit's process + the group's noise. The first four are
shared by a group's units, which are independent given them. So the cost grows linearly with the units.
"""

from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.transition_table import Integers
from preposterior.arrays import Floats
from preposterior.model.priors import Prior

EFFECTS = ("age", "group", "unit", "group process", "unit process")
_MEAN_VARIANCE = 1.0


class _Solution(NamedTuple):
    value: float
    own: Floats  # (age, age): the covariance of a unit's own effects
    inverses: Floats  # (pattern, age, age): of that plus the noise, over the ages observed
    residuals: Floats  # (unit, age): the inverse times the values less the shared effects
    shared: Floats  # (group, age): their posterior mean
    doubt: Floats  # (group, age, age): their posterior covariance
    to_shared: Floats  # (group, age, group, age): twice the gradient in their prior covariance


class Process:
    """A point has the logarithms of the `EFFECTS`' variances, of each group's noise, and of the two length scales.

    As in the authors' scripts, the variances are their number times a half-normal total, split by a flat simplex.
    """

    def __init__(self, values: Floats, ages: Floats, group: Integers, lengths: tuple[Prior, Prior]) -> None:
        """`values` (unit, age) are standardised, and NaN where missing."""
        self._values, self._group, self._groups = np.nan_to_num(values), group, int(group.max()) + 1
        kinds, self._pattern, self._counts = np.unique(
            np.column_stack([group, ~np.isnan(values)]), axis=0, return_inverse=True, return_counts=True
        )
        self._pattern, self._pattern_group, self._seen = self._pattern.ravel(), kinds[:, 0], kinds[:, 1:].astype(bool)
        self._distances = (ages[:, None] - ages) ** 2
        self._shapes, self._rates = np.array([(each.shape, each.rate) for each in lengths]).T

    @property
    def guess(self) -> Floats:
        return np.log([*[0.1] * len(EFFECTS), *[0.3] * self._groups, *(self._shapes / self._rates)])

    def _kernels(self, point: Floats) -> Floats:
        """The two processes' covariances."""
        return np.asarray(np.exp(point[3:5, None, None] - self._distances / 2 * np.exp(-2 * point[-2:, None, None])))

    def _solve(self, point: Floats) -> _Solution:
        (age, group, unit), noise, kernels = np.exp(point[:3]), np.exp(point[5:-2]) + 1e-8, self._kernels(point)
        eye, groups, own = np.eye(len(self._distances)), self._groups, unit + kernels[1]
        both = self._seen[:, :, None] & self._seen[:, None, :]
        blocks = np.where(both, own + noise[self._pattern_group, None, None] * eye, eye)
        inverses = np.linalg.inv(blocks) * both
        member = np.eye(groups)[self._pattern_group].T * self._counts
        precision = np.einsum("gh,gab->gahb", np.eye(groups), np.tensordot(member, inverses, 1)).reshape(
            groups * len(eye), -1
        )
        prior = np.kron(np.ones((groups, groups)), _MEAN_VARIANCE + age * eye) + np.kron(
            np.eye(groups), group + kernels[0]
        )
        weighted = np.einsum("uab,ub->ua", inverses[self._pattern], self._values)
        pull = (np.eye(groups)[self._group].T @ weighted).ravel()
        widened = np.eye(len(prior)) + prior @ precision
        doubt = np.linalg.solve(widened, prior)
        shared = doubt @ pull
        logs = self._counts @ np.linalg.slogdet(blocks)[1] + np.linalg.slogdet(widened)[1]
        value = -((weighted * self._values).sum() - pull @ shared + logs) / 2
        left, shape = pull - precision @ shared, (groups, len(eye)) * 2
        to_shared = (np.outer(left, left) - precision + precision @ doubt @ precision).reshape(shape)
        shared = shared.reshape(groups, -1)
        residuals = weighted - np.einsum("uab,ub->ua", inverses[self._pattern], shared[self._group])
        return _Solution(
            value, own, inverses, residuals, shared, np.einsum("gagb->gab", doubt.reshape(shape)), to_shared
        )

    def density(self, point: Floats) -> tuple[float, Floats]:
        """The hyperparameters' log posterior. The slope in a covariance C is ½ tr((αα' − Σ⁻¹) dC)."""
        try:
            found = self._solve(point)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(len(point))
        variances, kernels, inverses = np.exp(point[:-2]), self._kernels(point), found.inverses
        inner = (inverses - inverses @ found.doubt[self._pattern_group] @ inverses) * self._counts[:, None, None]
        to_own, to_group = (
            found.residuals.T @ found.residuals - inner.sum(axis=0),
            np.einsum("gagb->ab", found.to_shared),
        )
        to_noise = np.bincount(self._group, (found.residuals**2).sum(axis=1))
        to_noise -= np.bincount(self._pattern_group, np.einsum("paa->p", inner))
        effects = np.array([np.einsum("gaha->", found.to_shared), to_group.sum(), to_own.sum()]) * variances[:3]
        processes = np.array([to_group, to_own]) * kernels
        lengths = (processes * self._distances).sum(axis=(1, 2)) * np.exp(-2 * point[-2:])
        gradient = np.concatenate([effects, processes.sum(axis=(1, 2)), to_noise * variances[5:], lengths]) / 2
        count, total, scaled = len(variances), variances.sum(), self._rates * np.exp(point[-2:])
        prior = point[:-2].sum() - (count - 1) * np.log(total) - (total / count) ** 2 / 2
        gradient[:-2] += 1 - variances * ((count - 1) / total + total / count**2)
        gradient[-2:] += self._shapes - scaled
        return float(found.value + prior + (self._shapes * point[-2:] - scaled).sum()), gradient

    def predict(self, point: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance (unit, age) of a new value."""
        found = self._solve(point)
        rest = np.eye(len(found.own)) - found.own @ found.inverses
        variance = np.einsum(
            "paa->pa", rest @ found.own + rest @ found.doubt[self._pattern_group] @ rest.swapaxes(1, 2)
        )
        noise = np.exp(point[5:-2])[self._group, None]
        return found.shared[self._group] + found.residuals @ found.own, variance[self._pattern] + noise
