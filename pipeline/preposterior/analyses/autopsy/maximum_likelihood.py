"""The maximum likelihood estimates, which both methods give beside the posterior."""

from typing import NamedTuple, Self

import numpy as np

from preposterior.analyses.autopsy.likelihood import Likelihood
from preposterior.analyses.autopsy.parameters import LifetimeParameters
from preposterior.analyses.autopsy.twins import twin_groups
from preposterior.arrays import Flags, Floats, Integers
from preposterior.engine.protocol import Sums
from preposterior.estimation.optimum import Maximum, maximum, mode
from preposterior.estimation.prior_conflict import conflicts

_RANDOM_STARTS = 3
_START_SPREAD = 0.5
# Twins whose log parameters differ by no more than this have the same estimate.
_SAME_ESTIMATE = 1e-3


class MaximumLikelihood(NamedTuple):
    """The maximum likelihood estimates. One that is infinite or not unique is NaN."""

    rate_mle: Floats  # (component,)
    shape_mle: Floats  # (component,)
    effect_mle: Floats  # (covariate,): for a standardised covariate
    deviance: Floats  # (): −2 log L at the maximum
    first_twin: Integers  # (component,): the first member of its group of twins, or itself if it has no twin
    contradicted_rate: Floats  # (component,): the rate that the records give if they contradict its prior, or NaN

    def to_sums(self) -> Sums:
        return self._asdict()

    @classmethod
    def from_sums(cls, sums: Sums) -> Self:
        return cls._make(sums[name] for name in cls._fields)


def maximise(likelihood: Likelihood) -> MaximumLikelihood:
    """Climb from the posterior's mode and from some random starts, and return the highest maximum that is reached."""
    parameters = likelihood.parameters
    guess = likelihood.first_guess()
    # Twins that start equal would stay equal, and might stop on the saddle between two modes.
    random_starts = guess + np.random.default_rng(0).normal(0, _START_SPREAD, (_RANDOM_STARTS, parameters.count))
    posterior_mode = mode(likelihood.log_posterior, guess)
    best = maximum(likelihood, posterior_mode, *random_starts)

    point = best.point.copy()
    first_twin = np.arange(parameters.kind_count)
    for group in twin_groups(likelihood):
        first_twin[group] = group[0]
        point[_ambiguous_parameters(best, group, parameters)] = np.nan

    # A rate means nothing without its Weibull shape. This comparison is also false for NaN.
    shapes = parameters.shapes(point)
    has_shape = shapes > 0
    effects = parameters.effects(point)
    kind_of = parameters.kind_of
    first_of_kind = np.unique(kind_of, return_index=True)[1]
    has_twin = np.bincount(first_twin)[first_twin[kind_of]] > 1
    priors = [kind.priors[0] for kind in likelihood.inputs.model.kinds]
    return MaximumLikelihood(
        rate_mle=np.where(has_shape, parameters.rates(point), np.nan),
        shape_mle=np.where(has_shape, shapes, np.nan),
        effect_mle=np.where(np.isfinite(effects), effects, np.nan),
        deviance=np.array(-2 * best.value),
        first_twin=np.where(has_twin, first_of_kind[first_twin[kind_of]], np.arange(len(kind_of))),
        contradicted_rate=conflicts(likelihood.without_rate_priors, posterior_mode, priors)[kind_of],
    )


def _ambiguous_parameters(best: Maximum, twins: list[int], parameters: LifetimeParameters) -> Flags:
    """Mark the parameters of a group of twins if their estimates differ, since the mirror image is then as good."""
    is_ambiguous = np.zeros(parameters.count, bool)
    every_rate_is_zero = np.isneginf(best.point[twins]).all()
    swaps = [parameters.swap(twins[0], twin) for twin in twins[1:]]
    estimates_differ = any(np.abs(best.found[swap] - best.found).max() > _SAME_ESTIMATE for swap in swaps)
    if estimates_differ and not every_rate_is_zero:
        for swap in swaps:
            is_ambiguous |= swap != np.arange(parameters.count)
    return is_ambiguous
