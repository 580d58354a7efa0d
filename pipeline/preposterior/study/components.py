"""`[components.NAME]`."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from pydantic import Field, TypeAdapter

from preposterior.errors import counted
from preposterior.model.component import Component
from preposterior.model.distributions import Distribution
from preposterior.study.checking import NotNegative, Number, Problem, Table, Whole, check, within
from preposterior.study.distributions import GammaPrior, TimeDistribution, distribution, prior

Item = TypeVar("Item")
MOST_STATES = 100
_COUNT = TypeAdapter[int](Annotated[Whole, Field(ge=2, le=MOST_STATES)])
_NAMES = TypeAdapter[list[str]](Annotated[list[str], Field(min_length=2, max_length=MOST_STATES)])


class ComponentTable(Table):
    states: Any
    prior: Any = None
    capacity: list[Number] | None = None
    sojourn: Any = None
    repair: TimeDistribution | None = None
    weibull_shape: GammaPrior | None = None
    cost: NotNegative | None = None
    weight: NotNegative = 1.0


def component(name: str, table: object) -> Component:
    given = ComponentTable.check(table)
    with within("states"):
        names = check(_NAMES, given.states) if isinstance(given.states, list) else []
        states = len(names) or check(_COUNT, given.states)
        if len(set(names)) < len(names):
            raise Problem(f"lists {max(names, key=names.count)!r} more than once.")
    capacity = range(states) if given.capacity is None else given.capacity
    if len(capacity) != states:
        raise Problem(f"lists {len(capacity)} values, but there are {states} states. Give one for each.", "capacity")
    with within("prior"):
        priors = one_or_each(given.prior, prior, "prior", states - 1, f"{states} states have", "transition")
    capacities = tuple(value + 0.0 for value in capacity)
    if given.weibull_shape and states != 2:
        raise Problem(f"is only for a component with 2 states, and this one has {states}.", "weibull_shape")
    sojourns = _sojourns(given, states)
    return Component(name, capacities, priors, tuple(names), given.cost, given.weight, sojourns, given.weibull_shape)


def order_doubt(component: Component) -> str | None:
    """A note, if the names of its states seem to start with the best."""
    names = [name.casefold() for name in component.state_names]
    if names and (names[0] in ("new", "good", "ok", "working") or names[-1] in ("failed", "broken", "down", "dead")):
        return (
            f"components.{component.name}.states runs from {names[0]!r} to {names[-1]!r}, but the first is taken as "
            "failed and the last as new. Reverse the list, and any others over its states."
        )
    return None


def _sojourns(given: ComponentTable, states: int) -> tuple[Distribution, ...]:
    if given.repair:
        if given.sojourn is not None:
            raise Problem("has both sojourn and repair. The first sojourn is the repair; repair goes with a prior.")
        return (given.repair,)
    with within("sojourn"):
        sojourns = one_or_each(given.sojourn, distribution, "distribution", states, "there are", "state")
        if sojourns and not any(each.moments()[0] for each in sojourns):
            raise Problem("makes a cycle of zero length, which would never end. Give some state a positive stay.")
    return sojourns


def one_or_each(
    given: object, build: Callable[[Any], Item], noun: str, count: int, there: str, unit: str
) -> tuple[Item, ...]:
    if given is None:
        return ()
    if not isinstance(given, list):
        return (build(given),) * count
    if len(given) != count:
        raise Problem(
            f"lists {counted(len(given), noun)}, but {there} {counted(count, unit)}. "
            f"Give one {noun} without a list, or a list of {count}."
        )
    items = []
    for i, table in enumerate(given):
        with within(i):
            items.append(build(table))
    return tuple(items)
