"""Finds the rates whose priors the records contradict by orders of magnitude."""

import numpy as np

from preposterior.analyses.autopsy.likelihood import Likelihood
from preposterior.arrays import Flags, Floats
from preposterior.estimation.optimum import Density, mode
from preposterior.estimation.prior_conflict import conflicts


def contradicted_rates(likelihood: Likelihood, posterior_mode: Floats) -> Floats:
    """Return the rate (component,) that the records give where they contradict its prior, and elsewhere NaN.

    The test is on the profile likelihood, since another rate or a shape can often make up for a change in one rate.
    The shapes keep their priors, without which the likelihood may have no bound. The search starts at the posterior's
    mode, so that of several equally good maxima, such as those of twins, it finds one that suits the priors.
    """
    parameters = likelihood.parameters
    is_shape = np.arange(parameters.count) >= parameters.component_count

    def with_shape_priors(point: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(point)
        log_priors, slopes = parameters.log_priors(point)
        return value + log_priors[is_shape].sum(), gradient + np.where(is_shape, slopes, 0.0)

    best = mode(with_shape_priors, posterior_mode)

    def profile(point: Floats) -> tuple[float, Floats]:
        """Hold the parameters that are not at their best, and maximise over the others."""
        is_free = point == best
        if is_free.all() or not is_free.any():
            return with_shape_priors(point)
        starts = (point, np.where(is_free, posterior_mode, point))
        maxima = [with_shape_priors(_conditional_mode(with_shape_priors, start, is_free)) for start in starts]
        return max(maxima, key=lambda maximum: np.nan_to_num(maximum[0], nan=-np.inf))

    return conflicts(profile, best, likelihood.inputs.model.rate_priors)


def _conditional_mode(density: Density, start: Floats, is_free: Flags) -> Floats:
    """Climb from `start` along the free parameters alone."""

    def completed(free_values: Floats) -> Floats:
        point = start.copy()
        point[is_free] = free_values
        return point

    def conditional(free_values: Floats) -> tuple[float, Floats]:
        value, gradient = density(completed(free_values))
        return value, gradient[is_free]

    with np.errstate(all="ignore"):
        return completed(mode(conditional, start[is_free]))
