"""Sets of like components, and the outcomes in which an inspection of all their states can find them."""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.lifecycle.paths import Clock, Group
from preposterior.model.component import Component, like_positions
from preposterior.structure.survey import survey
from preposterior.structure.symmetry import roles

if TYPE_CHECKING:
    from preposterior.lifecycle.levels import Levels

MOST_LISTED = 2**18
_STATES_PER_BATCH = 2**21


@dataclass(frozen=True)
class LikeSet:
    """Components that share their rates, in name order. A component that is like no other is a set of one.

    `class_of` numbers each member's class. The members of a class can change places without changing the inspection.
    """

    members: Group
    class_of: tuple[int, ...]

    @property
    def model(self) -> Component:
        """The first member, whose states and priors are those of all."""
        return self.members[0]

    @property
    def class_sizes(self) -> Integers:
        return np.bincount(self.class_of)

    @property
    def outcome_count(self) -> int:
        """The number of ways to share out each class among the states."""
        transitions = self.model.states - 1
        return math.prod(math.comb(size + transitions, transitions) for size in self.class_sizes.tolist())


def is_at_levels(clock: Clock) -> TypeGuard["Levels"]:
    """Tell the kind of a clock without importing `Levels`, whose kernels would then be in the key of every job."""
    return clock.dimension == "level"


@lru_cache(maxsize=8)
def sets_in(clock: "Levels") -> tuple[LikeSet, ...]:
    """Return the sets of all of a system's components."""
    role_of = roles(clock.system)
    sets = []
    for positions in like_positions(clock.components):
        members = tuple(clock.components[position] for position in positions)
        classes: dict[Hashable, int] = {}
        sets.append(LikeSet(members, tuple(classes.setdefault(role_of[each.name], len(classes)) for each in members)))
    return tuple(sets)


class LikeOutcomes(NamedTuple):
    """All the outcomes of a set, in the order of their numbers. The kernel's `Slots` explains the other fields."""

    left: Integers  # (outcome, class, transition): how many members have made the transition
    terms: Integers
    begin: Integers
    end: Integers
    origin: Integers

    @property
    def slot_count(self) -> int:
        """An outcome that can be found has a slot for each such inspection, and one more. The rest share slot 0."""
        return 1 + int((self.end - self.begin + 1)[self.end > self.begin].sum())

    @property
    def most_at_once(self) -> int:
        """The most outcomes that any one inspection can find."""
        changes = np.bincount(self.begin, minlength=self.end.max() + 1) - np.bincount(self.end)
        return int(changes.cumsum().max())

    def contents(self) -> tuple[Integers, Integers, Integers]:
        """Return the outcome, the inspection and the slot of each thing that can be found."""
        lengths = self.end - self.begin
        outcome = np.repeat(np.arange(len(lengths)), lengths)
        inspection = np.arange(len(outcome)) - (lengths.cumsum() - self.end)[outcome]
        return outcome, inspection, self.origin[outcome] + inspection


@lru_cache(maxsize=8)
def like_outcomes(like: LikeSet, clock: Clock) -> LikeOutcomes:
    """List the outcomes of a set that has no more than `MOST_LISTED`, with the inspections that can find each."""
    left, terms = _listed(tuple(like.class_sizes.tolist()), like.model.states - 1)
    begin = np.zeros(len(left), np.int64)
    end = np.full(len(left), len(clock.points))
    if is_at_levels(clock) and survey(clock.system).monotone:
        begin, end = _levels_that_can_find(like, clock, left, terms)
    is_possible = end > begin
    begin, end = begin * is_possible, end * is_possible
    lengths = (end - begin + 1) * is_possible
    origin = (1 + lengths.cumsum() - lengths - begin) * is_possible
    return LikeOutcomes(left, terms, begin, end, origin)


@lru_cache(maxsize=8)
def _listed(class_sizes: tuple[int, ...], transitions: int) -> tuple[Integers, Integers]:
    """Return `left` and `terms`. A class's counts rise with the transition, and are numbered as combinations are."""
    terms = np.zeros((len(class_sizes), transitions, max(class_sizes) + 1), np.int64)
    counts_by_class = []
    stride = 1
    for c, size in enumerate(class_sizes):
        for j in range(transitions):
            terms[c, j, : size + 1] = [stride * math.comb(made + j, j + 1) for made in range(size + 1)]
        counts = np.array(list(itertools.combinations_with_replacement(range(size + 1), transitions)))
        counts_by_class.append(counts[np.lexsort(counts.T)])
        stride *= len(counts)
    numbers = np.unravel_index(np.arange(stride), [len(counts) for counts in counts_by_class], order="F")
    left = np.stack([counts[number] for counts, number in zip(counts_by_class, numbers, strict=True)], axis=1)
    return left, terms


def _levels_that_can_find(like: LikeSet, clock: "Levels", left: Integers, terms: Integers) -> tuple[Integers, Integers]:
    """Return the range of the falling levels at which a monotone system can be found with each outcome.

    It must be at the level once the other components have failed. And with those new, it must have been above the
    level in this outcome or in one that is a step before it.
    """
    system = clock.system
    with_others_failed = np.concatenate([*_system_levels(like, clock, left, 0 * system.best)])
    with_others_new = np.concatenate([*_system_levels(like, clock, left, system.best)])
    before = with_others_new.copy()
    can_step_back = np.diff(left, axis=2, prepend=0) > 0
    for c, j in np.ndindex(left.shape[1:]):
        later = np.flatnonzero(can_step_back[:, c, j])
        made = left[later, c, j]
        earlier = later - terms[c, j, made] + terms[c, j, made - 1]
        before[later] = np.maximum(before[later], with_others_new[earlier])
    rising = -clock.thresholds
    return np.searchsorted(rising, -before, "right"), np.searchsorted(rising, -with_others_failed, "right")


def _system_levels(like: LikeSet, clock: "Levels", left: Integers, others: Integers) -> Iterator[Floats]:
    """Yield φ for each batch of outcomes, with the other components in these states."""
    class_of = np.array(like.class_of)
    place_in_class = np.array([like.class_of[:k].count(c) for k, c in enumerate(like.class_of)])
    columns = [clock.system.names.index(member.name) for member in like.members]
    for batch in np.array_split(left, 1 + len(left) * len(others) // _STATES_PER_BATCH):
        states = np.tile(others, (len(batch), 1))
        states[:, columns] = (batch[:, class_of] <= place_in_class[:, None]).sum(axis=2)
        yield clock.system.evaluate(states)
