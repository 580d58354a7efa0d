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
    may_inspect: bool
    running_cost: ByState = ()


def reading_matrix(reads: Readings | FittedReadings | None, states: int) -> Floats:
    """Return the probability (state, reading) of each reading. Any fit has supplied its misreads by now."""
    assert not isinstance(reads, FittedReadings)
    return np.eye(states) if reads is None else np.array(reads.probabilities)


def _seen(component: Component, readings: Floats) -> Floats:
    evident = np.eye(component.states)[:, list(component.evident)]
    is_hidden = 1 - evident.sum(axis=1, keepdims=True)
    return np.hstack([readings * is_hidden, evident])


def without_sensor(component: Component, *, may_inspect: bool = True) -> Information:
    return Information(_seen(component, np.ones((component.states, 1))), may_inspect)


def with_sensor(component: Component, sensor: Sensor) -> Information:
    return Information(_seen(component, reading_matrix(sensor.reads, component.states)), True, sensor.running_cost)


def with_known_state(component: Component) -> Information:
    """The state is seen for free, so that an inspection could teach nothing."""
    return Information(_seen(component, np.eye(component.states)), may_inspect=False)


def outcomes_without_sensor(component: Component, information: Information) -> Integers:
    """Return what each free outcome is to a policy that ignores the sensor."""
    evident_count = len(component.evident)
    reading_count = information.seen.shape[1] - evident_count
    return np.concatenate([np.zeros(reading_count, np.int64), 1 + np.arange(evident_count)])
