"""What the benchmarks share."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from preposterior import Study
from preposterior.engine.protocol import Result
from preposterior.study.study import stages_to_run


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


def process(*arguments: object) -> Cost:
    """The wall time and peak memory of Python with these arguments."""
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = status
        if status:
            log.seek(0)
            raise SystemExit(log.read())
    return Cost(time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def command(study: object, out: Path, *options: object) -> Cost:
    return process("-m", "preposterior", "run", study, "--out", out, *options)


def on_one_core(study: dict[str, Any]) -> tuple[Result, float]:
    """The first cell's result, and the seconds that it takes without the engine."""
    job = stages_to_run(Study(study), [])[0].cells[0].job
    began, sums, done = time.perf_counter(), None, 0
    while (wanted := job.wanted(sums, done)) > done:
        brief = {} if sums is None else job.brief(sums)
        for chunk in range(done, wanted):
            latest = job.compute(chunk, brief)
            sums = latest if sums is None else job.merge(sums, latest)
        done = wanted
    assert sums is not None
    return job.finish(sums, done), time.perf_counter() - began


def verdict(what: str, found: str, met: bool, target: str) -> None:
    print(f"{what}: {found} ({'meets' if met else 'MISSES'} {target})", flush=True)
