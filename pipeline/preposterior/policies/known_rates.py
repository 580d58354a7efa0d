"""The optimal policy when the rates are known, with a bound on how far it is from the best.

One set of beliefs serves every step. It starts as the corners and the starts, and grows where the lower bound is
loosest. The policy is made by backups at the same beliefs.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats
from preposterior.policies import improvement
from preposterior.policies.graph import GraphPolicy
from preposterior.policies.timing import Timing
from preposterior_kernels.decision import bounds
from preposterior_kernels.decision.process import Process

_FEWEST_NEW_POINTS = 16
# Of two equally good mixtures the one of nearer points wins, by a merit of this share of the cost.
_NEARNESS = 1e-6
# The policy is made only once a round has raised the bound by less than this many times the gap that is sought.
_SETTLED = 20
_POLICY_ITERATIONS = 12
_ROUNDING = 1e-12
# A policy with more nodes than this is made again, with its inspections at every few steps only.
_MOST_NODES = 2**18
_BARRING_FACTOR = 1000


class Solution(NamedTuple):
    policy: GraphPolicy
    cost: float
    bound: float


class _Round(NamedTuple):
    points: Floats  # (state, point)
    bound: float
    rise: float
    is_last: bool


def _first_points(starts: Floats) -> tuple[Floats, Floats]:
    """Return the corners and then the other `starts` as points (state, point), with the share that starts at each."""
    shares = starts.sum(axis=1)
    beliefs = starts / shares[:, None]
    is_corner = beliefs.max(axis=1) > 1 - _ROUNDING
    points = np.hstack([np.eye(starts.shape[1]), beliefs[~is_corner].T])
    at_corners = np.bincount(beliefs[is_corner].argmax(axis=1), shares[is_corner], starts.shape[1])
    return np.ascontiguousarray(points), np.concatenate([at_corners, shares[~is_corner]])


def _rounds(process: Process, timing: Timing, starts: Floats, most_points: int) -> Iterator[_Round]:
    """Yield ever larger sets of points with their bounds, until there is none to add or no room for more."""
    points, shares = _first_points(starts)
    values = np.zeros(2 * len(shares))
    best_bound = 0.0
    while True:
        relaxation = bounds.relax(process, points, _merits(points, values))
        entering = np.zeros(len(values))
        entering[: 2 * len(shares) : 2] = shares
        if timing.steps is None:
            solved = bounds.endless_bound(relaxation, entering, process.discount, values)
        else:
            solved = bounds.finite_bound(relaxation, entering, timing.steps)
        count = points.shape[1]
        room = min(max(count // 2, _FEWEST_NEW_POINTS), most_points - count)
        more_points = points
        if room > 0:
            more_points, values = bounds.add_points(process, points, _merits(points, solved.values), solved, room)
        rise = solved.at_start - best_bound
        best_bound = max(best_bound, solved.at_start)
        is_last = more_points.shape[1] == count
        yield _Round(points, best_bound, rise, is_last)
        if is_last:
            return
        points = more_points


def _merits(points: Floats, values: Floats) -> Floats:
    """Return what each point is worth to a mixture (phase, point)."""
    by_phase = values.reshape(-1, 2).T
    return np.ascontiguousarray(by_phase - _NEARNESS * values.max() * (points * points).sum(axis=0))


def lower_bound(process: Process, timing: Timing, starts: Floats, most_points: int) -> float:
    """Return a cost below which no policy can go."""
    *_, last = _rounds(process, timing, starts, most_points)
    return last.bound


def solve(
    process: Process, timing: Timing, starts: Floats, gap: float, most_points: int, kept_steps: Sequence[int] = ()
) -> Solution:
    """Return a policy whose cost is within the share `gap` of the bound, or the best that so many points give.

    It keeps all its nodes of the `kept_steps`, so that other units than the `starts` can enter it there.
    """
    # No cost of doing nothing for ever is greater than this.
    ceiling = process.costs[0, 0].max() / (1 - process.discount) if timing.steps is None else 0.0
    vectors = np.full((1, starts.shape[1], 1), ceiling)
    best: improvement.Improved | None = None
    for points, bound, rise, is_last in _rounds(process, timing, starts, most_points):
        if best is not None and best.cost - bound <= gap * best.cost:
            break
        if rise > _SETTLED * gap * bound and not is_last:
            continue
        beliefs = np.ascontiguousarray(points.T)[:, :, None]
        if timing.steps is None:
            latest = improvement.without_horizon(
                process, beliefs, vectors, starts, _POLICY_ITERATIONS, keeps_all=bool(kept_steps)
            )
            vectors = latest.vectors
        else:
            latest = improvement.over_horizon(
                process, beliefs, np.array([0, len(beliefs)]), timing.steps, starts, kept_steps
            )
        if best is None or latest.cost < best.cost:
            best = latest
        if best.cost - bound <= gap * best.cost:
            break
    assert best is not None
    stride = math.ceil(len(best.policy.graph.choices) / _MOST_NODES)
    if stride > 1 and timing.steps is not None:
        coarse = _inspecting_every(stride, process, timing.steps, _BARRING_FACTOR * best.cost)
        smaller = improvement.over_horizon(
            coarse, beliefs, np.array([0, len(beliefs)]), timing.steps, starts, kept_steps
        )
        if smaller.cost <= (1 + gap) * best.cost:
            best = smaller
    return Solution(best.policy, best.cost, bound)


def _inspecting_every(stride: int, process: Process, steps: int, penalty: float) -> Process:
    """Return a process whose inspections cost a `penalty` more, except at each multiple of so many steps.

    With very short steps, most nodes of a policy differ only in the step of the next inspection.
    """
    costs = np.repeat(process.costs, steps, axis=0)
    costs[np.arange(steps) % stride > 0, len(process.transitions) :] += penalty
    return process._replace(costs=costs)
