"""Follows a run's progress, and forecasts the time that is left.

Work is counted in the seconds on one core that its jobs estimate. The *slowness* is the real time that some work took,
over the time that those estimates and the number of threads led one to expect. A slowness that was measured on a little
work says little about much more, so it is shrunk towards what was believed before.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

# The belief before a measurement weighs as much as measuring this share of the work that it is to forecast.
_WEIGHT_FOR_THIS_STAGE = 0.02
_WEIGHT_FOR_LATER_STAGES = 0.5
_SECONDS_TO_LOAD_KERNELS = 0.15
_SECONDS_TO_STORE_A_STAGE = 0.15
_SECONDS_TO_STORE_A_CELL = 6e-5


class Status(NamedTuple):
    """How far a run is. `seconds_left` is None while nothing can be said, and a lower bound if `is_open_ended`."""

    stage: str
    share_done: float
    seconds_left: float | None
    is_open_ended: bool


Listener = Callable[[Status], None]


@dataclass
class Workload:
    """The work of one stage, of which `done` out of `seconds` is done.

    Its `width` is how many threads it can keep busy, which is its cost over that of its longest chunk. If the cost is
    not known, the seconds only compare its chunks with each other.
    """

    seconds: float
    cells: int
    width: float
    cost_is_known: bool = True
    is_open_ended: bool = False
    done: float = 0.0

    @property
    def seconds_to_store(self) -> float:
        return _SECONDS_TO_STORE_A_STAGE + _SECONDS_TO_STORE_A_CELL * self.cells

    def expected(self, seconds: float, threads: int) -> float:
        """Return how long so much of this work should take on so many threads."""
        return seconds / max(min(threads, self.width), 1)

    def expected_left(self, threads: int) -> float:
        return self.expected(max(self.seconds - self.done, 0.0), threads)


@dataclass
class _Timing:
    """The real and the expected time of some work."""

    real: float = 0.0
    expected: float = 0.0

    def add(self, other: "_Timing") -> None:
        self.real += other.real
        self.expected += other.expected

    def slowness(self, before: float, weight: float) -> float:
        """Return the slowness, shrunk towards what was believed `before` as if that had `weight` seconds behind it."""
        if self.expected + weight == 0:
            return before
        return (self.real + before * weight) / (self.expected + weight)


@dataclass
class _Wave:
    """Some tasks that ended one after another. Their time counts only if it `is_typical` of the work."""

    tasks: int = 0
    timing: _Timing = field(default_factory=_Timing)
    is_typical: bool = True


class Progress:
    """The progress of a run through its stages' `workloads`, which are in the order in which they run."""

    def __init__(self, workloads: Mapping[str, Workload], clock: Callable[[], float] = time.monotonic) -> None:
        self._all = list(workloads.values())
        self._later = dict(workloads)
        self._clock = clock
        self._run_timing = _Timing()
        self._stage = ""
        self._current = Workload(0.0, 0, 1)
        self._stage_timing = _Timing()
        self._last_news = clock()
        self._wave = _Wave(is_typical=False)

    @property
    def total_seconds(self) -> float:
        return sum(workload.seconds for workload in self._all)

    def begin(self, stage: str) -> None:
        """Move on to a stage. Whatever is left of the one before will not be done."""
        self._current.seconds = self._current.done
        self._stage = stage
        self._current = self._later.pop(stage)
        self._stage_timing = _Timing()
        self._last_news = self._clock()
        self._wave = _Wave(is_typical=False)

    def revise(self, seconds: float) -> None:
        """Hear that this stage has so much more work than was thought, or less."""
        self._current.seconds += seconds

    def advance(self, seconds: float, threads: int, *, has_compiled: bool = False) -> None:
        """Hear of a task that has ended.

        Threads that start together end together, so tasks are timed in waves of one for each thread. The first wave
        may have queued and loaded kernels, and is not timed. Nor is one in which a kernel was compiled.
        """
        now = self._clock()
        wave = self._wave
        self._current.done += seconds
        wave.tasks += 1
        wave.timing.add(_Timing(now - self._last_news, self._current.expected(seconds, threads)))
        wave.is_typical &= not has_compiled
        self._last_news = now
        if wave.tasks < min(threads, self._current.width):
            return
        if wave.is_typical:
            self._stage_timing.add(wave.timing)
            if self._current.cost_is_known:
                self._run_timing.add(wave.timing)
        self._wave = _Wave()

    def status(self, threads: int) -> Status:
        """Return how far the run is, given the threads that it has at this moment."""
        total = self.total_seconds
        done = sum(workload.done for workload in self._all)
        is_open_ended = self._current.is_open_ended or any(
            workload.is_open_ended or not workload.cost_is_known for workload in self._later.values()
        )
        if threads == 0:
            # Time in a queue says nothing of the work.
            self._last_news = self._clock()
        share_done = min(done / total, 1.0) if total > 0 else 0.0
        return Status(self._stage, share_done, self._seconds_left(threads), is_open_ended)

    def _seconds_left(self, threads: int) -> float | None:
        current = self._current
        if threads == 0 or not (current.cost_is_known or self._stage_timing.expected):
            return None
        in_this_stage = current.expected_left(threads)
        in_later_stages = sum(workload.expected_left(threads) for workload in self._later.values())
        run_slowness = self._run_timing.slowness(1.0, _WEIGHT_FOR_LATER_STAGES * (in_this_stage + in_later_stages))
        weight = _WEIGHT_FOR_THIS_STAGE * in_this_stage if current.cost_is_known else 0.0
        slowness = self._stage_timing.slowness(run_slowness, weight)
        # The wait since the last task can have finished only the chunks under way. Once they are overdue, they may well
        # need half as long again.
        waited = self._clock() - self._last_news
        longest_chunk = current.seconds / max(current.width, 1)
        in_this_stage = max(slowness * in_this_stage - min(waited, slowness * longest_chunk), waited / 2)
        storing = sum(workload.seconds_to_store for workload in (current, *self._later.values()))
        loading = _SECONDS_TO_LOAD_KERNELS * len(self._later)
        return in_this_stage + run_slowness * in_later_stages + loading + storing
