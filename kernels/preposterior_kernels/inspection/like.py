"""Sums over the paths of a set of like components, by difference arrays over the inspections.

The members of the set are in *classes*, within which they are interchangeable. An inspection finds that `left[c, j]`
members of class c have made transition j, which ends the stay in state j + 1. That array is its *outcome*.
"""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.jit import Floats, Indices, Integers, kernel, routine

COLUMNS_PER_TRANSITION = 3


class Members(NamedTuple):
    """Where a set's members are in a block of paths, and the `shape` α of each transition's prior."""

    first_row: Integers  # (member,)
    class_of: Integers  # (member,)
    class_size: Integers  # (class,)
    shape: Floats  # (transition,)


class Slots(NamedTuple):
    """Where the sums of each outcome are kept. With no outcomes, none are kept.

    An outcome's number is Σ `terms[c, j, left[c, j]]`. It can be found from inspection `begin` up to `end`, and its
    slot for inspection i is `origin` + i.
    """

    terms: Integers  # (class, transition, member + 1)
    begin: Integers  # (outcome,)
    end: Integers  # (outcome,)
    origin: Integers  # (outcome,)


@routine
def _add_by_state(members: Members, left: Integers, row: Floats, begin: int, end: int, out: Floats) -> None:
    """Add a `row` to `out` (class, inspection + 1, state, column), once for each member that is in the state."""
    classes, transitions = left.shape
    for c in range(classes):
        in_worse_states = 0
        for state in range(transitions + 1):
            in_this_or_worse = left[c, state] if state < transitions else members.class_size[c]
            count = float(in_this_or_worse - in_worse_states)
            in_worse_states = in_this_or_worse
            if count > 0:
                for column in range(len(row)):
                    out[c, begin, state, column] -= count * row[column]
                for column in range(len(row)):
                    out[c, end, state, column] += count * row[column]


@routine
def _add_by_outcome(slots: Slots, left: Integers, row: Floats, begin: int, end: int, out: Floats) -> None:
    """Add the count, and each transition's shift and its square, to `out` (slot, column)."""
    classes, transitions = left.shape
    outcome = 0
    for c in range(classes):
        for j in range(transitions):
            outcome += slots.terms[c, j, left[c, j]]
    first = slots.origin[outcome] + min(max(begin, slots.begin[outcome]), slots.end[outcome])
    last = slots.origin[outcome] + min(max(end, slots.begin[outcome]), slots.end[outcome])
    out[first, 0] += row[0]
    out[last, 0] -= row[0]
    for j in range(transitions):
        for power in range(1, 3):
            term = row[COLUMNS_PER_TRANSITION * j + power]
            out[first, 2 * j + power] += term
            out[last, 2 * j + power] -= term


@kernel
def add_paths(
    members: Members, slots: Slots, exits: Indices, shifts: Floats, extras: Floats, by_state: Floats, by_outcome: Floats
) -> None:
    """Add a block of paths, whose `exits` (replicate, row, sample) count the inspections before each transition.

    `shifts` (replicate, transition, sample) has each path's βλ, or its mean given the stays, less α. The differences
    `by_state` (replicate, class, inspection + 1, state, column) are as `bins.running_sums` takes them. Column 0 counts.
    Each transition then has the shift d, d², and (α + d)² m / (α + m + 1), where m members have made it. The `extras`
    (replicate, sample, column) follow. A running sum of `by_outcome` (replicate, slot, column) gives each slot's sums.
    """
    replicates, transitions, samples = shifts.shape
    _, classes, boundaries, _, columns = by_state.shape
    inspections = boundaries - 1
    first_extra = 1 + COLUMNS_PER_TRANSITION * transitions
    # These are the transitions just before each inspection. What comes after the last one is never read.
    moves = np.zeros((boundaries, classes, transitions), np.int64)
    has_moves = np.zeros(boundaries, np.bool_)
    left = np.empty((classes, transitions), np.int64)
    row = np.ones(columns)
    for replicate in range(replicates):
        states_out = by_state[replicate]
        outcomes_out = by_outcome[replicate]
        for sample in range(samples):
            for member in range(len(members.first_row)):
                for j in range(transitions):
                    inspection = exits[replicate, members.first_row[member] + j, sample]
                    moves[inspection, members.class_of[member], j] += 1
                    has_moves[inspection] = True
            for j in range(transitions):
                shift = shifts[replicate, j, sample]
                row[COLUMNS_PER_TRANSITION * j + 1] = shift
                row[COLUMNS_PER_TRANSITION * j + 2] = shift * shift
                for c in range(classes):
                    left[c, j] = 0
            for column in range(first_extra, columns):
                row[column] = extras[replicate, sample, column - first_extra]

            # Each turn takes a run of inspections that all find the same outcome.
            begin = 0
            while begin < inspections:
                for j in range(transitions):
                    made = 0
                    for c in range(classes):
                        left[c, j] += moves[begin, c, j]
                        moves[begin, c, j] = 0
                        made += left[c, j]
                    rate = members.shape[j] + row[COLUMNS_PER_TRANSITION * j + 1]
                    row[COLUMNS_PER_TRANSITION * j + 3] = rate * rate * made / (members.shape[j] + made + 1)
                has_moves[begin] = False
                end = begin + 1
                while end < inspections and not has_moves[end]:
                    end += 1
                _add_by_state(members, left, row, begin, end, states_out)
                if len(slots.origin) > 0:
                    _add_by_outcome(slots, left, row, begin, end, outcomes_out)
                begin = end


@kernel
def add_outcomes(
    members: Members,
    slots: Slots,
    left: Integers,
    begin: Integers,
    end: Integers,
    rows: Floats,
    by_state: Floats,
    by_outcome: Floats,
) -> None:
    """Add `rows` (replicate, case, column) that are summed already, as `add_paths` adds those of single paths.

    In each case, the inspections from `begin` up to `end` find the outcome `left`.
    """
    for replicate in range(len(rows)):
        for case in range(len(left)):
            row = rows[replicate, case]
            _add_by_state(members, left[case], row, begin[case], end[case], by_state[replicate])
            if len(slots.origin) > 0:
                _add_by_outcome(slots, left[case], row, begin[case], end[case], by_outcome[replicate])
