"""Samples one Markov chain from a posterior that is nearly normal, by independence Metropolis-Hastings.

Proposals come from a Student t distribution q at the mode, on the parameters' `scales`. With the weight w = p / q, the
chain moves to a proposal with probability min(1, w_new / w_old), so its draws follow the posterior p exactly, however
good q is. Each proposal costs one density and no gradient, where a draw by NUTS costs several gradients.

A proposal's *efficiency* is (Σ w)² / (n Σ w²) over n points, which is 1 if q = p.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats
from preposterior.estimation.mcmc.laplace import Normal
from preposterior.estimation.mcmc.scales import Scales
from preposterior.estimation.mcmc.summaries import effective_sample_size, least_effective_sample_size

# This takes points (point, parameter), and returns the log density at each.
Densities = Callable[[Floats], Floats]

# About this share of the draws of NUTS is effective, and `samples` should mean as much with either sampler.
USUAL_EFFECTIVE_SHARE = 0.6

# With many records the posterior is normal, and a small pilot sample shows that light tails will do.
_LIGHT_TAILS = 30.0
_SMALL_PILOT = 200
_NEARLY_PERFECT = 0.75
# Otherwise the tails are heavy, and the t is fitted to the weighted points of larger pilots.
_HEAVIER_TAILS = (8.0, 4.0)
_LARGE_PILOT = 1000
_ADAPTATIONS = 2

_LEAST_EFFICIENCY = 0.08
MOST_PARETO_K = 0.7
# The chain is thinned until each kept draw has about this many effective proposals behind it.
_PROPOSALS_FOR_A_DRAW = 1.2
# A chain that falls short of its aim gets up to this many times the proposals.
_MOST_LENGTHENING = 4.0
# The tails' effective draws are fewer than the bulk's by about this factor, in a chain that mixes well.
_TAIL_ALLOWANCE = 1.5
_LEAST_EFFECTIVE_SHARE = 0.2
# The diagnostics of a shorter chain are too rough to judge it by.
_FEWEST_DRAWS = 400


class Aims(NamedTuple):
    """How good a chain should be, and how hard to try for it."""

    # The proposals are thinned until about this share of the draws is effective.
    effective_share: float = USUAL_EFFECTIVE_SHARE
    # The search ends early if a fitted t's efficiency, with its largest weights truncated, is under this.
    give_up_below: float = 0.0


_USUAL_AIMS = Aims()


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

    def truncated(self) -> "_Proposals":
        """Cap the weights at √n times their mean, so that one point cannot decide everything."""
        with np.errstate(divide="ignore"):
            log_weights = np.log(np.minimum(self.weights, 1 / math.sqrt(len(self.points))))
        return _Proposals(self.points, log_weights)

    def followed_by(self, later: "_Proposals") -> "_Proposals":
        return _Proposals._make(np.concatenate(arrays) for arrays in zip(self, later, strict=True))


def sample(
    densities: Densities,
    normal: Normal,
    scales: Scales,
    draws: int,
    generator: np.random.Generator,
    aims: Aims = _USUAL_AIMS,
) -> Floats | None:
    """Return the draws (draw, parameter), or None if no t on these `scales` passes the diagnostics."""

    def densities_of_coordinates(coordinates: Floats) -> Floats:
        points, log_jacobians = scales.points_at(normal.centre, coordinates)
        is_inside = np.isfinite(log_jacobians)
        values = np.full(len(points), -np.inf)
        values[is_inside] = densities(points[is_inside]) + log_jacobians[is_inside]
        return values

    proposal = _StudentT(np.zeros(len(normal.centre)), normal.factor, _LIGHT_TAILS)
    length = max(draws, _FEWEST_DRAWS)
    coordinates = _try_proposals(densities_of_coordinates, proposal, length, generator, aims)
    if coordinates is None:
        return None
    points, _ = scales.points_at(normal.centre, coordinates[:draws])
    return points


def _try_proposals(
    densities: Densities, proposal: _StudentT, draws: int, generator: np.random.Generator, aims: Aims
) -> Floats | None:
    """Return the chain of the first proposal that passes the diagnostics, if any does.

    Each later proposal has heavier tails than the one before, and is fitted to that one's weighted points.
    """
    proposals = _propose(densities, proposal, _SMALL_PILOT, generator)
    if proposals.efficiency >= _NEARLY_PERFECT:
        proposals = proposals.followed_by(_propose(densities, proposal, draws - _SMALL_PILOT, generator))
        chain = _checked_chain(densities, proposal, proposals, draws, generator, aims)
        if chain is not None:
            return chain

    for degrees_of_freedom in _HEAVIER_TAILS:
        for _ in range(_ADAPTATIONS):
            if proposals.efficiency == 0:
                return None
            proposal = _fitted_to(proposals, proposal._replace(degrees_of_freedom=degrees_of_freedom))
            proposals = _propose(densities, proposal, _LARGE_PILOT, generator)
            if proposals.truncated().efficiency < aims.give_up_below:
                return None
            if proposals.efficiency > _NEARLY_PERFECT / 2:
                break
        if proposals.efficiency < _LEAST_EFFICIENCY:
            continue
        thinning = math.ceil(_PROPOSALS_FOR_A_DRAW / proposals.efficiency)
        proposals = _propose(densities, proposal, draws * thinning, generator)
        chain = _checked_chain(densities, proposal, proposals, draws, generator, aims)
        if chain is not None:
            return chain
    return None


def _checked_chain(
    densities: Densities,
    proposal: _StudentT,
    proposals: _Proposals,
    draws: int,
    generator: np.random.Generator,
    aims: Aims,
) -> Floats | None:
    """Return the chain through some proposals, thinned to so many draws, or None if a diagnostic fails.

    If the weights are sound but too few draws are effective in the bulk or in a tail, more proposals are added once.
    """
    if not _has_sound_weights(proposals):
        return None
    chain = _thinned_chain(proposals, draws, generator)
    in_bulk = effective_sample_size(chain[None])
    in_tails = _TAIL_ALLOWANCE * least_effective_sample_size(chain[None])
    # A parameter that never moved has NaN effective draws.
    effective_share = max(np.nan_to_num(np.minimum(in_bulk, in_tails)).min(), 1) / draws
    if effective_share >= aims.effective_share:
        return chain

    lengthening = min(aims.effective_share / effective_share, _MOST_LENGTHENING)
    extra_thinning = math.ceil((lengthening - 1) * len(proposals.points) / draws)
    proposals = proposals.followed_by(_propose(densities, proposal, extra_thinning * draws, generator))
    if not _has_sound_weights(proposals):
        return None
    chain = _thinned_chain(proposals, draws, generator)
    mixes_well = (effective_sample_size(chain[None]) > _LEAST_EFFECTIVE_SHARE * draws).all()
    return chain if mixes_well else None


def _thinned_chain(proposals: _Proposals, draws: int, generator: np.random.Generator) -> Floats:
    thinning = len(proposals.points) // draws
    return proposals.points[_metropolis_hastings(proposals, generator)[::thinning]]


def _has_sound_weights(proposals: _Proposals) -> bool:
    if proposals.efficiency < _LEAST_EFFICIENCY:
        return False
    # Weights that hardly vary have no tail to estimate.
    if proposals.efficiency >= _NEARLY_PERFECT / 2:
        return True
    _, shape = smoothed(proposals.log_weights[np.isfinite(proposals.log_weights)])
    return bool(shape <= MOST_PARETO_K)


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
    weights = pilot.truncated().weights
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


def smoothed(log_weights: Floats) -> tuple[Floats, Floats]:
    """Return log weights (…, point) with their upper tail smoothed, and the Pareto shape k of that tail.

    The source is Vehtari and others, "Pareto smoothed importance sampling".
    """
    from arviz_stats.base import array_stats

    # ArviZ takes log likelihoods, and negates them to get the weights.
    with np.errstate(all="ignore"):
        smoothed_weights, shape = array_stats.psislw(-log_weights)
    return smoothed_weights, shape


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
