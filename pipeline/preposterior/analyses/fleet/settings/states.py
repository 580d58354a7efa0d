"""Reads what a fleet's stages write about states: their labels and order, the moves between them, and their costs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import TypeAdapter

from preposterior.analyses.fleet.matrices import reachability
from preposterior.analyses.fleet.model import StateLabel
from preposterior.analyses.fleet.records.readings import label_key
from preposterior.errors import suggestion
from preposterior.model.component import Component
from preposterior.model.costs import ByState
from preposterior.study.checking import NotNegative, Problem, check, one_or_each, shown, within
from preposterior.study.components import MOST_STATES
from preposterior.study.states import ends_of

_COST = TypeAdapter[float](NotNegative)
_MOST_DIGITS = 9


@dataclass(frozen=True)
class StateLabels:
    """The ways in which a study and its records write the states of a fit, which are numbered from 0, the worst.

    A fit's states may be any labels, and are matched however they are spelt, since they come from a user's table.
    """

    # The results use these labels, which are listed by state.
    labels: tuple[StateLabel, ...]
    # This has the state for the `label_key` of each way to write one. Messages list it, so it starts with the best.
    state_of: dict[str, int]
    # The study's own lists over the states may run either way.
    lists_start_with_worst: bool

    @classmethod
    def of_component(cls, component: Component) -> Self:
        """Label a component's states by their numbers. Their names can be written too, and win over the numbers."""
        from_best = range(component.states - 1, -1, -1)
        state_of = {str(state): state for state in from_best}
        if component.state_names:
            state_of |= {label_key(component.state_names[state]): state for state in from_best}
        return cls(tuple(range(component.states)), state_of, lists_start_with_worst=True)

    @classmethod
    def of_moves(cls, moves: Sequence[str], listed: Sequence[object] | None) -> Self:
        """Take the states that are `listed`, or else those that the moves name.

        The more states a state can lead to, the better it is. That shows which end of a list, or of the numbers, is the
        best. It also puts in order any names that are not listed.
        """
        names = [str(label) for label in listed] if listed else _names_in(moves)
        if len(set(map(label_key, names))) < len(names) or len(names) > MOST_STATES:
            raise Problem(f"must be at most {MOST_STATES} different states.")
        are_numbers = all(name.isascii() and name.isdigit() and len(name) <= _MOST_DIGITS for name in names)
        reach = _reachable_counts(names, moves)
        if not listed and are_numbers:
            names.sort(key=int)
        elif not listed:
            names.sort(key=lambda name: -reach[name])

        starts_with_worst = reach[names[0]] < reach[names[-1]]
        by_state = names if starts_with_worst else names[::-1]
        labels = tuple(int(name) if are_numbers else name for name in by_state)
        state_of = {label_key(by_state[state]): state for state in reversed(range(len(by_state)))}
        return cls(labels, state_of, starts_with_worst)

    def state(self, label: object, *place: str | int) -> int:
        """Return the state that is written at this place, or raise a Problem."""
        if label_key(label) not in self.state_of:
            hint = suggestion(str(label), self.state_of)
            raise Problem(f"names {shown(label)}, which is not a state. {hint}", *place)
        return self.state_of[label_key(label)]

    def pairs(self, arrows: Sequence[str], *place: str) -> list[tuple[int, int]]:
        """Return the source and the target of each `"from>to"` in the list at this place."""
        pairs = []
        for index, arrow in enumerate(arrows):
            ends = ends_of(arrow)
            if len(ends) != 2 or not all(ends):
                raise Problem(f'is {shown(arrow)}, but should be two states joined by >, as in "1>2".', *place, index)
            source = self.state(ends[0], *place, index)
            target = self.state(ends[1], *place, index)
            if (source, target) in pairs:
                raise Problem(f"lists {arrow!r} more than once.", *place)
            pairs.append((source, target))
        return pairs

    def cost_by_state(self, written: object) -> ByState:
        """Read one cost for all the states, a list in the study's order, or a table in which the rest are free."""
        count = len(self.labels)
        if written is None:
            return (0.0,) * count
        if not isinstance(written, dict):
            costs = one_or_each(written, lambda cost: check(_COST, cost), "cost", count, "there are", "state")
            return costs if self.lists_start_with_worst else costs[::-1]
        cost_of = {}
        for label, cost in written.items():
            with within(label):
                cost_of[self.state(label)] = check(_COST, cost)
        return tuple(cost_of.get(state, 0.0) for state in range(count))


def _names_in(moves: Sequence[str]) -> list[str]:
    """Return the states that the moves name, in the order in which they first come, each in its last spelling."""
    spelling_of = {}
    for move in moves:
        for name in ends_of(move):
            spelling_of[label_key(name)] = name
    return list(spelling_of.values())


def _reachable_counts(names: Sequence[str], moves: Sequence[str]) -> dict[str, int]:
    """Count the states that the moves can lead to from each. A move with an unknown state is refused later."""
    index_of = {label_key(name): index for index, name in enumerate(names)}
    pairs = []
    for move in moves:
        keys = [label_key(name) for name in ends_of(move)]
        if all(key in index_of for key in keys):
            pairs.append((index_of[keys[0]], index_of[keys[-1]]))
    reachable = reachability(len(names), np.array(pairs, np.int64).reshape(-1, 2))
    return dict(zip(names, reachable.sum(axis=1).tolist(), strict=True))
