"""What the benchmarks share."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from studies import component, compute, study, write

__all__ = ["component", "study", "write"]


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


def on_one_core(study):
    """The results of the stage `main`, and the seconds that it takes without the engine."""
    began = time.perf_counter()
    return compute(study), time.perf_counter() - began


def verdict(what: str, found: str, met: bool, target: str) -> None:
    print(f"{what}: {found} ({'meets' if met else 'MISSES'} {target})", flush=True)
