"""Lists the events in each unit's history, and arranges them as the tree that the forward algorithm goes through.

`preposterior_kernels.fleet.events` has the kinds of event, and `preposterior_kernels.fleet.filtering` what each does.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from preposterior.analyses.fleet.matrices import (
    exact_flags,
    maintenance_matrices,
    move_positions,
    positions_of,
    possible_readings,
    reachability,
)
from preposterior.analyses.fleet.model import FleetModel
from preposterior.analyses.fleet.transition_table import MOST_MAINTENANCES, distinct_rows
from preposterior.analyses.fleet.visits import Visits
from preposterior.arrays import Flags, Floats, Integers
from preposterior.errors import TooLargeError
from preposterior_kernels.fleet.events import ENTRY, JOB, LOST, MAINTENANCE, NO_EVENT, READING, START, SURVIVAL

if TYPE_CHECKING:
    from preposterior_kernels.fleet.filtering import Tree

NONE = -1
# An age that misses a maintenance by this share of the cycle is taken to be that of the maintenance.
_CYCLE_ROUNDING = 1e-9
# Two ages, or two lengths of time, that differ by this share are the same.
_ROUNDING = 1e-12
_SIGNIFICANT_DIGITS = 12
_UNITS_PER_TILE = 1024


class Events(NamedTuple):
    """Events in the units' histories. Each array is (event,)."""

    unit: Integers
    age: Floats
    kind: Integers
    position: Integers  # of the state that is read, entered or set, or NONE
    visit: Integers  # the index among the visits, or NONE

    @classmethod
    def of_kind(cls, kind: int, unit: Integers, age: Floats, position: Integers | int = NONE) -> "Events":
        count = len(unit)
        return cls(unit, age, np.full(count, kind), np.full(count, position), np.full(count, NONE))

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


def records_of(model: FleetModel, visits: Visits) -> Events:
    """Return each unit's start, readings and jobs. The first of a unit is always a START or a JOB."""
    readings = Events.of_kind(READING, visits.unit, visits.age, positions_of(model, visits.state))
    readings = readings._replace(visit=np.arange(len(visits.unit)))
    jobs = Events.of_kind(JOB, visits.jobs.unit, visits.jobs.age, positions_of(model, visits.jobs.state))
    if model.start is None:
        records = Events.in_order(readings._replace(kind=np.where(visits.is_first, START, READING)), jobs)
    else:
        units = np.setdiff1d(np.arange(len(visits.unit_labels)), visits.left_out)
        starts = Events.of_kind(START, units, np.zeros(len(units)), positions_of(model, model.start))
        records = Events.in_order(starts, readings.select(readings.age > 0), jobs)

    is_exact = (records.kind == READING) & exact_flags(model)[records.position]
    has_changed = (records.position != np.roll(records.position, 1)) & (records.age > records.previous_age)
    return records._replace(kind=np.where(is_exact & has_changed, ENTRY, records.kind))


def events_of(model: FleetModel, visits: Visits, records: Events) -> Events:
    """Return the records, with all else that happens between a unit's first and its last."""
    if model.is_maintained:
        every = model.maintenance.every
        cycles = np.round(records.age / every)
        is_at_maintenance = np.abs(records.age / every - cycles) <= _CYCLE_ROUNDING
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
    first_cycle = np.maximum(np.ceil(np.nan_to_num(first_age) / every - _CYCLE_ROUNDING), 1)
    stop_cycle = np.ceil(np.nan_to_num(last_age) / every - _CYCLE_ROUNDING)
    counts = np.maximum(stop_cycle - first_cycle, 0)
    if counts.sum() > MOST_MAINTENANCES:
        raise TooLargeError(f"The units have over {MOST_MAINTENANCES:,} maintenances between their records.")
    unit = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    number_within_unit = np.arange(len(unit)) - np.searchsorted(unit, unit)
    return Events.of_kind(MAINTENANCE, unit, (first_cycle[unit] + number_within_unit) * every)


class Histories:
    """The histories of a fleet's units.

    `regime` and `profile` are those in the time that leads up to each of the `events`. `node` has each event's node in
    the tree, or NONE for a START or a JOB. `row_after` has the row of the tree's vectors that holds after each event.
    """

    def __init__(self, model: FleetModel, visits: Visits) -> None:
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

        self.node = np.full(len(since), NONE)
        self.row_after = self._known_positions()
        self._depth_start = [0]
        self._event_of_node = self._merge_equal_events()

    @property
    def node_count(self) -> int:
        return self._depth_start[-1]

    def _known_positions(self) -> Integers:
        """Return the position of the state after each event where that is certain, and NONE elsewhere."""
        events = self.events
        is_never_a_misreading = possible_readings(self._model).sum(axis=0) == 1
        is_sure_reading = (events.kind == READING) & is_never_a_misreading[events.position]
        return np.where(np.isin(events.kind, (START, JOB, ENTRY)) | is_sure_reading, events.position, NONE)

    def _merge_equal_events(self) -> Integers:
        """Give one node to the events that are equal and follow equal histories. Return one event of each node.

        An event's depth is the number of events since the state was last certain, which is as far back as matters.
        """
        events = self.events
        index = np.arange(len(events.unit))
        last_certain = np.maximum.accumulate(np.where(self.row_after != NONE, index, 0))
        with_node = np.flatnonzero(~np.isin(events.kind, (START, JOB)))
        depths = with_node - 1 - last_certain[with_node - 1]
        by_depth = np.split(with_node[np.argsort(depths, kind="stable")], np.bincount(depths).cumsum()[:-1])

        representatives = []
        for members in by_depth:
            nodes = distinct_rows(
                self._length[members],
                self.row_after[members - 1],
                self.regime[members],
                self.profile[members],
                events.kind[members],
                events.position[members],
            )
            # Nodes of nearby units stand together, so that their parents and profiles are in the processor's cache.
            # Among those they go by length, so that the nodes in one block of the kernel need about as many terms.
            order = np.argsort(events.unit[members[nodes.first]] // _UNITS_PER_TILE, kind="stable")
            self.node[members] = self.node_count + np.argsort(order)[nodes.codes]
            uncertain = members[self.row_after[members] == NONE]
            self.row_after[uncertain] = self._model.state_count + self.node[uncertain]
            self._depth_start.append(self.node_count + len(nodes.first))
            representatives.append(members[nodes.first[order]])
        return np.concatenate(representatives)

    def _unrecorded_moves(self) -> Integers:
        moves = move_positions(self._model)
        moves[exact_flags(self._model)[moves[:, 1]], 1] = LOST
        return moves

    def tree(self) -> "Tree":
        """Return the nodes as the kernels take them."""
        from preposterior_kernels.fleet.filtering import Tree

        event = self._event_of_node
        used_profiles, first_use, profile = np.unique(self.profile[event], return_index=True, return_inverse=True)
        in_order_of_use = np.argsort(first_use)
        return Tree(
            states=self._model.state_count,
            moves=move_positions(self._model),
            unrecorded_moves=self._unrecorded_moves(),
            depth_start=np.array(self._depth_start),
            parent=self.row_after[event - 1],
            length=self._length[event],
            regime=self.regime[event],
            profile=np.argsort(in_order_of_use)[profile],
            event=self.events.kind[event],
            state=self.events.position[event],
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
        maintained = maintenance_matrices(model, np.ones(len(model.maintenance.outcomes))) > 0
        read_from = possible_readings(model).T
        entered_from = np.zeros((size, size), bool)
        entered_from[tuple(move_positions(model).T[::-1])] = True

        possible = np.vstack([np.eye(size, dtype=bool), np.zeros((self.node_count, size), bool)])
        is_impossible = np.zeros(self.node_count, bool)
        for start, stop in zip(self._depth_start, self._depth_start[1:], strict=False):
            event = self._event_of_node[start:stop]
            kind = self.events.kind[event, None]
            position = self.events.position[event]
            states = possible[self.row_after[event - 1]]
            states = np.where(self._length[event, None] > 0, states @ reachable, states)
            states = np.where(kind == MAINTENANCE, states @ maintained, states)
            states = np.where(kind == READING, states & read_from[position], states)
            states = np.where(kind == ENTRY, states & entered_from[position], states)
            is_empty = np.asarray(~states.any(axis=1))
            is_impossible[start:stop] = is_empty
            possible[size + start : size + stop] = np.where(is_empty[:, None], read_from[position], states)
        return is_impossible
