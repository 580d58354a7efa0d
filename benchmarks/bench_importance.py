"""Repairable systems: events a second beside RePyability, and the exact method on a large system."""

import tempfile
from pathlib import Path

import numpy as np

from made_up import cycling
from measuring import command, on_one_core, peer, ratio, study, verdict, write

EDGES = [["s", "u", "a"], ["s", "v", "b"], ["u", "t", "d"], ["v", "t", "e"]]
BRIDGE = {"source": "s", "sink": "t", "edges": EDGES, "links": [["u", "v", "c"]]}
EVENTS = 5 * 2 * 1000 / 11


def bridge(horizon, samples):
    times = {"start": horizon / 100, "stop": horizon, "num": 100}
    return study(
        dict.fromkeys("abcde", cycling(1, 10)), BRIDGE, analysis="importance", time=times, level=1, samples=samples
    )


on_one_core(bridge(1000, 1024))
# In turns, so that both see the machine at its quietest.
rounds = []
for _ in range(5):
    (results, seconds), theirs = on_one_core(bridge(1000, 2**17)), peer("repairable.py", 2**14)
    assert abs(results.availability.mean() - theirs["availability"]) < 1e-3, "the answers differ"
    rounds.append((2**17 * EVENTS / seconds, 2**14 * EVENTS / theirs["seconds"]))
speeds = np.max(rounds, axis=0)
ratio(
    "Events a second",
    speeds[0] / speeds[1],
    5,
    f"ours {speeds[0] / 1e6:.1f} million, RePyability {speeds[1] / 1e6:.1f}",
)

parts = {f"c{k}": cycling(1, 2, 3, 4 + k / 100) for k in range(100)}
content = study(parts, f"atleast(50, {', '.join(parts)})", analysis="importance", method="exact")
seconds = [on_one_core(content)[1] for _ in range(2)][-1]
verdict("Exact, four-state 50-out-of-100", f"{seconds:.2f} s", seconds < 2, "2 s")

with tempfile.TemporaryDirectory() as folder:
    # Both are long enough to start Dask, which takes memory of its own.
    short, long = (
        command(write(Path(folder, "s.toml"), bridge(h, 1024)), Path(folder), "--no-report") for h in (1e5, 1e6)
    )
    verdict("Horizons of 10^5 and 10^6", f"{short} and {long}", long.megabytes < 1.1 * short.megabytes, "no growth")
