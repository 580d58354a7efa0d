"""Shows a run's progress and the time left, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

# Hears the stage at work, and the whole run's estimated cost: that of the work done, and of all of it.
Listener = Callable[[str, float, float], None]
_BAR_SECONDS, _LOG_SECONDS = 0.1, 10


@contextmanager
def progress_bar() -> Iterator[Listener]:
    """A bar in a terminal. In a log, a line when the work starts and then every ten seconds at most."""
    console = Console(stderr=True, highlight=False)
    live = console.is_interactive or console.is_jupyter
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    bar = Progress(*columns, "{task.fields[left]}", console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("", left="")
    due, first = 0.0, list[float]()

    def listen(stage: str, done: float, total: float) -> None:
        nonlocal due
        now, left = time.monotonic(), "estimating the time left"
        if done and not first:
            # The speed is measured from the first result on, which leaves out queueing and compiling.
            first.extend([now, done])
        if now < due:
            return
        due = now + (_BAR_SECONDS if live else _LOG_SECONDS)
        if first and now > first[0] + 0.5 and done > first[1]:
            left = f"{timedelta(seconds=round(max(total - done, 0) * (now - first[0]) / (done - first[1])))} left"
        if live:
            bar.update(task, description=stage, completed=done, total=total, left=left)
            bar.start()
        else:
            console.print(f"{stage}: {done / (total or 1):.0%} of the run, {left}", markup=False, soft_wrap=True)

    try:
        yield listen
    finally:
        if bar.live.is_started:
            bar.stop()
