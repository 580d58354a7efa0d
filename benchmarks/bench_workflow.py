"""Whole processes: the workflows, starting, compiling, and a second worker."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

from measuring import best_of, command, process, ratio, run_parts, study, verdict, write


def starting(folder):
    out = folder / "out"
    with patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "kernels")):
        first, cold = command("partial-monitoring", folder / "first"), command("partial-monitoring", out)
    verdict("partial-monitoring", str(cold), cold.seconds < 30 and cold.megabytes < 1000, "30 s and 1 GB")
    verdict(
        "Compiling for it", f"{first.seconds - cold.seconds:.1f} s more", first.seconds - cold.seconds <= 20, "20 s"
    )
    imports = best_of(3, lambda: process("-c", "import xarray, zarr, numba, distributed"))
    unchanged, helping = (
        best_of(3, lambda: command("partial-monitoring", out)),
        best_of(3, lambda: process("-m", "preposterior", "--help")),
    )
    ratio("--help", helping / imports, 0.2, f"{helping:.2f} s; the imports take {imports:.2f} s", most=True)
    ratio("An unchanged rerun", unchanged / imports, 1.2, f"{unchanged:.2f} s", most=True)


def second_worker(folder):
    """Two runs that share nothing show how much the machine itself gives for a second core."""
    stage = {"analysis": "inspection", "time": {"start": 0, "stop": 30, "step": 0.25}, "samples": 2**28}
    cells, stopwatch, busy = 32, Path(__file__).with_name("with_stopwatch.py"), folder / "busy"
    command(write(folder / "short.toml", study(**stage | {"samples": 2**16})), folder / "compiling", "--no-report")
    path = write(folder / "long.toml", study(seed="$seed", sweep={"seed": list(range(cells))}, **stage))
    one = process(stopwatch, busy, "run", path, "--out", folder / "long", "--no-report", "--workers", 1).seconds
    share = float(busy.read_text()) / one
    verdict("A long sweep on one worker", f"{one:.0f} s, {share:.0%} in its chunks", share > 0.9, "90%")
    half = write(folder / "half.toml", study(seed="$seed", sweep={"seed": list(range(cells // 2))}, **stage))
    with ThreadPoolExecutor() as pool:
        apart = max(pool.map(lambda name: command(half, folder / name, "--no-report", "--workers", 1), "ab")).seconds
    print(f"Its halves as separate runs at once: {one / apart:.3g}× [{apart:.0f} s]", flush=True)
    for kind, options in (("threads", ()), ("processes", ("--processes",))):
        two = command(path, folder / kind, "--no-report", "--workers", 2, *options).seconds
        ratio(f"Two {kind}", one / two, 1.8, f"{two:.0f} s")


def fleet(folder):
    command("fleet", folder / "compiling", "--stage", "filled", "--no-report")
    cost = command("fleet", folder / "fleet")
    verdict("fleet", str(cost), cost.seconds < 300, "5 minutes")


if __name__ == "__main__":
    run_parts(starting, second_worker, fleet)
