"""Lists the events in each unit's history, and arranges them as the tree that the forward algorithm goes through.

`preposterior_kernels.fleet.events` has the kinds of event, and `preposterior_kernels.fleet.filtering` what each does.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats, Integers, distinct_rows
from preposterior.errors import TooLargeError
from preposterior.fits.unit_model import UnitModel
from preposterior.fits.visits import Visits
from preposterior.model.chain import adjacency, ends_array, reachability
from preposterior_kernels.fleet.events import (
    CYCLE_ROUNDING,
    ENTRY,
    FIRST_STATE,
    JOB,
    LOST,
    MAINTENANCE,
    NO_EVENT,
    READING,
    START,
    SURVIVAL,
    TRUE_READING,
)

if TYPE_CHECKING:
    from preposterior_kernels.fleet.filtering import Tree

NONE = -1
MOST_MAINTENANCES = 5_000_000
# Two ages, or two lengths of time, that differ by this share are the same.
_ROUNDING = 1e-12
_SIGNIFICANT_DIGITS = 12
_UNITS_PER_TILE = 1024
# A matrix exp(Qt) is found as a whole if it is needed at so many depths of the tree.
_DEPTHS_TO_SHARE_A_MATRIX = 3


class Events(NamedTuple):
    """Events in the units' histories. Each array is (event,)."""

    unit: Integers
    age: Floats
    kind: Integers
    state: Integers  # the state that is read, entered or set, or NONE
    visit: Integers  # the index among the visits, or NONE

    @classmethod
    def of_kind(cls, kind: int, unit: Integers, age: Floats, state: Integers | int = NONE) -> "Events":
        count = len(unit)
        return cls(unit, age, np.full(count, kind), np.full(count, state), np.full(count, NONE))

    @classmethod
    def in_order(cls, *lists: "Events") -> "Events":
        """Join some lists, in order of unit, age and kind. The readings at one time keep their order, as entries do."""
        joined = cls._make(np.concatenate(arrays) for arrays in zip(*lists, strict=True))
        rank = np.where(joined.kind == ENTRY, READING, joined.kind)
        return joined.select(np.lexsort((rank, joined.age, joined.unit)))

    def select(self, index: Flags | Integers) -> "Events":
        return Events._make(array[index] for array in self)

    @property
    def is_first(self) -> Flags:
        """Whether each is the first of its unit."""
        return np.asarray(np.diff(self.unit, prepend=-1) != 0)

    @property
    def is_last(self) -> Flags:
        """Whether each is the last of its unit."""
        return np.roll(self.is_first, -1)

    @property
    def previous_age(self) -> Floats:
        """The age at the unit's event before. A unit's first event has its own age."""
        return np.where(self.is_first, self.age, np.roll(self.age, 1))

    @property
    def previous_state(self) -> Integers:
        """The state of the last event before each that has a single one."""
        has_state = ~np.isin(self.kind, (SURVIVAL, FIRST_STATE))
        last = np.maximum.accumulate(np.where(has_state, np.arange(len(has_state)), 0))
        return np.roll(self.state[last], 1)


def records_of(model: UnitModel, visits: Visits) -> Events:
    """Return each unit's start, readings and jobs. The first of a unit is always a START or a JOB.

    A SURVIVAL has the index of its set of states, and its `visit` is its index among the set readings.
    """
    readings = Events.of_kind(READING, visits.unit, visits.age, visits.state)
    readings = readings._replace(visit=np.arange(len(visits.unit)))
    jobs = Events.of_kind(JOB, visits.jobs.unit, visits.jobs.age, visits.jobs.state)
    sets = visits.set_readings
    set_readings = Events.of_kind(SURVIVAL, sets.unit, sets.age, sets.state)._replace(visit=np.arange(len(sets.unit)))
    if model.start is not None:
        units = np.setdiff1d(np.arange(len(visits.unit_labels)), visits.left_out)
        starts = Events.of_kind(START, units, np.zeros(len(units)), model.start)
        records = Events.in_order(starts, readings.select(readings.age > 0), jobs, set_readings)
    else:
        is_given = visits.is_first & (model.is_exact[visits.state] | (not model.fits_first_state))
        records = Events.in_order(readings._replace(kind=np.where(is_given, START, READING)), jobs, set_readings)
        # A log that is cut before a unit's first record leaves only its end.
        records = records.select(~(records.is_first & (records.kind == SURVIVAL) & (records.state == NONE)))
        if model.fits_first_state:
            unknown = records.select(records.is_first & np.isin(records.kind, (READING, SURVIVAL)))
            starts = Events.of_kind(START, unknown.unit, unknown.age, model.new_state)
            records = Events.in_order(starts, Events.of_kind(FIRST_STATE, unknown.unit, unknown.age), records)

    # A record of an exact state is an entry, unless the last state that was read or set is the same.
    is_exact = (records.kind == READING) & model.is_exact.take(records.state, mode="clip")
    has_changed = (records.state != records.previous_state) & (records.age > records.previous_age)
    return records._replace(kind=np.where(is_exact & has_changed, ENTRY, records.kind))


def events_of(model: UnitModel, visits: Visits, records: Events) -> Events:
    """Return the records, with all else that happens between a unit's first and its last."""
    if model.is_maintained:
        every = model.maintenance.every
        cycles = np.round(records.age / every)
        is_at_maintenance = np.abs(records.age / every - cycles) <= CYCLE_ROUNDING
        records = records._replace(age=np.where(is_at_maintenance, cycles * every, records.age))
    first_age = np.full(len(visits.unit_labels), np.nan)
    last_age = first_age.copy()
    first_age[records.unit[records.is_first]] = records.age[records.is_first]
    last_age[records.unit[records.is_last]] = records.age[records.is_last]

    lists = [records]
    if model.exact:
        later_jobs = records.select((records.kind == JOB) & ~records.is_first)
        lists.append(Events.of_kind(SURVIVAL, later_jobs.unit, later_jobs.age))
    if model.is_maintained:
        lists.append(_maintenances(model.maintenance.every, first_age, last_age))
    for age in model.breaks:
        units = np.flatnonzero((first_age < age) & (age < last_age))
        lists.append(Events.of_kind(NO_EVENT, units, np.full(len(units), age)))
    changes = Events.of_kind(NO_EVENT, visits.covariates.unit, visits.covariates.age)
    lists.append(changes.select((first_age[changes.unit] < changes.age) & (changes.age < last_age[changes.unit])))

    events = Events.in_order(*lists)
    return events.select((events.kind != NO_EVENT) | (events.age > events.previous_age))


def _maintenances(every: float, first_age: Floats, last_age: Floats) -> Events:
    """Return the maintenances of each unit. One at its first age is among them, and one at its last is not."""
    first_cycle = np.maximum(np.ceil(np.nan_to_num(first_age) / every - CYCLE_ROUNDING), 1)
    stop_cycle = np.ceil(np.nan_to_num(last_age) / every - CYCLE_ROUNDING)
    counts = np.maximum(stop_cycle - first_cycle, 0)
    if counts.sum() > MOST_MAINTENANCES:
        raise TooLargeError(f"The units have over {MOST_MAINTENANCES:,} maintenances between their records.")
    unit = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    number_within_unit = np.arange(len(unit)) - np.searchsorted(unit, unit)
    return Events.of_kind(MAINTENANCE, unit, (first_cycle[unit] + number_within_unit) * every)


class Histories:
    """The histories of a fleet's units.

    `regime` and `profile` are those in the time that leads up to each of the `events`. `step` and `node` have each
    event's in the tree, or NONE for a START or a JOB. `row_after` has the row of the tree's vectors after each event.
    """

    def __init__(self, model: UnitModel, visits: Visits) -> None:
        self._model = model
        self._profiles = visits.covariates.profiles
        self.records = records_of(model, visits)
        self.events = events_of(model, visits, self.records)
        since = self.events.previous_age
        group = visits.group_of_unit[self.events.unit] if model.rates_differ_by_group else 0
        period = np.searchsorted(model.breaks, since * (1 + _ROUNDING), side="right")
        self.regime = group * model.period_count + period
        self.profile = visits.covariates.profile_at(self.events.unit, since)
        mantissa, exponent = np.frexp(self.events.age - since)
        self._length = np.ldexp(mantissa.round(_SIGNIFICANT_DIGITS), exponent)

        self.step = np.full(len(since), NONE)
        self.node = np.full(len(since), NONE)
        self.row_after = self._known_states()
        self.node_count = 0
        self._nodes_by_round: list[Integers] = []
        with_step, depths = self._depths()
        self._shared_row, self._shared_events = self._shared_matrices(with_step, depths)
        self._round_start = [0, len(self._shared_events) * model.state_count]
        # No step starts from an event after which the state is certain. So those all wait, and fill the last blocks.
        is_leaf = self.row_after[with_step] != NONE
        self._merge_equal_events(with_step, np.where(is_leaf, depths.max(initial=0), depths))

    @property
    def step_count(self) -> int:
        return self._round_start[-1]

    def _depths(self) -> tuple[Integers, Integers]:
        """Return the events that have a step, and the depth of each.

        That is the number of events since the state was last certain, which is as far back as matters.
        """
        last_certain = np.maximum.accumulate(np.where(self.row_after != NONE, np.arange(len(self.row_after)), 0))
        with_step = np.flatnonzero(~np.isin(self.events.kind, (START, JOB)))
        return with_step, with_step - 1 - last_certain[with_step - 1]

    def _shared_matrices(self, with_step: Integers, depths: Integers) -> tuple[Integers, Integers]:
        """Return the first row of the matrix that each event shares, or NONE, and one event of each such matrix."""
        first, matrix = distinct_rows(self._length[with_step], self.regime[with_step], self.profile[with_step])
        depth_count = depths.max(initial=0) + 1
        uses = np.unique(matrix * depth_count + depths) // depth_count
        is_shared = np.bincount(uses) >= _DEPTHS_TO_SHARE_A_MATRIX
        shared_row = np.full(len(self._length), NONE)
        shared_row[with_step] = np.where(is_shared, (is_shared.cumsum() - 1) * self._model.state_count, NONE)[matrix]
        return shared_row, with_step[first[is_shared]]

    def _known_states(self) -> Integers:
        """Return the state after each event where that is certain, and NONE elsewhere."""
        events = self.events
        is_never_a_misreading = self._model.possible_readings.sum(axis=0) == 1
        is_sure_reading = (events.kind == READING) & is_never_a_misreading.take(events.state, mode="clip")
        return np.where(np.isin(events.kind, (START, JOB, ENTRY)) | is_sure_reading, events.state, NONE)

    def _merge_equal_events(self, with_step: Integers, depths: Integers) -> None:
        """Give one step to the events that follow equal histories, and one node to those of them that are equal."""
        events = self.events
        by_depth = np.split(with_step[np.argsort(depths, kind="stable")], np.bincount(depths).cumsum()[:-1])
        # Each depth makes two rounds: one of the events that share a matrix, and one of the others.
        rounds = (
            members[(self._shared_row[members] == NONE) == alone] for members in by_depth for alone in (True, False)
        )
        for members in filter(len, rounds):
            steps = distinct_rows(
                self._length[members], self.row_after[members - 1], self.regime[members], self.profile[members]
            )
            # Steps of nearby units stand together, so that their parents and profiles are in the processor's cache.
            # Among those they go by length, so that the steps in one block of the kernel need about as many terms.
            order = np.argsort(events.unit[members[steps.first]] // _UNITS_PER_TILE, kind="stable")
            self.step[members] = self.step_count + np.argsort(order)[steps.codes]
            self._round_start.append(self.step_count + len(order))

            nodes = distinct_rows(self.step[members], events.kind[members], events.state[members])
            self.node[members] = self.node_count + nodes.codes
            self.node_count += len(nodes.first)
            self._nodes_by_round.append(members[nodes.first])
            uncertain = members[self.row_after[members] == NONE]
            self.row_after[uncertain] = self._model.state_count + self.node[uncertain]

    def _unrecorded_moves(self) -> Integers:
        moves = ends_array(self._model.chain.moves)
        moves[self._model.is_exact[moves[:, 1]], 1] = LOST
        return moves

    def tree(self) -> "Tree":
        """Return the steps and the nodes as the kernels take them."""
        from preposterior_kernels.fleet.filtering import Tree

        states = self._model.state_count
        event_of_node = np.concatenate([np.zeros(0, np.int64), *self._nodes_by_round])
        node_start = np.searchsorted(self.step[event_of_node], np.arange(self.step_count + 1))
        row_count = self._round_start[1]
        own_event = event_of_node[node_start[row_count:-1]]
        event = np.concatenate([self._shared_events.repeat(states), own_event])
        used_profiles, first_use, profile = np.unique(self.profile[event], return_index=True, return_inverse=True)
        in_order_of_use = np.argsort(first_use)
        true_kinds = np.where(self.events.kind[event_of_node] == READING, TRUE_READING, self.events.kind[event_of_node])
        return Tree(
            states=states,
            moves=ends_array(self._model.chain.moves),
            unrecorded_moves=self._unrecorded_moves(),
            round_start=np.array(self._round_start),
            shared_row=np.concatenate([np.full(row_count, NONE), self._shared_row[own_event]]),
            parent=np.concatenate([np.arange(row_count) % states, self.row_after[own_event - 1]]),
            length=self._length[event],
            regime=self.regime[event],
            profile=np.argsort(in_order_of_use)[profile],
            node_start=node_start,
            event=self.events.kind[event_of_node] if self._model.misreads else true_kinds,
            state=self.events.state[event_of_node],
            state_sets=self._model.state_sets.astype(float),
            covariates=self._profiles[used_profiles[in_order_of_use]],
        )

    def impossible_nodes(self) -> Flags:
        """Return whether each node's record has no chance, whatever the parameters are.

        This is the forward algorithm on sets of possible states. After an impossible record, it starts afresh from the
        states that could have given that record.
        """
        model = self._model
        size = model.state_count
        unrecorded = self._unrecorded_moves()
        reachable = reachability(size, unrecorded[unrecorded[:, 1] != LOST])
        maintained = model.maintenance_matrices(np.ones(len(model.maintenance.outcomes))) > 0
        read_from = model.possible_readings.T
        entered_from = adjacency(size, model.chain.moves).T

        possible = np.vstack([np.eye(size, dtype=bool), np.zeros((self.node_count, size), bool)])
        is_impossible = np.zeros(self.node_count, bool)
        for event in self._nodes_by_round:
            kind = self.events.kind[event, None]
            found = self.events.state[event]
            members = model.state_sets[np.where(kind[:, 0] == SURVIVAL, found, NONE)]
            found = np.where(kind[:, 0] == SURVIVAL, NONE, found)
            states = possible[self.row_after[event - 1]]
            states = np.where(self._length[event, None] > 0, states @ reachable, states)
            states = np.where(kind == MAINTENANCE, states @ maintained, states)
            states = np.where(kind == FIRST_STATE, ~model.is_exact, states)
            states &= members
            states = np.where(kind == READING, states & read_from[found], states)
            states = np.where(kind == ENTRY, states & entered_from[found], states)
            afresh = np.where(kind == SURVIVAL, members, read_from[found])
            is_empty = np.asarray(~states.any(axis=1))
            is_impossible[self.node[event]] = is_empty
            possible[size + self.node[event]] = np.where(is_empty[:, None], afresh, states)
        return is_impossible
