"""`[components.NAME]`."""

from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from preposterior.model.component import Component, Prior
from preposterior.study.checking import NotNegative, Number, Problem, Table, Whole, check, within
from preposterior.study.distributions import prior

MOST_STATES = 100
_COUNT = TypeAdapter[int](Annotated[Whole, Field(ge=2, le=MOST_STATES)])
_NAMES = TypeAdapter[list[str]](Annotated[list[str], Field(min_length=2, max_length=MOST_STATES)])


class _Component(Table):
    states: Any
    prior: Any = None
    capacity: list[Number] | None = None
    cost: NotNegative | None = None
    weight: NotNegative = 1.0


def component(name: str, table: object) -> Component:
    given = _Component.check(table)
    with within("states"):
        names = check(_NAMES, given.states) if isinstance(given.states, list) else []
        states = len(names) or check(_COUNT, given.states)
        if len(set(names)) < len(names):
            raise Problem(f"lists {max(names, key=names.count)!r} more than once.")
    capacity = range(states) if given.capacity is None else given.capacity
    if len(capacity) != states:
        raise Problem(f"lists {len(capacity)} values, but there are {states} states. Give one for each.", "capacity")
    with within("prior"):
        priors = _priors(given.prior, states)
    return Component(name, tuple(value + 0.0 for value in capacity), priors, tuple(names), given.cost, given.weight)


def _priors(given: object, states: int) -> tuple[Prior, ...]:
    if given is None:
        return ()
    if not isinstance(given, list):
        return (prior(given),) * (states - 1)
    if len(given) != states - 1:
        raise Problem(
            f"lists {len(given)} prior{'s' * (len(given) != 1)}, but {states} states have {states - 1} "
            f"transition{'s' * (states != 2)}. Give one prior without a list, or a list of {states - 1}."
        )
    priors = []
    for i, table in enumerate(given):
        with within(i):
            priors.append(prior(table))
    return tuple(priors)
