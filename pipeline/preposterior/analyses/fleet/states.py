"""The states of a Markov chain, and moves between them, as a study writes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from preposterior.analyses.fleet.chain import MarkovChain, Pairs
from preposterior.analyses.fleet.records import label_key
from preposterior.errors import suggestion
from preposterior.model.component import Component
from preposterior.study.checking import Problem, shown
from preposterior.study.components import MOST_STATES


def _ends(move: str) -> list[str]:
    return [end.strip() for end in move.replace("->", ">").replace("→", ">").split(">")]


def _reach(names: Sequence[str], moves: Sequence[str]) -> list[int]:
    """How many states each can lead to. The better a state, the more."""
    keys = [label_key(name) for name in names]
    ends = ([label_key(end) for end in _ends(move)] for move in moves)
    pairs = tuple((keys.index(each[0]), keys.index(each[-1])) for each in ends if set(each) <= set(keys))
    counts: list[int] = MarkovChain(tuple(keys), pairs).reach().sum(axis=1).tolist()
    return counts


@dataclass(frozen=True)
class States:
    """`labels` run from the best state. `keys` has the position of each way to write one, by `label_key`.

    The study's own lists over the states run the other way if they are `worst_first`.
    """

    labels: tuple[str | int, ...]
    keys: dict[str, int]
    worst_first: bool

    @classmethod
    def of_component(cls, component: Component) -> Self:
        numbers = range(component.states - 1, -1, -1)
        names = {label_key(name): i for i, name in enumerate(reversed(component.state_names))}
        return cls(tuple(numbers), {str(number): i for i, number in enumerate(numbers)} | names, worst_first=True)

    @classmethod
    def listed(cls, given: Sequence[object] | None, moves: Sequence[str]) -> Self:
        """The moves show which end of a list, or of the numbers, is the best. They also put unlisted names in order."""
        names = list(map(str, given or {label_key(x): x for move in moves for x in _ends(move)}.values()))
        if len(set(map(label_key, names))) < len(names) or len(names) > MOST_STATES:
            raise Problem(f"must be at most {MOST_STATES} different states.")
        whole = all(name.isascii() and name.isdigit() and len(name) < 10 for name in names)
        reach = dict(zip(names, _reach(names, moves), strict=True))
        if not given:
            names.sort(key=lambda name: int(name) if whole else -reach[name])
        worst_first = reach[names[0]] < reach[names[-1]]
        names = names[::-1] if worst_first else names
        keys = {label_key(name): i for i, name in enumerate(names)}
        return cls(tuple(int(name) if whole else name for name in names), keys, worst_first)

    def position(self, label: object, *place: str | int) -> int:
        if label_key(label) not in self.keys:
            raise Problem(f"names {shown(label)}, which is not a state. {suggestion(str(label), self.keys)}", *place)
        return self.keys[label_key(label)]

    def pairs(self, moves: Sequence[str], *place: str) -> Pairs:
        found: list[tuple[int, int]] = []
        for i, move in enumerate(moves):
            if len(ends := _ends(move)) != 2 or not all(ends):
                raise Problem(f'is {shown(move)}, but should be two states joined by >, as in "1>2".', *place, i)
            found.append((self.position(ends[0], *place, i), self.position(ends[1], *place, i)))
            if found[-1] in found[:-1]:
                raise Problem(f"lists {move!r} more than once.", *place)
        return tuple(found)
