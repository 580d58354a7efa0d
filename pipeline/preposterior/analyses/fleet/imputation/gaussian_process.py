"""The hierarchical Gaussian process of Moon, Choi and Cha's equations 1 to 6, with all its effects integrated out.

    value = mean + age + group + the group's process + unit + the unit's process + the group's noise.

Each process is smooth in age, with the covariance v exp(−(s − t)² / (2 ℓ²)). The first four terms are *shared* by the
units of a group, and the units are independent once those are given. So the cost grows only linearly with the units.

Let B be the covariance of the other terms over the ages at which a unit was observed, and y its values. Let K be the
prior covariance of the shared terms over (group, age). For each group, let Λ = Σ B⁻¹ and h = Σ B⁻¹ y over its units.
By Woodbury's identity, the shared terms have the posterior covariance S = (I + K Λ)⁻¹ K and the mean m = S h, and

    −2 log likelihood = Σ y′ B⁻¹ y − h′ m + Σ log |B| + log |I + K Λ| + a constant.
"""

from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.model.priors import Prior

EFFECTS = ("age", "group", "unit", "group process", "unit process")
PROCESSES = ("group", "unit")

# A point holds the logarithms of the variances of the `EFFECTS`, then of each group's noise, then of the length scales.
_PLAIN_EFFECTS = slice(0, 3)
_PROCESS_EFFECTS = slice(3, 5)
_NOISES = slice(5, -2)
_VARIANCES = slice(0, -2)
_LENGTHS = slice(-2, None)

_VARIANCE_OF_MEAN = 1.0
# This much more noise keeps B invertible.
_JITTER = 1e-8
_GUESSED_EFFECT_VARIANCE = 0.1
_GUESSED_NOISE_VARIANCE = 0.3


class Hyperparameters(NamedTuple):
    """A point on its natural scale, in the units of the standardised values."""

    effect_sds: Floats  # (effect,)
    noise_sds: Floats  # (group,)
    lengths: Floats  # (process,)


class GaussianMoments(NamedTuple):
    """The mean and the variance (unit, age) of a new value."""

    mean: Floats
    variance: Floats


class _Posterior(NamedTuple):
    """All that follows from one point. Σ is the covariance of all the values, and α is Σ⁻¹ y."""

    log_likelihood: float
    unit_covariance: Floats  # (age, age): that of a unit's effect and process
    inverses: Floats  # (pattern, age, age): B⁻¹, with 0 at the ages that were not observed
    residuals: Floats  # (unit, age): α, which is B⁻¹ (y − m)
    shared_mean: Floats  # (group, age): m
    shared_covariance: Floats  # (group, age, age): each group's block of S
    shared_slope: Floats  # (group, age, group, age): twice the gradient of the log likelihood in K


def hyperparameters(point: Floats) -> Hyperparameters:
    """Return the standard deviations and the length scales at a point."""
    sds = np.exp(point[_VARIANCES] / 2)
    return Hyperparameters(sds[: len(EFFECTS)], sds[len(EFFECTS) :], np.exp(point[_LENGTHS]))


class HierarchicalProcess:
    """The model of some `values` (unit, age), which are standardised and are NaN where they are missing.

    Units of one group that were observed at the same ages have one *pattern*, and share their matrix B.
    """

    def __init__(
        self, values: Floats, ages: Floats, group_of_unit: Integers, length_priors: tuple[Prior, Prior]
    ) -> None:
        self._values = np.nan_to_num(values)
        self._group_of_unit = group_of_unit
        self._group_count = int(group_of_unit.max()) + 1
        self._squared_distances = (ages[:, None] - ages) ** 2
        self._length_shapes = np.array([prior.shape for prior in length_priors])
        self._length_rates = np.array([prior.rate for prior in length_priors])

        patterns, pattern_of_unit, units_per_pattern = np.unique(
            np.column_stack([group_of_unit, ~np.isnan(values)]), axis=0, return_inverse=True, return_counts=True
        )
        self._pattern_of_unit = pattern_of_unit.ravel()
        self._units_per_pattern = units_per_pattern
        self._group_of_pattern = patterns[:, 0]
        self._is_observed = patterns[:, 1:].astype(bool)  # (pattern, age)

    @property
    def guess(self) -> Floats:
        """A point from which to search, with the length scales at their prior means."""
        effect_variances = np.full(len(EFFECTS), _GUESSED_EFFECT_VARIANCE)
        noise_variances = np.full(self._group_count, _GUESSED_NOISE_VARIANCE)
        lengths = self._length_shapes / self._length_rates
        return np.asarray(np.log(np.concatenate([effect_variances, noise_variances, lengths])))

    def density(self, point: Floats) -> tuple[float, Floats]:
        """Return the log posterior of a point, up to a constant, and its gradient.

        As in the authors' scripts, the n variances are a total T, split by a flat simplex, where T / n is half-normal.
        In their logarithms that prior is Σ log v − (n − 1) log T − (T / n)² / 2. Each length scale has a gamma prior.
        """
        try:
            posterior = self._posterior(point)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(len(point))
        gradient = self._likelihood_gradient(point, posterior)

        variances = np.exp(point[_VARIANCES])
        count = len(variances)
        total = variances.sum()
        variance_prior = point[_VARIANCES].sum() - (count - 1) * np.log(total) - (total / count) ** 2 / 2
        gradient[_VARIANCES] += 1 - variances * ((count - 1) / total + total / count**2)

        scaled_lengths = self._length_rates * np.exp(point[_LENGTHS])
        length_prior = (self._length_shapes * point[_LENGTHS] - scaled_lengths).sum()
        gradient[_LENGTHS] += self._length_shapes - scaled_lengths
        return float(posterior.log_likelihood + variance_prior + length_prior), gradient

    def predict(self, point: Floats) -> GaussianMoments:
        """Return the moments of a new value of each unit at each age.

        With U the covariance of a unit's effect and process, and R = I − U B⁻¹, the mean is m + U α. The variance is
        the diagonal of R U + R S R′, plus the noise.
        """
        posterior = self._posterior(point)
        unit_covariance = posterior.unit_covariance
        mean = posterior.shared_mean[self._group_of_unit] + posterior.residuals @ unit_covariance

        unexplained = np.eye(len(unit_covariance)) - unit_covariance @ posterior.inverses
        from_unit = unexplained @ unit_covariance
        from_shared = unexplained @ posterior.shared_covariance[self._group_of_pattern] @ unexplained.swapaxes(1, 2)
        variance_by_pattern = np.einsum("paa->pa", from_unit + from_shared)
        noise = np.exp(point[_NOISES])[self._group_of_unit, None]
        return GaussianMoments(mean, variance_by_pattern[self._pattern_of_unit] + noise)

    def _process_covariances(self, point: Floats) -> Floats:
        """Return the covariances (process, age, age) of the group's process and of the unit's."""
        log_variances = point[_PROCESS_EFFECTS, None, None]
        inverse_squared_lengths = np.exp(-2 * point[_LENGTHS, None, None])
        return np.asarray(np.exp(log_variances - self._squared_distances / 2 * inverse_squared_lengths))

    def _posterior(self, point: Floats) -> _Posterior:
        """Integrate out the effects, by the formulas of this module's docstring."""
        age_variance, group_variance, unit_variance = np.exp(point[_PLAIN_EFFECTS])
        noise_variances = np.exp(point[_NOISES]) + _JITTER
        group_process, unit_process = self._process_covariances(point)
        groups = self._group_count
        ages = len(self._squared_distances)
        age_identity = np.eye(ages)
        group_identity = np.eye(groups)

        # Each B is padded with the identity at the ages that were not observed, so that all are inverted at once.
        unit_covariance = unit_variance + unit_process
        both_observed = self._is_observed[:, :, None] & self._is_observed[:, None, :]
        with_noise = unit_covariance + noise_variances[self._group_of_pattern, None, None] * age_identity
        blocks = np.where(both_observed, with_noise, age_identity)
        inverses = np.where(both_observed, np.linalg.inv(blocks), 0.0)

        units_by_group_and_pattern = group_identity[self._group_of_pattern].T * self._units_per_pattern
        precision_by_group = np.tensordot(units_by_group_and_pattern, inverses, 1)
        precision = np.einsum("gh,gab->gahb", group_identity, precision_by_group).reshape(groups * ages, -1)  # Λ
        weighted_values = np.einsum("uab,ub->ua", inverses[self._pattern_of_unit], self._values)
        information = (group_identity[self._group_of_unit].T @ weighted_values).ravel()  # h

        across_groups = np.kron(np.ones((groups, groups)), _VARIANCE_OF_MEAN + age_variance * age_identity)
        within_groups = np.kron(group_identity, group_variance + group_process)
        prior_covariance = across_groups + within_groups  # K
        update = np.eye(groups * ages) + prior_covariance @ precision
        covariance = np.linalg.solve(update, prior_covariance)  # S
        mean = covariance @ information

        log_determinant = self._units_per_pattern @ np.linalg.slogdet(blocks)[1] + np.linalg.slogdet(update)[1]
        quadratic_form = (weighted_values * self._values).sum() - information @ mean
        shared_residuals = information - precision @ mean
        slope = np.outer(shared_residuals, shared_residuals) - precision + precision @ covariance @ precision

        shared_mean = mean.reshape(groups, ages)
        weighted_means = np.einsum("uab,ub->ua", inverses[self._pattern_of_unit], shared_mean[self._group_of_unit])
        return _Posterior(
            log_likelihood=-(quadratic_form + log_determinant) / 2,
            unit_covariance=unit_covariance,
            inverses=inverses,
            residuals=weighted_values - weighted_means,
            shared_mean=shared_mean,
            shared_covariance=np.einsum("gagb->gab", covariance.reshape(groups, ages, groups, ages)),
            shared_slope=slope.reshape(groups, ages, groups, ages),
        )

    def _likelihood_gradient(self, point: Floats, posterior: _Posterior) -> Floats:
        """Return the gradient of the log likelihood in the point.

        A change dΣ changes the log likelihood by ½ tr((α α′ − Σ⁻¹) dΣ), as in Rasmussen and Williams, "Gaussian
        processes for machine learning". Each "slope" here is the sum of α α′ − Σ⁻¹ over the entries that a term is in.
        """
        inverses = posterior.inverses
        residuals = posterior.residuals
        # A unit's diagonal block of Σ⁻¹ is B⁻¹ − B⁻¹ S B⁻¹.
        unit_blocks = inverses - inverses @ posterior.shared_covariance[self._group_of_pattern] @ inverses
        pattern_totals = unit_blocks * self._units_per_pattern[:, None, None]

        unit_slope = residuals.T @ residuals - pattern_totals.sum(axis=0)
        group_slope = np.einsum("gagb->ab", posterior.shared_slope)
        age_slope = np.einsum("gaha->", posterior.shared_slope)
        noise_slopes = np.bincount(self._group_of_unit, (residuals**2).sum(axis=1))
        noise_slopes -= np.bincount(self._group_of_pattern, np.einsum("paa->p", pattern_totals))

        by_plain_effect = np.array([age_slope, group_slope.sum(), unit_slope.sum()]) * np.exp(point[_PLAIN_EFFECTS])
        process_terms = np.array([group_slope, unit_slope]) * self._process_covariances(point)
        by_process = process_terms.sum(axis=(1, 2))
        by_noise = noise_slopes * np.exp(point[_NOISES])
        by_length = (process_terms * self._squared_distances).sum(axis=(1, 2)) * np.exp(-2 * point[_LENGTHS])
        return np.concatenate([by_plain_effect, by_process, by_noise, by_length]) / 2
