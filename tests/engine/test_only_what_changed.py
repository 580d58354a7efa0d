"""The `run` fixture also holds each dry run to the real run that follows it."""

import copy
import shutil
from pathlib import Path

import numpy as np
import pytest

import preposterior
import preposterior_kernels
from preposterior.engine.cluster import connections
from studies import assert_same, assert_same_stores, component, finish, start_run, study, summaries, write
from toys import toy

STUDY = {
    "title": "Pumps",
    "parameters": {"shape": 2.0},
    "components": {"pump": component(3, "$shape"), "valve": component(2), "spare": component(2)},
    "system": {"structure": "pump + valve"},
    "stages": {
        "look": {"analysis": "inspection", "components": ["pump"], "time": [1, 5], "samples": 4096},
        "alarm": {"analysis": "critical-level", "level": [1], "samples": 4096},
    },
}


def edited(content, path, value):
    content = copy.deepcopy(content)
    *tables, key = path.split(".")
    table = content
    for name in tables:
        table = table[name]
    table[key] = value
    return content


def reordered(value):
    return {key: reordered(value[key]) for key in reversed(value)} if isinstance(value, dict) else value


def computed(stages):
    return {name: stage["reason"] for name, stage in stages.items() if stage["cells_computed"]}


def stored(tmp_path, out="out", stage="main"):
    return preposterior.open_results(tmp_path / out)[stage].to_dataset()


def test_a_second_run_computes_nothing_and_starts_no_cluster(run, monkeypatch):
    assert run(STUDY)["look"] == {"cells": 1, "cells_computed": 1, "samples_computed": 4096, "reason": "first run"}
    monkeypatch.setattr(connections, "local", lambda *_, **__: pytest.fail("a cluster started"))
    assert run(STUDY)["look"] == {"cells": 1, "cells_computed": 0, "samples_computed": 0, "reason": "up to date"}


@pytest.mark.parametrize(
    ("path", "value", "stages", "reason"),
    [
        ("components.pump.prior.rate", 7.0, ["look", "alarm"], "components.pump.prior changed"),
        ("components.valve.prior.rate", 7.0, ["alarm"], "components.valve.prior changed"),
        ("components.pump.capacity", [0, 1, 3], ["alarm"], "components.pump.capacity changed"),
        ("system.structure", "pump + 2 * valve", ["alarm"], "system changed"),
        ("stages.look.time", [1, 6], ["look"], "time changed"),
        ("stages.look.method", "plain", ["look"], "method changed"),
        ("stages.alarm.observations", ["state", "all-states-and-time"], ["alarm"], "observations changed"),
        ("seed", 3, ["look", "alarm"], "seed changed"),
        ("title", "Valves", [], ""),
        ("stages.look.title", "A look", [], ""),
        ("stages.look.time", [5.0, 1.0], [], ""),
        ("components.spare.prior.rate", 7.0, [], ""),
        ("components.pump.states", ["failed", "worn", "new"], [], ""),
        ("components.pump.prior", {"shape": 2, "rate": 5}, [], ""),
        ("system.structure", "(pump)  +valve", [], ""),
    ],
)
def test_an_edit_reruns_what_reads_it_and_undoing_it_nothing(run, tmp_path, path, value, stages, reason):
    run(STUDY)
    before = preposterior.open_results(tmp_path / "out")
    assert computed(run(edited(STUDY, path, value))) == dict.fromkeys(stages, reason)
    fresh = preposterior.run(edited(STUDY, path, value), tmp_path / "fresh", report=False)
    assert_same_stores(preposterior.open_results(tmp_path / "out"), fresh)
    assert computed(run(STUDY)) == {}
    assert_same_stores(preposterior.open_results(tmp_path / "out"), before)


def test_order_and_stage_names_are_no_part_of_a_key(run, tmp_path):
    run(STUDY)
    before = stored(tmp_path, stage="alarm")
    content = reordered(STUDY)
    content["stages"]["renamed"] = content["stages"].pop("alarm")
    assert computed(run(content)) == {}
    assert_same(stored(tmp_path, stage="renamed"), before.sel(component=["valve", "pump"]))


def test_a_data_file_reruns_its_stage_and_those_downstream(run, tmp_path):
    data = tmp_path / "data"
    stages = {"last": {"reads": "fit"}, "fit": {"data": str(data)}, "apart": {"scale": 2.0}}
    content = {"stages": {name: {"analysis": "toy", **settings} for name, settings in stages.items()}}
    data.write_bytes(b"1")
    run(content)
    data.write_bytes(b"2")
    assert computed(run(content)) == {"fit": "data changed", "last": "a stage that it reads changed"}
    expected = np.random.default_rng(0).random(3) + float(stored(tmp_path, stage="fit").total.sum())
    np.testing.assert_array_equal(stored(tmp_path, stage="last").total, expected)
    data.write_bytes(b"1")
    assert computed(run(content)) == {}
    assert list(run(content, "--stage", "last")) == ["fit", "last"]


@pytest.mark.slow
def test_only_an_edit_to_the_computing_code_reruns(tmp_path):
    for package in (preposterior, preposterior_kernels):
        shutil.copytree(Path(package.__file__).parent, tmp_path / "code" / package.__name__)
    path = write(tmp_path / "study.toml", STUDY)

    def after(file, old, new, *options):
        source = tmp_path / "code" / file
        assert old in source.read_text()
        source.write_text(source.read_text().replace(old, new, 1))
        return computed(summaries(start_run(path, tmp_path / "out", *options, env={"PYTHONPATH": tmp_path / "code"})))

    assert after("preposterior/estimation/monte_carlo/jackknife.py", '"""', '# A comment.\n"""More words. ').keys() == {
        "look",
        "alarm",
    }
    (tmp_path / "code/preposterior-99.dist-info").mkdir()
    (tmp_path / "code/preposterior-99.dist-info/METADATA").write_text("Name: preposterior\nVersion: 99\n")
    assert after("preposterior/report/tables/table.py", "_MOST_DIGITS = 7", "_MOST_DIGITS = 6") == {}
    changed = "the code changed"
    assert after("preposterior_kernels/lifecycle/events.py", "child += ", "child += 0 + ", "--dry-run") == {
        "alarm": changed
    }
    found = after("preposterior_kernels/numerics/elementary.py", "700.0", "699.0", "--dry-run")
    assert found == {"look": changed, "alarm": changed}
    assert "Traceback" not in finish(start_run(path, tmp_path / "out", "--dry-run"))[1]


def test_a_new_sweep_value_computes_only_its_cells(run, tmp_path):
    def swept(shapes):
        settings = {"time": [2, 4], "samples": 2048, "sweep": {"shape": shapes, "rate": [1.0, 2.0]}}
        return study({"unit": component(3, "$shape", "$rate")}, analysis="inspection", **settings)

    run(swept([1, 3]))
    expected = {"cells": 6, "cells_computed": 2, "samples_computed": 4096, "reason": "new values of shape"}
    assert run(swept([1, 2, 3]))["main"] == expected
    run(swept([1, 2, 3]), out="fresh")
    assert_same(stored(tmp_path), stored(tmp_path, "fresh"))


SIMULATIONS = [
    ({"analysis": "inspection", "time": [2, 4]}, "samples", 2**14),
    ({"analysis": "posterior", "level": 1, "rate": [0.1, 0.3]}, "samples", 2**14),
    ({"analysis": "critical-level", "level": [1, 2]}, "samples", 2**14),
    (
        {"analysis": "random-inspection", "time": {"distribution": "exponential", "mean": 4}, "samples": 64},
        "draws",
        2048,
    ),
]


@pytest.mark.parametrize("method", ["monte-carlo", "plain"])
@pytest.mark.parametrize(("settings", "key", "count"), SIMULATIONS)
def test_doubling_computes_only_the_new_half(run, tmp_path, method, settings, key, count):
    def content(count):
        return study({"a": component(3), "b": component(2)}, "a + b", method=method, **settings, **{key: count})

    half = run(content(count))["main"]["samples_computed"]
    assert run(content(2 * count))["main"]["samples_computed"] == half
    assert run(content(2 * count), out="fresh")["main"]["samples_computed"] == 2 * half
    assert_same(stored(tmp_path), stored(tmp_path, "fresh"))
    assert computed(run(content(count))) == {}


def test_a_precision_adds_samples_until_it_is_met(run, tmp_path):
    def content(**settings):
        return study(analysis="inspection", time=[2, 10], **settings)

    loose = run(content(precision=1e-3))["main"]["samples_computed"]
    added = run(content(precision=2e-5))["main"]["samples_computed"]
    results = stored(tmp_path)
    assert (results.loss_se <= 2e-5 * results.loss).all()
    assert results.samples == loose + added > loose
    run(content(precision=2e-5), out="fresh")
    assert_same(results, stored(tmp_path, "fresh"))
    run(content(samples=int(results.samples) // 2), out="half")
    assert (stored(tmp_path, "half").loss_se > 2e-5 * results.loss).any()


def test_a_precision_stops_at_its_cap_with_a_warning(run, tmp_path):
    content = study(analysis="inspection", time=5, precision=1e-9, max_samples=2**15)
    assert run(content)["main"]["samples_computed"] == 2**15
    assert "not reached within the cap" in stored(tmp_path).attrs["warnings"][0]


def test_stage_set_and_force(run, tmp_path):
    assert list(run(STUDY, "--stage", "alarm")) == ["alarm"]
    assert computed(run(STUDY)) == {"look": "first run"}
    assert computed(run(STUDY, "--force", "--stage", "look")) == {"look": "forced"}
    assert computed(run(STUDY, "--set", "shape=3")) == dict.fromkeys(["look", "alarm"], "components.pump.prior changed")
    assert (stored(tmp_path, stage="look").prior_shape == 3).all()
    assert run(STUDY, "--set", "stages.look.samples=8192")["look"]["samples_computed"] == 4096


def test_a_dry_run_writes_nothing(command, tmp_path):
    path = write(tmp_path / "study.toml", STUDY)
    output = command("run", path, "--out", tmp_path / "out", "--dry-run").stdout
    assert "look: would compute 1 of 1 cell, 4,096 samples (first run)" in output
    assert list(tmp_path.iterdir()) == [path]


def test_folders_can_share_a_cache_and_like_cells_are_computed_once(run, tmp_path):
    content = toy([1.0, 2.0])
    content["stages"]["twin"] = toy([2.0, 3.0])["stages"]["main"]
    assert [each["cells_computed"] for each in run(content, "--cache", tmp_path / "cache").values()] == [2, 1]
    assert computed(run(content, "--cache", tmp_path / "cache", out="other")) == {}
    assert_same(stored(tmp_path, "other", "twin"), stored(tmp_path, "out", "twin"))
