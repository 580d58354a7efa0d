"""Sweeps of 10,000 and 100,000 cells, a result that is not held in memory, and what a task costs the driver."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

from measuring import command, process, verdict
from preposterior.launch import choose_pool

STUDY = """
components.unit = {{ states = {states}, prior = {{ shape = "$shape", rate = "$rate" }} }}
[stages.sweep]
analysis = "inspection"
time = {time}
samples = 1024
sweep = {{ shape = {{ start = 0.5, stop = 5, num = 100 }}, rate = {{ start = 1, stop = 9, num = {rates} }} }}
"""
READING = "import preposterior, sys; print(preposterior.open_results(sys.argv[1])['sweep'].variance.mean().values)"


def cells(folder: Path) -> None:
    costs = []
    for rates in (100, 1000):
        study, out = folder / "cells.toml", folder / f"cells-{rates}"
        study.write_text(STUDY.format(states=2, time=5, rates=rates))
        costs.append(command(study, out))
        files = sum(path.is_file() for path in out.rglob("*"))
        print(f"{100 * rates:,} cells: {costs[-1]}, {files} files; unchanged: {command(study, out)}", flush=True)
    ratio = costs[1].seconds / costs[0].seconds
    met = ratio <= 12 and costs[1].megabytes < 1000 and files < 3000
    verdict("Ten times the cells", f"{ratio:.1f}× the time", met, "12×, 1 GB and a few thousand files")


def large_result(folder: Path) -> None:
    study, out = folder / "large.toml", folder / "large"
    study.write_text(STUDY.format(states=6, time="{ start = 1, stop = 200, step = 1 }", rates=40))
    cost = command(study, out, "--no-report")
    size = sum(path.stat().st_size for path in (out / "sweep.zarr").rglob("*")) / 2**20
    print(f"A store of {size:,.0f} MB: written in {cost}; averaged in {process('-c', READING, out)}", flush=True)


def task(count: int = 2000, window: int = 6) -> None:
    """The workers are other processes, so the time of this one is that of the driver with its scheduler."""
    with closing(choose_pool(workers=2, processes=True)) as pool:
        pool.client.wait_for_workers(2)
        began, flying = time.process_time(), set()
        for _ in range(count):
            flying.add(pool.submit(bytes, 30_000))
            while len(flying) >= window:
                flying -= pool.wait(flying)
        each = (time.process_time() - began) / count
    print(
        f"A task costs the driver and the scheduler {each * 1e3:.1f} ms, so tasks of 2 s feed {2 / each:,.0f} threads"
    )


if __name__ == "__main__":
    task()
    with tempfile.TemporaryDirectory() as scratch:
        cells(Path(scratch))
        large_result(Path(scratch))
