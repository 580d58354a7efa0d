"""The posterior means of the rates, given the time T at which a monotone system reaches a level and the states x then.

Let P_k be the probability that component k is in its state x_k at T, and f_k the density of entering that state at T.
A component is critical if its last step could have crossed the level. Then (T, x) has the density

    Σ_{critical i} f_i Π_{k ≠ i} P_k

So a critical component i set off the inspection with a probability in proportion to its hazard h_i = f_i / P_i. Given
which one did, the components are independent: that one has just entered its state, and each other one is simply in its
state. A posterior mean is therefore a mixture of two functions of T, which are tabulated once and then interpolated.

A row is one transition of one component. Rates are in units where the prior's β is 1, so a prior mean is α.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.lifecycle import occupancy
from preposterior.lifecycle.paths import Group, PathBlock, first_rows, shared_shifts
from preposterior.model.component import like_positions
from preposterior.model.priors import Prior

# Cubics are right to about 1e-7 on this spacing, and the tables cover all but about 1e-10 of the probability.
_SPACING = 0.05
_DEPTH = 12.0
_TAIL = 23.0
# A cubic needs nodes on both sides, so a table has these beyond the whole steps in its range. One is below the range.
_EXTRA_NODES = 5
_COLUMNS_PER_TRANSITION = 4


class Shifts(NamedTuple):
    """A shift is a posterior mean less the prior mean. The fields have the shape (sample, row), except for `share`."""

    share: Floats  # (sample, component): the probability that the component set off the inspection
    own_share: Floats  # the share of the row's component
    shift: Floats  # the shift if another component set off the inspection
    jump: Floats  # what to add to that if the row's own component did
    unseen: Floats  # the variance of the posterior mean between the paths that a sensor could have seen

    @property
    def mean(self) -> Floats:
        """The shift given only the time and the states."""
        return self.shift + self.own_share * self.jump

    @property
    def common(self) -> Floats:
        """The part of the expected squared shift that is the same whichever components are watched.

        Sensors tell whether a watched component set off the inspection. The whole expected square is then

            common + (own_share × jump)² / U

        where U is the total share of the unwatched components. For a watched component, U is its own share, and
        `unseen` is added.
        """
        return self.shift * (self.shift + 2 * self.own_share * self.jump)


def owners(group: Group) -> Integers:
    """Return the position in the group of each row's component."""
    rows_per_component = np.diff(first_rows(group))
    return np.repeat(np.arange(len(group)), rows_per_component)


def log_time_range(group: Group, depth: float = _DEPTH, tail: float = _TAIL) -> tuple[float, float]:
    """Return the log times between which anything happens.

    The range begins `depth` below the shortest typical stay. It ends when each component has failed, but for a
    probability of about exp(−tail).
    """
    distinct_priors = _distinct_priors(group)
    low = min(occupancy.shortest_log_stay(priors) for priors in distinct_priors) - depth
    high = max(occupancy.longest_log_life(priors, tail) for priors in distinct_priors)
    return low, high


def table_size(group: Group) -> int:
    """Return about how many numbers the group's `simulated_table` would hold."""
    low, high = log_time_range(group)
    node_count = int((high - low) / _SPACING)
    column_count = sum((len(priors) + 1) * _columns_per_state(priors) for priors in _distinct_priors(group))
    return node_count * column_count


def _distinct_priors(group: Group) -> list[tuple[Prior, ...]]:
    """Return the components' priors without repeats, in the order of the group."""
    return list(dict.fromkeys(component.priors for component in group))


def _columns_per_state(priors: tuple[Prior, ...]) -> int:
    return 1 + _COLUMNS_PER_TRANSITION * len(priors)


def _component_table(priors: tuple[Prior, ...], log_times: Floats) -> Floats:
    """Return the table (time, column) of one component, in the layout that the `look_up` kernel reads.

    Each state has its log hazard, and then four columns for each transition: the shift, the jump, the unseen variance
    if the component is simply in the state, and the unseen variance if it has just entered the state.
    """
    law = occupancy.Occupancy(priors, occupancy.shortfalls, log_times[-1]).at(log_times)
    # Given the component's whole path, the shift is 1 − z if the transition has happened, and −z if it has not.
    states = np.arange(len(priors) + 1)[:, None]
    transitions = np.arange(1, len(priors) + 1)
    transition_count = np.where(states < transitions, 1.0, 0.0)
    shortfall_inside = law.inside[..., 0]
    shortfall_entering = law.entering[..., 0]

    shift = transition_count - shortfall_inside
    jump = shortfall_inside - shortfall_entering
    variance_inside = law.inside[..., 1] - shortfall_inside**2
    variance_entering = law.entering[..., 1] - shortfall_entering**2

    by_transition = np.stack([shift, jump, variance_inside, variance_entering], axis=-1)
    by_state = by_transition.reshape(len(log_times), len(states), -1)
    with_hazard = np.concatenate([law.log_hazard[..., None], by_state], axis=-1)
    return with_hazard.reshape(len(log_times), -1)


class ShiftTable:
    """A group's `Shifts`, tabulated at the log times low, low + spacing, … up to high.

    The components' tables stand side by side, and components that have the same priors share one.
    """

    def __init__(self, group: Group, low: float, high: float, spacing: float) -> None:
        self._first_log_time = low - spacing
        self._spacing = spacing
        self._first_rows = first_rows(group)
        self._owners = owners(group)
        node_count = int((high - low) / spacing) + _EXTRA_NODES
        log_times = self._first_log_time + spacing * np.arange(node_count)

        tables = []
        first_column_by_priors = {}
        column_count = 0
        for priors in _distinct_priors(group):
            table = _component_table(priors, log_times)
            tables.append(table)
            first_column_by_priors[priors] = column_count
            column_count += table.shape[1]
        self._table = np.concatenate(tables, axis=1)

        # For each component and state, this is the column at which the state's numbers begin.
        states = np.arange(max(component.states for component in group))
        self._state_columns = np.empty((len(group), len(states)), np.int64)
        for k, component in enumerate(group):
            first_column = first_column_by_priors[component.priors]
            self._state_columns[k] = first_column + states * _columns_per_state(component.priors)

    def at(self, log_times: Floats, states: Integers, critical: Flags) -> Shifts:
        """Interpolate the shifts of inspections at `log_times` (sample).

        `states` are those that were found, and `critical` marks the critical components. Both are (sample, component).
        """
        from preposterior_kernels.lifecycle.posterior_means import look_up

        position = (log_times - self._first_log_time) / self._spacing
        share, columns = look_up(self._table, self._state_columns, self._first_rows, position, states, critical)
        shift, jump, variance_inside, variance_entering = columns
        own_share = share[:, self._owners]
        unseen = variance_inside + own_share * (variance_entering - variance_inside)
        return Shifts(share, own_share, shift, jump, unseen)


@lru_cache(maxsize=2)
def shift_table(group: Group, low: float, high: float, spacing: float) -> ShiftTable:
    """Return a `ShiftTable`. It is cached, so that the chunks that run in one process share it."""
    return ShiftTable(group, low, high, spacing)


def simulated_table(group: Group) -> ShiftTable:
    """Return the table for simulated inspections, whose times fall anywhere between the nodes."""
    low, high = log_time_range(group)
    return shift_table(group, low, high, _SPACING)


def by_sample(rows: Floats) -> Floats:
    """Rearrange an array from (replicate, row, sample) to (replicate × sample, row)."""
    return np.ascontiguousarray(rows.transpose(0, 2, 1)).reshape(-1, rows.shape[1])


def drawn_shifts(block: PathBlock, group: Group) -> Floats:
    """Return the `shared_shifts` of all the rows, with the shape (sample, row)."""
    firsts = first_rows(group)
    shifts = np.empty(block.stays.shape)
    for members in like_positions(group):
        of_set = shared_shifts(block, group[members[0]], firsts[members])
        for member in members:
            shifts[:, firsts[member] : firsts[member + 1]] = of_set
    return by_sample(shifts)
