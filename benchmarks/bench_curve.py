"""The tuned kernels beside the paper's algorithms in NumPy, in time × real squared error against the exact values."""

import re
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
from threadpoolctl import threadpool_limits

import algorithms
import preposterior
from measuring import best_of, command, component, on_one_core, process, ratio, study, verdict, write
from preposterior_kernels.inspection import few_times
from preposterior_kernels.numerics import sobol

PAIR = {"x1": component(4, 1.0, 4.0), "x2": component(4, 1.0, 6.0)}
GAMMA = {"distribution": "gamma", "shape": 4, "rate": 0.4}


def state_loss(results):
    return results.loss.sel(observation="state").values.squeeze()


def compare(name, target, content, effort, numpy, seeds):
    exact = state_loss(on_one_core(content(0, method="exact"))[0])
    on_one_core(content(0, samples=1024))
    found, seconds = [[], []], [[], []]
    for seed in range(seeds):
        began = time.perf_counter()
        found[0].append(numpy(seed))
        seconds[0].append(time.perf_counter() - began)
        results, own = on_one_core(content(seed, **effort))
        found[1].append(state_loss(results))
        seconds[1].append(own)
    report(name, target, np.median(seconds, axis=1), [np.array(each) - exact for each in found])


def report(name, target, seconds, errors):
    squared = [(each**2).mean() for each in errors]
    assert max(squared) < 1e-6, "an answer is wrong"
    sides = (
        f"{side} {own:.3g} s, error {error**0.5:.2g}"
        for side, own, error in zip(("NumPy", "ours"), seconds, squared, strict=True)
    )
    ratio(name, seconds[0] * squared[0] / (seconds[1] * squared[1]), target, "; ".join(sides))


def curve(seed, **more):
    return study(seed=seed, analysis="inspection", time=algorithms.TIMES.tolist(), **more)


def whole_process(folder):
    """NumPy's time × squared error does not depend on its samples, so it runs 2^22 and is scaled up."""
    exact, errors, seconds = state_loss(on_one_core(curve(0, method="exact"))[0]), [[], []], [[], []]
    for seed in range(4):
        seconds[0].append(16 * process(algorithms.__file__, 2**22, seed, folder / "numpy.npy").seconds)
        errors[0].append((np.load(folder / "numpy.npy") - exact) / 4)
        path = write(folder / "curve.toml", curve(seed, samples=2**26))
        seconds[1].append(command(path, folder / "out", "--no-report", "--workers", 1).seconds)
        errors[1].append(state_loss(preposterior.open_results(folder / "out")["main"]) - exact)
    report("The curve from 2^26 samples, whole process", 100_000, np.median(seconds, axis=1), np.array(errors))


def throughput():
    content = study({"unit": component(4, 1.7)}, analysis="inspection", time=5, samples=2**24)
    assert np.abs(state_loss(on_one_core(content)[0]) - algorithms.fixed(2**20, 0, [5], 1.7)).max() < 1e-3
    # In turns, so that both see the machine at its quietest.
    sides = lambda: on_one_core(content), lambda: algorithms.fixed(2**20, 0, [5], 1.7)
    ours, theirs = np.min([[best_of(1, side) for side in sides] for _ in range(10)], axis=0) / [2**24, 2**20]
    ratio("Samples a second at one time", theirs / ours, 15, f"NumPy {theirs * 1e9:.0f} ns, ours {ours * 1e9:.1f} ns")
    # Numba shows no machine code for what it has loaded from its cache.
    fresh = numba.njit(error_model="numpy")(few_times._draw.py_func)
    fresh(sobol.directions(1)[0], sobol.scrambles(0, 0, 1, 1)[0, 0], 1.7, 5.0, *np.zeros((3, 32)))
    code = fresh.inspect_asm(fresh.signatures[0])
    packed = re.findall(r"v(?:mul|add|div|fn?madd\d+)pd.*%[yz]mm|f(?:mul|add|div|mla)\s+v\d+\.2d", code)
    verdict("Drawing the stays", f"{len(packed)} vector instructions on floats", len(packed) > 20, "being vectorised")


def main():
    threadpool_limits(1)
    compare(
        "The curve from 2^19 samples, kernel",
        50_000,
        curve,
        {"samples": 2**19},
        lambda s: algorithms.fixed(2**19, s),
        16,
    )
    compare(
        "critical-level from 2^22 samples",
        1000,
        lambda seed, **more: study(PAIR, "x1 + x2", seed, analysis="critical-level", level=[2, 3, 4], **more),
        {"samples": 2**22},
        lambda seed: algorithms.critical(2**22, seed),
        6,
    )
    compare(
        "random-inspection",
        1000,
        lambda seed, **more: study(seed=seed, analysis="random-inspection", time=GAMMA, **more),
        {},
        lambda seed: algorithms.random(500, 10_000, seed),
        8,
    )
    throughput()
    with tempfile.TemporaryDirectory() as folder:
        whole_process(Path(folder))


if __name__ == "__main__":
    main()
