"""The share of a run that is done, and the forecast of the time left. No test here reads a real clock."""

import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pytest

from preposterior import Study
from preposterior.api.launch import choose_pool
from preposterior.api.overview import overview
from preposterior.engine.files.folder import Folder
from preposterior.engine.run.execution import Execution
from preposterior.engine.run.progress import Display
from preposterior.engine.run.time_left import Progress, Status, Workload
from preposterior.engine.stage import Cell, Stage
from preposterior.engine.upstream import Reference, job_from
from studies import environment, study
from toys import Total, Toy


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def forecasts(stages, threads=2, start_up=0.0):
    """Play a run of stages, each given as its estimated and its real seconds, in tasks of a hundredth of that.

    Return the forecast and the truth after each task that ends after a fifth of the run and before its last tenth.
    """
    clock = Clock()
    workloads = {str(i): Workload(estimated, cells=1, width=100) for i, (estimated, _) in enumerate(stages)}
    progress = Progress(workloads, clock)
    end = start_up + sum(real for _, real in stages) / threads
    pairs = []
    for name, (estimated, real) in zip(workloads, stages, strict=True):
        progress.begin(name)
        if name == "0":
            clock.now += start_up
        for _ in range(100):
            clock.now += real / 100 / threads
            progress.advance(estimated / 100, threads)
            if 0.2 * end < clock.now < 0.9 * end:
                pairs.append((progress.status(threads).seconds_left, end - clock.now))
    return pairs


@pytest.mark.parametrize(
    ("stages", "start_up"),
    [
        pytest.param([(100, 1000)], 0, id="a slow machine"),
        pytest.param([(1000, 100)], 0, id="a fast machine"),
        pytest.param([(100, 100)], 30, id="compiling"),
        pytest.param([(1, 60), (200, 200)], 0, id="a short stage that was misjudged"),
        pytest.param([(50, 150), (50, 150), (50, 150)], 0, id="several slow stages"),
    ],
)
def test_the_time_left_is_within_a_factor_of_two(stages, start_up):
    pairs = forecasts(stages, start_up=start_up)
    assert len(pairs) > 50
    for forecast, truth in pairs:
        assert truth / 2 < forecast < 2 * truth


def test_time_in_a_queue_gives_no_forecast_and_spoils_none():
    clock = Clock()
    progress = Progress({"main": Workload(100, cells=1, width=100)}, clock)
    progress.begin("main")
    clock.now += 3600
    assert progress.status(threads=0).seconds_left is None
    assert progress.status(threads=4).seconds_left == pytest.approx(25, abs=1)


def test_waiting_for_the_first_task_does_not_count_as_doing_the_others():
    clock = Clock()
    progress = Progress({"main": Workload(20, cells=1, width=100)}, clock)
    progress.begin("main")
    clock.now += 8
    assert progress.status(threads=2).seconds_left == pytest.approx(10, abs=0.5)


def test_threads_that_end_their_tasks_together_do_not_seem_slow():
    clock = Clock()
    progress = Progress({"main": Workload(80, cells=1, width=80)}, clock)
    progress.begin("main")
    for wave in range(1, 6):
        clock.now += 1
        for _ in range(8):
            progress.advance(1, threads=8)
            assert progress.status(threads=8).seconds_left == pytest.approx(10 - wave, abs=1.2)


def test_a_kernel_that_is_compiled_in_the_middle_of_a_stage_does_not_lengthen_the_forecast():
    clock = Clock()
    progress = Progress({"main": Workload(10, cells=1, width=10)}, clock)
    progress.begin("main")
    for task in range(5):
        clock.now += 60 if task == 3 else 1
        progress.advance(1, threads=1, has_compiled=task == 3)
    assert progress.status(threads=1).seconds_left == pytest.approx(5, abs=0.5)


@pytest.mark.slow
def test_a_task_says_whether_it_compiled(tmp_path):
    code = """
import numba
from preposterior import Study
from preposterior.engine.cluster.tasks import Piece, carry_out
from studies import study

(job,) = Study(study(analysis="inspection", time=3))._stages["main"].cells[0].jobs
for _ in range(2):
    print(carry_out([Piece(job, range(1), {}, False, None, 0)]).has_compiled)
"""
    env = environment({"NUMBA_CACHE_DIR": str(tmp_path)})
    compiling, loading = (
        subprocess.check_output([sys.executable, "-c", code], env=env, cwd=Path(__file__).parents[1], text=True)
        for _ in range(2)
    )
    assert compiling.split() == ["True", "False"]
    assert loading.split() == ["False", "False"]


@dataclass(frozen=True)
class DearerOnceRead(Toy):
    def estimated_seconds(self, chunk):
        return 0.01 if self.offset else 0.001


def test_a_job_that_proves_dearer_does_not_take_the_share_past_the_whole(tmp_path):
    first = Stage("first", [Cell((Toy(1.0, 2, 3, 0.0, b"", 0.0),))])
    second = Stage(
        "second", [Cell((job_from(partial(DearerOnceRead, 1.0, 40, 3, 0.0, b""), Total(Reference("first"))),))]
    )
    statuses = []
    with choose_pool() as pool:
        Execution([first, second], Folder(tmp_path), Folder(tmp_path / "cache")).run(pool, statuses.append)
    shares = [status.share_done for status in statuses]
    assert shares[-1] == pytest.approx(1)
    assert any(0.4 < share < 0.6 for share in shares)
    assert max(shares[:-1]) < 1 - 1e-6


def test_open_ended_work_is_called_so(capsys):
    progress = Progress({"now": Workload(10, 1, 1), "later": Workload(50, 1, 1, is_open_ended=True)}, Clock())
    progress.begin("now")
    assert progress.status(threads=1).is_open_ended
    Display().update(Status("now", 0.25, 59.5, is_open_ended=True))
    assert capsys.readouterr().err == "now: 25% of the run, at least 0:01:00 left (open-ended)\n"

    *_, line = overview(Study(study(analysis="inspection", time=3, precision=0.001)))
    assert line == "main (inspection): 1 cell, at least 16,384 samples, at least 1 s on one core, open-ended"
