"""Puts a cached result in the order of the study file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from preposterior.engine.protocol import Label, Result, Variable
from preposterior.engine.stage import View


@dataclass(frozen=True)
class Arrangement:
    """Keeps these labels of some dimensions, in this order, and turns the `single` dimensions into scalars."""

    order: tuple[tuple[str, tuple[Label, ...]], ...]
    single: tuple[str, ...] = ()
    state_names: tuple[tuple[str, ...], ...] = ()

    def __call__(self, result: Result, /) -> Result:
        labels, variables, coordinates = dict(result.labels), result.variables, dict(result.coordinates)
        for dimension, wanted in self.order:
            if wanted != labels[dimension]:
                position = {label: i for i, label in enumerate(labels[dimension])}
                variables = take(variables, dimension, [position[label] for label in wanted])
                labels[dimension] = wanted
        for dimension in self.single:
            variables = take(variables, dimension, 0)
            coordinates[dimension] = Variable((), np.array(labels.pop(dimension)[0]))
        if self.state_names and "state" in labels:
            padded = [[*names, *[""] * (len(labels["state"]) - len(names))] for names in self.state_names]
            coordinates["state_name"] = Variable(("component", "state"), np.array(padded))
        return Result(labels, variables, coordinates, result.warnings)


@dataclass(frozen=True)
class InTurn:
    views: tuple[View, ...]

    def __call__(self, result: Result, /) -> Result:
        for view in self.views:
            result = view(result)
        return result


def take(variables: Mapping[str, Variable], dimension: str, index: int | list[int]) -> dict[str, Variable]:
    taken = dict(variables)
    for name, (dimensions, values) in variables.items():
        if dimension in dimensions:
            left = tuple(each for each in dimensions if each != dimension or isinstance(index, list))
            taken[name] = Variable(left, np.asarray(values.take(index, dimensions.index(dimension))))
    return taken


@dataclass(frozen=True)
class Noted:
    """A view that adds what is not in the key: the states' names, and the reader's notes, which name rows."""

    notes: tuple[str, ...]
    state_names: tuple[str, ...] = ()
    dimension: str = "state"

    def __call__(self, result: Result, /) -> Result:
        names = {"state_name": Variable((self.dimension,), np.array(self.state_names))} if self.state_names else {}
        return replace(result, coordinates={**result.coordinates, **names}, warnings=(*self.notes, *result.warnings))
