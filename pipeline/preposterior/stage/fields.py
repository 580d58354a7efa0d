"""The types of the fields that name something outside a stage's table: a file, a stage, components or the system.

The study file gives a name, and the analysis gets the thing itself. Pydantic's validation context is a `Supplier`,
which turns one into the other. An analysis that is made directly, as in a test, has no supplier, and takes the thing.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Protocol, Self, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike
from pydantic import GetCoreSchemaHandler, PlainValidator, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from preposterior.arrays import Floats
from preposterior.model.component import Component
from preposterior.structure.system import System
from preposterior.study.checking import Problem, refuse_repeats, shown, within
from preposterior.study.components import read_component
from preposterior.study.likeness import Likeness
from preposterior.study.system import structure

if TYPE_CHECKING:
    from xarray import Dataset


class Supplier(Protocol):
    """Finds what a field names, or raises a Problem."""

    def file(self, name: str) -> Path: ...

    def results(self, stage: str) -> object: ...

    def components(self, names: Sequence[str]) -> Sequence[Component]: ...

    def system(self) -> "Structure": ...


def _file(written: object, info: ValidationInfo) -> Path:
    if not isinstance(written, str | os.PathLike):
        raise Problem(f"is {shown(written)}, but should be the name of a file.")
    supplier: Supplier | None = info.context
    if supplier is not None:
        return supplier.file(os.fspath(written))
    if not Path(written).is_file():
        raise Problem(f"is {shown(os.fspath(written))}, which is not a file.")
    return Path(written)


def _results(written: object, info: ValidationInfo) -> object:
    supplier: Supplier | None = info.context
    if supplier is not None:
        if not isinstance(written, str):
            raise Problem(f"is {shown(written)}, but should be the name of a stage.")
        return supplier.results(written)
    import xarray as xr

    if isinstance(written, xr.DataTree):
        return written.to_dataset()
    if not isinstance(written, xr.Dataset):
        raise Problem(f"is {shown(written)}, but outside a study it should be the dataset itself.")
    return written


# A file. The study gives its path, from the study's folder. Its bytes enter the key, and the analysis gets a copy.
File = Annotated[Path, PlainValidator(_file, json_schema_input_type=str)]

# The results of another stage. The study gives that stage's name, and the analysis gets its dataset.
if TYPE_CHECKING:
    Results = Dataset
else:
    Results = Annotated[object, PlainValidator(_results, json_schema_input_type=str)]


class Components(tuple[Component, ...]):
    """The type of a setting that lists components. The study gives their names, and the analysis gets them.

    It is a tuple in the order in which the names were written, which can also be indexed by name. An analysis that is
    made directly takes a mapping from each name to the component's table.

    >>> from pydantic import TypeAdapter
    >>> TypeAdapter(Components).validate_python({"pump": {"states": 3}})["pump"].states
    3
    """

    @overload
    def __getitem__(self, key: SupportsIndex | str) -> Component: ...

    @overload
    def __getitem__(self, key: slice) -> tuple[Component, ...]: ...

    def __getitem__(self, key: SupportsIndex | str | slice) -> Component | tuple[Component, ...]:
        if isinstance(key, str):
            return {component.name: component for component in self}[key]
        return super().__getitem__(key)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        written = handler.generate_schema(str | list[str])
        return core_schema.with_info_plain_validator_function(_components, json_schema_input_schema=written)


def _components(written: object, info: ValidationInfo) -> Components:
    supplier: Supplier | None = info.context
    if supplier is None:
        return _components_given_directly(written)
    names = [written] if isinstance(written, str) else written
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise Problem(f"is {shown(written)}, but should be a list of the names of components.")
    refuse_repeats(list(names))
    return Components(supplier.components(names))


def _components_given_directly(written: object) -> Components:
    if isinstance(written, list | tuple) and all(isinstance(item, Component) for item in written):
        return Components(written)
    if not isinstance(written, Mapping):
        raise Problem(f"is {shown(written)}, but outside a study it should map each name to the component's table.")
    likeness = Likeness(written)
    components = []
    for name in written:
        with within(name):
            components.append(read_component(name, likeness.tables[name], likeness.original_of.get(name, "")))
    return Components(components)


class Structure(Components):
    """The type of a field that gets the study's `[system]`. The stage's table gives it no value.

    It is the tuple of the system's components in name order, and `level` is its structure function. An analysis that
    is made directly takes a mapping with the tables `components` and `system`.

    >>> from pydantic import TypeAdapter
    >>> tables = {"components": {"a": {"states": 3}, "b": {"like": "a"}}, "system": {"structure": "a + b"}}
    >>> TypeAdapter(Structure).validate_python(tables).level([[2, 2], [0, 1]]).tolist()
    [4.0, 1.0]
    """

    _system: System

    @classmethod
    def of(cls, system: System, components: Sequence[Component]) -> Self:
        whole = cls(components)
        whole._system = system
        return whole

    def level(self, states: ArrayLike | Mapping[str, ArrayLike]) -> Floats:
        """Return the system's level (…), for `states` (…, component) or for an array of states by each name."""
        names = self._system.names
        if isinstance(states, Mapping):
            if set(states) != set(names):
                raise ValueError(f"The states must be given for exactly these components: {', '.join(names)}.")
            states = np.stack(np.broadcast_arrays(*(states[name] for name in names)), axis=-1)
        array = np.asarray(states)
        if array.shape[-1:] != (len(names),):
            raise ValueError(f"The states have the shape {array.shape}, but the last axis must be {', '.join(names)}.")
        if array.dtype.kind not in "biuf" or not ((array >= 0) & (array <= self._system.best) & (array % 1 == 0)).all():
            raise ValueError("Each state must be a whole number from 0, the worst, to its component's states − 1.")
        return self._system.evaluate(array)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.with_info_plain_validator_function(
            _structure, json_schema_input_schema=core_schema.none_schema()
        )


def _structure(written: object, info: ValidationInfo) -> Structure:
    supplier: Supplier | None = info.context
    if supplier is not None:
        if written is not None:
            raise Problem("takes no value, since the analysis gets the study's [system] there. Remove it.")
        return supplier.system()
    if isinstance(written, Structure):
        return written
    if not isinstance(written, Mapping) or set(written) != {"components", "system"}:
        raise Problem(f"is {shown(written)}, but outside a study it should have the tables components and system.")
    described = _components_given_directly(written["components"])
    root = structure(written["system"], written["components"], {})
    names = tuple(sorted(root.names()))
    components = [described[name] for name in names]
    return Structure.of(System(root, names, tuple(component.capacity for component in components)), components)
