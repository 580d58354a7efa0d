"""Sweeps of 10,000 and 100,000 cells, a result that is not held in memory, and what a task costs the driver."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from measuring import command, process, verdict
from preposterior.api.launch import choose_pool
from preposterior.engine.files.folder import Folder
from preposterior.engine.protocol import Job, Result, Sums, Variable
from preposterior.engine.run.execution import Execution
from preposterior.engine.stage import Cell, Stage

STUDY = """
components.unit = {{ states = 2, prior = {{ shape = "$shape", rate = "$rate" }} }}
[stages.sweep]
analysis = "inspection"
time = 5
samples = 1024
sweep = {{ shape = {{ start = 0.5, stop = 5, num = 100 }}, rate = {{ start = 1, stop = 9, num = {rates} }} }}
"""
LARGE = 2000
WRITING = "import bench_scale; bench_scale.write_large(sys.argv[1])"
READING = "import preposterior, sys; print(preposterior.open_results(sys.argv[1])['sweep'].x.mean().values)"


def cells(folder: Path) -> None:
    costs = []
    for rates in (100, 1000):
        study, out = folder / "cells.toml", folder / f"cells-{rates}"
        study.write_text(STUDY.format(rates=rates))
        costs.append(command(study, out))
        files = sum(path.is_file() for path in out.rglob("*"))
        print(f"{100 * rates:,} cells: {costs[-1]}, {files} files; unchanged: {command(study, out)}", flush=True)
    ratio = costs[1].seconds / costs[0].seconds
    met = ratio <= 12 and costs[1].megabytes < 1000 and files < 3000
    verdict("Ten times the cells", f"{ratio:.1f}× the time", met, "12×, 1 GB and a few thousand files")


@dataclass(frozen=True)
class Wide(Job):
    """A cell whose result is a megabyte of random numbers."""

    seed: int

    def estimated_seconds(self, chunk: int) -> float:
        return 0.01

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        return {"seed": np.array(self.seed)}

    def finish(self, sums: Sums, done: int) -> Result:
        numbers = np.random.default_rng(self.seed).random((256, 512))
        return Result(
            {"row": tuple(range(256)), "column": tuple(range(512))}, {"x": Variable(("row", "column"), numbers)}
        )


def write_large(out: str) -> None:
    stage = Stage("sweep", [Cell((Wide(seed),)) for seed in range(LARGE)], {"seed": tuple(range(LARGE))})
    with choose_pool() as pool:
        Execution([stage], Folder(out), Folder(out) / ".cache").run(pool)


def large_result(out: Path) -> None:
    written = process("-c", f"import sys; sys.path[0] = {str(Path(__file__).parent)!r}; {WRITING}", out)
    read = process("-c", READING, out)
    met = max(written.megabytes, read.megabytes) < LARGE / 2
    verdict(f"A result of {LARGE:,} MB", f"written in {written}, averaged in {read}", met, "half its size")


def task(count: int = 2000, window: int = 6) -> None:
    """The workers are other processes, so the time of this one is that of the driver with its scheduler."""
    with choose_pool(workers=2, processes=True) as pool:
        pool.client.wait_for_workers(2)
        began, flying = time.process_time(), set()
        for _ in range(count):
            flying.add(pool.submit(bytes, 30_000))
            while len(flying) >= window:
                flying -= pool.wait(flying)
        each = (time.process_time() - began) / count
    print(
        f"A task costs the driver and the scheduler {each * 1e3:.1f} ms, so tasks of 3 s feed {3 / each:,.0f} threads"
    )


if __name__ == "__main__":
    task()
    with tempfile.TemporaryDirectory() as scratch:
        cells(Path(scratch))
        large_result(Path(scratch, "large"))
