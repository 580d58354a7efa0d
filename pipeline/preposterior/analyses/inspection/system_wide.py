"""The observations of the whole system at a critical level: all the states, with or without the time.

A shift is the posterior mean of βλ less its prior mean α, and an observation's value is the mean of the squared shift.
Both observations are reduced to sums of squared shifts by the state of each component, which `Bins.with_observations`
finishes. A row is one transition of one component, and an outcome is a vector of states that the inspection can find.

`all-states` bins the paths by their outcome, and takes each bin's mean shift. `all-states-and-time` needs no bins,
since `lifecycle.posterior_means` gives the shift of each path.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Sums
from preposterior.estimation.monte_carlo.jackknife import REPLICATES, ratio
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import Exits, Group, PathBlock, first_rows, rate_rows
from preposterior.lifecycle.posterior_means import drawn_shifts, owners, simulated_table
from preposterior.model.component import Component

ALL_STATES = "all-states"
ALL_STATES_AND_TIME = "all-states-and-time"
SYSTEM_OBSERVATIONS = (ALL_STATES, ALL_STATES_AND_TIME)
# With fewer samples for each outcome, the bias of binning can pass 0.5% of the variance of the rate.
SAMPLES_PER_OUTCOME = 200
# The jackknife cannot remove the bias of a bin that has no more samples than this.
_SPARSE_BIN = 2


def squares_shape(clock: Levels) -> tuple[int, int, int]:
    """Return the shape (level, state, row) of the sums of squared shifts."""
    most_states = max(component.states for component in clock.components)
    rows = sum(len(component.priors) for component in clock.components)
    return len(clock.points), most_states, rows


def sum_by_state(group: Group, states: Integers, terms: Floats, replicates: int = 1) -> Floats:
    """Sum `terms` (replicate × sample, row) by the state of each row's component, to (replicate, state, row).

    `states` has the shape (replicate × sample, component).
    """
    most_states = max(component.states for component in group)
    samples, rows = terms.shape
    replicate = np.arange(samples)[:, None] // (samples // replicates)
    row_states = states[:, owners(group)]
    flat_index = (replicate * most_states + row_states) * rows + np.arange(rows)
    flat_sums = np.bincount(flat_index.ravel(), terms.ravel(), minlength=replicates * most_states * rows)
    return np.asarray(flat_sums, float).reshape(replicates, most_states, rows)


def rows_of(component: Component, group: Group, sums: Floats) -> Floats:
    """Take one component's sums (…, state, transition) out of its group's (…, state, row)."""
    first_row = first_rows(group)[group.index(component)]
    return sums[..., : component.states, first_row : first_row + len(component.priors)]


def _outcome_bins_name(level: int) -> str:
    return f"outcomes.{level}"


class SystemTally:
    """A `Tally` for some of the `SYSTEM_OBSERVATIONS`.

    For `all-states` each level has bins (replicate, outcome, row + 1), with the sum of each row's drawn shifts and then
    the count. For `all-states-and-time` the squared shifts (replicate, level, state, row) are summed under that name.
    """

    def __init__(self, clock: Levels, observations: Collection[str]) -> None:
        self._clock = clock
        self._observations = observations
        levels, most_states, rows = squares_shape(clock)
        self._sums: Sums = {}
        if ALL_STATES in observations:
            for level in range(levels):
                self._sums[_outcome_bins_name(level)] = np.zeros((REPLICATES, len(clock.outcomes(level)), rows + 1))
        if ALL_STATES_AND_TIME in observations:
            self._sums[ALL_STATES_AND_TIME] = np.zeros((REPLICATES, levels, most_states, rows))

    def add(self, block: PathBlock, exits: Exits, times: Floats) -> None:
        group = self._clock.components
        drawn = drawn_shifts(block, group)
        for level, threshold in enumerate(self._clock.thresholds):
            states = self._clock.states_found(exits, level)
            if ALL_STATES in self._observations:
                self._add_to_outcome_bins(level, states, drawn)
            if ALL_STATES_AND_TIME in self._observations:
                critical = self._clock.system.critical(states, threshold)
                log_times = np.log(times[..., level].ravel())
                shift = simulated_table(group).at(log_times, states, critical).mean
                # Where the rates were drawn, the shift is scored against them: drawn² − (drawn − shift)² has the same
                # mean as shift², but only if the shift is right.
                squares = shift**2 if block.rates is None else shift * (2 * drawn - shift)
                self._sums[ALL_STATES_AND_TIME][:, level] += sum_by_state(group, states, squares, REPLICATES)

    def _add_to_outcome_bins(self, level: int, states: Integers, drawn: Floats) -> None:
        bins = self._sums[_outcome_bins_name(level)]
        _, outcome_count, columns = bins.shape
        outcome = self._clock.outcomes(level).index(states)
        replicate = np.arange(REPLICATES).repeat(len(states) // REPLICATES)
        flat_index = (replicate * outcome_count + outcome)[:, None] * columns + np.arange(columns)
        terms = np.column_stack([drawn, np.ones(len(states))])
        np.add.at(bins.reshape(-1), flat_index.ravel(), terms.ravel())

    def sums(self) -> Sums:
        return self._sums


class BinnedSquares(NamedTuple):
    """The sums of squared shifts under `all-states`."""

    totals: Floats  # (1 + replicate, level, state, row), as from `leave_one_out`
    from_sparse_bins: Floats  # (level, state, row): the part of the whole total that may be nothing but bias


def all_states_squares(clock: Levels, sums: Sums) -> BinnedSquares:
    """Finish a `SystemTally`'s bins. A bin of n paths adds n × (mean shift)², which is (Σ shift)² / n."""
    group = clock.components
    shape = squares_shape(clock)
    totals = np.zeros((1 + REPLICATES, *shape))
    from_sparse_bins = np.zeros(shape)
    row_transitions = np.concatenate([np.arange(1, component.states) for component in group])
    rate_row = rate_rows(group)
    for level in range(len(clock.points)):
        states = clock.outcomes(level).states
        # A rate at which no stay has begun is independent of what is found, so its shift is exactly 0.
        begun = states[:, owners(group)] <= row_transitions
        np.logical_or.at(begun.T, rate_row, begun.T.copy())
        begun = begun[:, rate_row]
        bins_by_replicate = sums[_outcome_bins_name(level)]
        bins = bins_by_replicate.sum(axis=0)

        squares = np.where(begun, _squares_of_bins(bins), 0.0)
        totals[0, level] = sum_by_state(group, states, squares)[0]
        is_sparse = bins[:, -1:] <= _SPARSE_BIN
        from_sparse_bins[level] = sum_by_state(group, states, np.where(is_sparse, squares, 0.0))[0]

        # The bins can be large, so the replicates are left out one at a time.
        for replicate, left_out in enumerate(bins_by_replicate):
            squares = np.where(begun, _squares_of_bins(bins - left_out), 0.0)
            totals[1 + replicate, level] = sum_by_state(group, states, squares)[0]
    return BinnedSquares(totals, from_sparse_bins)


def _squares_of_bins(bins: Floats) -> Floats:
    """Return (Σ shift)² / n, with the shape (outcome, row), from bins (outcome, row + 1)."""
    shift_sums = bins[:, :-1]
    count = bins[:, -1:]
    return ratio(shift_sums**2, count)
