"""A critical level of 2, 10 and 100 like components, beside the paper's algorithm in NumPy."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import algorithms
from measuring import command, component, on_one_core, ratio, run_parts, study, write

SEEDS = 12


def bank(count, seed, samples):
    """So many like components side by side, inspected when they have lost half their output."""
    components = {f"p{number}": {"like": "p0"} if number else component(3) for number in range(count)}
    return study(components, " + ".join(components), seed, analysis="critical-level", level=count, samples=samples)


def beside_numpy(folder):
    """NumPy's time × squared error does not depend on its samples, so that ratio is how much sooner we are."""
    for count, samples in ((2, 2**22), (10, 2**22), (100, 2**20)):
        on_one_core(bank(count, 0, 1024))
        losses, seconds = [[], []], [[], []]
        for seed in range(SEEDS):
            began = time.perf_counter()
            with threadpool_limits(1):
                losses[0].append(algorithms.like_critical(2**18, seed, count, events=count))
            seconds[0].append(time.perf_counter() - began)
            results, own = on_one_core(bank(count, seed, samples))
            losses[1].append(results.loss.sel(component="p0").values)
            seconds[1].append(own)
        means = np.mean(losses, axis=1)
        variances = np.var(losses, axis=1, ddof=1)
        assert (abs(means[0] - means[1]) < 6 * np.sqrt(variances.sum(axis=0) / SEEDS)).all(), "the answers differ"
        theirs, ours = np.median(seconds, axis=1)[:, None] * variances.mean(axis=2)
        each = zip(results.observation.values, theirs / ours, strict=True)
        detail = f"ours {np.median(seconds[1]):.2g} s; " + ", ".join(f"{name} {gain:,.0f}×" for name, gain in each)
        ratio(f"{count} like components, over all the losses", theirs.sum() / ours.sum(), 1000, detail)


def growth(folder):
    seconds = []
    for count in (10, 10, 100, 1000):
        path = write(folder / "study.toml", bank(count, len(seconds), 2**20))
        seconds.append(command(path, folder / "out", "--workers", 1).seconds)
    for count, fewer, more in zip((100, 1000), seconds[1:], seconds[2:], strict=False):
        detail = f"{fewer:.1f} s and {more:.1f} s"
        ratio(f"{count} like components ÷ {count // 10}, whole process", more / fewer, 10, detail, most=True)


if __name__ == "__main__":
    run_parts(beside_numpy, growth)
