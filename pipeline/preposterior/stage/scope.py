"""The study as one cell sees it, with that cell's parameters filled in."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Protocol, TypeVar

from pydantic import Field, TypeAdapter

from preposterior.engine.protocol import Label
from preposterior.engine.upstream import Reference
from preposterior.errors import suggestion
from preposterior.estimation.monte_carlo.designs import SobolDesign
from preposterior.model.component import Aspect, Component
from preposterior.stage.analysis import Analysis
from preposterior.stage.usage import LATER_STAYS, Usage
from preposterior.stage.views import Arrangement
from preposterior.structure.survey import survey
from preposterior.structure.system import System
from preposterior.structure.tree import Node
from preposterior.study.checking import Place, Problem, Table, Whole, check, refuse_repeats, within
from preposterior.study.components import read_component
from preposterior.study.grids import SingleNumber
from preposterior.study.likeness import Likeness
from preposterior.study.parameters import fill, mentioned
from preposterior.study.system import structure
from preposterior.study.top import StudyTable

Built = TypeVar("Built")
# The keys that every stage has, whatever its analysis.
STAGE_KEYS = ("analysis", "title", "parameters", "sweep")
_SEED = TypeAdapter[int](Annotated[Whole, Field(ge=0)])


class Upstream(NamedTuple):
    """The cell of a built-in stage that another cell reads, with its checked settings and its own scope."""

    name: str
    settings: Table
    scope: "Scope"
    reference: Reference


class SweptStage(NamedTuple):
    """The results of any other stage, its analysis, and the design of each dimension of its sweep that is drawn."""

    reference: Reference
    kind: type[Analysis]
    designs: Mapping[str, SobolDesign | None]


def read_seed(written: object) -> int:
    return check(_SEED, written)


class OtherStages(Protocol):
    """Finds the stages that a cell reads. Each method raises a Problem if the name does not lead to one."""

    def upstream(self, reader: "Scope", name: str, analyses: Sequence[str]) -> Upstream: ...

    def settings(self, reader: "Scope", name: str, analyses: Sequence[str]) -> tuple[Table, "Scope"]: ...

    def presented_results(self, reader: "Scope", name: str) -> Reference: ...

    def swept_stage(self, reader: "Scope", name: str) -> SweptStage: ...


@dataclass
class Shared:
    """What all the cells of a study have in common: the file's tables, its folder, and what has been checked so far."""

    study: StudyTable
    folder: Path
    stages: OtherStages
    # For each place in the file: the parameters that it mentions, and what was built for each set of their values.
    checked: dict[Place, tuple[list[str], dict[str, Any]]] = field(default_factory=dict)
    memos: dict[Hashable, Any] = field(default_factory=dict)
    # The keys that each component's table has in any cell, and what each stage has used so far.
    written_keys: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    usage: defaultdict[str, Usage] = field(default_factory=lambda: defaultdict(Usage))

    @cached_property
    def likeness(self) -> Likeness:
        return Likeness(self.study.components)


class Scope:
    """The study with one set of values of its parameters.

    The scopes of a study share what they have checked, so each table is checked once for each set of values of the
    parameters that it mentions. `path` names the stage that the cell belongs to, after the stages that read it.
    """

    def __init__(self, shared: Shared, parameters: Mapping[str, object], path: tuple[str, ...] = ()) -> None:
        self.shared = shared
        self.parameters = parameters
        self.path = path
        self._fitted: Mapping[str, Component] = {}
        self._usage = shared.usage[path[0] if path else ""]

    def with_parameters(self, parameters: Mapping[str, object], *stage: str) -> "Scope":
        """Return a scope in which these parameters have other values, inside this stage if one is named."""
        return Scope(self.shared, {**self.parameters, **parameters}, (*self.path, *stage))

    def having(self, fitted: Sequence[Component]) -> "Scope":
        """Return a scope in which these components, which have a fit's posterior, replace those of the study."""
        scope = Scope(self.shared, self.parameters, self.path)
        scope._fitted = {**self._fitted, **{component.name: component for component in fitted}}
        return scope

    def memo(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """Build something only once in a study. This is for what is slow to make, and the same in many cells."""
        if key not in self.shared.memos:
            self.shared.memos[key] = build()
        built: Built = self.shared.memos[key]
        return built

    def checked(self, place: Place, written: object, build: Callable[[Any], Built]) -> Built:
        """Return what `build` makes of the value that is written at this place, with its parameters filled in."""
        self._usage.places.add(place)
        if place not in self.shared.checked:
            self.shared.checked[place] = (sorted(mentioned(written)), {})
        parameter_names, built_by_values = self.shared.checked[place]
        values = [self.parameters.get(name) for name in parameter_names]
        key = repr(values)
        if "$" in key:
            # A parameter's value is an expression that uses others.
            key += repr([self.parameters.get(name) for name in sorted(mentioned(values))])
        if key not in built_by_values:
            with within(*place, top=True):
                built_by_values[key] = build(fill(written, self.parameters))
        built: Built = built_by_values[key]
        return built

    @property
    def folder(self) -> Path:
        """The folder from which the study's paths are taken."""
        return self.shared.folder

    @property
    def time_unit(self) -> str:
        return self.shared.study.time_unit

    @property
    def seed(self) -> int:
        return self.checked(("seed",), self.shared.study.seed, read_seed)

    def upstream(self, name: str, analyses: Sequence[str], *place: str | int) -> Upstream:
        """Return the cell of the stage that the setting at this place names, which must be of one of these analyses."""
        with within(*place):
            return self.shared.stages.upstream(self, name, analyses)

    def settings_of(self, name: str, analyses: Sequence[str], *place: str | int) -> tuple[Table, "Scope"]:
        """Return the settings of another stage whose results this cell does not need, with the scope that they have."""
        self._usage.borrowed_stages.add(name)
        with within(*place):
            return self.shared.stages.settings(self, name, analyses)

    def presented_results(self, name: str) -> Reference:
        """Return the part of any other stage's results that a user's own analysis gets."""
        return self.shared.stages.presented_results(self, name)

    @property
    def component_names(self) -> Collection[str]:
        """The names of all the components, in the order of the file."""
        return self.shared.study.components.keys()

    def component(self, name: str) -> Component:
        """Return a component with all that the study says of it."""
        if name in self._fitted:
            return self._fitted[name]
        likeness = self.shared.likeness
        if name in likeness.model_of and ("components", name) not in self.shared.checked:
            # A fault in a key that this component takes from its original is named where it is written.
            self.component(likeness.original_of[name])
        return self.checked(("components", name), likeness.tables[name], partial(self._read_component, name))

    def _read_component(self, name: str, table: Mapping[str, object]) -> Component:
        component = read_component(name, table, self.shared.likeness.original_of.get(name, ""))
        self.shared.written_keys[name].update(key for key, value in table.items() if value not in (None, [], {}))
        if len(component.sojourns) > 1:
            self.shared.written_keys[name].add(LATER_STAYS)
        return component

    def check_likeness_is_stated(self, components: Sequence[Component]) -> None:
        """Raise a Problem if two of a system's components seem to be of one kind, and the study does not say."""
        table = self.shared.study.system
        if isinstance(table, dict) and fill(table.get("independent"), self.parameters):
            return
        first_with: dict[Hashable, Component] = {}
        for component in components:
            uncertain = tuple(move for move in component.moves if not isinstance(move.rate, float))
            if not uncertain or component.draws is not None:
                continue
            first = first_with.setdefault((self.component(component.name).state_labels, uncertain), component)
            if first.original != component.original:
                with within("components", component.name, top=True):
                    raise Problem(
                        f"has the same states and priors as {first.name}. If the two are of one kind, they have the "
                        f'very same rates, and so tend to fail together: write like = "{first.name}" in place of its '
                        "states and its rates. If each has rates of its own, set independent = true in [system]."
                    )

    def note_use(self, name: str, *keys: str) -> None:
        """Record that this cell uses these keys of a component. That is needed only if no job or view holds them."""
        self._usage.component_keys[name].update(keys)

    def check_component_names(self, names: Sequence[str], *place: str) -> None:
        """Raise a Problem unless the list at this place names components, each only once."""
        for position, name in enumerate(names):
            if name not in self.component_names:
                hint = suggestion(name, self.component_names)
                raise Problem(f"is {name!r}, which is not a component. {hint}", *place, position)
        refuse_repeats(list(names), *place)

    def chosen_components(self, names: Sequence[str] | None, default: Collection[str]) -> list[str]:
        """Return the names that a stage's key `components` lists, or else the default, in the order of the file."""
        if names is not None:
            self.check_component_names(names, "components")
        chosen = set(default if names is None else names)
        if not chosen:
            raise Problem("has no component to analyse. Describe one under [components.NAME].")
        return [name for name in self.component_names if name in chosen]

    def with_priors(self, names: Collection[str], *aspects: Aspect) -> tuple[Component, ...]:
        """Return components that step down at uncertain rates, with their moves and these other aspects alone.

        They are in name order, so that the order of the file never reaches a key. Raises a Problem for a component
        that moves in any other way.
        """
        components = []
        for name in sorted(names):
            component = self.component(name)
            keep = partial(self._with_priors_alone, component, aspects)
            components.append(keep() if name in self._fitted else self.memo(("priors", id(component), aspects), keep))
        return tuple(components)

    def check_steps_down(self, component: Component) -> None:
        """Raise a Problem if a component has moves that are not a chain of steps down in continuous time."""
        stage = f"stages.{self.path[-1]}"
        with within("components", component.name, top=True):
            if component.move_probabilities is not None:
                raise Problem(
                    f"is set, but {stage} needs rates in continuous time. Give moves or prior. "
                    "The analysis decision takes move probabilities.",
                    "move_probabilities",
                )
            if not component.moves or component.only_steps_down:
                return
            others = [move for move in component.moves if move.target != move.source - 1]
            cause = f"has {component.move_name(others[0])}" if others else "lacks a step down from some state"
            raise Problem(
                f"{cause}, but {stage} needs exactly the steps from each state to the next worse one. "
                "The analyses decision, importance and deterioration take any moves.",
                "moves",
            )

    def _with_priors_alone(self, component: Component, aspects: Sequence[Aspect]) -> Component:
        self.check_steps_down(component)
        stage = f"stages.{self.path[-1]}"
        with within("components", component.name, top=True):
            if not component.moves:
                raise Problem("is missing, and a stage needs it.", "prior")
            for move in component.moves:
                if isinstance(move.rate, float):
                    raise Problem(
                        f"gives {component.move_name(move)} a known rate, but {stage} is about uncertain ones. Give "
                        "each move a prior. The analyses decision and importance take known rates.",
                        "moves",
                    )
            if component.weibull_shape and "weibull_shape" not in aspects:
                cause = f"is set, but {stage} needs constant rates. The analysis autopsy takes Weibull lifetimes."
                raise Problem(cause, "weibull_shape")
        return component.keeping("moves", "like", *aspects)

    @property
    def structure(self) -> Node:
        """The structure function that `[system]` describes."""
        table = self.shared.study.system
        if table is None:
            raise Problem("needs a [system] table, which the study lacks.")
        root = self.checked(("system",), table, lambda filled: structure(filled, self.component_names, self.parameters))
        self._usage.structures[id(root)] = root
        return root

    def system(self, names: Collection[str]) -> System:
        """Return the system over these components, in name order. They include all that the structure names."""
        components = [self.component(name) for name in sorted(names)]
        system = System(self.structure, tuple(sorted(names)), tuple(component.capacity for component in components))
        table = self.shared.study.system
        is_expression = isinstance(table, dict) and "structure" in table
        if not is_expression:
            self._check_flow_capacities(components)
        place = ("system", "structure") if is_expression else ("system",)
        with within(*place, top=True):
            try:
                survey(system)
            except ValueError as error:
                raise Problem(str(error)) from None
        return system

    def _check_flow_capacities(self, components: Sequence[Component]) -> None:
        for component in components:
            least = min(component.capacity)
            if least < 0 and component.name in self.structure.names():
                with within("components", component.name, "capacity", top=True):
                    raise Problem(f"has the value {least:g}, but a flow's capacity cannot be negative.")

    def arrangement(self, names: Sequence[str], **labels: Sequence[Label] | None) -> Arrangement:
        """Return the view that shows these components, and the `labels` of other dimensions, in the order given.

        A grid that was written as a single number makes no dimension, and None stands for a dimension that is absent.
        """
        present = {dimension: values for dimension, values in labels.items() if values is not None}
        order = [("component", tuple(names)), *((dimension, tuple(values)) for dimension, values in present.items())]
        single = [dimension for dimension, values in present.items() if isinstance(values, SingleNumber)]
        components = [self.component(name) for name in names]
        if not any(component.state_names for component in components):
            return Arrangement(tuple(order), tuple(single))
        return Arrangement(tuple(order), tuple(single), tuple(component.state_labels for component in components))
