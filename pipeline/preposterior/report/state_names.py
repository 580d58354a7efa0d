"""The names of states, and the names that they give to moves, such as `worn>failed`.

A store labels states and moves by number. The move from state 1 to state 0 is `1>0` in a fit, and transition 1 in the
other analyses. Names replace the numbers only in what a person reads, and never in a store or a CSV file.
"""

import itertools
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from xarray import DataArray, Dataset

from preposterior.caveats import Caveat
from preposterior.report.selection import sweep_dimensions
from preposterior.report.wording import full_text, label_texts, truncate

# The dimensions whose labels are text with a numbered move in it, such as `1>0` or `rate 1>0 (group a)`.
_MOVE_DIMENSIONS = ("move", "outcome", "misreading", "parameter")
_NUMBERED_MOVE = re.compile(r"(?<![\w>.])(\d+)>(\d+)(?![\w>])")


@dataclass(frozen=True)
class ComponentStates:
    """The names of one component's states, by their numbers as text. It is empty if the states have no names."""

    names: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, numbers: Sequence[str], names: Sequence[str]) -> Self:
        """Pair states with their names. A store pads with empty names, and gives unnamed states their numbers."""
        name_of = {number: name for number, name in zip(numbers, names, strict=True) if name}
        if all(name == number for number, name in name_of.items()):
            return cls()
        return cls(name_of)

    def state(self, state: object) -> str:
        """Write a state by its name, or else by its number."""
        number = full_text(state)
        return self.names.get(number, number)

    def transition(self, transition: object) -> str | None:
        """Name transition j, which leads from state j to state j − 1. Return None if those have no names."""
        origin = full_text(transition)
        if origin not in self.names:
            return None
        return self._move(origin, str(int(origin) - 1))

    def rate(self, transition: object, length: int | None = None) -> str:
        """Name the rate of a transition by its move, as in `worn>failed`, or else by its numbers, as in `state 1 to 0`.

        A name of more than `length` characters is shortened in both its states.
        """
        move = self.transition(transition)
        if move is None:
            origin = int(full_text(transition))
            return f"state {origin} to {origin - 1}"
        if length is None or len(move) <= length:
            return move
        short_names = {number: truncate(name, (length - 1) // 2) for number, name in self.names.items()}
        return ComponentStates(short_names).rate(transition)

    def rename_moves(self, text: str) -> str:
        """Replace each numbered move in a text by its name, so that `rate 1>0` becomes `rate worn>failed`."""
        return _NUMBERED_MOVE.sub(lambda move: self._move(move[1], move[2]) or move[0], text)

    def moves_in_prose(self, text: str) -> str:
        """Name each numbered move in a label, or else put it in words, as in `1 to 0`."""
        return _NUMBERED_MOVE.sub(r"\1 to \2", self.rename_moves(text))

    def _move(self, origin: str, target: str) -> str | None:
        if origin not in self.names or target not in self.names:
            return None
        return f"{self.names[origin]}>{self.names[target]}"


@dataclass(frozen=True)
class StateNames:
    """The names of the states throughout one store. They may differ between its components, and between its cells.

    Attributes:
        dimensions: The dimensions along which the names may differ.
        states_by_labels: The states at each combination of those dimensions' labels.
        swept: The store's swept parameters. Their labels are never moves, whatever the parameters are called.
    """

    dimensions: tuple[str, ...] = ()
    states_by_labels: Mapping[tuple[str, ...], ComponentStates] = field(default_factory=dict)
    swept: tuple[str, ...] = ()

    @classmethod
    def of(cls, results: Dataset) -> Self:
        """Read the names from the coordinate `state_name`, or else from the attribute `state_names`.

        Only a store with a dimension `state` has the coordinate, and only that can have names which are swept.
        """
        swept = tuple(sweep_dimensions(results))
        coordinate = results.coords.get("state_name")
        if coordinate is not None and "state" in coordinate.dims:
            dimensions = tuple(str(dimension) for dimension in coordinate.dims if dimension != "state")
            return cls(dimensions, _read_coordinate(coordinate, dimensions), swept)

        states_of = _read_attribute(results)
        if "component" in results.coords:
            components = [full_text(label) for label in results["component"].values.flat]
            return cls(("component",), {(name,): states_of.get(name, ComponentStates()) for name in components}, swept)
        return cls((), {(): states_of.get(_fitted_component(results), ComponentStates())}, swept)

    def at(self, labels: Mapping[str, str]) -> ComponentStates:
        """Return the states at some labels. Where the labels leave a choice between different names, there are none."""
        if all(dimension in labels for dimension in self.dimensions):
            combination = tuple(labels[dimension] for dimension in self.dimensions)
            return self.states_by_labels.get(combination, ComponentStates())
        candidates = [
            states for combination, states in self.states_by_labels.items() if self._agrees(combination, labels)
        ]
        if candidates and all(states == candidates[0] for states in candidates):
            return candidates[0]
        return ComponentStates()

    def within(self, selected: Dataset | DataArray) -> ComponentStates:
        """Return the states of the one component and cell that have been selected from the store."""
        return self.at(selected_labels(selected))

    def move_label(self, dimension: str, label: str, labels: Mapping[str, str]) -> str | None:
        """Write a dimension's label by its move's name, at the other `labels`. Return None if there is no such name."""
        if dimension in self.swept:
            return None
        if dimension == "transition":
            return self.at(labels).transition(label)
        if dimension in _MOVE_DIMENSIONS:
            renamed = self.at(labels).rename_moves(label)
            return None if renamed == label else renamed
        return None

    def column_label(self, dimension: str, label: str, labels: Mapping[str, str]) -> str | None:
        """Write a column's label by the name of its move, or of a component's state. Return None if it has none."""
        if dimension == "state" and "component" in self.dimensions and dimension not in self.swept:
            return self.at(labels).names.get(label)
        return self.move_label(dimension, label, labels)

    def labels_named(self, dimension: str, labels: Sequence[str], name: str) -> list[str]:
        """Return those of a dimension's labels that are shown as this name for some component or cell."""
        places = [dict(zip(self.dimensions, combination, strict=True)) for combination in self.states_by_labels]
        return [label for label in labels if any(self.move_label(dimension, label, place) == name for place in places)]

    def reworded(self, phrase: Caveat) -> str | None:
        """Return a phrase of a warning by the names of its states, if it is a state, a move or a rate."""
        if phrase.kind == "state":
            return self.at({}).state(phrase.fact("label"))
        if phrase.kind == "move":
            return self.at({}).moves_in_prose(str(phrase))
        if phrase.kind != "rate":
            return None
        move = self.at({"component": phrase.fact("component")}).transition(phrase.fact("transition"))
        name = move or f"of leaving state {phrase.fact('transition')}"
        return f"the rate {name} of {phrase.fact('component')}"

    def _agrees(self, combination: tuple[str, ...], labels: Mapping[str, str]) -> bool:
        pairs = zip(self.dimensions, combination, strict=True)
        return all(labels.get(dimension, label) == label for dimension, label in pairs)


def selected_labels(selected: Dataset | DataArray) -> dict[str, str]:
    """Return the label of each coordinate that has only one."""
    return {str(name): full_text(labels) for name, labels in selected.coords.items() if labels.size == 1}


def _read_coordinate(state_name: DataArray, dimensions: tuple[str, ...]) -> dict[tuple[str, ...], ComponentStates]:
    numbers = label_texts(state_name, "state")
    combinations = itertools.product(*(label_texts(state_name, dimension) for dimension in dimensions))
    rows = state_name.transpose(*dimensions, "state").values.reshape(-1, len(numbers)).tolist()
    return {labels: ComponentStates.of(numbers, names) for labels, names in zip(combinations, rows, strict=True)}


def _read_attribute(results: Dataset) -> dict[str, ComponentStates]:
    """Return the states of each of the study's components that names them. The attribute lists them from state 0."""
    states_of = {}
    for component, names in json.loads(results.attrs.get("state_names", "{}")).items():
        numbers = [str(number) for number in range(len(names))]
        states_of[component] = ComponentStates.of(numbers, names)
    return states_of


def _fitted_component(results: Dataset) -> str:
    """Look up the `component` of this stage's `fit` in the stored study. It is empty if there is none."""
    stages = json.loads(results.attrs.get("study", "{}")).get("stages", {})
    if not stages:
        return ""
    stage = list(stages.values())[results.attrs["position"]]
    fit = stages.get(str(stage.get("fit", "")), {})
    return str(fit.get("component", ""))


def state_text(results: Dataset, state: object) -> str:
    """Write a state by its name, or else by its number. Only the states of a component have names."""
    return StateNames.of(results).within(results).state(state)


def move_text(results: Dataset, move: object) -> str:
    """Put a move such as `3>2` into words, as in `new to used`."""
    return " to ".join(state_text(results, state) for state in full_text(move).split(">"))
