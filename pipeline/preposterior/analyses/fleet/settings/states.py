"""Reads what a fleet's stages write about states: their labels and order, the moves between them, and their costs."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import TypeAdapter

from preposterior.arrays import Integers
from preposterior.errors import suggestion
from preposterior.fits.unit_model import Misread, StateLabel
from preposterior.model.chain import adjacency, reachability
from preposterior.model.component import Component
from preposterior.model.costs import ByState
from preposterior.records.sheet import label_key
from preposterior.study.checking import NotNegative, Problem, check, one_or_each, shown
from preposterior.study.components import MOST_STATES
from preposterior.study.states import States, ends_of

_COST = TypeAdapter[float](NotNegative)
_MOST_DIGITS = 9


@dataclass(frozen=True, kw_only=True)
class FitStates(States):
    """The states of a fit. They may be any labels, and are matched however they are spelt, as in a user's table."""

    # The results use these labels, which are listed by state.
    stored_labels: tuple[StateLabel, ...]
    # This has the state for the `label_key` of each way to write one. Messages list it, so it starts with the best.
    state_of: dict[str, int]
    # The study's own lists over the states may run either way.
    lists_start_with_worst: bool = True
    # Whether the study says which end is the best, and how the states lie between the ends, or its moves show it.
    knows_best: bool = True
    knows_order: bool = True

    @classmethod
    def of_component(cls, component: Component) -> Self:
        """Label a component's states by their numbers. Their names can be written too, and win over the numbers."""
        from_best = range(component.states - 1, -1, -1)
        state_of = {str(state): state for state in from_best}
        if component.state_names:
            state_of |= {label_key(component.state_names[state]): state for state in from_best}
        return cls(component.states, stored_labels=tuple(range(component.states)), state_of=state_of)

    @classmethod
    def of_moves(cls, moves: Sequence[str], listed: Sequence[object] | None, best: object = None) -> Self:
        """Take the states that are `listed`, or else those that the moves name.

        The `best` state shows which end of a list, or of the numbers, is the best. Without it, the more states a state
        can lead to, the better it is. That also puts in order any names that are not listed.
        """
        names = [str(label) for label in listed] if listed else _names_in(moves)
        if len(set(map(label_key, names))) < len(names) or len(names) > MOST_STATES:
            raise Problem(f"must be at most {MOST_STATES} different states.", "states")
        are_numbers = all(name.isascii() and name.isdigit() and len(name) <= _MOST_DIGITS for name in names)
        reach = _reachable_counts(names, moves)
        best_name = _best_name(best, names)
        if not listed and are_numbers:
            names.sort(key=int)
        elif not listed:
            distance = _moves_from(best_name, names, moves)
            names.sort(key=lambda name: (name != best_name, -reach[name], distance[name]))
        if best_name not in (None, names[0], names[-1]):
            raise Problem(f"is {shown(best)}, but must be at one end of the states {', '.join(names)}.", "best")

        starts_with_worst = reach[names[0]] < reach[names[-1]] if best_name is None else best_name == names[-1]
        by_state = names if starts_with_worst else names[::-1]
        labels = tuple(int(name) if are_numbers else name for name in by_state)
        state_of = {label_key(by_state[state]): state for state in reversed(range(len(by_state)))}
        if reach[by_state[-1]] < reach[by_state[0]]:
            raise Problem(
                f"is {by_state[-1]}, but the moves lead to that state from {by_state[0]} and never back.", "best"
            )
        return cls(
            len(labels),
            stored_labels=labels,
            state_of=state_of,
            lists_start_with_worst=starts_with_worst,
            knows_best=best_name is not None or reach[names[0]] != reach[names[-1]],
            knows_order=bool(listed) or are_numbers or _moves_give_order(names, moves, reach, best_name),
        )

    @property
    def best_remedy(self) -> str:
        """The sentence that asks which state is the best."""
        first, last = (
            json.dumps(label, ensure_ascii=False) for label in (self.stored_labels[-1], self.stored_labels[0])
        )
        return f"The moves do not show which state is the best. Set best = {first}, or best = {last} or another."

    def check_order(self, subject: str, *place: str) -> None:
        """Refuse something that rests on the order of the states, if the study leaves that open."""
        if not self.knows_order:
            labels = json.dumps(self.stored_labels[::-1], ensure_ascii=False)
            raise Problem(
                f"{subject} needs the states in order of wear, which the moves do not show. List them in the fit: "
                f"states = {labels}.",
                *place,
            )

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.state_of)

    def find(self, written: object) -> int | None:
        return self.state_of.get(label_key(written))

    def listed_pairs(self, arrows: Sequence[str], *place: str) -> list[tuple[int, int]]:
        """Return the source and the target of each `"from>to"` in the list at this place."""
        pairs = []
        for index, arrow in enumerate(arrows):
            ends = ends_of(arrow)
            if len(ends) != 2 or not all(ends):
                raise Problem(f'is {shown(arrow)}, but should be two states joined by >, as in "1>2".', *place, index)
            pair = (self.number(ends[0], *place, index), self.number(ends[1], *place, index))
            if pair in pairs:
                raise Problem(f"lists {arrow!r} more than once.", *place)
            pairs.append(pair)
        return pairs

    def cost_by_state(self, written: object, amount: TypeAdapter[float] = _COST) -> ByState:
        """Read the costs as a component's are read, or else as a list in the study's order."""
        if not isinstance(written, list):
            return super().cost_by_state(written, amount) or (0.0,) * self.count
        costs = one_or_each(written, lambda cost: check(amount, cost), "cost", self.count, "there are", "state")
        return costs if self.lists_start_with_worst else costs[::-1]


def read_misreads(written: object, states: FitStates, exact: Sequence[int]) -> tuple[Misread, ...]:
    """Read the key `misreads`.

    The neighbours are each adjacent pair both ways, from the best, apart from exact states.
    """
    if written is None:
        return ()
    if written in ("neighbours", "neighbors"):
        states.check_order("is neighbours, and so", "misreads")
        misreads = []
        for better in range(states.count - 1, 0, -1):
            if better not in exact and better - 1 not in exact:
                misreads += [Misread(better, better - 1), Misread(better - 1, better)]
        if not misreads:
            raise Problem("is neighbours, but no two adjacent states are both not exact.", "misreads")
        return tuple(misreads)
    if not isinstance(written, list) or not all(isinstance(arrow, str) for arrow in written):
        raise Problem(f'is {shown(written)}, but should be "neighbours", or a list such as ["2>1", "2>3"].', "misreads")
    misreads = [Misread(source, target) for source, target in states.listed_pairs(written, "misreads")]
    for index, misread in enumerate(misreads):
        if misread.source == misread.target:
            raise Problem("reads a state as itself, which is no misread.", "misreads", index)
        if misread.source in exact or misread.target in exact:
            raise Problem("has an exact state, which is always recorded rightly.", "misreads", index)
    return tuple(misreads)


def read_censored(written: Mapping[str, Sequence[object]], states: FitStates) -> tuple[tuple[int, ...], ...]:
    """Return the set of states that each reading in the key `censored` stands for."""
    for reading in written:
        if states.find(reading) is not None:
            raise Problem("is also a state of the model. Give the reading another name.", "censored", reading)
    return tuple(
        tuple(sorted({states.number(label, "censored", reading) for label in labels}))
        for reading, labels in written.items()
    )


def read_band_states(cut_count: int, states: FitStates, best: object, *, is_component: bool) -> tuple[int, ...]:
    """Return the state of each band of values, from the lowest. Unless they are a component's, it has their number."""
    if not cut_count:
        return ()
    if not is_component:
        return tuple(np.argsort(states.stored_labels).tolist())
    if cut_count + 1 != states.count:
        raise Problem(f"make {cut_count + 1} bands, but the component has {states.count} states.", "cuts")
    if best in (states.count, "high", "highest"):
        return tuple(range(states.count))
    if best in (1, "low", "lowest"):
        return tuple(range(states.count))[::-1]
    written = "is missing" if best is None else f"is {shown(best)}"
    raise Problem(
        f"{written}. Set best = 1 if the lowest values are the best, or best = {states.count} if the highest are.",
        "best",
    )


def _names_in(moves: Sequence[str]) -> list[str]:
    """Return the states that the moves name, in the order in which they first come, each in its last spelling."""
    spelling_of = {}
    for move in moves:
        for name in ends_of(move):
            spelling_of[label_key(name)] = name
    return list(spelling_of.values())


def _best_name(best: object, names: Sequence[str]) -> str | None:
    if best is None:
        return None
    for name in names:
        if label_key(name) == label_key(best):
            return name
    raise Problem(f"names {shown(best)}, which is not a state. {suggestion(str(best), names)}", "best")


def _moves_give_order(names: Sequence[str], moves: Sequence[str], reach: Mapping[str, int], best: str | None) -> bool:
    """Return whether the moves fix the order of the names: by what each can reach, or by joining only neighbours."""
    others = [reach[name] for name in names if name != best]
    join_only_neighbours = bool((np.abs(np.diff(_index_pairs(names, moves))) == 1).all())
    return len(set(others)) == len(others) or join_only_neighbours


def _moves_from(best: str | None, names: Sequence[str], moves: Sequence[str]) -> dict[str, int]:
    """Return how many moves it takes from the best state to each. They are all 0 if the best is not known."""
    if best is None:
        return dict.fromkeys(names, 0)
    has_move = adjacency(len(names), _index_pairs(names, moves))
    is_reached = np.array([name == best for name in names])
    distances = np.zeros(len(names), int)
    for _ in names:
        distances += ~is_reached
        is_reached |= is_reached @ has_move
    return dict(zip(names, distances.tolist(), strict=True))


def _reachable_counts(names: Sequence[str], moves: Sequence[str]) -> dict[str, int]:
    """Count the states that the moves can lead to from each."""
    reachable = reachability(len(names), _index_pairs(names, moves))
    return dict(zip(names, reachable.sum(axis=1).tolist(), strict=True))


def _index_pairs(names: Sequence[str], moves: Sequence[str]) -> Integers:
    """Return the indices (move, 2) among the names of each move's ends. One with an unknown state is refused later."""
    index_of = {label_key(name): index for index, name in enumerate(names)}
    pairs = []
    for move in moves:
        keys = [label_key(name) for name in ends_of(move)]
        if all(key in index_of for key in keys):
            pairs.append((index_of[keys[0]], index_of[keys[-1]]))
    return np.array(pairs, np.int64).reshape(-1, 2)
