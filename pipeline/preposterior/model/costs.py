"""What a component costs to run, and what can be bought for it: actions, inspections and sensors.

Every tuple over states runs from the worst state to the best, as a component's states do.
"""

from dataclasses import dataclass

ByState = tuple[float, ...]
# A table of probabilities. Each row is a state, and adds up to 1.
Probabilities = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Readings:
    """What an imperfect instrument reads. `probabilities[state][reading]` is the chance of each of the `names`."""

    names: tuple[str, ...]
    probabilities: Probabilities


@dataclass(frozen=True)
class FittedReadings:
    """Readings that err as often as this stage has found that the records do."""

    stage: str


@dataclass(frozen=True)
class Action:
    """Work on a unit. Its `cost` is by the true state before it, and `effect[before][after]` is what it does.

    An action with no `effect` has one that a fit supplies. Its own `move_probabilities`, if it has any, replace the
    component's for the step in which it is taken. It may be taken only if the unit is surely in none of the states that
    it is `barred_in`.
    """

    name: str
    cost: ByState
    effect: Probabilities | None = None
    move_probabilities: Probabilities | None = None
    barred_in: tuple[int, ...] = ()


@dataclass(frozen=True)
class Inspection:
    """One look at a unit. Its `cost` is by the true state. Without `reads`, it finds the state exactly."""

    name: str
    cost: ByState
    reads: Readings | FittedReadings | None = None


@dataclass(frozen=True)
class Sensor:
    """An instrument that reads a unit all the time. It has a `cost` to buy, and a `running_cost` for a unit of time.

    Without `reads`, it is exact. A component's key `cost` is the price of an exact sensor with no name.
    """

    name: str
    cost: float
    running_cost: ByState = ()
    reads: Readings | FittedReadings | None = None


@dataclass(frozen=True)
class Costs:
    """All the money that concerns one component. An empty tuple of costs means that they are all 0.

    `state_cost` is for a unit of time in each state, and is negative for an income. `entry_cost` is for each time that
    a move enters a state.
    """

    state_cost: ByState = ()
    entry_cost: ByState = ()
    actions: tuple[Action, ...] = ()
    inspections: tuple[Inspection, ...] = ()
    sensors: tuple[Sensor, ...] = ()
    # Whether the study says what the worst state costs, or else gives it a cost of 0 beside incomes in the others.
    is_worst_state_costed: bool = False

    @property
    def sensor_price(self) -> float | None:
        """The price of the exact sensor with no name, or None if there is none."""
        return next((sensor.cost for sensor in self.sensors if not sensor.name), None)

    def with_sensor_price_only(self) -> "Costs":
        """Return these costs without all that an analysis of exact sensors does not read."""
        return Costs(sensors=tuple(sensor for sensor in self.sensors if not sensor.name))


NO_COSTS = Costs()
