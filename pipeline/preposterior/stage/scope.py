"""The study as one cell sees it, with that cell's parameters filled in."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import Field, TypeAdapter

from preposterior.engine.protocol import Label
from preposterior.errors import suggestion
from preposterior.estimation.upstream import Reference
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


@dataclass
class Shared:
    """What all the cells of a study have in common. `stage` finds the settings of a stage that a cell reads."""

    content: Mapping[str, Any]
    folder: Path
    stage: Callable[["Scope", str], "Upstream"]
    parts: dict[Place, Any] = field(default_factory=dict)
    memos: dict[Hashable, Any] = field(default_factory=dict)


class Upstream(NamedTuple):
    """A stage that a cell reads. `at` picks, from its sweep, the cell with the reader's own parameters."""

    name: str
    analysis: str
    settings: Any
    scope: "Scope"
    at: tuple[tuple[str, Label], ...]

    @property
    def reference(self) -> Reference:
        return Reference(self.name, self.at)


class Scope:
    """Scopes of one study share what they have checked, so a part is checked once for each value of its parameters.

    `path` has the stage that the cell belongs to, after those that read it.
    """

    def __init__(self, shared: Shared, parameters: Mapping[str, Any], path: tuple[str, ...] = ()) -> None:
        self.shared, self.parameters, self.path = shared, parameters, path
        self._content, self._shared = shared.content, shared.parts

    def having(self, parameters: Mapping[str, Any], *stage: str) -> "Scope":
        return Scope(self.shared, {**self.parameters, **parameters}, (*self.path, *stage))

    def memo(self, key: Hashable, build: Callable[[], Part]) -> Part:
        """For what is slow to make, and the same in many cells."""
        if key not in self.shared.memos:
            self.shared.memos[key] = build()
        part: Part = self.shared.memos[key]
        return part

    def upstream(self, name: str, analyses: Sequence[str], *place: str | int) -> Upstream:
        """The stage that the setting at this place names, which must be one of these analyses."""
        with within(*place):
            found = self.shared.stage(self, name)
            if found.analysis not in analyses:
                raise Problem(
                    f"is {name!r}, whose analysis is {found.analysis}, but it must be {' or '.join(analyses)}."
                )
        return found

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

    def with_priors(self, names: Collection[str], *, weibull: bool = False) -> tuple[Component, ...]:
        """These components in name order, so that the order of the file never reaches a key."""
        components = tuple(self.component(name) for name in sorted(names))
        for each in components:
            if not each.priors or (each.weibull_shape and not weibull):
                with within("components", each.name, top=True):
                    if not each.priors:
                        raise Problem("is missing, and a stage needs it.", "prior")
                    raise Problem(f"is set, but stages.{self.path[-1]} needs constant rates.", "weibull_shape")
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
