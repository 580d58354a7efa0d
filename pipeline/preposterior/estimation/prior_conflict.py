"""Finds the priors that the records contradict by orders of magnitude, as a prior in the wrong unit of time does."""

import math
from collections.abc import Sequence

import numpy as np

from preposterior.arrays import Floats
from preposterior.caveats import Caveat
from preposterior.estimation.optimum import Density
from preposterior.model.priors import Prior

_LEAST_FACTOR = 20.0
# The prior allows the rates between these quantiles.
_TAIL = 0.005
# The records reject a rate whose log likelihood is this far below the greatest, which chance does 3 times in 1,000.
_LIKELIHOOD_DROP = 4.5
_MOST_NAMES_LISTED = 4


def conflicts(likelihood: Density, best: Floats, priors: Sequence[Prior]) -> Floats:
    """Return, for each prior that the records contradict, the rate that they give. The others get NaN.

    `best` is the point of greatest likelihood, and its first entries are the log rates that have these `priors`. A
    prior is contradicted if that rate is far from its mean, and a likelihood-ratio test rejects the nearest rate that
    it allows.
    """
    from scipy.special import gammaincinv

    greatest, _ = likelihood(best)
    rates = np.full(len(priors), np.nan)
    for index, prior in enumerate(priors):
        if abs(best[index] - math.log(prior.shape / prior.rate)) < math.log(_LEAST_FACTOR):
            continue
        with np.errstate(divide="ignore"):
            lowest, highest = np.log(gammaincinv(prior.shape, [_TAIL, 1 - _TAIL]) / prior.rate)
        nearest_allowed = best.copy()
        nearest_allowed[index] = np.clip(best[index], lowest, highest)
        at_nearest, _ = likelihood(nearest_allowed)
        if not at_nearest > greatest - _LIKELIHOOD_DROP:
            rates[index] = math.exp(best[index])
    return rates


def conflict_warnings(rates: Floats, priors: Sequence[Prior], names: Sequence[str | Caveat]) -> list[Caveat]:
    """Return a warning if any of these results of `conflicts` is a rate. `names` are those of the rates."""
    contradicted = np.flatnonzero(~np.isnan(rates))
    if not len(contradicted):
        return []
    comparisons = []
    for index in contradicted[:_MOST_NAMES_LISTED]:
        prior_mean = priors[index].shape / priors[index].rate
        comparisons.append(
            Caveat(
                "contradicted-rate",
                "for {name} they give about {rate:.2g}, and its mean is {prior_mean:.2g}",
                name=names[index],
                rate=rates[index],
                prior_mean=prior_mean,
            )
        )
    return [
        Caveat(
            "prior-conflict",
            "The records contradict the prior by orders of magnitude: {comparisons}. Check that the prior and "
            "the records have the same unit of time.",
            comparisons=comparisons,
        )
    ]
