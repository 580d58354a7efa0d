"""The estimators of the value of every plan for every rate, from one set of inspections.

The value of an observation is E[(posterior mean − prior mean)²], which is the prior variance less the expected
posterior variance. It is given here for βλ, in the terms of `lifecycle.posterior_means`.

A sensor shows its own component's whole path. To an unwatched component k, a plan matters only because the sensors tell
whether a watched component set off the inspection. If none did, then k did with the probability share_k / U, where U
is the total share of the unwatched components. So one product of matrices evaluates all the plans.
"""

from typing import NamedTuple

import numpy as np

from preposterior.analyses.sensors.plans import Plans
from preposterior.arrays import Floats, Integers
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import Group, PathBlock, first_rows, row_priors
from preposterior.lifecycle.posterior_means import Shifts, by_sample, drawn_shifts, owners, simulated_table

# The samples are taken in batches, so that an array (plan, sample) of so many entries stays in the processor's cache.
_ENTRIES_IN_A_BATCH = 2**17
# The square of this number's inverse is still finite.
_SMALLEST_SHARE = 1e-150


class Inspections(NamedTuple):
    """What is found when simulated systems reach one level. The samples of each replicate come in turn."""

    times: Floats  # (sample,)
    states: Integers  # (sample, component)
    shifts: Shifts


class ValueSums(NamedTuple):
    """Each row's value, summed over some samples. A plan takes `watched` for the rows of the components it watches."""

    watched: Floats  # (row,)
    unwatched: Floats  # (plan, row)


def inspect_systems(clock: Levels, block: PathBlock) -> list[Inspections]:
    """Inspect a block of simulated systems at each of the clock's levels."""
    exits, times_by_level = clock.inspect(block.stays, clock.components)
    table = simulated_table(clock.components)
    inspections = []
    for level, threshold in enumerate(clock.thresholds):
        times = times_by_level[..., level].ravel()
        states = clock.states_found(exits, level)
        critical = clock.system.critical(states, threshold)
        shifts = table.at(np.log(times), states, critical)
        inspections.append(Inspections(times, states, shifts))
    return inspections


def unwatched_indicators(plans: Plans) -> Floats:
    """Return a matrix (plan, component) that is 1 where a plan has no sensor, and so sums over the unwatched."""
    return np.where(plans, 0.0, 1.0)


def watched_value(shifts: Shifts) -> Floats:
    """Return the expected squared shift (sample, row) of a rate whose component is watched."""
    return shifts.common + shifts.own_share * shifts.jump**2 + shifts.unseen


def expected_values(shifts: Shifts, weights: Floats, indicators: Floats) -> ValueSums:
    """Sum the expected squared shifts, given each sample's time and states, with these `weights` (sample,).

    This is conditional Monte Carlo, in which all that the sensors could have seen is integrated out:

        watched:    common + own_share × jump² + unseen
        unwatched:  common + (own_share × jump)² / U

    `indicators` are the plans' `unwatched_indicators`.
    """
    squares = weights[:, None] * (shifts.own_share * shifts.jump) ** 2
    batch_size = max(_ENTRIES_IN_A_BATCH // len(indicators), 1)

    def sum_of_batch(start: int) -> Floats:
        batch = slice(start, start + batch_size)
        return _inverse_unwatched_share(shifts.share[batch], indicators) @ squares[batch]

    unwatched = sum_of_batch(0)
    for start in range(batch_size, len(weights), batch_size):
        unwatched += sum_of_batch(start)
    unwatched += weights @ shifts.common
    return ValueSums(watched=weights @ watched_value(shifts), unwatched=unwatched)


def scored_values(components: Group, block: PathBlock, times: Floats, shifts: Shifts, indicators: Floats) -> ValueSums:
    """Sum the values the plain way, by scoring each posterior mean against the rate that was drawn.

    Let d be the drawn βλ and m the posterior mean, both less the prior mean. The score is the fall in squared error:

        d² − (d − m)² = m (2d − m)

    For an unwatched component, m = shift + own_share × jump / U, but the second term is absent if a watched component
    set off the inspection. The score is expanded in powers of 1 / U, so that matrix products sum it for all the plans.
    """
    stays = by_sample(block.stays)
    exit_times = _exit_times(components, stays)
    drawn = drawn_shifts(block, components)

    monitored = _monitored_shifts(components, stays, exit_times, times)
    watched = (monitored * (2 * drawn - monitored)).sum(axis=0)

    # The transition that set off an inspection is the one that happened at its time.
    trigger_rows = np.abs(exit_times - times[:, None]).argmin(axis=1)
    triggers = owners(components)[trigger_rows]
    trigger_is_unwatched = indicators[:, triggers] > 0
    inverse_share = np.where(trigger_is_unwatched, _inverse_unwatched_share(shifts.share, indicators), 0.0)
    expected_jump = shifts.own_share * shifts.jump
    linear_term = inverse_share @ (2 * (drawn - shifts.shift) * expected_jump)
    quadratic_term = inverse_share**2 @ expected_jump**2
    unwatched = linear_term - quadratic_term
    unwatched += (shifts.shift * (2 * drawn - shifts.shift)).sum(axis=0)
    return ValueSums(watched, unwatched)


def _inverse_unwatched_share(share: Floats, indicators: Floats) -> Floats:
    """Return 1 / U, with the shape (plan, sample). Where U is 0, so is all that the result multiplies."""
    return np.asarray(1 / np.maximum(indicators @ share.T, _SMALLEST_SHARE))


def _exit_times(components: Group, stays: Floats) -> Floats:
    """Return the time at which each of the `stays` (sample, row) ends."""
    exit_times = []
    for component_stays in np.split(stays, first_rows(components)[1:-1], axis=1):
        # A component starts in its best state, which is its last row.
        in_order_of_time = component_stays[:, ::-1]
        exit_times.append(in_order_of_time.cumsum(axis=1)[:, ::-1])
    return np.concatenate(exit_times, axis=1)


def _monitored_shifts(components: Group, stays: Floats, exit_times: Floats, times: Floats) -> Floats:
    """Return the shift (sample, row) in the mean of βλ once a sensor has watched the path until the inspection.

    The prior is conjugate. After n transitions in a time at risk e, the mean of βλ is (α + n) β / (β + e).
    """
    alpha, beta = row_priors(components)
    # A state is entered when the one in the next row is left, except that the best is entered at time 0.
    entry_times = np.roll(exit_times, -1, axis=1)
    best_state_rows = first_rows(components)[1:] - 1
    entry_times[:, best_state_rows] = 0.0
    exposure = np.clip(times[:, None] - entry_times, 0, stays)
    transition_count = np.where(exit_times <= times[:, None], 1.0, 0.0)
    return np.asarray((alpha + transition_count) * beta / (beta + exposure) - alpha)
