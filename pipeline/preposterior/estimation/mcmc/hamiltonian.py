"""Samples one Markov chain by Hamiltonian Monte Carlo, with a kernel that follows the trajectories.

This module tunes the sampler and checks its chain. In coordinates that make the posterior round, a trajectory that
lasts about π / 2 ends nearly independent of its start, so there is no need to search for a U-turn. The durations and
the step sizes vary at random, so that no direction is in step with them. The tuning ends before the first kept draw.
The source is Neal, "MCMC using Hamiltonian dynamics". nutpie could sample the same posteriors, but it is several times
slower on them: see "Whole fits" in `docs/performance.md`.

A rate is a multiple of softplus(u) = log(1 + exp u), where u is its coordinate. So u is linear in the rate, as the
`scales` are, except near 0. There it is logarithmic, and so a trajectory meets no edge.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.estimation.mcmc.laplace import Normal
from preposterior.estimation.mcmc.scales import Scales
from preposterior.estimation.mcmc.summaries import effective_sample_size

# This takes a start and a factor, and by draw the momenta, step sizes, step counts and thresholds for acceptance.
# It returns the coordinates (draw, parameter) and each trajectory's error in energy (draw,).
_Follow = Callable[[Floats, Floats, Floats, Floats, Integers, Floats], tuple[Floats, Floats]]
# The kernel takes two arguments before those: whether each parameter is a log rate, and the offset of each that is.
Trajectories = Callable[[Flags, Floats, Floats, Floats, Floats, Floats, Integers, Floats], tuple[Floats, Floats]]

# A rate's coordinate turns logarithmic below this share of the rate's standard deviation.
_KNEE = 0.3
# Tuning goes in blocks of draws, after each of which the step size changes.
_DRAWS_PER_BLOCK = 20
# The covariance is estimated again after each of these windows of blocks but the last.
_BLOCKS_BY_WINDOW = (4, 7, 4)
# A step is between these multiples of the tuned size, and a trajectory between these multiples of its mean duration.
_STEP_SIZE_RANGE = (0.6, 1.2)
_DURATION_RANGE = (0.5, 1.5)
_MOST_STEPS = 128
# Python can only be interrupted between calls of the kernel.
_DRAWS_PER_CALL = 250
# A trajectory whose energy rises by this much has diverged, as in NUTS.
_DIVERGENT_ERROR = 1000.0
_LEAST_EFFECTIVE_SHARE = 0.15
# The effective sample size of a shorter chain is too rough to judge it by.
_FEWEST_DRAWS = 400


class _Attempt(NamedTuple):
    target_acceptance: float  # a higher one makes the steps smaller
    duration: float
    thinning: int


_ATTEMPTS = (
    _Attempt(target_acceptance=0.93, duration=2.2, thinning=1),
    _Attempt(target_acceptance=0.97, duration=2.6, thinning=2),
    _Attempt(target_acceptance=0.99, duration=2.6, thinning=3),
)


class _Run(NamedTuple):
    points: Floats  # (draw, parameter)
    energy_errors: Floats  # (draw,)


class _Sampler:
    """A chain's present point, with the factor of the covariance and the step size that it has been tuned to."""

    def __init__(self, follow: _Follow, normal: Normal, generator: np.random.Generator) -> None:
        self._follow = follow
        self._generator = generator
        self._point = normal.centre
        self._factor = np.ascontiguousarray(normal.factor)
        # In d dimensions, the error in energy stays the same if the step size falls as d^(−1/4).
        self._step_size = len(normal.centre) ** -0.25

    def run(self, draws: int, duration: float) -> _Run:
        """Move the chain on by so many trajectories, of this mean duration."""
        runs = [self._call(min(_DRAWS_PER_CALL, draws - done), duration) for done in range(0, draws, _DRAWS_PER_CALL)]
        return _Run._make(np.concatenate(arrays) for arrays in zip(*runs, strict=True))

    def _call(self, draws: int, duration: float) -> _Run:
        momenta = self._generator.normal(size=(draws, len(self._point)))
        step_sizes = self._step_size * self._generator.uniform(*_STEP_SIZE_RANGE, draws)
        durations = duration * self._generator.uniform(*_DURATION_RANGE, draws)
        step_counts = np.round(durations / step_sizes).clip(1, _MOST_STEPS).astype(np.int64)
        thresholds = self._generator.standard_exponential(draws)
        run = _Run(*self._follow(self._point, self._factor, momenta, step_sizes, step_counts, thresholds))
        self._point = run.points[-1]
        return run

    def tune(self, attempt: _Attempt) -> None:
        """Fit the step size and the covariance to the posterior. This is also the chain's warm-up."""
        *early_windows, last_window = _BLOCKS_BY_WINDOW
        for blocks in early_windows:
            self.fit_covariance(self._tune_step_size(blocks, attempt))
        self._tune_step_size(last_window, attempt)

    def _tune_step_size(self, blocks: int, attempt: _Attempt) -> Floats:
        """Move the step size towards the target rate of acceptance, and return the points that were visited."""
        points = []
        for _ in range(blocks):
            run = self._call(_DRAWS_PER_BLOCK, attempt.duration)
            acceptance = np.exp(-run.energy_errors.clip(min=0)).mean()
            # The rate of rejection grows about as the square of the step size.
            rejection_ratio = (1 - acceptance) / (1 - attempt.target_acceptance)
            self._step_size *= float(np.clip(rejection_ratio, 0.3, 16)) ** -0.25
            points.append(run.points)
        return np.concatenate(points)

    def fit_covariance(self, points: Floats) -> None:
        """Move the covariance towards that of some points (draw, parameter), as far as their number warrants."""
        count, size = points.shape
        trust = count / (count + 5 * size)
        covariance = trust * np.cov(points.T).reshape(size, size) + (1 - trust) * self._factor @ self._factor.T
        self._factor = np.linalg.cholesky(covariance)


def sample(
    trajectories: Trajectories, normal: Normal, scales: Scales, draws: int, generator: np.random.Generator
) -> Floats | None:
    """Return the draws (draw, parameter), or None if the chain diverges or mixes slowly even with smaller steps."""
    is_log_rate = scales.powers > 0
    # A rate's knee is a share of its value at the mode, and the sd of its logarithm is its relative sd.
    knees = np.where(is_log_rate, _KNEE * np.linalg.norm(normal.factor, axis=1).clip(max=1), 1.0)
    offsets = normal.centre + np.log(knees)
    in_coordinates = Normal(np.where(is_log_rate, 1 / knees, normal.centre), normal.factor / knees[:, None])
    sampler = _Sampler(partial(trajectories, is_log_rate, offsets), in_coordinates, generator)
    points = _checked_chain(sampler, draws)
    if points is not None:
        points[:, is_log_rate] = offsets[is_log_rate] + np.log(np.logaddexp(0, points[:, is_log_rate]))
    return points


def _checked_chain(sampler: _Sampler, draws: int) -> Floats | None:
    """Return the coordinates of the first attempt that passes the diagnostics, if any does."""
    length = max(draws, _FEWEST_DRAWS)
    for attempt in _ATTEMPTS:
        sampler.tune(attempt)
        run = sampler.run(length * attempt.thinning, attempt.duration)
        points = run.points[:: attempt.thinning]
        # A parameter that never moved has NaN effective draws, and so fails this comparison.
        mixes_well = (effective_sample_size(points[None]) > _LEAST_EFFECTIVE_SHARE * length).all()
        if mixes_well and run.energy_errors.max() < _DIVERGENT_ERROR:
            return points[:draws]
        sampler.fit_covariance(run.points)
    return None
