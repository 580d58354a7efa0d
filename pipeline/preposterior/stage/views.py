"""The views that several analyses use. A view changes a cached result cheaply, as it is stored."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

import numpy as np

from preposterior.caveats import Caveat
from preposterior.engine.protocol import Label, Result, Variable
from preposterior.engine.stage import View, takes_stacks
from preposterior.key_marks import OUTSIDE_KEY


@dataclass(frozen=True)
class Arrangement:
    """Puts a result in the order of the study file.

    It keeps the labels in `order` of some dimensions, and turns the `single` dimensions into scalar coordinates.
    `state_names` has the names of each component's states, in the order of the components.
    """

    order: tuple[tuple[str, tuple[Label, ...]], ...] = ()
    single: tuple[str, ...] = ()
    state_names: tuple[tuple[str, ...], ...] = ()

    takes_stacks: ClassVar[bool] = True

    def __call__(self, result: Result, /) -> Result:
        labels = dict(result.labels)
        variables = result.variables
        coordinates = dict(result.coordinates)
        for dimension, wanted_labels in self.order:
            if wanted_labels != labels[dimension]:
                position = {label: i for i, label in enumerate(labels[dimension])}
                variables = take(variables, dimension, [position[label] for label in wanted_labels])
                labels[dimension] = wanted_labels
        for dimension in self.single:
            variables = take(variables, dimension, 0)
            only_label = labels.pop(dimension)[0]
            coordinates[dimension] = Variable((), np.array(only_label))
        if self.state_names and "state" in labels:
            width = len(labels["state"])
            padded = [names + ("",) * (width - len(names)) for names in self.state_names]
            coordinates["state_name"] = Variable(("component", "state"), np.array(padded))
        return Result(labels, variables, coordinates, result.warnings)


@dataclass(frozen=True)
class InTurn:
    """Applies several views, from the first to the last."""

    views: tuple[View, ...]

    def __call__(self, result: Result, /) -> Result:
        for view in self.views:
            result = view(result)
        return result


@dataclass(frozen=True)
class Noted:
    """Adds what is in no key: the notes of the reader of a table, and the names of the states along `dimension`."""

    notes: tuple[Caveat, ...]
    state_names: tuple[str, ...] = ()
    dimension: str = "state"

    def __call__(self, result: Result, /) -> Result:
        coordinates = dict(result.coordinates)
        if self.state_names:
            coordinates["state_name"] = Variable((self.dimension,), np.array(self.state_names))
        return replace(result, coordinates=coordinates, warnings=(*self.notes, *result.warnings))


@dataclass(frozen=True)
class CountedFrom:
    """Adds the date or year from which times are counted. It is empty if that is each unit's last record."""

    moment: str

    def __call__(self, result: Result, /) -> Result:
        return replace(result, variables={**result.variables, "counted_from": Variable((), np.array(self.moment))})


@dataclass(frozen=True)
class Warned:
    """Applies a cell's own view, if it has one, and then adds warnings about the study's settings."""

    view: View | None
    warnings: Annotated[tuple[Caveat, ...], OUTSIDE_KEY]

    @property
    def takes_stacks(self) -> bool:
        return takes_stacks(self.view)

    def __call__(self, result: Result, /) -> Result:
        if self.view is not None:
            result = self.view(result)
        return replace(result, warnings=(*result.warnings, *self.warnings))


@dataclass(frozen=True)
class Renamed:
    """Gives some dimensions new names. It has pairs of the old and the new."""

    names: tuple[tuple[str, str], ...]

    def __call__(self, result: Result, /) -> Result:
        new = dict(self.names)
        variables = {
            name: Variable(tuple(new.get(dimension, dimension) for dimension in dimensions), values)
            for name, (dimensions, values) in result.variables.items()
        }
        return replace(
            result, labels={new.get(name, name): of for name, of in result.labels.items()}, variables=variables
        )


def take(variables: Mapping[str, Variable], dimension: str, index: int | list[int]) -> dict[str, Variable]:
    """Index every variable that has a dimension. A single index removes the dimension."""
    taken = dict(variables)
    for name, (dimensions, values) in variables.items():
        if dimension not in dimensions:
            continue
        axis = dimensions.index(dimension)
        remaining = dimensions if isinstance(index, list) else dimensions[:axis] + dimensions[axis + 1 :]
        taken[name] = Variable(remaining, np.asarray(values.take(index, axis)))
    return taken
