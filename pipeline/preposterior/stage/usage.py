"""Finds what a stage uses of its study, so that a setting which nothing uses can be warned of.

An analysis declares none of this. Its `Scope` notes each table that it asks for. Its jobs hold copies of the components
with only the aspects that they read, so a key of a component is used if some job or view holds what that key sets.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache

from preposterior.engine.stage import Cell
from preposterior.engine.upstream import Deferred, planned
from preposterior.fits.awaited import FittedComponent
from preposterior.model.component import Component
from preposterior.structure.tree import Node
from preposterior.study.checking import Place

# This part of a `sojourn` counts as a key of its own, since a fit replaces it and leaves the repair.
LATER_STAYS = "sojourn after the repair"
# For each key of a component's table, whether a copy of the component holds what the key sets.
_IS_HELD: Mapping[str, Callable[[Component], object]] = {
    "capacity": lambda copy: copy.capacity,
    "prior": lambda copy: copy.moves,
    "moves": lambda copy: copy.moves,
    "move_probabilities": lambda copy: copy.move_probabilities,
    "sojourn": lambda copy: copy.sojourns,
    LATER_STAYS: lambda copy: len(copy.sojourns) > 1,
    "repair": lambda copy: copy.sojourns,
    "weibull_shape": lambda copy: copy.weibull_shape,
    "cost": lambda copy: copy.costs.sensor_price is not None,
    # A study may write a weight that equals the default. Only a copy that dropped its weight has that very object.
    "weight": lambda copy: copy.weight is not Component.weight,
    "state_cost": lambda copy: copy.costs.state_cost,
    "entry_cost": lambda copy: copy.costs.entry_cost,
    "evident": lambda copy: copy.evident,
    "actions": lambda copy: copy.costs.actions,
    "inspections": lambda copy: copy.costs.inspections,
    "sensors": lambda copy: any(sensor.name for sensor in copy.costs.sensors),
}
COMPONENT_KEYS = tuple(_IS_HELD)
_RATE_KEYS = ("prior", "moves")
_PLAIN_TYPES = frozenset({type(None), bool, int, float, str})


@dataclass
class Usage:
    """What the cells of one stage use between them, counting what they take through the stages that they read."""

    # These are the places of the tables that it asked for, such as ("system",) and ("components", "pump").
    places: set[Place] = field(default_factory=set)
    # These are the stages whose settings it reads with its own values of the parameters.
    borrowed_stages: set[str] = field(default_factory=set)
    # These are the keys that it reads of each component, apart from `states`, which every analysis reads.
    component_keys: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    # These are the structure functions that it asked for, by their identity.
    structures: dict[int, Node] = field(default_factory=dict)

    def names_under(self, table: str) -> set[str]:
        """Return the names of the `components` or of the `stages` that it asked for."""
        return {str(place[1]) for place in self.places if place[0] == table}

    def add_held_keys(self, cells: Sequence[Cell], written_keys: Mapping[str, Collection[str]]) -> None:
        """Add those of each component's `written_keys` whose values the jobs and the views of the cells hold."""
        names = self.names_under("components")
        sought = {name: set(written_keys[name]).intersection(_IS_HELD) - self.component_keys[name] for name in names}
        sought = {name: keys for name, keys in sought.items() if keys}
        for copy, is_fitted in _copies(cells if sought else ()):
            if not sought:
                break
            # A job may rename its only component, so that the name reaches no key.
            for name in [copy.name] if copy.name in names else names:
                for key in tuple(sought.get(name, ())):
                    if _IS_HELD[key](copy) and not (is_fitted and key in _RATE_KEYS):
                        self.component_keys[name].add(key)
                        sought[name].remove(key)
                if name in sought and not sought[name]:
                    del sought[name]
        self._drop_capacities_outside_system()

    def _drop_capacities_outside_system(self) -> None:
        """A job at a critical level holds the capacity of each component that it inspects, in the system or not."""
        if not self.structures:
            return
        outside = {name for name, keys in self.component_keys.items() if "capacity" in keys}
        for structure in self.structures.values():
            if not outside:
                break
            outside -= structure.names()
        for name in outside:
            self.component_keys[name].remove("capacity")


def _copies(cells: Sequence[Cell]) -> Iterator[tuple[Component, bool]]:
    """Yield each copy of a component that the cells hold, and whether a fit is to replace its rates."""
    seen_views: set[int] = set()
    for cell in cells:
        for job in cell.jobs:
            fitted_names = _fitted_names(job) if isinstance(job, Deferred) else ()
            for copy in _components_in(planned(job)):
                yield copy, copy.name in fitted_names
        if id(cell.view) not in seen_views:
            seen_views.add(id(cell.view))
            for copy in _components_in(cell.view):
                yield copy, False


def _fitted_names(job: Deferred) -> Collection[str]:
    return {each.component.name for each in job.awaited if isinstance(each, FittedComponent) and each.rates}


def _components_in(holder: object) -> list[Component]:
    """Return the components in a job or a view, at any depth of its dataclasses and tuples."""
    components = []
    values = [holder]
    # The loop goes on to the values that it appends.
    for value in values:
        kind: type = type(value)
        if kind in _PLAIN_TYPES:
            continue
        if isinstance(value, Component):
            components.append(value)
        elif not isinstance(value, tuple):
            for name in _field_names(kind):
                values.append(getattr(value, name))
        elif value and (type(value[0]) not in _PLAIN_TYPES or hasattr(kind, "_fields")):
            # Any other tuple is a grid or a list of labels, which may be very long.
            values += value
    return components


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    """Return the fields of a dataclass. A structure function may have very many nodes, and holds no component."""
    if kind is Node or not is_dataclass(kind):
        return ()
    return tuple(field.name for field in fields(kind))
