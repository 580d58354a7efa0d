"""Means and intervals of draws, with ArviZ's Monte Carlo errors and diagnostics."""

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.engine.protocol import Variable
from preposterior.errors import counted
from preposterior.estimation.jackknife import Estimate
from preposterior.estimation.labelling import Estimates

ENDS = {"low": 0.05, "high": 0.95}
MOST_RHAT = 1.01
FEWEST_EFFECTIVE = 400


def _diagnostic(name: str, draws: Floats, **options: object) -> Floats:
    """For draws (chain, draw, …). NaN where they do not vary."""
    from arviz_stats.base import array_stats

    flat = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    spread = np.ptp(np.nan_to_num(flat, posinf=0), axis=(1, 2))
    varying = np.isfinite(flat).all(axis=(1, 2)) & (spread > 1e-12 * np.abs(flat[:, 0, 0]))
    found = np.full(len(flat), np.nan)
    if varying.any():
        # ArviZ takes a range under 1e-15 for none, and rates have any unit.
        with warnings.catch_warnings(action="ignore"):
            found[varying] = getattr(array_stats, name)(flat[varying] / spread[varying, None, None], **options)
    return (found * spread if name == "mcse" else found).reshape(draws.shape[2:])


def _error(draws: Floats, method: str, **options: object) -> Floats:
    return np.nan_to_num(_diagnostic("mcse", draws, method=method, **options))


def effective(draws: Floats) -> Floats:
    return _diagnostic("ess", draws)


def mean(draws: Floats) -> Estimate:
    return Estimate(draws.mean(axis=(0, 1)), _error(draws, "mean"))


def interval(name: str, dimensions: tuple[str, ...], draws: Floats) -> Estimates:
    """`name_low` and `name_high`."""
    ends = {end: np.quantile(draws, share, axis=(0, 1), method="closest_observation") for end, share in ENDS.items()}
    return {
        f"{name}_{end}": (dimensions, Estimate(ends[end], _error(draws, "quantile", prob=ENDS[end]))) for end in ENDS
    }


def band(name: str, dimensions: tuple[str, ...], draws: Floats) -> Estimates:
    """The mean as `name`, and its interval."""
    return {name: (dimensions, mean(draws)), **interval(name, dimensions, draws)}


def described(name: str, dimensions: tuple[str, ...], draws: Floats) -> Estimates:
    """The draws themselves, with `_mean`, `_sd`, `_low` and `_high`."""
    return {
        name: (("chain", "draw", *dimensions), Estimate(draws)),
        f"{name}_mean": (dimensions, mean(draws)),
        f"{name}_sd": (dimensions, Estimate(draws.std(axis=(0, 1), ddof=1), _error(draws, "sd"))),
        **interval(name, dimensions, draws),
    }


def parameter(name: str, dimensions: tuple[str, ...], draws: Floats) -> Estimates:
    """`described`, with `_rhat` and `_ess`."""
    least = np.minimum(effective(draws), _diagnostic("ess", draws, method="tail", prob=(0.05, 0.95)))
    checks = {"rhat": _diagnostic("rhat", draws), "ess": least}
    return described(name, dimensions, draws) | {
        f"{name}_{end}": (dimensions, Estimate(x)) for end, x in checks.items()
    }


def correlation(draws: Floats) -> Estimate:
    """Between the parameters of draws (chain, draw, parameter). The error is from 20 batches of the draws."""
    flat = draws.reshape(-1, draws.shape[-1])
    with np.errstate(all="ignore"):
        whole, *batches = (np.atleast_2d(np.corrcoef(each.T)) for each in (flat, *np.array_split(flat, 20)))
    return Estimate(whole, np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches)))


def sampler_record(diverging: NDArray[np.bool_]) -> tuple[dict[str, tuple[int, ...]], dict[str, Variable]]:
    """The labels and variables that every sampled fit has."""
    labels = {name: tuple(range(size)) for name, size in zip(("chain", "draw"), diverging.shape, strict=True)}
    counts = {"divergences": diverging.sum(), "samples": diverging.size}
    found = {name: Variable((), np.array(count)) for name, count in counts.items()}
    return labels, found | {"diverging": Variable(("chain", "draw"), diverging)}


def doubts(found: Mapping[str, Variable]) -> list[str]:
    """What the diagnostics among these variables have against the draws."""

    def values(end: str) -> Floats:
        return np.concatenate([each.values.ravel() for name, each in found.items() if name.endswith(end)])

    lines = []
    if (rhat := np.nanmax(values("_rhat"), initial=1)) > MOST_RHAT:
        lines.append(
            f"The chains disagree: R-hat is up to {rhat:.3f}, and should be under {MOST_RHAT}. Raise samples. "
            "If it stays high, the posterior has several modes and these results cannot be trusted."
        )
    if (effective := np.nanmin(values("_ess"), initial=np.inf)) < FEWEST_EFFECTIVE:
        lines.append(
            f"There are too few effective draws: {effective:.0f} for some parameter, and there should be "
            f"{FEWEST_EFFECTIVE}. Raise samples."
        )
    if count := int(found["divergences"].values):
        lines.append(
            f"The sampler had {counted(count, 'divergence')} in {int(found['samples'].values):,} draws, so it "
            "may have missed part of the posterior. Tighter priors or a simpler model help."
        )
    return lines
