"""Follows a policy that a decision has stored."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from preposterior.engine.store import unfinished
from preposterior.errors import InputError, suggestion

if TYPE_CHECKING:
    from xarray import Dataset, DataTree

_BEST_PLAN = "best"
_NOTHING = 0
_NO_NODE = -1
# A time may miss a step by this share of the step, as 0.333 does with monthly steps.
_ROUNDING = 1e-2
_ARRAYS = (
    "policy_size",
    "policy_choice",
    "policy_next",
    "policy_flow",
    "policy_step",
    "policy_horizon",
    "choice_name",
    "choice_kind",
    "reading_name",
    "seen_name",
    "seen_is_evident",
)
_OWN_DIMENSIONS = ("node", "choice", "outcome")


@dataclass(frozen=True)
class Task:
    """What a policy asks for next.

    Attributes:
        kind: `action` or `inspection`, or else `sensor` if the policy needs its sensor's next reading first. It is
            `nothing` if the policy asks for no more, unless an evident state is seen.
        name: The name of the action or the inspection. It is empty for the other kinds.
        time: When the task is due, which is infinite for `nothing`.
    """

    kind: Literal["action", "inspection", "sensor", "nothing"]
    name: str
    time: float


class _Observed(NamedTuple):
    name: str
    source: str = ""


class Policy:
    """One policy from the results of a `decision` or a `system-decision` stage.

    The keywords pick its `component` and the value of any other dimension, such as a swept parameter. A dimension with
    a single label needs none. For example, `Policy(results["upkeep"], "optimal", component="pump")`. In a system,
    the strategy `best` is that of the best plan of sensors for a `budget`.

    >>> import preposterior
    >>> belt = {"states": ["torn", "whole"], "moves": {"whole>torn": 0.5}, "evident": ["torn"]}
    >>> belt |= {"state_cost": {"torn": 100}, "actions": {"replace": {"cost": 10, "to": "whole"}}}
    >>> upkeep = {"analysis": "decision", "step": 1, "horizon": 10}
    >>> study = {"components": {"belt": belt}, "stages": {"upkeep": upkeep}}
    >>> results = preposterior.run(study, "out", report=False, progress=False)
    >>> Policy(results["upkeep"]).next([(3, "torn")])
    Task(kind='action', name='replace', time=3.0)
    """

    def __init__(self, results: "Dataset | DataTree", strategy: str = "optimal", **labels: object) -> None:
        if "policy_choice" not in results:
            raise InputError("These results hold no policy. Give those of a decision stage, as in results['upkeep'].")
        import xarray as xr

        if strategy == _BEST_PLAN and "best_policy_size" in results:
            arrays = {name: results[f"best_{name}" if f"best_{name}" in results else name] for name in _ARRAYS}
        else:
            arrays = {name: results[name] for name in _ARRAYS}
            labels["strategy"] = strategy
        is_unfinished = unfinished.is_unfinished(results)
        if is_unfinished:
            arrays[unfinished.STATUS] = results[unfinished.STATUS]
        stored = _selected(xr.Dataset(arrays), labels).compute()
        if is_unfinished and stored[unfinished.STATUS] != unfinished.DONE:
            raise InputError(f"This cell has no policy, since its status is {stored[unfinished.STATUS].item()!r}.")
        stored = unfinished.with_finished_types(stored)
        size = int(stored["policy_size"])
        if size == 0:
            raise InputError(f"No policy is stored for the strategy {strategy!r} here, since nobody can follow it.")
        self.step = float(stored["policy_step"])
        self.horizon = float(stored["policy_horizon"])
        self._choices: list[int] = stored["policy_choice"].values[:size].tolist()
        self._successors: list[list[int]] = stored["policy_next"].values[:size].tolist()
        self._names: list[str] = stored["choice_name"].values.tolist()
        self._is_inspection = [kind == "inspection" for kind in stored["choice_kind"].values.tolist()]
        self._readings: list[list[str]] = stored["reading_name"].values.tolist()
        self._flows = stored["policy_flow"].values[:size]
        # These two lists are by outcome, with empty names for the outcomes of the other.
        self._evident_states: list[str] = stored["seen_name"].where(stored["seen_is_evident"], "").values.tolist()
        self._sensor_readings: list[str] = stored["seen_name"].where(~stored["seen_is_evident"], "").values.tolist()
        self._has_sensor = any(self._sensor_readings)

    def next(
        self, history: Iterable[tuple[float, object] | tuple[float, object, str]] = (), *, now: float | None = None
    ) -> Task:
        """Return the next task for a unit that has followed the policy from time 0.

        `history` has a pair of a time and a name for each reading, and for each step at which an evident state was
        seen. At one time, a sensor's reading or an evident state comes before the reading of an inspection. A policy
        with a sensor needs its reading at every step after time 0.

        If an instrument can misread a unit as being in an evident state, that name alone is ambiguous. A third item
        then says which is meant: `"evident"` or `"reading"`.

        The actions before `now` count as done. By default, that is the time of the last reading.
        """
        names_by_step = defaultdict[int, list[_Observed]](list)
        for time, name, *source in history:
            if source not in ([], ["evident"], ["reading"]):
                raise InputError(f'history has {source[0]!r} at {time:g}, which should be "evident" or "reading".')
            names_by_step[self._step_at(time)].append(_Observed(str(name), *source))
        last_step = max(names_by_step, default=0)
        first_open_step = last_step if now is None else math.ceil(now / self.step - _ROUNDING)
        if first_open_step < last_step:
            raise InputError(f"now is {now:g}, which is before the last reading, at {self._time_of(last_step):g}.")

        node = 0
        step = 0
        names = names_by_step[0]
        # The state at time 0 is known, so what is seen of it for free adds nothing.
        if names and names[0].name in filter(None, self._evident_states + self._sensor_readings):
            del names[0]
        passed: set[int] = set()
        while node != _NO_NODE and node not in passed:
            time = self._time_of(step)
            is_open = step >= first_open_step
            choice = self._choices[node]
            if self._is_inspection[choice]:
                if not names:
                    if is_open:
                        return Task("inspection", self._names[choice], time)
                    raise InputError(f"The policy does {self._names[choice]} at {time:g}, but history has no reading.")
                node = self._successors[node][_outcome(names.pop(0).name, self._readings[choice], time)]
                choice = self._choices[node]
            if names:
                raise InputError(
                    f"history has {names[0].name!r} at {time:g}, where the policy makes no such inspection."
                )
            if is_open and choice != _NOTHING:
                return Task("action", self._names[choice], time)
            if is_open:
                passed.add(node)

            step += 1
            names = names_by_step[step]
            if self._has_sensor and not names and self._successors[node][0] != _NO_NODE:
                if step >= first_open_step:
                    return Task("sensor", "", self._time_of(step))
                raise InputError(f"history lacks the sensor's reading at {self._time_of(step):g}.")
            node = self._successors[node][self._free_outcome(node, names, self._time_of(step))]
        return Task("nothing", "", math.inf)

    def _free_outcome(self, node: int, observed: list[_Observed], time: float) -> int:
        """Return what is seen for free after a node's action, and take it from the start of what was `observed`."""
        if not observed:
            return 0
        name, source = observed[0]
        if source == "evident" or (name in self._evident_states and source != "reading"):
            if not source and self._can_be_misread(node, name):
                raise InputError(
                    f"history has {name!r} at {time:g}, which may be an evident state or a wrong reading. Write "
                    f'({time:g}, {name!r}, "evident") or ({time:g}, {name!r}, "reading").'
                )
            return _outcome(observed.pop(0).name, self._evident_states, time)
        return _outcome(observed.pop(0).name, self._sensor_readings, time) if self._has_sensor else 0

    def _can_be_misread(self, node: int, name: str) -> bool:
        """Return whether the first reading after a node's action can have the name of an evident state."""
        if self._has_sensor:
            return name in self._sensor_readings
        following = self._successors[node][0]
        readings = self._readings[self._choices[following]]
        return name in readings and bool(self._flows[following, readings.index(name)] > 0)

    def _time_of(self, step: int) -> float:
        return float(f"{step * self.step:.12g}")

    def _step_at(self, time: float) -> int:
        step = round(time / self.step)
        if step < 0 or abs(time / self.step - step) > _ROUNDING:
            raise InputError(f"history has the time {time:g}, which is not a whole number of steps of {self.step:g}.")
        if self._time_of(step) >= self.horizon:
            raise InputError(f"history has the time {time:g}, which is not before the horizon of {self.horizon:g}.")
        return step


def _outcome(name: str, names: list[str], time: float) -> int:
    if not name or name not in names:
        hint = suggestion(name, dict.fromkeys(filter(None, names)))
        raise InputError(f"history has {name!r} at {time:g}, which cannot be read there. {hint}")
    return names.index(name)


def _selected(stored: "Dataset", labels: dict[str, object]) -> "Dataset":
    """Select one label of each dimension that a single policy lacks."""
    dimensions = [str(name) for name in stored.dims if name not in _OWN_DIMENSIONS]
    for name in labels.keys() - set(dimensions):
        if name not in stored.coords or stored[name] != labels[name]:
            raise InputError(f"{name} is not a dimension of these policies. {suggestion(name, dimensions)}")
    for name in dimensions:
        known = stored[name].values.tolist()
        if name not in labels and len(known) > 1:
            raise InputError(f"There is a policy for each {name}. Choose one, as in {name}={known[0]!r}.")
        label = labels.get(name, known[0])
        if label not in known:
            raise InputError(f"There is no {name} {label!r}. {suggestion(str(label), map(str, known))}")
        stored = stored.isel({name: known.index(label)})
    return stored
