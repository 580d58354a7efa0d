"""What a policy may know: what it sees for free at each step, and whether it may inspect."""

from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.model.component import Component
from preposterior.model.costs import ByState, FittedReadings, Readings, Sensor


class Information(NamedTuple):
    """`seen` (state, outcome) has the probabilities of what is seen for free.

    The outcomes are the readings of the sensor, and then the evident states. With no sensor there is one reading, which
    says only that no state is evident. `running_cost` is that of the sensor, for a unit of time.
    """

    seen: Floats
    names: tuple[str, ...]  # of the outcomes
    may_inspect: bool
    running_cost: ByState = ()


def reading_matrix(reads: Readings | FittedReadings | None, states: int) -> Floats:
    """Return the probability (state, reading) of each reading. Any fit has supplied its misreads by now."""
    assert not isinstance(reads, FittedReadings)
    return np.eye(states) if reads is None else np.array(reads.probabilities)


def _seen(component: Component, readings: Floats, names: tuple[str, ...]) -> tuple[Floats, tuple[str, ...]]:
    """Return the probabilities and the names of the free outcomes, given those of some readings."""
    evident = np.eye(component.states)[:, list(component.evident)]
    is_hidden = 1 - evident.sum(axis=1, keepdims=True)
    evident_names = tuple(component.state_labels[state] for state in component.evident)
    hidden_readings = readings * is_hidden
    # A reading that only an evident state gives is never seen, and has no name.
    is_possible = hidden_readings.any(axis=0)
    possible_names = tuple(name if possible else "" for name, possible in zip(names, is_possible, strict=True))
    return np.hstack([hidden_readings, evident]), possible_names + evident_names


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
    hidden = np.delete(information.seen, component.evident, axis=0)
    return bool((hidden == hidden[:1]).all())


def outcomes_without_sensor(component: Component, information: Information) -> Integers:
    """Return what each free outcome is to a policy that ignores the sensor."""
    evident_count = len(component.evident)
    reading_count = information.seen.shape[1] - evident_count
    return np.concatenate([np.zeros(reading_count, np.int64), 1 + np.arange(evident_count)])
