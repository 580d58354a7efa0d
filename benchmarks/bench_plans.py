"""Exact curves, plans for large systems, and how close the search comes to the true best."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

from made_up import banks, mesh, parts
from measuring import command, on_one_core, study, verdict, write
from preposterior.analyses.sensors import plans


def exact_curve():
    content = study(analysis="inspection", method="exact", time={"start": 0, "stop": 30, "step": 0.25})
    seconds = [on_one_core(content)[1] for _ in range(2)][-1]
    verdict("An exact curve of 121 points", f"{seconds:.3f} s", seconds < 0.5, "0.5 s")


def large_plans(folder):
    command("sensor-plan", folder / "compiling")
    for form in (banks, mesh):
        own = parts(50, 4)
        content = study(own, form(own), analysis="plan", level=4, budget=[20, 60], samples=100_000)
        cost = command(write(folder / "study.toml", content), folder / form.__name__)
        met = cost.seconds < 30 and cost.megabytes < 1000
        verdict(f"A plan for 50 components in {form.__name__}", str(cost), met, "30 s and 1 GB")


def cost_of_an_event():
    """To level 0 of a sum, every transition of every component happens."""
    for count in (5, 50, 500):
        own = parts(count, 4)
        content = study(own, "+".join(own), analysis="critical-level", level=0, samples=2**22 // count)
        results, seconds = [on_one_core(content) for _ in range(2)][-1]
        print(f"{count} components: {1e9 * seconds / (3 * count * int(results.samples)):.0f} ns an event")


def closeness_of_the_search():
    shares = []
    for seed in range(12):
        own = parts(12, 3, seed)
        system = (banks(own, 4), mesh(own, 4), "+".join(own))[seed % 3]
        level, budget = (3, 2, 14)[seed % 3], {"start": 3, "stop": 45, "step": 3}
        content = study(own, system, analysis="plan", level=level, budget=budget, samples=2**17)
        searched = on_one_core(content)[0]
        with patch.object(plans, "MOST_ENUMERATED", 12):
            every = on_one_core(content)[0]
        found, best = (every.remaining.values[0] - every.remaining.sel(plan=x.best).values for x in (searched, every))
        shares += list(found[best > 0] / best[best > 0])
    print(
        f"The search, on 12 systems of 12 components: the true best for {np.mean(np.array(shares) > 1 - 1e-9):.1%} of "
        f"{len(shares)} budgets, and never under {min(shares):.2%} of its gain"
    )


if __name__ == "__main__":
    exact_curve()
    cost_of_an_event()
    closeness_of_the_search()
    with tempfile.TemporaryDirectory() as scratch:
        large_plans(Path(scratch))
