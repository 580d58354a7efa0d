"""What the benchmarks share."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from decisions import reference_study
from fleets import fitting, yearly
from studies import component, compute, study, write

__all__ = ["component", "fitting", "reference_study", "study", "write", "yearly"]


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    cpu_seconds: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


def median(costs: Sequence[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def process(*arguments: object) -> Cost:
    """The wall time, peak memory and CPU time of Python with these arguments."""
    meter = Path(__file__).with_name("meter.py")
    done = subprocess.run([sys.executable, meter, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return Cost(*map(float, done.stdout.split()))


def command(study: object, out: Path, *options: object) -> Cost:
    return process("-m", "preposterior", "run", study, "--out", out, *options)


def on_one_core(study):
    """The results of the stage `main`, and the seconds that it takes without the engine."""
    with threadpool_limits(1):
        began = time.perf_counter()
        return compute(study), time.perf_counter() - began


def verdict(what: str, found: str, met: bool, target: str) -> None:
    print(f"{what}: {found} ({'meets' if met else 'MISSES'} {target})", flush=True)


def peer(script: str, *arguments: object) -> dict[str, Any]:
    """Run a script of `peers/` in their environment. Its last line of output is JSON."""
    python, path = Path(os.environ.get("PEERS", ".peers"), "bin", "python"), Path(__file__).with_name("peers") / script
    began = time.perf_counter()
    program = ["Rscript"] if script.endswith(".R") else [python]
    done = subprocess.run([*program, path, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1]) | {"process": time.perf_counter() - began}


def ratio(what: str, found: float, target: float, detail: str, *, most: bool = False) -> None:
    shown = f"{found:,.0f}" if found >= 100 else f"{found:.3g}"
    verdict(what, f"{shown}× [{detail}]", found <= target if most else found >= target, f"{target:,}×")


def best_of(count: int, action: Callable[[], object]) -> float:
    """Seconds."""
    return min(timeit.repeat(action, number=1, repeat=count))


def run_parts(*parts: Callable[[Path], None]) -> None:
    """Each in a scratch folder: all of them, or those named on the command line."""
    for part in parts:
        if part.__name__ in sys.argv or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder))
