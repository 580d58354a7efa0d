"""The states of a Markov chain, and moves between them, as a study writes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from preposterior.errors import suggestion
from preposterior.model.chain import Pairs
from preposterior.model.component import Component
from preposterior.records.panel import label_key
from preposterior.study.checking import Problem, shown
from preposterior.study.components import MOST_STATES


def _ends(move: str) -> list[str]:
    return [end.strip() for end in move.replace("->", ">").replace("→", ">").split(">")]


@dataclass(frozen=True)
class States:
    """`labels` run from the best state. `keys` has the position of each way to write one, by `label_key`."""

    labels: tuple[str | int, ...]
    keys: dict[str, int]

    @classmethod
    def of_component(cls, component: Component) -> Self:
        numbers = range(component.states - 1, -1, -1)
        names = {label_key(name): i for i, name in enumerate(reversed(component.state_names))}
        return cls(tuple(numbers), {str(number): i for i, number in enumerate(numbers)} | names)

    @classmethod
    def listed(cls, given: Sequence[object] | None, moves: Sequence[str]) -> Self:
        """If none are given: numbers in rising order, unless every move falls, and names as the moves meet them."""
        names = (
            [str(each) for each in given]
            if given
            else list({label_key(x): x for move in moves for x in _ends(move)}.values())
        )
        whole = all(name.isascii() and name.isdigit() and len(name) < 10 for name in names)
        if whole and not given:
            names.sort(key=int, reverse=all(int(_ends(move)[0]) > int(_ends(move)[-1]) for move in moves))
        keys = {label_key(name): i for i, name in enumerate(names)}
        if len(keys) < len(names) or len(names) > MOST_STATES:
            raise Problem(f"must be at most {MOST_STATES} different states.")
        return cls(tuple(int(name) if whole else name for name in names), keys)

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
