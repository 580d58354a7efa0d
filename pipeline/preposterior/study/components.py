"""Reads `[components.NAME]`."""

from collections.abc import Callable, Mapping
from typing import Annotated, TypeVar

from pydantic import Field, TypeAdapter

from preposterior.model.component import Component, Move, steps_down
from preposterior.model.costs import NO_COSTS, Costs, Sensor
from preposterior.model.distributions import Distribution
from preposterior.model.priors import Prior
from preposterior.study.checking import (
    NotNegative,
    Number,
    Positive,
    Problem,
    Table,
    Whole,
    check,
    one_or_each,
    refuse_repeats,
    within,
    written_as,
)
from preposterior.study.costs import ActionTable, InspectionTable, SensorTable
from preposterior.study.distributions import (
    DistributionTable,
    GammaPrior,
    OneOrEachPrior,
    PriorTable,
    TimeDistribution,
    read_distribution,
    read_prior,
)
from preposterior.study.states import ANY_AMOUNT, Probability, States, WrittenCost, WrittenState

Written = TypeVar("Written")
Offer = TypeVar("Offer")
MOST_STATES = 100
_COST_KEYS = ("cost", "state_cost", "entry_cost", "actions", "inspections", "sensors")
_STATE_COUNT = TypeAdapter[int](Annotated[Whole, Field(ge=2, le=MOST_STATES)])
_STATE_NAMES = TypeAdapter[list[str]](Annotated[list[str], Field(min_length=2, max_length=MOST_STATES)])
_NUMBERS = TypeAdapter[list[float]](list[Number])
_KNOWN_RATE = TypeAdapter[float](Positive)
_NAMES_OF_GOOD_STATES = ("new", "good", "ok", "working")
_NAMES_OF_BAD_STATES = ("failed", "broken", "down", "dead", "bad", "poor", "worn")
_NAMES_OF_BETTER_STATES = ("new", "excellent", "perfect", "very good")

_WrittenStates = Annotated[object, written_as(int | list[str])]
_WrittenCapacity = Annotated[object, written_as(list[float] | dict[str, float])]
_WrittenRate = Annotated[object, written_as(float | PriorTable)]
_WrittenSojourns = Annotated[object, written_as(DistributionTable | list[DistributionTable])]


class ComponentTable(Table):
    """A component of the system."""

    like: str | None = Field(
        None, description="It has the very same uncertain rates as this component, and any key that it leaves out."
    )
    states: _WrittenStates = Field(
        None, description="The number of states, or their names, from the worst to the best. Only like can replace it."
    )
    capacity: _WrittenCapacity = Field(
        None, description="What it contributes to the system in each state. By default, the state's number."
    )
    prior: OneOrEachPrior = Field(
        None, description="For a chain of steps down: one prior for all the rates, or a list from that of state 1 up."
    )
    moves: Annotated[dict[str, _WrittenRate], Field(min_length=1)] | None = Field(
        None, description='Any moves between the states, as "from>to" = a known rate or a prior.'
    )
    move_probabilities: dict[str, Probability] | None = Field(
        None, description='In place of moves: "from>to" = the known probability in one unit of time.'
    )
    sojourn: _WrittenSojourns = Field(
        None, description="For a repaired component: the distribution of the stay in each state, from the repair up."
    )
    repair: TimeDistribution | None = Field(
        None, description="For a repaired component with a prior or moves: the distribution of the stay in state 0."
    )
    weibull_shape: GammaPrior | None = Field(
        None, description="For autopsy: the prior of the shape of a Weibull lifetime, in place of an exponential one."
    )
    cost: NotNegative | None = Field(None, description="The price of an exact sensor, for plan and campaign.")
    weight: NotNegative = Field(1.0, description="How much its rates count in a plan.")
    state_cost: WrittenCost = Field(
        None, description="The cost of a unit of time: a number, or a table by state. An income is negative."
    )
    entry_cost: WrittenCost = Field(
        None, description="The cost each time that a move enters a state: a number, or a table by state."
    )
    evident: list[WrittenState] = Field(
        default_factory=list, description="The states that are seen with no inspection."
    )
    actions: dict[str, ActionTable] = Field(
        default_factory=dict, description="The work that can be done on a unit, by name."
    )
    inspections: dict[str, InspectionTable] = Field(
        default_factory=dict, description="The ways to look at a unit, by name."
    )
    sensors: dict[str, SensorTable] = Field(
        default_factory=dict, description="The sensors that a unit can be given, by name."
    )


def read_component(name: str, written: object, original: str = "") -> Component:
    """Check a component's table, which has the keys of any that it is like. Its set has this `original`."""
    table = ComponentTable.check(written)
    if table.states is None:
        raise Problem("is missing.", "states")
    with within("states"):
        states = _states(table.states)
    capacity = _capacity(table, states)
    _refuse_two_kinds_of_move(table)
    moves = _moves(table, states)
    with within("move_probabilities"):
        probabilities = None if table.move_probabilities is None else states.probabilities(table.move_probabilities)
    if table.weibull_shape and states.count != 2:
        raise Problem(f"is only for a component with 2 states, and this one has {states.count}.", "weibull_shape")
    with within("evident"):
        evident = tuple(sorted(set(map(states.number, table.evident))))
    component = Component(
        name=name,
        states=states.count,
        state_names=states.names,
        capacity=capacity,
        moves=moves,
        move_probabilities=probabilities,
        evident=evident,
        costs=_costs(table, states),
        weight=table.weight,
        sojourns=_sojourns(table, states),
        weibull_shape=table.weibull_shape,
        like=original,
    )
    _refuse_reversed_states(component)
    return component


def _refuse_reversed_states(component: Component) -> None:
    """Refuse states that start with the best, as the moves or the names show."""
    first = component.state_labels[0]
    last = component.state_labels[-1]
    has_moves = bool(component.moves) or component.move_probabilities is not None
    reachable = component.chain.reachable if has_moves else None
    is_stuck = reachable is not None and not reachable[-1, :-1].any() and reachable[:-1].sum() >= component.states
    starts_well = first.casefold() in _NAMES_OF_GOOD_STATES and last.casefold() not in _NAMES_OF_BETTER_STATES
    ends_badly = last.casefold() in _NAMES_OF_BAD_STATES and first.casefold() not in _NAMES_OF_BAD_STATES
    if is_stuck or starts_well or ends_badly:
        sign = f", and no move leaves {last!r}" if is_stuck else ""
        raise Problem(
            f"runs from {first!r} to {last!r}{sign}. But the first is taken as the worst, and the last as new. "
            "Reverse the list, and any others over its states.",
            "states",
        )


def _states(written: object) -> States:
    if not isinstance(written, list):
        return States(check(_STATE_COUNT, written))
    names = check(_STATE_NAMES, written)
    refuse_repeats(names)
    return States(len(names), tuple(names))


def _capacity(table: ComponentTable, states: States) -> tuple[float, ...]:
    with within("capacity"):
        if isinstance(table.capacity, dict):
            for state in states.unlisted(table.capacity):
                raise Problem(f"leaves out {states.labels[state]!r}. Give a value for each state.")
            return states.cost_by_state(table.capacity, ANY_AMOUNT)
        values = range(states.count) if table.capacity is None else check(_NUMBERS, table.capacity)
    if len(values) != states.count:
        cause = f"lists {len(values)} values, but there are {states.count} states. Give one for each."
        raise Problem(cause, "capacity")
    return tuple(value + 0.0 for value in values)


def _refuse_two_kinds_of_move(table: ComponentTable) -> None:
    keys = [key for key in ("prior", "moves", "move_probabilities") if getattr(table, key) is not None]
    if len(keys) > 1:
        raise Problem(f"has both {keys[0]} and {keys[1]}, and each says how it changes state. Give one.")
    if table.sojourn is not None and keys and keys != ["prior"]:
        raise Problem(f"has both {keys[0]} and sojourn. Give the stay in each state, or else moves with a repair.")


def _moves(table: ComponentTable, states: States) -> tuple[Move, ...]:
    """Return the moves in order of their states, so that the order in which they are written reaches no key."""
    if table.moves is None:
        with within("prior"):
            steps = states.count - 1
            priors = one_or_each(table.prior, read_prior, "prior", steps, f"{states.count} states have", "transition")
        return steps_down(priors)
    moves = []
    with within("moves"):
        for key, source, target in states.pairs(table.moves):
            with within(key):
                if source == target:
                    raise Problem("leads from a state to itself, which is no move.")
                if source == 0 and table.repair:
                    raise Problem("leaves the worst state, but with repair the only way out of that is the repair.")
                moves.append(Move(source, target, _rate(table.moves[key])))
    return tuple(sorted(moves, key=lambda move: (move.source, move.target)))


def _rate(written: object) -> float | Prior:
    return read_prior(written) if isinstance(written, dict) else check(_KNOWN_RATE, written)


def _sojourns(table: ComponentTable, states: States) -> tuple[Distribution, ...]:
    if table.repair:
        if table.sojourn is not None:
            raise Problem("has both sojourn and repair. The first sojourn is the repair; repair goes with a prior.")
        return (table.repair,)
    with within("sojourn"):
        sojourns = one_or_each(table.sojourn, read_distribution, "distribution", states.count, "there are", "state")
        mean_stays = [sojourn.moments()[0] for sojourn in sojourns]
        if sojourns and not any(mean_stays):
            raise Problem("makes a cycle of zero length, which would never end. Give some state a positive stay.")
    return sojourns


def _costs(table: ComponentTable, states: States) -> Costs:
    if table.model_fields_set.isdisjoint(_COST_KEYS):
        return NO_COSTS

    def by_name(
        key: str, tables: Mapping[str, Written], read: Callable[[Written, str, States], Offer]
    ) -> tuple[Offer, ...]:
        offers = []
        for name in sorted(tables):
            if not name or not name.isprintable():
                raise Problem(f"has the name {name!r}, which is empty or cannot be printed.", key)
            with within(key, name):
                offers.append(read(tables[name], name, states))
        return tuple(offers)

    for name, action in table.actions.items():
        if action.move_probabilities is not None and table.move_probabilities is None:
            cause = "can only replace the component's own move_probabilities, and it has none."
            raise Problem(cause, "actions", name, "move_probabilities")
    with within("state_cost"):
        state_cost = states.cost_by_state(table.state_cost, ANY_AMOUNT)
    with within("entry_cost"):
        entry_cost = states.cost_by_state(table.entry_cost)
    unnamed_sensors = () if table.cost is None else (Sensor("", table.cost),)
    return Costs(
        state_cost=state_cost,
        entry_cost=entry_cost,
        actions=by_name("actions", table.actions, ActionTable.action),
        inspections=by_name("inspections", table.inspections, InspectionTable.inspection),
        sensors=unnamed_sensors + by_name("sensors", table.sensors, SensorTable.sensor),
        is_worst_state_costed=bool(state_cost) and (0 not in states.unlisted(table.state_cost) or max(state_cost) <= 0),
    )
