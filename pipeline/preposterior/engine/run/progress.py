"""Shows a run's progress and the time left, on standard error."""

import math
import time
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING

from rich.console import Console

from preposterior.engine.run.time_left import Status

if TYPE_CHECKING:
    from rich.progress import Progress

_SECONDS_BETWEEN_REDRAWS = 0.1
_SECONDS_BETWEEN_LOG_LINES = 10


def _time_left(status: Status) -> str:
    if status.seconds_left is None:
        return "estimating the time left"
    duration = timedelta(seconds=math.ceil(status.seconds_left))
    return f"at least {duration} left (open-ended)" if status.is_open_ended else f"{duration} left"


class Display:
    """The display is a bar in a terminal or a notebook. Anywhere else it is a line every ten seconds at most."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._shows_bar = self._console.is_interactive or self._console.is_jupyter
        self._next_update = 0.0

    @cached_property
    def _bar(self) -> "Progress":
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            "{task.fields[left]}",
            console=self._console,
            transient=True,
            redirect_stdout=False,
        )
        bar.add_task("", total=1.0, left="")
        return bar

    def update(self, status: Status) -> None:
        """Show the progress, unless it was shown only a moment ago."""
        now = time.monotonic()
        if now < self._next_update:
            return
        if self._shows_bar:
            self._next_update = now + _SECONDS_BETWEEN_REDRAWS
            (task,) = self._bar.task_ids
            self._bar.update(task, description=status.stage, completed=status.share_done, left=_time_left(status))
            self._bar.start()
        else:
            self._next_update = now + _SECONDS_BETWEEN_LOG_LINES
            self.note(f"{status.stage}: {status.share_done:.0%} of the run, {_time_left(status)}")

    def note(self, text: str) -> None:
        """Print a line, above the bar if there is one."""
        self._console.print(text, markup=False, soft_wrap=True)

    def close(self) -> None:
        if self._shows_bar and self._bar.live.is_started:
            self._bar.stop()
