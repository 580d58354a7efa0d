"""Notes every worker that joins a scheduler in this process. Polling would miss one that dies at once."""

from collections import deque

from distributed import Scheduler, SchedulerPlugin


class Arrivals(SchedulerPlugin):
    """A plugin that the scheduler calls in its own thread, and that one other thread may read."""

    def __init__(self) -> None:
        self._names: deque[str] = deque()

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self._names.append(str(scheduler.workers[worker].name))

    def take_names(self) -> list[str]:
        """Return the names of the workers that have joined since the last call."""
        return [self._names.popleft() for _ in range(len(self._names))]
