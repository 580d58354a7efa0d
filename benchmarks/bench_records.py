"""Owners' records: a million rows beside pandas, real files with their reports, a fleet of 100,000 units, and msm.

The real files are not ours to pass on. PREPOSTERIOR_DATA names the folder that holds them, and one that is absent is
skipped.
"""

import os
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import preposterior
from measuring import best_of, command, peer, ratio, run_parts, verdict, write
from preposterior.analyses.fleet.fit import maximum_likelihood
from preposterior.analyses.fleet.likelihood.panel import Panel

OUTLOOK = {"analysis": "forecast", "fit": "fit", "ahead": [0, 5, 10, 20]}
SEWERS = {
    "analysis": "deterioration",
    "columns": {"unit": "pipe_id", "time": "pipe_age", "state": "substanzklasse"},
    "moves": ["6>5", "5>4", "4>3", "3>2", "2>1"],
    "misreads": ["6>5", "5>6"],
    "covariates": ["pipe_height", "pipe_length"],
    "effects": "shared",
    "start": 6,
    "prior": {"low": 0.01, "high": 0.3},
}
BRIDGES = {
    "analysis": "deterioration",
    "columns": {"unit": "ID"},
    "missing": [0],
    "cuts": [60, 70, 80],
    "best": 4,
    "moves": ["4>3", "3>2", "2>1", "1>2", "2>3", "3>4", "1>4"],
    "work": {"YEAR BUILT": 4, "LAST MAJOR REHAB": 4},
    "prior": {"low": 0.005, "high": 0.3},
}
BREAKERS = {"analysis": "autopsy", "columns": {"system": "event"}, "zero_one": "1-is-failed"}
BREAKER = {"states": 2, "prior": {"low": 0.002, "high": 0.1}, "weibull_shape": {"low": 0.7, "high": 6}}
REAL_STUDIES = {
    "sewer-cctv.csv": {"stages": {"fit": SEWERS, "outlook": OUTLOOK}},
    "ontario-bridges.csv": {"stages": {"fit": BRIDGES, "outlook": OUTLOOK}},
    "circuit-breakers.csv": {"components": {"breaker": BREAKER}, "stages": {"fit": BREAKERS}},
}
LARGE_FLEET_RATES = np.array([0.07, 0.06, 0.05, 0.04])
LARGE_FLEET_EFFECTS = np.array([0.3, -0.2, 0.1, 0.0, -0.4])


def million_rows(folder):
    """The time to read and check a whole study, beside that of pandas to read its table and parse its dates."""
    generator = np.random.default_rng(0)
    starts = np.datetime64("1970-03-01") + generator.integers(0, 12_000, 10**6)
    ages = generator.integers(200, 1500, (200_000, 5)).cumsum(axis=1)
    ages_at_moves = generator.exponential(2500, (200_000, 3)).cumsum(axis=1)
    visits = {
        "unit": np.repeat([f"P{unit:06}" for unit in range(200_000)], 5),
        "start": starts[:200_000].repeat(5),
        "time": (starts[:200_000, None] + ages).ravel(),
        "state": 1 + (ages_at_moves[:, None, :] < ages[:, :, None]).sum(axis=2).ravel(),
    }
    misread = visits | {
        "state": np.clip(visits["state"] + generator.choice([-1, 0, 1], 10**6, p=[0.05, 0.9, 0.05]), 1, 4)
    }
    lives = {
        "serial": [f"S{unit:07}" for unit in range(10**6)],
        "start": starts,
        "time": starts + generator.integers(1, 7000, 10**6),
        "system": generator.choice(["ok", "failed"], 10**6),
    }
    fleet = {"analysis": "deterioration", "moves": ["1>2", "2>3", "3>4"], "prior": {"low": 0.01, "high": 1}}
    cases = {
        "visits": (visits, {"stages": {"fit": fleet}}),
        "misread visits": (misread, {"stages": {"fit": fleet | {"misreads": "neighbours", "start": 1}}}),
        "lives": (lives, {"components": {"breaker": BREAKER}, "stages": {"fit": {"analysis": "autopsy"}}}),
    }
    path = folder / "table.csv"

    def with_pandas():
        table = pd.read_csv(path)
        return pd.to_datetime(table.start), pd.to_datetime(table.time)

    for name, (table, content) in cases.items():
        pd.DataFrame(table).to_csv(path, index=False)
        check = partial(preposterior.Study, content | {"time_unit": "years"}, parameters={"stages.fit.data": str(path)})
        ours, theirs = best_of(5, check), best_of(5, with_pandas)
        ratio(f"A million {name} beside pandas", ours / theirs, 3, f"{ours:.2f} s and {theirs:.2f} s", most=True)


def real_files(folder):
    for name, content in REAL_STUDIES.items():
        data = Path(os.environ.get("PREPOSTERIOR_DATA", "."), name).absolute()
        if not data.is_file():
            print(f"{name} is not in {data.parent}, so it is skipped.")
            continue
        content["stages"]["fit"]["data"] = str(data)
        path = write(folder / "study.toml", content | {"time_unit": "years"})
        command(path, folder / f"compiling-{name}", "--no-report", "--set", "stages.fit.samples=40")
        cost = command(path, folder / name)
        verdict(f"{name}, with its report", str(cost), cost.seconds < 60, "60 s")


def simulated_fleet(count):
    """Three visits to each unit. Every unit has its own five covariates and ages, and a state is misread by 1 in 10."""
    generator = np.random.default_rng(0)
    covariates = generator.normal(size=(count, len(LARGE_FLEET_EFFECTS))).round(3)
    rates = LARGE_FLEET_RATES * np.exp(covariates @ LARGE_FLEET_EFFECTS)[:, None]
    ages_at_moves = generator.exponential(1 / rates).cumsum(axis=1)
    ages = generator.uniform([5, 2, 2], [50, 12, 12], (count, 3)).cumsum(axis=1).round(2)
    states = 1 + (ages_at_moves[:, None, :] < ages[:, :, None]).sum(axis=2)
    readings = np.clip(states + generator.choice([-1, 0, 1], states.shape, p=[0.05, 0.9, 0.05]), 1, 5)
    table = pd.DataFrame(np.repeat(covariates, 3, axis=0), columns=list("abcde"))
    return table.assign(unit=np.repeat(np.arange(count), 3), time=ages.ravel(), state=readings.ravel())


def large_fleet(folder):
    stage = {
        "analysis": "deterioration",
        "data": "fleet.csv",
        "moves": ["1>2", "2>3", "3>4", "4>5"],
        "misreads": "neighbours",
        "covariates": list("abcde"),
        "start": 1,
        "prior": {"low": 0.01, "high": 0.2},
    }
    path = write(folder / "study.toml", {"stages": {"fit": stage, "outlook": OUTLOOK}})
    for count in (10_000, 100_000):
        simulated_fleet(count).to_csv(folder / "fleet.csv", index=False)
        out = folder / str(count)
        cost = command(path, out, "--stage", "fit")
        fit = preposterior.open_results(out)["fit"]
        assert (abs(fit.effect_mean - LARGE_FLEET_EFFECTS) < 5 * fit.effect_sd).all(), "the truth is not recovered"
        found = f"{cost}, {float(fit.effect_ess.min()):,.0f} effective draws"
        verdict(
            f"{count:,} units × 3 visits", found, cost.seconds < 300 and cost.megabytes < 2000, "5 minutes and 2 GB"
        )
        print(f"Its forecast: {command(path, out)}", flush=True)


def misread_transplants(folder):
    if not shutil.which("Rscript"):
        print("R is not installed, so the comparison with msm is skipped.")
        return
    msm = peer("misreads.R", folder / "cav.csv")
    stage = {
        "analysis": "deterioration",
        "data": str(folder / "cav.csv"),
        "columns": {"unit": "PTNUM", "time": "years"},
        "moves": ["1>2", "1>4", "2>3", "2>4", "3>4"],
        "misreads": "neighbours",
        "exact": [4],
        "until": "last-record",
        "start": 1,
        "prior": {"shape": 1, "rate": 1},
    }
    fleet = preposterior.Study({"stages": {"main": stage}})._stages["main"].cells[0].jobs[0].fleet
    with threadpool_limits(1):
        deviance = maximum_likelihood(Panel(fleet))["deviance"]
        seconds = best_of(5, lambda: maximum_likelihood(Panel(fleet)))
    assert abs(deviance - msm["deviance"]) < 0.01, "msm differs"
    times = f"ours {seconds:.3f} s, msm {msm['seconds']:.2f} s"
    ratio("Maximum likelihood with misreads beside msm", msm["seconds"] / seconds, 10, times)


run_parts(million_rows, real_files, misread_transplants, large_fleet)
