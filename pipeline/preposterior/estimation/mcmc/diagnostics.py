"""The effective sample sizes, R-hat and Monte Carlo standard errors of Markov chains.

The source is Vehtari and others, "Rank-normalization, folding, and localization: an improved R-hat for assessing
convergence of MCMC". ArviZ has the same functions, but importing its `arviz_stats` takes 0.45 s, which is a fifth of
the whole process of a small fit.

Each function takes draws (quantity, chain, draw), and returns one value for each quantity. The draws must be finite
and must vary, and a chain must have at least `FEWEST_DRAWS`.
"""

import math

import numpy as np

from preposterior.arrays import Floats

FEWEST_DRAWS = 4

_ALL_DRAWS = (1, 2)
# These quantiles of a normal distribution are one standard deviation from its mean.
_ONE_SD_BELOW = 0.1586553
_ONE_SD_ABOVE = 0.8413447
# Blom's formula turns the rank r among n values into the probability (r − 3/8) / (n + 1/4).
_BLOM_OFFSET = 3 / 8


def bulk_size(draws: Floats) -> Floats:
    """Return the effective sample size of the draws' normal scores."""
    return _effective_size(_normal_scores(_split(draws)))


def quantile_size(draws: Floats, probability: float) -> Floats:
    """Return the effective sample size for a quantile, which is that of the indicator of being at or below it."""
    quantile = np.quantile(draws, probability, axis=_ALL_DRAWS, keepdims=True)
    return _effective_size(_split((draws <= quantile).astype(float)))


def rhat(draws: Floats) -> Floats:
    """Return the larger of the split R-hats of the draws and of their distances from the median, in normal scores."""
    halves = _split(draws)
    distances = np.abs(halves - np.median(halves, axis=_ALL_DRAWS, keepdims=True))
    return np.asarray(np.fmax(_scale_reduction(_normal_scores(halves)), _scale_reduction(_normal_scores(distances))))


def mean_error(draws: Floats) -> Floats:
    """Return the standard error of the mean."""
    return np.asarray(draws.std(axis=_ALL_DRAWS, ddof=1) / np.sqrt(_effective_size(_split(draws))))


def sd_error(draws: Floats) -> Floats:
    """Return the standard error of the standard deviation, from that of the mean square by the delta method."""
    squares = np.square(draws - draws.mean(axis=_ALL_DRAWS, keepdims=True))
    variance = squares.mean(axis=_ALL_DRAWS)
    variance_of_variance = squares.var(axis=_ALL_DRAWS) / _effective_size(_split(squares))
    return np.asarray(np.sqrt(variance_of_variance / variance / 4))


def quantile_error(draws: Floats, probability: float) -> Floats:
    """Return the standard error of a quantile.

    The probability below the estimate has a beta distribution. The error is half the distance between the two draws
    that bound the central 68% of that distribution.
    """
    from scipy.special import betaincinv

    size = quantile_size(draws, probability)
    ordered = np.sort(draws.reshape(len(draws), -1))
    count = ordered.shape[1]
    shapes = (size * probability + 1, size * (1 - probability) + 1)
    lower = np.floor(betaincinv(*shapes, _ONE_SD_BELOW) * count - 1).clip(min=0).astype(int)
    upper = np.ceil(betaincinv(*shapes, _ONE_SD_ABOVE) * count - 1).astype(int)
    quantity = np.arange(len(draws))
    return np.asarray((ordered[quantity, upper] - ordered[quantity, lower]) / 2)


def _split(draws: Floats) -> Floats:
    """Make two chains of the halves of each, so that a trend looks like a disagreement."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank. Tied draws share the mean of their ranks."""
    from scipy.special import ndtri

    ranks = np.empty(draws.shape)
    for quantity, values in enumerate(draws):
        _, place, ties = np.unique(values.ravel(), return_inverse=True, return_counts=True)
        mean_ranks = ties.cumsum() - (ties - 1) / 2
        ranks[quantity] = mean_ranks[place].reshape(values.shape)
    return np.asarray(ndtri((ranks - _BLOM_OFFSET) / (draws[0].size + 1 - 2 * _BLOM_OFFSET)))


def _scale_reduction(draws: Floats) -> Floats:
    """Return Gelman and Rubin's R-hat, which compares the variance of all the draws with that within a chain."""
    length = draws.shape[2]
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.sqrt(between / within + (length - 1) / length))


def _autocorrelations(draws: Floats) -> Floats:
    """Return the autocorrelations (quantity, lag) of two or more chains. Chains that disagree raise them all."""
    length = draws.shape[2]
    chain_means = draws.mean(axis=2, keepdims=True)
    # The padding keeps the Fourier transform from wrapping a chain round.
    padded_length = 2 ** math.ceil(math.log2(2 * length))
    spectrum = np.fft.rfft(draws - chain_means, padded_length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariances = np.fft.irfft(power, padded_length)[:, :length] / length
    within = autocovariances[:, :1] * length / (length - 1)
    total = autocovariances[:, :1] + chain_means.var(axis=1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = 1 - (within - autocovariances) / total
    correlations[:, 0] = 1
    return np.asarray(correlations)


def _effective_size(draws: Floats) -> Floats:
    """Return n / τ, where τ = 1 + 2 Σ ρ_t over the lags t ≥ 1. Draws that are all equal count in full.

    The sum is Geyer's initial monotone sequence. The autocorrelations are added in pairs, each pair is held to the
    least of those before it, and the sum stops at the first pair that is not positive.
    """
    count = draws[0].size
    pair_count = max((draws.shape[2] - 1) // 2, 1)
    correlations = _autocorrelations(draws)[:, : 2 * pair_count]
    pairs = correlations[:, 0::2] + correlations[:, 1::2]
    stops_sum = ~(pairs > 0)
    stops_sum[:, -1] = True
    stop = stops_sum.argmax(axis=1)
    is_summed = np.arange(pair_count) < stop[:, None]
    total = np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=is_summed)

    # The next even lag counts once, which steadies the estimate for a chain whose draws alternate.
    quantity = np.arange(len(draws))
    next_even = correlations[quantity, 2 * stop]
    next_even = np.where(pairs[quantity, stop] >= 0, next_even, next_even.clip(min=0))
    autocorrelation_time = np.maximum(2 * total - 1 + next_even, 1 / math.log10(count))
    return np.asarray(np.where(np.ptp(draws, axis=_ALL_DRAWS) > 0, count / autocorrelation_time, count))
