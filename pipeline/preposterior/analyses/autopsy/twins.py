"""Twins are kinds of component whose lifetimes can be exchanged without changing any record's likelihood.

The two halves of a parallel pair are twins if they are only ever found failed together. The likelihood then has modes
that are mirror images, as that of a mixture model has, where this is called label switching.
"""

import itertools
import math

import numpy as np

from preposterior.analyses.autopsy.likelihood import Likelihood, SystemLikelihood
from preposterior.arrays import Floats, Integers

_ROUNDING = 1e-12
# A larger group has too many permutations to sum over, and only its rotations are used.
_LARGEST_GROUP_PERMUTED = 5


def twin_groups(likelihood: Likelihood) -> list[list[int]]:
    """Return the groups of two or more twins.

    This is a randomised test of an identity: two smooth functions that agree at a random point agree everywhere.
    """
    if not isinstance(likelihood, SystemLikelihood):
        return []
    parameters = likelihood.parameters
    generator = np.random.default_rng(0)
    point = likelihood.first_guess() + generator.uniform(-0.5, 0.5, parameters.count)
    # With their true counts, two records that merely mirror each other would pass for a symmetry.
    weighted = likelihood.reweighted(generator.uniform(0.5, 1.5, len(likelihood.inputs.counts)))
    value, _ = weighted(point)
    tolerance = _ROUNDING * (abs(value) + abs(likelihood.log_jacobian) + 1)

    def are_twins(first: int, second: int) -> bool:
        if parameters.is_weibull(first) != parameters.is_weibull(second):
            return False
        swapped_value, _ = weighted(point[parameters.swap(first, second)])
        return abs(swapped_value - value) <= tolerance

    groups: list[list[int]] = []
    for kind in range(parameters.kind_count):
        matching_group = next((group for group in groups if are_twins(kind, group[0])), None)
        if matching_group is None:
            groups.append([kind])
        else:
            matching_group.append(kind)
    return [group for group in groups if len(group) > 1]


class SymmetrisedPosterior:
    """The posterior summed over the permutations σ of each group of twins: L(x) Σ_σ prior(σx).

    The true posterior can have unequal modes between which no chain crosses. The modes of this sum are exact mirror
    images, so a chain may stay in any one of them. `relabel` then turns its draws into draws from the true posterior.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self._parameters = likelihood.parameters
        # Each group has an array (permutation, parameter) of indices into a point.
        self._permutations_by_group = [self._permutations(group) for group in twin_groups(likelihood)]

    def _permutations(self, group: list[int]) -> Integers:
        if len(group) <= _LARGEST_GROUP_PERMUTED:
            orders = [list(order) for order in itertools.permutations(group)]
        else:
            orders = [group[start:] + group[:start] for start in range(len(group))]
        return np.array([self._parameters.permutation(group, order) for order in orders])

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the log density at a point (parameter,), apart from a constant, and its gradient."""
        value, gradient = self._likelihood.log_posterior(point)
        for permutations in self._permutations_by_group:
            log_factor, factor_gradient = self._log_prior_ratio_sum(point, permutations)
            value += log_factor
            gradient += factor_gradient
        return value, gradient

    def values(self, points: Floats) -> Floats:
        """Return the log density alone at each of the points (point, parameter)."""
        with np.errstate(all="ignore"):
            return np.array([self(point)[0] for point in points])

    def _log_prior_ratio_sum(self, point: Floats, permutations: Integers) -> tuple[float, Floats]:
        """Return log Σ_σ prior(σx) / prior(x) over one group's permutations, and its gradient."""
        log_priors, slopes = self._parameters.log_priors(point)
        permuted_log_priors, permuted_slopes = self._parameters.log_priors(point[permutations])
        log_ratios = (permuted_log_priors - log_priors).sum(axis=1)
        largest = log_ratios.max()
        weights = np.exp(log_ratios - largest)
        total_weight = weights.sum()

        # Entry j of σx is entry σ(j) of x, and that is where its slope belongs.
        weighted_slopes = np.bincount(permutations.ravel(), (weights[:, None] * permuted_slopes).ravel())
        return largest + math.log(total_weight), weighted_slopes / total_weight - slopes

    def relabel(self, draws: Floats, generator: np.random.Generator) -> Floats:
        """Permute each of the draws (draw, parameter) by a σ whose probability is proportional to prior(σx).

        The permutation is drawn by the Gumbel-max trick.
        """
        for permutations in self._permutations_by_group:
            log_priors, _ = self._parameters.log_priors(draws[:, permutations])
            log_weights = log_priors.sum(axis=-1)
            chosen = (log_weights + generator.gumbel(size=log_weights.shape)).argmax(axis=1)
            draws = np.take_along_axis(draws, permutations[chosen], axis=1)
        return draws
