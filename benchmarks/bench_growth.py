"""Time and peak memory at ten times the usual size, as whole processes with their reports. Cells are in bench_scale."""

import sys
import tempfile
from pathlib import Path

from made_up import autopsy_study, banks, cycling, irregular_panel, parts, visits
from measuring import command, study, verdict, write


def curve(folder, samples):
    return study(analysis="inspection", time={"start": 0, "stop": 30, "step": 0.25}, samples=samples)


def critical_level(folder, components):
    own = parts(components, 4)
    return study(own, banks(own), analysis="critical-level", level=[2, 4])


def plan(folder, components):
    own = parts(components, 4)
    return study(own, banks(own), analysis="plan", level=4, budget=[20, 60], samples=100_000)


def importance(folder, components):
    own = {f"c{k:03}": cycling(1, 2, 3, 4 + k / components) for k in range(components)}
    return study(own, banks(own), analysis="importance", time=[2, 5, 10, 20], level=4, samples=2**14)


def campaign(folder, units):
    return study(analysis="campaign", units=units, inspections=[1, 5, 20], horizon=[5, 20])


def imputation(folder, units):
    return {"stages": {"main": {"analysis": "impute", "data": visits(folder, units)}}}


# Samples come in powers of two.
CASES = [
    (curve, "samples", 2**24, 2**28),
    (critical_level, "components", 50, 500),
    (plan, "components", 50, 500),
    (importance, "components", 50, 500),
    (campaign, "units", 20, 200),
    (autopsy_study, "records", 1000, 10_000),
    (irregular_panel, "units", 100, 1000),
    (imputation, "units", 100, 1000),
]

for build, what, usual, large in CASES:
    if build.__name__ in sys.argv or not sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            # The first run compiles. Each has its own folder, as even a forced run keeps an unchanged report.
            _, small, big = (
                command(write(folder / "study.toml", build(folder, size)), folder / name)
                for name, size in (("compiling", usual), ("usual", usual), ("large", large))
            )
        met = max(big.seconds / small.seconds, big.megabytes / small.megabytes) <= large / usual
        verdict(
            f"{build.__name__}, {usual:,} and {large:,} {what}", f"{small} and {big}", met, "the growth of the work"
        )
