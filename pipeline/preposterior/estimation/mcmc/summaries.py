"""Summarises posterior draws by means and intervals, with their Monte Carlo standard errors and diagnostics.

Draws have the shape (chain, draw, …). A summary has the shape (…), and `dimensions` names those remaining axes.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Variable
from preposterior.errors import RunError, counted
from preposterior.estimation.mcmc import diagnostics
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates

# These are the ends of a 90% credible interval, by the suffixes of their variables.
ENDS = {"low": 0.05, "high": 0.95}
MOST_RHAT = 1.01
FEWEST_EFFECTIVE = 400
# Past either of these, the draws are not those of the posterior.
_FAILED_RHAT = 1.2
_FAILED_SHARE_DIVERGENT = 0.1

# Draws whose range is no more than this share of their size differ only by rounding.
_ROUNDING = 1e-12
_CORRELATION_BATCHES = 20
# The diagnostics take about this many values at a time, which bounds their memory.
_VALUES_PER_BATCH = 200_000

_Diagnostic = Callable[[Floats], Floats]


def _diagnostic(function: _Diagnostic, draws: Floats, *, has_unit: bool = False) -> Floats:
    """Apply a diagnostic to each quantity. It is NaN where the draws are too few, constant or not all finite."""
    chain_count, draw_count = draws.shape[:2]
    by_quantity = np.moveaxis(draws.reshape(chain_count, draw_count, -1), -1, 0)
    ranges = np.ptp(np.nan_to_num(by_quantity, posinf=0), axis=(1, 2))
    finite = np.isfinite(by_quantity).all(axis=(1, 2))
    varies = ranges > _ROUNDING * np.abs(by_quantity[:, 0, 0])
    usable = np.flatnonzero(finite & varies & (draw_count >= diagnostics.FEWEST_DRAWS))

    values = np.full(len(by_quantity), np.nan)
    batch_size = max(_VALUES_PER_BATCH // (chain_count * draw_count), 1)
    for first in range(0, len(usable), batch_size):
        batch = usable[first : first + batch_size]
        # Rates have any unit, and with a range of 1 their fourth powers neither overflow nor vanish.
        values[batch] = function(by_quantity[batch] / ranges[batch, None, None])
    if has_unit:
        values = values * ranges
    return values.reshape(draws.shape[2:])


def _standard_error(function: _Diagnostic, draws: Floats) -> Floats:
    """Return the Monte Carlo standard error of a statistic, or 0 where there is none."""
    return np.nan_to_num(_diagnostic(function, draws, has_unit=True))


def effective_sample_size(draws: Floats) -> Floats:
    """Return the bulk effective sample size, or NaN where the draws do not vary."""
    return _diagnostic(diagnostics.bulk_size, draws)


def least_effective_sample_size(draws: Floats) -> Floats:
    """Return the least of the effective sample sizes for the bulk and for the ends of the credible interval."""
    sizes = [effective_sample_size(draws)]
    for probability in ENDS.values():
        sizes.append(_diagnostic(partial(diagnostics.quantile_size, probability=probability), draws))
    return np.asarray(np.min(sizes, axis=0))


def mean(draws: Floats) -> Estimate:
    return Estimate(draws.mean(axis=(0, 1)), _standard_error(diagnostics.mean_error, draws))


def interval(name: str, dimensions: tuple[str, ...], draws: Floats) -> Estimates:
    """Return the ends of the credible interval, as `name_low` and `name_high`."""
    estimates: Estimates = {}
    for end, probability in ENDS.items():
        quantile = np.quantile(draws, probability, axis=(0, 1), method="closest_observation")
        error = _standard_error(partial(diagnostics.quantile_error, probability=probability), draws)
        estimates[f"{name}_{end}"] = (dimensions, Estimate(quantile, error))
    return estimates


def band(name: str, dimensions: tuple[str, ...], draws: Floats) -> Estimates:
    """Return the mean as `name`, with its `interval`."""
    return {name: (dimensions, mean(draws)), **interval(name, dimensions, draws)}


def described(name: str, dimensions: tuple[str, ...], draws: Floats) -> Estimates:
    """Return the draws themselves as `name`, with `name_mean`, `name_sd` and their `interval`."""
    standard_deviation = Estimate(draws.std(axis=(0, 1), ddof=1), _standard_error(diagnostics.sd_error, draws))
    return {
        name: (("chain", "draw", *dimensions), Estimate(draws)),
        f"{name}_mean": (dimensions, mean(draws)),
        f"{name}_sd": (dimensions, standard_deviation),
        **interval(name, dimensions, draws),
    }


def parameter(name: str, dimensions: tuple[str, ...], draws: Floats) -> Estimates:
    """Return what `described` does, with the diagnostics `name_rhat` and `name_ess`."""
    return {
        **described(name, dimensions, draws),
        f"{name}_rhat": (dimensions, Estimate(_diagnostic(diagnostics.rhat, draws))),
        f"{name}_ess": (dimensions, Estimate(least_effective_sample_size(draws))),
    }


def correlation(draws: Floats) -> Estimate:
    """Return the correlations (parameter, parameter) of draws (chain, draw, parameter).

    The standard error is by the method of batch means: the standard deviation of the correlations within each of 20
    consecutive batches of the draws, divided by √20.
    """
    pooled = draws.reshape(-1, draws.shape[-1])
    by_batch = [_correlation_matrix(batch) for batch in np.array_split(pooled, _CORRELATION_BATCHES)]
    error = np.std(by_batch, axis=0, ddof=1) / np.sqrt(_CORRELATION_BATCHES)
    return Estimate(_correlation_matrix(pooled), error)


def _correlation_matrix(draws: Floats) -> Floats:
    """Return the correlations of draws (draw, parameter), which are NaN for a parameter that does not vary."""
    with np.errstate(all="ignore"):
        return np.atleast_2d(np.corrcoef(draws.T))


def sampler_record(diverging: Flags) -> tuple[dict[str, tuple[int, ...]], dict[str, Variable]]:
    """Return the labels and the variables that every sampled fit has, from its divergences (chain, draw)."""
    chain_count, draw_count = diverging.shape
    labels = {"chain": tuple(range(chain_count)), "draw": tuple(range(draw_count))}
    variables = {
        "divergences": Variable((), np.array(diverging.sum())),
        "samples": Variable((), np.array(diverging.size)),
        "diverging": Variable(("chain", "draw"), diverging),
    }
    return labels, variables


def doubts(variables: Mapping[str, Variable]) -> list[Caveat]:
    """Return a warning for each diagnostic that fails. The variables are those of `parameter` and `sampler_record`.

    Raises RunError if the sampler has failed altogether.
    """
    messages = []
    largest_rhat = np.nanmax(_values_with_suffix(variables, "_rhat"), initial=1)
    divergences = int(variables["divergences"].values)
    draw_count = int(variables["samples"].values)
    # With only a few draws, R-hat is high by chance.
    chains_differ = largest_rhat > _FAILED_RHAT and draw_count >= FEWEST_EFFECTIVE
    if chains_differ or divergences > _FAILED_SHARE_DIVERGENT * draw_count:
        raise RunError(
            f"The sampler did not converge: R-hat is up to {largest_rhat:.3g}, and {divergences:,} of {draw_count:,} "
            "draws diverged. Give priors that rule out absurd rates, as low and high do, or take a simpler model or "
            "more samples."
        )
    if largest_rhat > MOST_RHAT:
        messages.append(
            Caveat(
                "chains-disagree",
                "The chains disagree: R-hat is up to {rhat:.3f}, and should be under {most}. Raise samples. If "
                "it stays high, the posterior has several modes and these results cannot be trusted.",
                rhat=largest_rhat,
                most=MOST_RHAT,
            )
        )
    fewest_effective = np.nanmin(_values_with_suffix(variables, "_ess"), initial=np.inf)
    if fewest_effective < FEWEST_EFFECTIVE:
        messages.append(
            Caveat(
                "few-effective-draws",
                "There are too few effective draws: {effective:.0f} for some parameter, and there should be "
                "{fewest}. Raise samples.",
                effective=fewest_effective,
                fewest=FEWEST_EFFECTIVE,
            )
        )
    if divergences > 0:
        messages.append(
            Caveat(
                "divergences",
                "The sampler had {divergences} in {draws:,} draws, so it may have missed part of the posterior. "
                "Tighter priors or a simpler model help.",
                divergences=counted(divergences, "divergence"),
                draws=draw_count,
            )
        )
    return messages


def _values_with_suffix(variables: Mapping[str, Variable], suffix: str) -> Floats:
    """Return, as one flat array, the values of all the variables whose names end in `suffix`."""
    arrays = [variable.values.ravel() for name, variable in variables.items() if name.endswith(suffix)]
    return np.concatenate(arrays)
