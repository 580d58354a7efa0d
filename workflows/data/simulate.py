"""Makes the simulated records in this folder. None of them describes real equipment."""

from pathlib import Path

import numpy as np
import pandas as pd

# The rate λ, per year, and the Weibull shape k.
COOLING = {"pump_a": (0.25, 1), "pump_b": (0.15, 1), "fan_a": (0.2, 2), "fan_b": (0.12, 2), "controller": (0.05, 1)}


def cooling_units(count=150, seed=0):
    """Autopsy records of min(max(pump_a, pump_b), max(fan_a, fan_b), controller), of five kinds in turn."""
    generator, rows = np.random.default_rng(seed), []
    for unit in range(count):
        kind = ("autopsy", "monitored", "conditional", "masked", "censored")[unit % 5]
        life = {name: generator.weibull(shape) / rate for name, (rate, shape) in COOLING.items()}
        end = min(max(life["pump_a"], life["pump_b"]), max(life["fan_a"], life["fan_b"]), life["controller"])
        time = min(end, 4.0) if kind == "censored" else end
        cells = {name: "failed" if own <= time else "ok" for name, own in life.items()}
        if kind in ("monitored", "conditional") and life["pump_a"] <= time:
            cells["pump_a"] = f"{life['pump_a']:.4f}"
            # Once pump_a has failed, pump_b is inspected, and watched from then on.
            if kind == "conditional" and life["pump_b"] <= time:
                found = life["pump_b"] < life["pump_a"]
                cells["pump_b"] = f"<={life['pump_a']:.4f}" if found else f"{life['pump_b']:.4f}"
        if kind == "masked":
            cells |= dict.fromkeys(["fan_a", "fan_b", "controller"], "?")
        rows.append({"kind": kind, "time": f"{time:.4f}", "system": "failed" if time == end else "ok", **cells})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    for name, table in {"cooling-units": cooling_units()}.items():
        table.to_csv(Path(__file__).with_name(f"simulated-{name}.csv"), index=False, lineterminator="\n")
