"""The tables of a component's actions, inspections and sensors."""

from typing import Annotated

from pydantic import Field, TypeAdapter

from preposterior.errors import listed
from preposterior.model.costs import Action, FittedReadings, Inspection, Probabilities, Readings, Sensor
from preposterior.study.checking import NotNegative, Problem, Table, check, within, written_as
from preposterior.study.states import Probability, States, WrittenCost, WrittenState

_PROBABILITIES = TypeAdapter[dict[str, float]](dict[str, Probability])
_Reads = Annotated[
    object,
    written_as(dict[str, float] | str),
    Field(
        description='The chance of each reading in each state, as "state>reading" = probability, or the name of a '
        "fit whose misreads it has. Without it, the state is read exactly."
    ),
]


class ActionTable(Table):
    """Work that can be done on a unit."""

    cost: WrittenCost = Field(description="The cost of the action: a number, or a table by the true state before it.")
    to: WrittenState = Field(None, description="The state that it puts a worse unit in.")
    success: Probability | None = Field(None, description="The probability that it reaches that state. By default, 1.")
    effect: dict[str, Probability] | None = Field(
        None, description='What it does, as "from>to" = probability, in place of to.'
    )
    move_probabilities: dict[str, Probability] | None = Field(
        None, description="The move probabilities for the step in which it is taken, in place of the component's."
    )
    only_in: Annotated[list[WrittenState], Field(min_length=1)] | None = Field(
        None, description="It may be taken only when the unit is surely in one of these states."
    )

    def action(self, name: str, states: States) -> Action:
        allowed = {states.number(label, "only_in", index) for index, label in enumerate(self.only_in or states.labels)}
        with within("cost"):
            cost = states.cost_by_state(self.cost)
            unpriced = [repr(states.labels[state]) for state in states.unlisted(self.cost) if state in allowed]
            if unpriced:
                raise Problem(
                    f"leaves out {listed(unpriced)}. Give the cost there, even if it is 0, or list the states in "
                    "which the action is allowed in only_in."
                )
        with within("move_probabilities"):
            moves = None if self.move_probabilities is None else states.probabilities(self.move_probabilities)
        barred_in = tuple(state for state in range(states.count) if state not in allowed)
        return Action(name, cost, self._effect(states), moves, barred_in)

    def _effect(self, states: States) -> Probabilities:
        if self.to is None:
            if self.success is not None:
                raise Problem("is the chance of reaching the state `to`, which the action lacks.", "success")
            if self.effect is None and self.move_probabilities is None:
                raise Problem("does nothing. Give it to, effect or move_probabilities.")
            with within("effect"):
                return states.probabilities(self.effect or {})
        if self.effect is not None:
            raise Problem("has both to and effect. Give one.")
        with within("to"):
            target = states.number(self.to)
        success = 1.0 if self.success is None else self.success
        rows = []
        for state in range(states.count):
            row = [0.0] * states.count
            if state < target:
                row[target] = success
                row[state] = 1 - success
            else:
                row[state] = 1.0
            rows.append(tuple(row))
        return tuple(rows)


class InspectionTable(Table):
    """A way to look at a unit."""

    cost: WrittenCost = Field(description="The cost of one look: a number, or a table by the true state.")
    reads: _Reads = None

    def inspection(self, name: str, states: States) -> Inspection:
        with within("cost"):
            cost = states.cost_by_state(self.cost)
        return Inspection(name, cost, _readings(self.reads, states))


class SensorTable(Table):
    """An instrument that reads a unit at every step."""

    cost: NotNegative = Field(description="The price of the sensor.")
    running_cost: WrittenCost = Field(None, description="Its cost for a unit of time: a number, or a table by state.")
    reads: _Reads = None

    def sensor(self, name: str, states: States) -> Sensor:
        with within("running_cost"):
            running_cost = states.cost_by_state(self.running_cost)
        return Sensor(name, self.cost, running_cost, _readings(self.reads, states))


def _readings(written: object, states: States) -> Readings | FittedReadings | None:
    if written is None:
        return None
    if isinstance(written, str):
        return FittedReadings(written)
    with within("reads"):
        return states.readings(check(_PROBABILITIES, written))
