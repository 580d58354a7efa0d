"""Finds the priors that the records contradict by orders of magnitude, as a prior in the wrong unit of time does."""

import math
from collections.abc import Sequence

import numpy as np

from preposterior.arrays import Floats
from preposterior.caveats import Caveat
from preposterior.errors import RunError
from preposterior.estimation.optimum import Density, mode
from preposterior.model.priors import Prior

_LEAST_FACTOR = 20.0
# The prior allows the rates between these quantiles.
_TAIL = 0.005
# The records reject a rate whose log likelihood is this far below the greatest, which chance does 3 times in 1,000.
_LIKELIHOOD_DROP = 4.5
_TOLERANCE = 1e-3
# Log likelihoods that differ by less than this are equal.
_TIE = 0.01
_MOST_NAMES_LISTED = 4


def conflicts(likelihood: Density, start: Floats, priors: Sequence[Prior]) -> Floats:
    """Return, for each prior that the records contradict, the rate that they give. The others get NaN.

    The first entries of a point are the log rates that have these `priors`. A prior is contradicted if the likeliest
    rate is far from its mean, and a likelihood-ratio test rejects the nearest rate that it allows.

    The test is on the profile likelihood, since another parameter can often make up for a change in one rate. The
    `likelihood` should have the priors of those that are no rates, without which it may have no bound. The search
    begins at `start`, which should suit the priors where several maxima are equally good.
    """
    from scipy.special import gammaincinv

    shapes = np.array([prior.shape for prior in priors])
    prior_rates = np.array([prior.rate for prior in priors])

    best = mode(likelihood, start, _TOLERANCE)
    greatest, _ = likelihood(best)
    rates = np.full(len(priors), np.nan)
    for index in np.flatnonzero(np.abs(best[: len(priors)] - np.log(shapes / prior_rates)) >= math.log(_LEAST_FACTOR)):
        with np.errstate(divide="ignore"):
            lowest, highest = np.log(gammaincinv(shapes[index], [_TAIL, 1 - _TAIL]) / prior_rates[index])
        nearest_allowed = float(np.clip(best[index], lowest, highest))
        # The likeliest rate may be 0 or infinite, though the records allow one that is not far from the mean.
        outwards = np.sign(best[index] - nearest_allowed)
        if outwards and _greatest_with(likelihood, best, int(index), best[index] + outwards) > greatest - _TIE:
            far_from_mean = math.log(shapes[index] / prior_rates[index]) + outwards * math.log(_LEAST_FACTOR)
            nearest_allowed = (max if outwards > 0 else min)(nearest_allowed, far_from_mean)
        profiles = (_greatest_with(likelihood, point, int(index), nearest_allowed) for point in (best, start))
        if not any(profile > greatest - _LIKELIHOOD_DROP for profile in profiles):
            rates[index] = math.exp(best[index])
    return rates


def _greatest_with(density: Density, start: Floats, index: int, held: float) -> float:
    """Return the greatest value that a climb from `start` finds while one parameter is `held`."""

    def conditional(others: Floats) -> tuple[float, Floats]:
        value, gradient = density(np.insert(others, index, held))
        return value, np.delete(gradient, index)

    others = np.delete(start, index)
    with np.errstate(all="ignore"):
        return conditional(mode(conditional, others, _TOLERANCE) if len(others) else others)[0]


def conflict_warnings(
    rates: Floats, priors: Sequence[Prior], names: Sequence[str | Caveat], *, is_accepted: bool
) -> list[Caveat]:
    """Raise a RunError if any of these results of `conflicts` is a rate, or return a warning if the user accepts that.

    `names` are those of the rates.
    """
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
    wording = "The records contradict the prior by orders of magnitude: {comparisons}."
    conflict = Caveat("prior-conflict", wording, comparisons=comparisons)
    if not is_accepted:
        raise RunError(
            f"{conflict} Check that the prior and the records are both in the study's time_unit. If the prior is "
            'meant as it is, set accept = ["prior-conflict"].'
        )
    return [conflict]
