"""What a policy may know: what it sees for free at each step, and whether it may inspect."""

from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.model.component import REPAIRED, Component
from preposterior.model.costs import ByState, FittedReadings, Readings, Sensor
from preposterior.policies.hidden_states import HiddenStates


class Information(NamedTuple):
    """`seen` (state, outcome) has the probabilities of what is seen for free.

    The outcomes are the readings of the sensor, then the same again after a repair if the unit has one, and then the
    evident states. With no sensor there is one reading, which says only that no state is evident. `running_cost` is
    that of the sensor, for a unit of time.
    """

    seen: Floats
    names: tuple[str, ...]  # of the outcomes
    # The likeliest outcome in the best state, which is no news.
    quiet_outcome: int
    may_inspect: bool
    running_cost: ByState = ()


def reading_matrix(reads: Readings | FittedReadings | None, states: int) -> Floats:
    """Return the probability (state, reading) of each reading. Any fit has supplied its misreads by now."""
    assert not isinstance(reads, FittedReadings)
    return np.eye(states) if reads is None else np.array(reads.probabilities)


def _seen(component: Component, readings: Floats, names: tuple[str, ...]) -> tuple[Floats, tuple[str, ...], int]:
    """Return the probabilities and the names of the free outcomes, and the quiet one, given some readings."""
    hidden = HiddenStates.of(component)
    quiet_outcome = int(readings[-1].argmax())
    readings = readings[hidden.unit_state]
    if component.repair is not None:
        readings = np.hstack([readings * ~hidden.is_copy[:, None], readings * hidden.is_copy[:, None]])
        names += tuple(f"{name} after a repair" if name else REPAIRED for name in names)
    evident = hidden.as_unit_states[:, list(component.evident)]
    readings = readings * (1 - evident.sum(axis=1, keepdims=True))
    evident_names = tuple(component.state_labels[state] for state in component.evident)
    # A reading that only an evident state gives is never seen, and has no name.
    possible_names = tuple(name if possible else "" for name, possible in zip(names, readings.any(axis=0), strict=True))
    return np.hstack([readings, evident]), possible_names + evident_names, quiet_outcome


def without_sensor(component: Component, *, may_inspect: bool = True) -> Information:
    return Information(*_seen(component, np.ones((component.states, 1)), ("",)), may_inspect)


def with_sensor(component: Component, sensor: Sensor) -> Information:
    readings = reading_matrix(sensor.reads, component.states)
    return Information(*_seen(component, readings, reading_names(component, sensor.reads)), True, sensor.running_cost)


def reading_names(component: Component, reads: Readings | FittedReadings | None) -> tuple[str, ...]:
    """Return the name of each reading of an instrument. An exact one, and one with fitted misreads, reads states."""
    return reads.names if isinstance(reads, Readings) else component.state_labels


def with_known_state(component: Component) -> Information:
    """The state is seen for free, so that an inspection could teach nothing."""
    return Information(*_seen(component, np.eye(component.states), component.state_labels), may_inspect=False)


def is_uninformative(component: Component, information: Information) -> bool:
    """Return whether what is seen for free is alike in all the states that are not evident."""
    hidden = np.delete(information.seen[: component.states], component.evident, axis=0)
    return bool((hidden == hidden[:1]).all())


def outcomes_without_sensor(component: Component, information: Information) -> Integers:
    """Return what each free outcome is to a policy that ignores the sensor."""
    evident_count = len(component.evident)
    kinds = 1 if component.repair is None else 2
    reading_count = (information.seen.shape[1] - evident_count) // kinds
    return np.concatenate([np.repeat(np.arange(kinds), reading_count), kinds + np.arange(evident_count)])
