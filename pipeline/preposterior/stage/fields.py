"""The types of the fields that name something outside a stage's table: a file, another stage, or components.

The study file gives a name, and the analysis gets the thing itself. Pydantic's validation context is a `Supplier`,
which turns one into the other. An analysis that is made directly, as in a test, has no supplier, and takes the thing.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Protocol, SupportsIndex, overload

from pydantic import GetCoreSchemaHandler, PlainValidator, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from preposterior.model.component import Component
from preposterior.study.checking import Problem, refuse_repeats, shown, within
from preposterior.study.components import read_component

if TYPE_CHECKING:
    from xarray import Dataset


class Supplier(Protocol):
    """Finds what a field names, or raises a Problem."""

    def file(self, name: str) -> Path: ...

    def results(self, stage: str) -> object: ...

    def components(self, names: Sequence[str]) -> Sequence[Component]: ...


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
    components = []
    for name, table in written.items():
        with within(name):
            components.append(read_component(name, table))
    return Components(components)
