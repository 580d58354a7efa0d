"""Reads what a study writes over a component's states: moves, tables of probabilities, and costs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, TypeAdapter

from preposterior.errors import suggestion
from preposterior.model.costs import ByState, Probabilities, Readings
from preposterior.study.checking import NotNegative, Number, Problem, check, shown, within, written_as

Probability = Annotated[Number, Field(ge=0, le=1)]
# A cost is a number, or a table by state.
WrittenCost = Annotated[object, written_as(float | dict[str, float])]
WrittenState = Annotated[object, written_as(str | int)]
_COST = TypeAdapter[float](NotNegative)
ANY_AMOUNT = TypeAdapter[float](Number)
# A row of probabilities may miss 1 by this much, which is rounding.
_ROUNDING = 1e-9


def ends_of(pair: str) -> list[str]:
    """Split `"from>to"` at its arrow, which may also be written `->` or `→`."""
    return [end.strip() for end in pair.replace("->", ">").replace("→", ">").split(">")]


@dataclass(frozen=True)
class States:
    """The states of one component, from the worst. A state is written by its name, or else by its number from 0."""

    count: int
    names: tuple[str, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        return self.names or tuple(map(str, range(self.count)))

    def find(self, written: object) -> int | None:
        """Return the number of a state, or None if there is no such state. Names win over numbers."""
        if isinstance(written, bool) or not isinstance(written, str | int):
            return None
        text = str(written)
        if text in self.names:
            return self.names.index(text)
        if text in map(str, range(self.count)):
            return int(text)
        return None

    def number(self, written: object, *place: str | int) -> int:
        """Return the number of the state that is written at this place, or raise a Problem."""
        state = self.find(written)
        if state is None:
            raise Problem(
                f"names {shown(written)}, which is not a state. {suggestion(str(written), self.labels)}", *place
            )
        return state

    def pairs(self, table: Mapping[str, object]) -> Iterator[tuple[str, int, int]]:
        """Yield each key of a table of `"from>to"`, with its two states."""
        earlier_keys: dict[tuple[int, int], str] = {}
        for key in table:
            with within(key):
                source, target = map(self.number, self._two_ends(key))
                if (source, target) in earlier_keys:
                    raise Problem(f"is the same as {earlier_keys[source, target]!r}. Give it once.")
            earlier_keys[source, target] = key
            yield key, source, target

    def _two_ends(self, pair: str) -> list[str]:
        for name in self.names:
            if ends_of(name) != [name]:
                raise Problem(
                    f"cannot be read, since the state {name!r} has > or an outer space in its name. Rename it."
                )
        ends = ends_of(pair)
        if len(ends) != 2 or not all(ends):
            raise Problem(f'should be two states joined by >, as in "{self.labels[-1]}>{self.labels[-2]}".')
        return ends

    def cost_by_state(self, written: object, amount: TypeAdapter[float] = _COST) -> ByState:
        """Read a number for all the states, or a table in which the unlisted states cost nothing."""
        if written is None:
            return ()
        if not isinstance(written, dict):
            return (check(amount, written) + 0.0,) * self.count
        costs: dict[int, float] = {}
        for label, cost in written.items():
            with within(label):
                state = self.number(label)
                if state in costs:
                    raise Problem("is a state that this table has already. Give it once.")
                costs[state] = check(amount, cost) + 0.0
        return tuple(costs.get(state, 0.0) for state in range(self.count))

    def unlisted(self, written: object) -> list[int]:
        """Return the states that a table by state leaves out. A number leaves out none."""
        listed = set(map(self.number, written)) if isinstance(written, dict) else range(self.count)
        return [state for state in range(self.count) if state not in listed]

    def probabilities(self, table: Mapping[str, float]) -> Probabilities:
        """Read a table of `"from>to" = probability`, in which what a row leaves unlisted stays put."""
        listed = {(source, target): table[key] for key, source, target in self.pairs(table)}
        return self._completed(listed, self.count)

    def readings(self, table: Mapping[str, float]) -> Readings:
        """Read a table of `"state>reading" = probability`, in which what a row leaves unlisted reads as itself.

        A reading that is not a state has a name of its own, and a row with one must add up to 1. The readings
        that can never be given are left out.
        """
        names = list(self.labels)
        listed: dict[tuple[int, int], float] = {}
        for key, probability in sorted(table.items()):
            with within(key):
                state_text, reading_text = self._two_ends(key)
                state = self.number(state_text)
                reading = self.find(reading_text)
                if reading is None:
                    if reading_text not in names:
                        names.append(reading_text)
                    reading = names.index(reading_text)
                if (state, reading) in listed:
                    raise Problem("repeats another key of this table. Give it once.")
            listed[state, reading] = probability
        rows = self._completed(listed, len(names))
        possible = [reading for reading in range(len(names)) if any(row[reading] for row in rows)]
        return Readings(
            tuple(names[reading] for reading in possible),
            tuple(tuple(row[reading] for reading in possible) for row in rows),
        )

    def _completed(self, listed: Mapping[tuple[int, int], float], columns: int) -> Probabilities:
        """Give each state's own column the probability that its row leaves over."""
        rows = []
        for state in range(self.count):
            row = [listed.get((state, column), 0.0) + 0.0 for column in range(columns)]
            total = math.fsum(row)
            falls_short = total < 1 - _ROUNDING
            has_own_reading = any((state, column) in listed for column in range(self.count, columns))
            if total > 1 + _ROUNDING or (falls_short and ((state, state) in listed or has_own_reading)):
                reason = "has a reading that is no state. Name the other readings too"
                limit = f"exactly 1, since it {reason if has_own_reading else 'lists the state itself'}"
                limit = limit if falls_short else "at most 1"
                raise Problem(
                    f"has probabilities from {self.labels[state]!r} that add up to {total:.10g}, "
                    f"but they must add up to {limit}."
                )
            if falls_short:
                row[state] = 1 - total
            rows.append(tuple(row))
        return tuple(rows)
