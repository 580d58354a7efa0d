"""The study as one cell sees it, with that cell's parameters filled in."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import Field, TypeAdapter

from preposterior.errors import suggestion
from preposterior.model.component import Component
from preposterior.model.structure import Node
from preposterior.model.survey import survey
from preposterior.model.system import System
from preposterior.study.checking import Place, Problem, Whole, check, within
from preposterior.study.components import component
from preposterior.study.parameters import fill, mentioned
from preposterior.study.system import structure

Part = TypeVar("Part")
_SEED = TypeAdapter[int](Annotated[Whole, Field(ge=0)])


class Scope:
    """Scopes of one study share what they have checked, so a part is checked once for each value of its parameters."""

    def __init__(
        self, content: Mapping[str, Any], parameters: Mapping[str, Any], shared: dict[Place, Any] | None = None
    ) -> None:
        self.parameters, self._content = parameters, content
        self._shared = {} if shared is None else shared

    def having(self, parameters: Mapping[str, Any]) -> "Scope":
        return Scope(self._content, {**self.parameters, **parameters}, self._shared)

    def part(self, place: Place, written: object, build: Callable[[Any], Part]) -> Part:
        """What `build` makes of the value written at this place."""
        if place not in self._shared:
            self._shared[place] = sorted(mentioned(written)), {}
        used, built = self._shared[place]
        direct = [self.parameters.get(name) for name in used]
        values = repr(direct)
        if "$" in values:
            # A parameter's value is an expression that uses others.
            values += repr([self.parameters.get(name) for name in sorted(mentioned(direct))])
        if values not in built:
            with within(*place, top=True):
                built[values] = build(fill(written, self.parameters))
        part: Part = built[values]
        return part

    @property
    def seed(self) -> int:
        return self.part(("seed",), self._content.get("seed", 0), lambda value: check(_SEED, value))

    @property
    def names(self) -> Collection[str]:
        """The components, in file order."""
        names: Collection[str] = self._content.get("components", {}).keys()
        return names

    def component(self, name: str) -> Component:
        return self.part(("components", name), self._content["components"][name], lambda table: component(name, table))

    def chosen(self, names: Sequence[str] | None, default: Collection[str]) -> list[str]:
        """A stage's `components`, in file order."""
        for i, name in enumerate(names or ()):
            if name not in self.names:
                raise Problem(f"is {name!r}, which is not a component. {suggestion(name, self.names)}", "components", i)
        if names and len(set(names)) < len(names):
            raise Problem(f"lists {max(names, key=names.count)!r} more than once.", "components")
        wanted = set(default if names is None else names)
        if not wanted:
            raise Problem("has no component to analyse. Describe one under [components.NAME].")
        return [name for name in self.names if name in wanted]

    def with_priors(self, names: Collection[str]) -> tuple[Component, ...]:
        """These components in name order, so that the order of the file never reaches a key."""
        components = tuple(self.component(name) for name in sorted(names))
        for each in components:
            if not each.priors:
                with within("components", each.name, top=True):
                    raise Problem("is missing, and a stage needs it.", "prior")
        return components

    @property
    def structure(self) -> Node:
        if "system" not in self._content:
            raise Problem("needs a [system] table, which the study lacks.")
        return self.part(
            ("system",), self._content["system"], lambda table: structure(table, self.names, self.parameters)
        )

    @property
    def whole_system(self) -> System | None:
        """The system over the components that it names, if the study has one."""
        if "system" not in self._content:
            return None
        return self.system([self.component(name) for name in sorted(self.structure.names())])

    def system(self, components: Sequence[Component]) -> System:
        """The system over these components, which include all that the structure names."""
        names, capacities = zip(*((each.name, each.capacity) for each in components), strict=True)
        system = System(self.structure, names, capacities)
        for each in components if "structure" not in self._content["system"] else ():
            if min(each.capacity) < 0 and each.name in self.structure.names():
                with within("components", each.name, "capacity", top=True):
                    raise Problem(f"has the value {min(each.capacity):g}, but a flow's capacity cannot be negative.")
        with within("system", *(["structure"] if "structure" in self._content["system"] else []), top=True):
            try:
                survey(system)
            except ValueError as error:
                raise Problem(str(error)) from None
        return system
