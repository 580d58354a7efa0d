"""Estimates the expected posterior variance by weighted regression on control variates.

For βλ, the prior's mean and variance are both α. Let m be a sample's posterior mean, v its posterior variance and b its
`bias_bound`. Each sample gives five columns:

    1
    z = (m − α) / √α    has the mean 0, since the posterior mean averages to the prior mean
    v / α + z² − 1      has the mean 0, by the law of total variance
    (v + b) / α         the middle of the bracket on the loss, as a share of the prior variance
    b / α               half the width of that bracket

The first three are the regressors, and the fourth is the response. The controls have the mean 0, so the intercept
estimates the mean of the response (Owen, "Monte Carlo theory, methods and examples").
"""

import numpy as np

from preposterior.analyses.campaign.designs import DESIGN_DIMENSIONS
from preposterior.analyses.campaign.posteriors import Posteriors
from preposterior.arrays import Floats
from preposterior.estimation.monte_carlo.jackknife import REPLICATES, Estimate, jackknife, leave_one_out
from preposterior.estimation.monte_carlo.labelling import Estimates, prior_estimates
from preposterior.model.component import Component

_REGRESSORS = 3
_COLUMNS = 5
# These are the positions of three of the columns.
_CONSTANT = 0
_RESPONSE = 3
_BIAS_BOUND = 4
# Each campaign keeps so many sums for each replicate, observation and transition.
CROSS_PRODUCTS = _REGRESSORS * _COLUMNS
# The controls are 0 in every sample if the data say nothing. This ridge keeps the normal equations solvable then.
_RIDGE = np.diag([0, 1e-12, 1e-12])


def cross_products(posteriors: Posteriors, weights: Floats, alpha: Floats) -> Floats:
    """Return the weighted sums of each regressor times each column, given the samples' `weights` (sample,).

    The shape is (replicate, observation, transition, regressor, column).
    """
    standardised_mean = (posteriors.mean - alpha) / np.sqrt(alpha)
    variance_share = posteriors.variance / alpha
    bias_share = posteriors.bias_bound / alpha
    columns = [
        np.ones(standardised_mean.shape),
        standardised_mean,
        variance_share + standardised_mean**2 - 1,
        variance_share + bias_share,
        bias_share,
    ]
    observation_count = len(posteriors.mean)
    table = np.stack(columns, axis=-1).reshape(observation_count, REPLICATES, -1, len(alpha), _COLUMNS)
    # The axes become (replicate, observation, transition, sample, column).
    table = table.transpose(1, 0, 3, 2, 4)
    weighted_regressors = table[..., :_REGRESSORS] * weights.reshape(REPLICATES, 1, 1, -1, 1)
    return np.asarray(weighted_regressors.swapaxes(-1, -2) @ table)


def loss_estimates(component: Component, sums: Floats, samples: int) -> Estimates:
    """Return one component's outputs from its `cross_products`, which have the design's axes after the replicate's."""
    totals = leave_one_out(sums)
    total_weight = totals[..., _CONSTANT, _CONSTANT]
    means = totals / total_weight[..., None, None]
    coefficients = np.linalg.solve(means[..., :_REGRESSORS] + _RIDGE, means[..., _RESPONSE, None])
    loss_share = coefficients[..., _CONSTANT, 0].astype(float)
    bias_share = means[0, ..., _CONSTANT, _BIAS_BOUND]

    # An outcome too rare to have been seen could still move the loss by one sample's worth, and a transition that is
    # seen at once raises the variance by a factor of 1 + 1 / α.
    error_floor = loss_share[0] * (1 + 1 / component.prior_shapes) / samples
    prior_variance = component.prior_shapes / component.prior_rates**2
    loss = jackknife(loss_share, debias=True).at_least(error_floor).times(prior_variance)
    remaining = jackknife(loss_share.mean(axis=-1), debias=True).at_least(error_floor.mean(axis=-1))

    by_campaign = (*DESIGN_DIMENSIONS, "observation")
    by_rate = (*by_campaign, "transition")
    return {
        "loss": (by_rate, loss),
        "value": (by_rate, Estimate(prior_variance - loss.value, loss.error)),
        "loss_bias": (by_rate, Estimate(bias_share * prior_variance)),
        "remaining": (by_campaign, remaining),
        **prior_estimates(component),
    }
