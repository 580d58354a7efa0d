"""The objective of the search, which is a sample average approximation to the variance that a plan removes.

The search has a training sample of its own. The plans that it picks are evaluated on other samples, so they do not
look better than they are.
"""

from typing import NamedTuple

import numpy as np

from preposterior.analyses.sensors.plans import Plan, SensorPlacement
from preposterior.analyses.sensors.values import inspect_systems, watched_value
from preposterior.arrays import Flags, Floats
from preposterior.estimation.monte_carlo.jackknife import REPLICATES
from preposterior.estimation.monte_carlo.sample_sizes import power_below
from preposterior.lifecycle.paths import sobol_blocks
from preposterior.lifecycle.posterior_means import Shifts

_TRAINING_STREAM = 1
# Each replicate of the training sample has about so many points × rows × levels, within the bounds below.
_NUMBERS_IN_A_REPLICATE = 2**17
_FEWEST_POINTS = 128
_MOST_POINTS = 2**17 // REPLICATES


class PlanEvaluation(NamedTuple):
    """A plan's `gain`, and how much that would change (component,) if each sensor in turn were added or removed."""

    gain: float
    marginal_gains: Floats


class _Terms(NamedTuple):
    """The terms of the gain, each (sample, component). Those that belong to rows are weighted and added up."""

    direct_gain: Floats  # the watched value less the common part
    share: Floats  # the probability that the component set off the inspection
    square: Floats  # (own_share × jump)²


class Objective:
    """The gain of a plan at one level. The gain is the share of the variance that it removes, up to a constant.

    In the terms of `values.expected_values`, the gain is the mean over the training sample of

        Σ_watched direct_gain + (Σ_unwatched square) / (Σ_unwatched share)
    """

    def __init__(self, terms: _Terms, can_be_watched: Flags) -> None:
        self._can_be_watched = can_be_watched
        self._sample_count = len(terms.share)
        self._direct_gains = terms.direct_gain.mean(axis=0)
        # Only critical components have a share, so the other terms are held as compressed sparse rows.
        samples, components = np.nonzero(terms.share)
        self._starts = np.searchsorted(samples, np.arange(self._sample_count + 1))
        self._components = np.ascontiguousarray(components)
        self._shares = terms.share[samples, components]
        self._squares = terms.square[samples, components]

    def __call__(self, choice: Plan) -> PlanEvaluation:
        """Evaluate a plan over the components that can take a sensor."""
        from preposterior_kernels.sensors.marginal_gains import marginal_gains

        plan = np.zeros_like(self._can_be_watched)
        plan[self._can_be_watched] = choice
        shared_total, shared_changes = marginal_gains(self._starts, self._components, self._shares, self._squares, plan)
        gain = self._direct_gains @ plan + shared_total / self._sample_count
        direct_changes = np.where(plan, -self._direct_gains, self._direct_gains)
        changes = direct_changes + shared_changes / self._sample_count
        return PlanEvaluation(float(gain), changes[self._can_be_watched])


def objectives(placement: SensorPlacement, seed: int) -> list[Objective]:
    """Simulate the training sample, and return the objective at each level."""
    point_count = power_below(_NUMBERS_IN_A_REPLICATE / placement.row_count / placement.level_count)
    point_count = min(max(point_count, _FEWEST_POINTS), _MOST_POINTS)
    row_weights = placement.row_weights

    terms_by_level: list[list[_Terms]] = [[] for _ in range(placement.level_count)]
    for block in sobol_blocks(placement.components, range(point_count), seed, _TRAINING_STREAM):
        for level, inspections in enumerate(inspect_systems(placement.clock, block)):
            terms_by_level[level].append(_terms(placement, inspections.shifts, row_weights))
    return [Objective(_concatenate(blocks), placement.can_be_watched) for blocks in terms_by_level]


def _terms(placement: SensorPlacement, shifts: Shifts, row_weights: Floats) -> _Terms:
    direct_gain = watched_value(shifts) - shifts.common
    square = (shifts.own_share * shifts.jump) ** 2
    return _Terms(
        direct_gain=placement.sum_by_component(direct_gain * row_weights),
        share=shifts.share,
        square=placement.sum_by_component(square * row_weights),
    )


def _concatenate(blocks: list[_Terms]) -> _Terms:
    return _Terms(
        direct_gain=np.concatenate([block.direct_gain for block in blocks]),
        share=np.concatenate([block.share for block in blocks]),
        square=np.concatenate([block.square for block in blocks]),
    )
