"""The fits: beside msm and surpyval, and on many records. Also the reader, and a grid of campaigns."""

import resource
import shutil
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import preposterior
from made_up import autopsy_study, irregular_panel
from measuring import best_of, command, fitting, peer, ratio, run_parts, study, verdict, write, yearly
from preposterior.analyses.fleet.fit import maximum_likelihood
from preposterior.analyses.fleet.likelihood.panel import Panel


def run(folder, content):
    cost = command(write(folder / "study.toml", content), folder / "out", "--no-report", "--force")
    return cost, preposterior.open_results(folder / "out")["main"]


def timed(action):
    """Return the wall and CPU seconds of an action that runs a process."""
    began = time.perf_counter()
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    action()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - began, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def shown(wall, cpu):
    return f"{wall:.2f} s, {cpu:.2f} s of CPU"


def cav_stage(folder):
    moves, columns = ["1>2", "1>4", "2>1", "2>3", "2>4", "3>2", "3>4"], {"unit": "PTNUM", "time": "years"}
    stage = fitting(str(folder / "cav.csv"), columns=columns, moves=moves, exact=[4], until="last-record")
    del stage["maintenance"]
    return stage


def posterior_beside_msm(folder):
    """Both sides are whole processes without a report. They take turns, after a first turn that compiles."""
    theirs = partial(peer, "panel.R", folder / "cav.csv", 1)
    deviance = theirs()["deviance"]
    path = write(folder / "study.toml", {"stages": {"main": cav_stage(folder)}})
    command(path, folder / "out", "--no-report")
    results = preposterior.open_results(folder / "out")["main"]
    effective = float(results.rate_ess.min())
    assert abs(results.deviance - deviance) < 0.01, "msm differs"
    assert effective >= 1000, "too few effective draws"
    turns = [(timed(partial(command, path, folder / str(turn), "--no-report")), timed(theirs)) for turn in range(5)]
    ours, msm = np.median(turns, axis=0)
    detail = f"ours {shown(*ours)}, {effective:,.0f} effective draws; msm {shown(*msm)}"
    ratio("The whole posterior beside msm's point estimate", ours[0] / msm[0], 1.25, detail, most=True)


def irregular_visits(folder):
    path = write(folder / "study.toml", irregular_panel(folder, 100))
    command(path, folder / "out")
    wall, cpu = np.median([timed(partial(command, path, folder / str(turn))) for turn in range(3)], axis=0)
    effective = float(preposterior.open_results(folder / "out")["fit"].rate_ess.min())
    found = f"{shown(wall, cpu)}, {effective:,.0f} effective draws"
    verdict("100 units with irregular visits, cross-validated and reported", found, wall < 7.2, "7.2 s")


def fleet_workflow(folder):
    """The fewest simulations that are allowed come first, to compile what the whole run needs."""
    few = ["--set", "stages.calibrate.simulations=50", "--stage", "calibrate", "--no-report"]
    command("fleet", folder / "compiling", *few)
    wall, cpu = timed(partial(command, "fleet", folder / "out"))
    results = preposterior.open_results(folder / "out")
    assert results["calibrate"].calibrated, "the fit is not calibrated"
    assert not results["miscalibrate"].calibrated, "a wrong likelihood passes"
    found = f"{shown(wall, cpu)}, {float(results['fit'].rate_ess.min()):,.0f} effective draws"
    verdict("The fleet workflow, with its report", found, wall < 25, "25 s")


def heart_transplants(folder):
    msm, surpyval = peer("panel.R", folder / "cav.csv", 3), peer("panel.py", folder / "cav.csv")
    stage = cav_stage(folder)
    fleet = preposterior.Study({"stages": {"main": stage}})._stages["main"].cells[0].jobs[0].fleet
    with threadpool_limits(1):
        found, seconds = maximum_likelihood(Panel(fleet)), best_of(5, lambda: maximum_likelihood(Panel(fleet)))
    assert abs(found["deviance"] - msm["deviance"]) < 0.01, "msm differs"
    np.testing.assert_allclose(found["rate_mle"][0], surpyval["rates"], rtol=1e-2)
    ratio(
        "Maximum likelihood beside msm",
        msm["seconds"] / seconds,
        20,
        f"ours {seconds:.3f} s, msm {msm['seconds']:.2f} s",
    )
    cost, results = [run(folder, {"stages": {"main": stage}}) for _ in range(2)][-1]
    times = f"{cost} for {results.rate_ess.min():,.0f} effective draws; surpyval {surpyval['process']:.1f} s"
    verdict(
        "The whole posterior, whole process", times, cost.seconds < surpyval["process"], "surpyval's point estimate"
    )


def large_fleet(folder):
    for units in (1000, 10_000):
        yearly(lambda *_: [0.5, 0.1, 0.7], units=units, ages=30).to_csv(folder / "fleet.csv", index=False)
        cost, _ = run(folder, {"stages": {"main": fitting("fleet.csv")}})
        verdict(f"{units:,} units × 30 visits", str(cost), cost.seconds < 60 and cost.megabytes < 1000, "60 s and 1 GB")


def autopsy(folder):
    cost, results = [run(folder, autopsy_study(folder, count)) for count in (10, 1000)][-1]
    effective = float(results.rate_ess.min())
    verdict(
        "1,000 autopsies",
        f"{cost}, {effective:,.0f} effective draws",
        cost.seconds < 30 and effective > 1000,
        "30 s, 1,000",
    )
    autopsy_study(folder, 10**6)
    began = time.perf_counter()
    preposterior.Study(folder / "study.toml")
    print(f"Reading and checking a million autopsies: {time.perf_counter() - began:.1f} s")


def campaigns(folder):
    grid = {"units": [1, 5, 20, 50, 100, 200], "inspections": [1, 2, 3, 5, 10, 20], "horizon": [2, 5, 10, 20]}
    run(folder, study(analysis="campaign", units=1, inspections=1, horizon=1, samples=256))
    cost, results = run(folder, study(analysis="campaign", precision=0.01, **grid))
    error, bias = (float((results[name] / results.loss).max()) for name in ("loss_se", "loss_bias"))
    found = f"{cost}, errors up to {error:.2%}, bias bounded by {bias:.1%}, {int(results.samples):,} samples"
    verdict(
        "6 × 6 × 4 campaigns", found, cost.seconds < 60 and cost.megabytes < 1000 and error <= 0.01, "60 s, 1 GB, 1%"
    )


with_msm = [posterior_beside_msm, heart_transplants] if shutil.which("Rscript") else []
run_parts(*with_msm, irregular_visits, fleet_workflow, large_fleet, autopsy, campaigns)
