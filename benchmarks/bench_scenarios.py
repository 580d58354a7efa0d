"""Sobol's indices beside SALib's on the same number of cells, and 4,096 scenarios of a decision."""

import sys
import time
import tomllib
from contextlib import suppress
from subprocess import DEVNULL

import numpy as np
import psutil

from measuring import peer, ratio, run_parts, verdict, write

from known_indices import FUNCTIONS  # isort: skip
from preposterior.analyses.sensitivity.measures import Regression
from preposterior.estimation.monte_carlo.designs import SobolDesign
from preposterior.shipped import workflows

SEEDS = 20


def beside_salib(folder):
    for name, function in FUNCTIONS.items():
        truth = np.array([function.first_order, function.total])
        for count in (256, 1024):
            ours = []
            for seed in range(SEEDS):
                design = SobolDesign(tuple(map(str, range(truth.shape[1]))), (), count, is_saltelli=True, seed=seed)
                regression = Regression(design, function.at(design.uniforms())[:, None])
                ours.append([regression.first_order().value[:, 0], regression.total().value[:, 0]])
            theirs = peer("salib_indices.py", name, count, SEEDS)["indices"]
            errors = np.sqrt(np.mean((np.array([ours, theirs]) - truth) ** 2, axis=(1, 3)))
            for kind, (own, other) in zip(("first-order", "total"), errors.T, strict=True):
                what = f"{name}, count {count:,}, {kind} indices: our error ÷ SALib's"
                ratio(what, own / other, 1, f"{own:.2g} and {other:.2g}", most=True)


def time_and_joint_memory(*arguments):
    """The memory is that of all the run's processes, on Linux. A page that they share counts once."""
    began = time.perf_counter()
    run = psutil.Popen([sys.executable, "-m", "preposterior", "run", *arguments], stdout=DEVNULL, stderr=DEVNULL)
    peak = 0
    while run.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_full_info().pss for each in [run, *run.children(recursive=True)]))
        time.sleep(0.5)
    assert run.returncode == 0
    return time.perf_counter() - began, peak / 2**20


def many_decisions(folder):
    content = tomllib.loads(workflows()["pump-doubts"].read_text())
    more = {"down": 40000, "renewal": 15000, "look": 1400, "mending": 0.02, "interest": 0.07}
    draw = {name: {"distribution": "lognormal", "median": each, "error_factor": 1.5} for name, each in more.items()}
    content["parameters"] |= more
    content["parameters"]["doubts"] = {"count": 4096, "draw": content["parameters"]["doubts"]["draw"] | draw}
    pump = content["components"]["pump"]
    pump["state_cost"]["failed"] = "$down"
    pump["actions"]["replace"]["cost"] = "$renewal"
    pump["inspections"]["strip-down"]["cost"] = "$look"
    pump["repair"]["mean"] = "$mending"
    content["stages"]["upkeep"]["discount"] = "$interest"
    study = write(folder / "study.toml", content)
    for workers, flags in {"processes": ["--processes"], "threads": []}.items():
        seconds, megabytes = time_and_joint_memory(study, "--out", folder / workers, *flags)
        what = f"4,096 scenarios of ten inputs on {workers}, with their sensitivity and the report"
        verdict(what, f"{seconds:.0f} s, {megabytes:,.0f} MB", seconds < 120 and megabytes < 1000, "120 s and 1 GB")


if __name__ == "__main__":
    run_parts(beside_salib, many_decisions)
