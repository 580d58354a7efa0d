"""A sweep of real cells as whole processes: beside one long cell, on one thread and two, and beside xyzpy.

The real sweep inspects a four-state component at t = 0, 1, …, 30, with 4,096 samples for each of 100 × 100 priors.
"""

import json
import shutil
import time
from pathlib import Path

import numpy as np

import preposterior
from measuring import Cost, command, component, median, peer, ratio, run_parts, study, write
from preposterior.api.launch import choose_pool
from preposterior.api.study import stages_to_run
from preposterior.engine.files.folder import Folder
from preposterior.engine.run.execution import Execution

TIMES = list(range(31))
SAMPLES = 4096
SHAPES = np.linspace(0.5, 5, 100)
RATES = np.linspace(1, 20, 100)
# xyzpy is timed on the middles of 5 × 5 equal parts of the grid, and errors are measured there.
SUB_GRID = slice(10, None, 20)
PEER_SAMPLES = 2**19
ERROR_SEEDS = 8


def sweep(shapes, rates, seed=0, **settings):
    unit = component(shape="$shape", rate="$rate")
    grid = {"shape": shapes.tolist(), "rate": rates.tolist()}
    return study({"unit": unit}, seed=seed, analysis="inspection", time=TIMES, sweep=grid, **settings)


def cold(folder: Path, content, *options) -> Cost:
    """Run a study into an empty folder `out`."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    return command(write(folder / "study.toml", content), folder / "out", "--no-report", *options)


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def compile_kernels(folder: Path) -> None:
    cold(folder, sweep(SHAPES[:1], RATES[:1], samples=SAMPLES))


def real(folder: Path) -> None:
    """A cell's samples are a power of two, so the time of one with as many is interpolated between two."""
    compile_kernels(folder)
    sizes = (2**25, 2**26)
    unit = {"unit": component(shape=2.75, rate=10.5)}
    studies = [study(unit, analysis="inspection", time=TIMES, samples=size) for size in sizes]
    studies.append(sweep(SHAPES, RATES, samples=SAMPLES))
    rounds = [[cold(folder, content) for content in studies] for _ in range(3)]
    shorter, longer, swept = (median(costs) for costs in zip(*rounds, strict=True))

    samples = SAMPLES * len(SHAPES) * len(RATES)
    one_cell = np.interp(samples, sizes, [shorter.seconds, longer.seconds])
    one_cell_cpu = np.interp(samples, sizes, [shorter.cpu_seconds, longer.cpu_seconds])
    detail = f"{swept} and {one_cell:.1f} s; in CPU time {swept.cpu_seconds:.1f} s and {one_cell_cpu:.1f} s"
    ratio("The real sweep beside one cell", swept.seconds / one_cell, 3, detail, most=True)

    cache = megabytes(folder / "out" / ".cache")
    results = megabytes(folder / "out" / "main.zarr")
    ratio("Its cache beside its results", cache / results, 1.5, f"{cache:.0f} MB and {results:.0f} MB", most=True)
    print(f"Unchanged: {command(folder / 'study.toml', folder / 'out', '--no-report')}", flush=True)
    beside_xyzpy(folder, swept.seconds)


def state_losses(folder: Path, **settings):
    """Return the losses (shape, rate, time, transition) on the sub-grid, as shares of the prior variance."""
    content = sweep(SHAPES[SUB_GRID], RATES[SUB_GRID], **settings)
    results = preposterior.run(content, folder / "sub-grid", report=False, progress=False)["main"].to_dataset()
    shares = (results.loss / results.prior_loss).sel(component="unit", observation="state")
    return shares.transpose("shape", "rate", "time", "transition").values


def beside_xyzpy(folder: Path, our_seconds: float) -> None:
    """Errors are root mean squares from the exact losses. The peer's squared error falls as 1 ÷ its samples."""
    exact = state_losses(folder, method="exact")
    ours = np.array([state_losses(folder, samples=SAMPLES, seed=seed) for seed in range(ERROR_SEEDS)])
    our_error = np.sqrt(np.mean((ours - exact) ** 2))

    shapes = SHAPES[SUB_GRID]
    rates = RATES[SUB_GRID]
    grid = [json.dumps(shapes.tolist()), json.dumps(rates.tolist())]
    runs = [peer("inspection_sweep.py", folder, PEER_SAMPLES, seed, *grid) for seed in range(2)]
    prior_variances = (shapes[:, None] / rates**2)[..., None, None]
    theirs = np.array([run["loss"] for run in runs]) / prior_variances
    their_error = np.sqrt(np.mean((theirs - exact) ** 2))
    # A variance of n draws of a gamma of shape α has the relative error √((2 + 6 / α) / n).
    assert their_error < 2 * np.sqrt((2 + 6 / shapes.min()) / PEER_SAMPLES), "the answers differ"

    samples_to_match = PEER_SAMPLES * (their_error / our_error) ** 2
    seconds_per_sample = min(run["seconds"] for run in runs) / PEER_SAMPLES / len(shapes) / len(rates)
    their_seconds = seconds_per_sample * samples_to_match * len(SHAPES) * len(RATES)
    detail = (
        f"{our_seconds:.1f} s and {their_seconds:,.0f} s, scaled up from {len(shapes) * len(rates)} cells; "
        f"our error of {our_error:.1e} takes {samples_to_match:,.0f} of its samples a cell"
    )
    ratio("The real sweep's lead over xyzpy", their_seconds / our_seconds, 100, detail)


def threads(folder: Path) -> None:
    """The same sweep with the fewest samples shows what is not sampling: starting, planning and storing."""
    compile_kernels(folder)
    grid = (np.linspace(0.5, 5, 60), np.linspace(1, 20, 60))

    def on_one_and_two(samples: int):
        content = sweep(*grid, samples=samples)
        return np.min([[cold(folder, content, "--workers", count).seconds for count in (1, 2)] for _ in range(2)], 0)

    one, two = on_one_and_two(65_536)
    rest_on_one, rest_on_two = on_one_and_two(1024)
    detail = (
        f"{one:.1f} s and {two:.1f} s; with 1,024 samples {rest_on_one:.1f} s and {rest_on_two:.1f} s, "
        f"so {(one - rest_on_one) / (two - rest_on_two):.2f}× on the other samples"
    )
    ratio("Two threads beside one", one / two, 1.8, detail)


def driver(folder: Path) -> None:
    """The workers are other processes, so the CPU time of this one is that of the driver with its scheduler."""
    content = sweep(SHAPES, RATES, samples=SAMPLES)
    readings = []
    began = time.process_time()
    stages = stages_to_run(preposterior.Study(content), ())
    execution = Execution(stages, Folder(folder), Folder(folder / "cache"))
    planning = time.process_time() - began
    with choose_pool(workers=2, processes=True) as pool:
        execution.run(pool, lambda status: readings.append((status.share_done, time.process_time())))
        storing = time.process_time() - readings[-1][1]
    first_share, first_time = next(reading for reading in readings if reading[0] > 0)
    feeding = (readings[-1][1] - first_time) / (1 - first_share)
    microseconds = 1e6 * np.array([planning, feeding, storing]) / (len(SHAPES) * len(RATES))
    print("A cell costs the driver {:.0f} µs to plan, {:.0f} µs to feed and {:.0f} µs to store".format(*microseconds))


def growth(folder: Path) -> None:
    compile_kernels(folder)
    cost = cold(folder, sweep(SHAPES, np.linspace(1, 20, 1000), samples=SAMPLES))
    print(f"Ten times the cells: {cost}, with {megabytes(folder / 'out' / 'main.zarr'):,.0f} MB of results", flush=True)


if __name__ == "__main__":
    run_parts(real, threads, driver, growth)
