"""A cell that has failed or is waiting costs only itself and the cells that read it."""

import io
import json
import signal
import tomllib
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import preposterior
import pricing
from decisions import reference_study
from preposterior.api.launch import Launch, choose_pool
from preposterior.engine.store import assembly
from preposterior.report.sections import section
from studies import TESTS, finish, start, start_run, summaries, wait_for, write
from toys import logged, totals, toy


def test_the_other_cells_are_stored_marked_and_reported(run_products):
    run_products()
    ended = run_products("--set", "k=10", "--json", status=1)
    counts = {
        name: (stage["cells_computed"], stage["cells_failed"])
        for name, stage in json.loads(ended.stdout)["stages"].items()
    }
    assert counts == {"up": (2, 1), "down": (2, 1), "all": (0, 1)}

    results = preposterior.open_results("out")
    np.testing.assert_array_equal(results["up"].y, [10, 20, np.nan])
    np.testing.assert_array_equal(results["up"].is_even, [1, 1, np.nan])
    np.testing.assert_array_equal(results["down"].z, [20, 40, np.nan])
    assert np.isnan(results["all"].z)
    for name in ("up", "down"):
        assert list(results[name].cell_status.values) == ["done", "done", "failed"]
    assert list(results["up"].cell_error.values) == ["", "", "ArithmeticError: no convergence"]
    assert xr.open_zarr("out/up.zarr").cell_status.dims == ("a",)
    assert "1 of 3 cells failed" in Path("out/report.html").read_text()
    assert Path("out/tables/up-y.csv").read_text("utf-8-sig").split() == ["a,y", "1,10", "2,20", "3,"]

    run_products()
    assert "cell_status" not in preposterior.open_results("out")["up"]
    assert preposterior.open_results("out")["up"].y.dtype == int
    assert not Path("out/tables/up-unfinished-cells.csv").exists()


def test_one_failed_cell_in_ten_thousand(tmp_path, monkeypatch):
    monkeypatch.setattr(assembly, "_BLOCK_BYTES", 2**14)
    stage = {
        "analysis": "product",
        "a": "$a",
        "k": "$k",
        "sweep": {"a": list(range(30, 130)), "k": list(range(1, 101))},
    }
    monkeypatch.chdir(tmp_path)
    with pytest.raises(preposterior.RunError, match="at a = 30, k = 1 failed"):
        preposterior.run({"stages": {"main": stage}}, "out", analyses=[pricing.Product], progress=False)
    results = preposterior.open_results("out")["main"]
    products = results.a * results.k
    xr.testing.assert_equal(results.y, products.where(products != 30))
    assert int((results.cell_status == "failed").sum()) == 1


def test_a_failure_is_remembered_and_is_that_of_a_twin_stage_too(run_products):
    content = pricing.STUDY | {"stages": pricing.STUDY["stages"] | {"twin": pricing.STUDY["stages"]["up"]}}
    run_products("--set", "k=10", content=content, status=1)
    run_products("--set", "k=10", "--cached-only", content=content)
    for name in ("up", "down", "twin"):
        assert list(preposterior.open_results("out")[name].cell_status.values) == ["done", "done", "failed"]


@pytest.mark.slow
def test_cached_only_shows_a_sweep_that_is_still_running(tmp_path):
    scales = [float(x) for x in range(1, 41)]
    path, log = write(tmp_path / "study.toml", toy(scales, pause=0.2)), tmp_path / "chunks"
    out = tmp_path / "out"
    driver = start("run", path, "--out", out, "--workers", 1, env={"TOY_LOG": log})
    wait_for(lambda: list(out.glob(".cache/packs/*.pack")))
    # The driver is held still, so that it cannot finish before the look has.
    driver.send_signal(signal.SIGSTOP)
    try:
        look = summaries(start_run(path, out, "--cached-only", env={"TOY_LOG": tmp_path / "by-the-look"}))["main"]
        seen = preposterior.open_results(out)["main"].to_dataset()
    finally:
        driver.send_signal(signal.SIGCONT)
    is_done = (seen.cell_status == "done").values
    assert 0 < look["cells_waiting"] == (seen.cell_status == "waiting").sum() == 40 - is_done.sum() < 40
    np.testing.assert_array_equal(seen.total, np.where(is_done[:, None], totals(scales), np.nan))
    assert not (tmp_path / "by-the-look").exists()

    while driver.poll() is None:
        finish(start("run", path, "--out", out, "--cached-only"))
    finish(driver)
    assert len(logged(log)) == 40
    np.testing.assert_array_equal(preposterior.open_results(out)["main"].total, totals(scales))
    assert "unfinished" not in (out / "report.html").read_text()


def test_a_look_that_the_run_overtakes_leaves_the_whole_results(tmp_path):
    preposterior.run(toy([1.0]), tmp_path, report=False)
    look = Launch(preposterior.Study(toy([1.0, 2.0])), tmp_path, None, (), force=False, cached_only=True, report=True)
    assert look.summaries["main"].cells_waiting == 1
    preposterior.run(toy([1.0, 2.0]), tmp_path)
    look.run(choose_pool(), progress=False)
    np.testing.assert_array_equal(preposterior.open_results(tmp_path)["main"].total, totals([1.0, 2.0]))
    assert preposterior.last_run(tmp_path)["main"].cells_waiting == 0


def test_cached_only_with_an_empty_cache_loses_no_store(run_products, command):
    run_products()
    command("cache", "prune", "out", "--all")
    run_products("--cached-only")
    np.testing.assert_array_equal(preposterior.open_results("out")["up"].y, [1, 2, 3])
    run_products("--cached-only", "--set", "k=2")
    np.testing.assert_array_equal(preposterior.open_results("out", stale=True)["up"].y, [1, 2, 3])
    assert "Give one of them" in run_products("--cached-only", "--force", status=2).stderr


def test_python_sees_what_the_command_sees(run_products):
    def from_command(*options, status=0):
        stages = json.loads(run_products("--json", *options, status=status).stdout)["stages"]
        return {name: asdict(preposterior.RunSummary(**fields)) for name, fields in stages.items()}

    def as_fields(stages):
        return {name: asdict(summary) for name, summary in stages.items()}

    run_products()
    options = {"parameters": {"k": 10}, "analyses": [pricing.Product, pricing.Twice]}
    planned = preposterior.dry_run("study.toml", "out", **options)
    assert (planned["up"].cells_computed, planned["up"].reason) == (3, "k changed")
    assert as_fields(planned) == from_command("--set", "k=10", "--dry-run")
    assert from_command("--set", "k=10", status=1) == as_fields(preposterior.last_run("out"))
    with pytest.raises(preposterior.RunError):
        preposterior.run("study.toml", "out", **options)
    assert (preposterior.last_run("out")["up"].cells_computed, preposterior.last_run("out")["up"].cells_failed) == (
        0,
        1,
    )


def swept(content, **sweep):
    return content | {"stages": {name: stage | {"sweep": sweep} for name, stage in content["stages"].items()}}


def released_study(name, *stages):
    folder = TESTS / "stored/version-1-every-analysis"
    content = tomllib.loads((folder / f"{name}.toml").read_text())
    content["stages"] = {stage: content["stages"][stage] for stage in stages}
    for stage in content["stages"].values():
        stage |= {"data": str(folder / stage["data"])} if "data" in stage else {}
    return content


@pytest.mark.parametrize(
    "content",
    [
        released_study("station", "inspection", "posterior", "critical-level", "plan", "campaign", "importance"),
        released_study("fleets", "pumps", "pump-policy"),
        reference_study("decision-pump"),
    ],
    ids=["station", "fleet", "decision"],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_a_built_in_stage_reports_its_done_cells_as_a_finished_one_does(content, tmp_path):
    content = content | {"seed": "$run_seed"}
    done = preposterior.run(swept(content, run_seed=[2, 3]), tmp_path, report=False, progress=False)
    unfinished = preposterior.run(swept(content, run_seed=[1, 2, 3]), tmp_path, cached_only=True)
    for name in done:
        assert list(unfinished[name].cell_status.values) == ["waiting", "done", "done"]
        expected, found = section(done[name].to_dataset()), section(unfinished[name].to_dataset())
        assert found.findings == [*expected.findings, "These findings and figures are for 2 of the 3 cells."]
        for expected_table, table in zip(expected.tables, found.tables[:-1], strict=True):
            expected_rows, rows = (pd.read_csv(io.BytesIO(each.csv()), dtype=str) for each in (expected_table, table))
            if "run_seed" in rows:
                assert rows.loc[rows.run_seed == "1"].iloc[:, -1].isna().all()
                rows = rows.loc[rows.run_seed != "1"].reset_index(drop=True)
            pd.testing.assert_frame_equal(rows, expected_rows)
    if "main" in done:
        assert (
            preposterior.Policy(unfinished["main"], run_seed=2).next()
            == preposterior.Policy(done["main"], run_seed=2).next()
        )
        with pytest.raises(preposterior.InputError, match="status is 'waiting'"):
            preposterior.Policy(unfinished["main"], run_seed=1)


def test_a_table_keeps_the_done_cells_that_the_findings_leave_out(tmp_path):
    def content(shapes, rates):
        stage = {"analysis": "inspection", "method": "exact", "time": 2, "sweep": {"shape": shapes, "rate": rates}}
        return {
            "components": {"a": {"states": 2, "prior": {"shape": "$shape", "rate": "$rate"}}},
            "stages": {"main": stage},
        }

    for shapes, rates in (([1, 2], [4]), ([1], [4, 5])):
        preposterior.run(content(shapes, rates), tmp_path, report=False)
    preposterior.run(content([1, 2], [4, 5]), tmp_path, cached_only=True)
    table = pd.read_csv(tmp_path / "tables/main-probability.csv")
    # The chance of no failure by the time t is (β / (β + t))^α.
    expected = [4 / 6, 5 / 7, (4 / 6) ** 2, np.nan]
    np.testing.assert_allclose(table["state 1"], expected, rtol=1e-8)
