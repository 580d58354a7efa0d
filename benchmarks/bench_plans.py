"""Exact curves, plans for large systems, and how close the search comes to the true best."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

from measuring import command, component, on_one_core, study, verdict, write
from preposterior.analyses.planning import plans


def parts(count, states, seed=0):
    generator = np.random.default_rng(seed)
    draw = generator.uniform
    return {f"c{k:03}": component(states, draw(0.8, 4), draw(2, 12), cost=draw(1, 9)) for k in range(count)}


def banks(names, width=5):
    """Banks of parallel components in series."""
    return {"cuts": [list(names)[k : k + width] for k in range(0, len(names), width)]}


def mesh(names, width=5):
    """Banks in series, with every other component a cross link."""
    edges = [
        [f"{k // width}.{k % 2 * (k >= width)}", f"{k // width + 1}.{k // 2 % 2}", name] for k, name in enumerate(names)
    ]
    last = str(len(names) // width)
    edges = [[a, "out" if b.split(".")[0] == last else b, name] for a, b, name in edges]
    return {"source": "0.0", "sink": "out", "links": edges}


def exact_curve():
    content = study(analysis="inspection", method="exact", time={"start": 0, "stop": 30, "step": 0.25})
    seconds = [on_one_core(content)[1] for _ in range(2)][-1]
    verdict("An exact curve of 121 points", f"{seconds:.3f} s", seconds < 0.5, "0.5 s")


def large_plans(folder):
    command("sensor-plan", folder / "compiling")
    for count, form in ((50, banks), (50, mesh), (500, banks)):
        own = parts(count, 4)
        content = study(own, form(own), analysis="plan", level=4, budget=[20, 60], samples=100_000)
        cost = command(write(folder / "study.toml", content), folder / f"{count}{form.__name__}")
        name = f"A plan for {count} components in {form.__name__}"
        if count == 50:
            verdict(name, str(cost), cost.seconds < 30 and cost.megabytes < 1000, "30 s and 1 GB")
        else:
            print(f"{name}: {cost}")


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
