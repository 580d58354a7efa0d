"""How far the time left that a run shows is from the truth, on each shipped workflow."""

import time
from pathlib import Path

import preposterior
from measuring import run_parts, verdict
from preposterior.api.launch import choose_pool
from preposterior.api.study import stages_to_run
from preposterior.engine.files.folder import Folder
from preposterior.engine.run.execution import Execution
from preposterior.study.source import workflows

# The time left is shown in whole seconds, so a factor of two means nothing in a run's last moments.
LAST_SECONDS = 2


def forecasts(workflow: str, out: Path) -> tuple[float, list[float]]:
    """Return a run's time, and the time left that it gave over the true one, at each moment after its first fifth."""
    study = preposterior.Study(workflow)
    execution = Execution(stages_to_run(study, ()), Folder(out), Folder(out / "cache"))
    statuses = []
    began = time.monotonic()
    with choose_pool() as pool:
        execution.run(pool, lambda status: statuses.append((time.monotonic(), status)))
        ended = time.monotonic()
    assert all(status.share_done <= 1 for _, status in statuses), "progress passed 100%"
    after_a_fifth = began + (ended - began) / 5
    ratios = [
        status.seconds_left / (ended - moment)
        for moment, status in statuses
        if after_a_fifth < moment < ended - LAST_SECONDS and status.seconds_left is not None
    ]
    return ended - began, ratios


def time_left(folder: Path) -> None:
    for workflow in workflows():
        forecasts(workflow, folder / "compiling" / workflow)
        seconds, ratios = forecasts(workflow, folder / workflow)
        if not ratios:
            print(f"The time left on {workflow}: too brief to judge, at {seconds:.1f} s", flush=True)
            continue
        found = f"{min(ratios):.2f} to {max(ratios):.2f} times the truth in a run of {seconds:.0f} s"
        verdict(f"The time left on {workflow}", found, min(ratios) >= 0.5 and max(ratios) <= 2, "a factor of two")


if __name__ == "__main__":
    run_parts(time_left)
