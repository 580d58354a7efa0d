"""Samples one Markov chain from a posterior that is nearly normal, by independence Metropolis-Hastings.

Proposals come from a Student t distribution q at the mode. With the weight w = p / q, the chain moves to a proposal
with probability min(1, w_new / w_old), so its draws follow the posterior p exactly, however good q is. Each proposal
costs one density and no gradient, where a draw by NUTS costs several gradients.

A proposal's *efficiency* is (Σ w)² / (n Σ w²) over n points, which is 1 if q = p. Where no t is efficient, NUTS is
used.
"""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats
from preposterior.estimation import nuts
from preposterior.estimation.optimum import Density, curvature, mode
from preposterior.estimation.summaries import effective_sample_size

# This takes points (point, parameter), and returns the log density at each.
Densities = Callable[[Floats], Floats]

_MOST_PARAMETERS = 150
_START_JITTER_SD = 0.5
_MODE_TOLERANCE = 1e-2
_LEAST_CURVATURE = 0.1
# A second mode whose log density is this far below the first has no weight.
_NEGLIGIBLE_MODE = 15.0

# With many records the posterior is normal, and a small pilot sample shows that light tails will do.
_LIGHT_TAILS = 30.0
_SMALL_PILOT = 200
_NEARLY_PERFECT = 0.75
# Otherwise the tails are heavy, and the t is fitted to the weighted points of larger pilots.
_HEAVIER_TAILS = (8.0, 4.0)
_LARGE_PILOT = 1000
_ADAPTATIONS = 2

_LEAST_EFFICIENCY = 0.08
_MOST_PARETO_K = 0.7
# The chain is thinned until each kept draw has about this many effective proposals behind it.
_PROPOSALS_FOR_A_DRAW = 1.2
_LEAST_EFFECTIVE_SHARE = 0.2


class _StudentT(NamedTuple):
    """The distribution of centre + z √(ν / χ²_ν) L', where z is standard normal and L is the `factor`."""

    centre: Floats
    factor: Floats
    degrees_of_freedom: float


class _Proposals(NamedTuple):
    points: Floats  # (point, parameter)
    log_weights: Floats  # (point,): log w, up to a constant

    @property
    def weights(self) -> Floats:
        """The weights, scaled to add up to 1. They are NaN if no point is possible."""
        with np.errstate(invalid="ignore"):
            weights = np.exp(self.log_weights - self.log_weights.max())
        return np.asarray(weights / weights.sum())

    @property
    def efficiency(self) -> float:
        return float(np.nan_to_num(1 / np.square(self.weights).sum())) / len(self.points)


def sample(
    density: Density, densities: Densities, guess: Floats, draws: int, generator: np.random.Generator
) -> nuts.Chain:
    """Return a chain of `draws` draws. `densities` gives the same values as `density`, for many points."""
    if len(guess) > _MOST_PARAMETERS:
        return nuts.sample(density, guess, draws, generator)
    starts = [guess, guess + generator.normal(0, _START_JITTER_SD, len(guess))]
    modes = np.array([mode(density, start, _MODE_TOLERANCE) for start in starts])
    centre, other_mode = modes[np.argsort(-densities(modes))]
    eigenvalues, eigenvectors = curvature(density, centre)
    laplace = _StudentT(centre, eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE)), _LIGHT_TAILS)
    # The weights cannot reveal a mode that no proposal comes near.
    if not _is_second_mode(density, laplace, other_mode):
        chain = _try_student_t(densities, laplace, draws, generator)
        if chain is not None:
            return nuts.Chain(chain, np.zeros(draws, bool), is_by_nuts=False)
    return nuts.sample(density, centre, draws, generator)


def _is_second_mode(density: Density, laplace: _StudentT, point: Floats) -> bool:
    """Return whether a search that ended at this point has found another mode that matters.

    A search can stall in a narrow valley, so it is carried on in the coordinates that make the posterior round.
    """

    def whitened_density(standard: Floats) -> tuple[float, Floats]:
        value, gradient = density(laplace.centre + laplace.factor @ standard)
        return value, gradient @ laplace.factor

    standard: Floats = np.linalg.solve(laplace.factor, point - laplace.centre).astype(float)
    if np.linalg.norm(standard) < 1:
        return False
    standard = mode(whitened_density, standard, _MODE_TOLERANCE)
    at_centre, _ = density(laplace.centre)
    at_other, _ = whitened_density(standard)
    return bool(np.linalg.norm(standard) >= 1 and at_other > at_centre - _NEGLIGIBLE_MODE)


def _try_student_t(
    densities: Densities, laplace: _StudentT, draws: int, generator: np.random.Generator
) -> Floats | None:
    """Return the draws (draw, parameter), or None if no proposal passes the diagnostics.

    Each proposal has heavier tails than the one before, and is fitted to that one's weighted points.
    """
    proposal = laplace
    proposals = _propose(densities, proposal, _SMALL_PILOT, generator)
    if proposals.efficiency >= _NEARLY_PERFECT:
        more = _propose(densities, proposal, max(draws - _SMALL_PILOT, 0), generator)
        proposals = _Proposals._make(np.concatenate(arrays)[-draws:] for arrays in zip(proposals, more, strict=True))
        chain = _checked_chain(proposals, draws, generator)
        if chain is not None:
            return chain

    for degrees_of_freedom in _HEAVIER_TAILS:
        for _ in range(_ADAPTATIONS):
            if proposals.efficiency == 0:
                return None
            proposal = _fitted_to(proposals, proposal._replace(degrees_of_freedom=degrees_of_freedom))
            proposals = _propose(densities, proposal, _LARGE_PILOT, generator)
            if proposals.efficiency > _NEARLY_PERFECT / 2:
                break
        if proposals.efficiency < _LEAST_EFFICIENCY:
            continue
        thinning = math.ceil(_PROPOSALS_FOR_A_DRAW / proposals.efficiency)
        proposals = _propose(densities, proposal, draws * thinning, generator)
        chain = _checked_chain(proposals, draws, generator)
        if chain is not None:
            return chain
    return None


def _checked_chain(proposals: _Proposals, draws: int, generator: np.random.Generator) -> Floats | None:
    """Return the chain through some proposals, thinned to so many draws, or None if a diagnostic fails."""
    if proposals.efficiency < _LEAST_EFFICIENCY:
        return None
    # Weights that hardly vary have no tail to estimate.
    if proposals.efficiency < _NEARLY_PERFECT / 2 and _pareto_k(proposals.log_weights) > _MOST_PARETO_K:
        return None
    thinning = len(proposals.points) // draws
    chain = proposals.points[_metropolis_hastings(proposals, generator)[::thinning]]
    mixes_well = (effective_sample_size(chain[None]) > _LEAST_EFFECTIVE_SHARE * draws).all()
    return chain if mixes_well else None


def _propose(densities: Densities, proposal: _StudentT, count: int, generator: np.random.Generator) -> _Proposals:
    """Draw points, and weigh them. Up to a constant, log q = −(ν + d) / 2 × log(1 + |t|² / ν) in d dimensions."""
    size = len(proposal.centre)
    freedom = proposal.degrees_of_freedom
    stretch = np.sqrt(freedom / generator.chisquare(freedom, count))
    standard = generator.normal(size=(count, size)) * stretch[:, None]
    points = proposal.centre + standard @ proposal.factor.T
    log_proposal = -(freedom + size) / 2 * np.log1p(np.square(standard).sum(axis=1) / freedom)
    log_weights = densities(points) - log_proposal
    return _Proposals(points, np.where(np.isfinite(log_weights), log_weights, -np.inf))


def _fitted_to(pilot: _Proposals, proposal: _StudentT) -> _StudentT:
    """Move a proposal towards the weighted mean and covariance of a pilot, as far as its effective size warrants."""
    # Truncating the weights at √n times their mean keeps one point from deciding it all.
    weights = np.minimum(pilot.weights, 1 / math.sqrt(len(pilot.points)))
    weights /= weights.sum()
    effective_size = 1 / np.square(weights).sum()
    trust = effective_size / (effective_size + 2 * len(proposal.centre))
    mean = weights @ pilot.points
    deviations = pilot.points - mean
    covariance = (deviations.T * weights) @ deviations
    # A t has the covariance ν / (ν − 2) times its scale matrix. Matching that halfway leaves it a little wider.
    freedom = proposal.degrees_of_freedom
    fitted_scale = covariance * (freedom - 1) / freedom
    scale = trust * fitted_scale + (1 - trust) * proposal.factor @ proposal.factor.T
    centre = trust * mean + (1 - trust) * proposal.centre
    return _StudentT(centre, np.linalg.cholesky(scale), freedom)


def _pareto_k(log_weights: Floats) -> float:
    """Return the shape of the weights' upper tail (Vehtari and others, "Pareto smoothed importance sampling")."""
    from arviz_stats.base import array_stats

    # This takes log likelihoods, and negates them to get the weights.
    with warnings.catch_warnings(action="ignore"):
        _, shape = array_stats.psislw(-log_weights[np.isfinite(log_weights)])
    return float(shape)


def _metropolis_hastings(proposals: _Proposals, generator: np.random.Generator) -> list[int]:
    """Return the index of the chain's point after each proposal.

    It starts at one drawn by weight, and needs no warm-up.
    """
    log_weights = proposals.log_weights.tolist()
    thresholds = (-generator.standard_exponential(len(log_weights))).tolist()
    current = int(generator.choice(len(log_weights), p=proposals.weights))
    path = []
    for candidate, threshold in enumerate(thresholds):
        if log_weights[candidate] - log_weights[current] > threshold:
            current = candidate
        path.append(current)
    return path
