"""Shows a run's progress and the time left, on standard error."""

import time
from collections.abc import Callable
from datetime import timedelta
from typing import NamedTuple

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

# A listener is told the stage at work, the estimated cost of the work done, and the estimated cost of the whole run.
Listener = Callable[[str, float, float], None]

_SECONDS_BETWEEN_REDRAWS = 0.1
_SECONDS_BETWEEN_LOG_LINES = 10
_SECONDS_TO_MEASURE_SPEED = 0.5
_NO_ESTIMATE = "estimating the time left"


class _Reading(NamedTuple):
    """The cost of the work that was done at a time on the monotonic clock."""

    time: float
    done: float


class Display:
    """The display is a bar in a terminal or a notebook. Anywhere else it is a line every ten seconds at most."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._shows_bar = self._console.is_interactive or self._console.is_jupyter
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            "{task.fields[left]}",
            console=self._console,
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("", left="")
        self._next_update = 0.0
        self._first_result: _Reading | None = None

    def update(self, stage: str, done: float, total: float) -> None:
        """Show the progress, unless it was shown only a moment ago."""
        now = time.monotonic()
        if done and self._first_result is None:
            self._first_result = _Reading(now, done)
        if now < self._next_update:
            return
        time_left = self._time_left(now, done, total)
        if self._shows_bar:
            self._next_update = now + _SECONDS_BETWEEN_REDRAWS
            self._bar.update(self._task, description=stage, completed=done, total=total, left=time_left)
            self._bar.start()
        else:
            self._next_update = now + _SECONDS_BETWEEN_LOG_LINES
            share_done = done / (total or 1)
            self.note(f"{stage}: {share_done:.0%} of the run, {time_left}")

    def note(self, text: str) -> None:
        """Print a line, above the bar if there is one."""
        self._console.print(text, markup=False, soft_wrap=True)

    def _time_left(self, now: float, done: float, total: float) -> str:
        """Extrapolate from the speed since the first result, which leaves out queueing and compiling."""
        if self._first_result is None:
            return _NO_ESTIMATE
        seconds_since = now - self._first_result.time
        done_since = done - self._first_result.done
        if seconds_since <= _SECONDS_TO_MEASURE_SPEED or done_since <= 0:
            return _NO_ESTIMATE
        seconds_left = max(total - done, 0) * seconds_since / done_since
        return f"{timedelta(seconds=round(seconds_left))} left"

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
