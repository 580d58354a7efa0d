"""A results folder shows nothing stale as current, loses nothing of the user's, and says where each store came from."""

import datetime
import hashlib
import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import preposterior
import pricing
from preposterior.report.tables import table as tables
from studies import component, finish, start_run, study, wait_for, write
from toys import toy

LOOK = study(analysis="inspection", time=[1, 2], method="exact")


def test_a_stage_that_the_last_run_would_not_give_is_withheld(run_products, command):
    run_products()
    assert "would not give: all, down." in run_products("--set", "k=5", "--stage", "up").stderr
    with pytest.warns(UserWarning, match="would not give: all, down. Give stale=True"):
        assert list(preposterior.open_results("out")) == ["up"]
    everything = preposterior.open_results("out", stale=True)
    np.testing.assert_array_equal(everything["down"].z, [2, 4, 6])
    assert ["stale" in stage.attrs for stage in everything.values()] == [False, True, True]

    assert "── down ──" not in command("show", "out").stdout
    assert "--stale" in command("show", "out", "down", status=2).stderr
    assert "Warning: These results are stale" in command("show", "out", "down", "--stale").stdout
    command("report", "out")
    assert "Left out as stale: all, down." in Path("out/report.html").read_text()
    assert not list(Path("out/tables").glob("down-*"))

    run_products("--stage", "up")
    assert list(preposterior.open_results("out")) == ["up", "down", "all"]


def test_so_is_one_that_has_left_the_study_but_not_one_that_an_edit_leaves_alone(run_products):
    run_products()
    stages = {"up": pricing.STUDY["stages"]["up"], "down": pricing.STUDY["stages"]["down"]}
    run_products("--stage", "up", "--set", "title=Other", content=pricing.STUDY | {"stages": stages})
    with pytest.warns(UserWarning, match="would not give: all."):
        assert list(preposterior.open_results("out")) == ["up", "down"]


def test_a_killed_run_leaves_the_old_results_stale_and_no_old_report(tmp_path):
    preposterior.run(toy(), tmp_path)
    path = write(tmp_path / "study.toml", toy([2.0], chunks=100, pause=0.5))
    driver = start_run(path, tmp_path, env={"TOY_LOG": tmp_path / "chunks"})
    wait_for((tmp_path / "chunks").exists)
    driver.kill()
    finish(driver, -9)
    with pytest.warns(UserWarning, match="would not give: main."):
        assert not preposterior.open_results(tmp_path).children
    assert not (tmp_path / "report.html").exists()


def test_a_forced_run_reaches_the_report_and_every_stage_that_reads_it(run_products, command, tmp_path):
    run_products()
    tmp_path.chmod(0o701)
    run_products("--force", "--stage", "up")
    assert Path("out/tables/up-y.csv").read_text("utf-8-sig").split() == ["a,y", "1,2", "2,3", "3,4"]
    assert "runs from 2 (a = 1) to 4 (a = 3)" in Path("out/report.html").read_text()
    with pytest.warns(UserWarning, match="all, down"):
        preposterior.open_results("out")
    command("cache", "prune", "out")
    assert "down: computed 3 of 3 cells (a stage that it reads changed)" in run_products().stdout
    np.testing.assert_array_equal(preposterior.open_results("out")["down"].z, [4, 6, 8])

    (revision,) = Path("out/.cache/revisions").iterdir()
    revision.write_bytes(revision.read_bytes()[:-1])
    assert "up: computed 3 of 3 cells" in run_products().stdout
    assert "computed" not in run_products().stdout


def test_a_run_without_a_report_removes_what_would_disagree(run_products):
    run_products()
    run_products("--no-report")
    assert Path("out/report.html").exists()
    assert "is removed" in run_products("--no-report", "--set", "k=2").stderr
    assert not [path for path in Path("out").rglob("*") if path.suffix in (".html", ".csv", ".png")]


def test_a_study_object_reads_its_records_again(tmp_path):
    data = tmp_path / "lives.csv"
    content = {"components": {"item": component(2)}, "stages": {"main": {"analysis": "autopsy", "data": str(data)}}}
    data.write_text("time,item\n1,failed\n")
    checked = preposterior.Study(content)
    data.write_text("time,item\n3,failed\n")
    # One failure at the time t turns a gamma prior (1, 5) into (2, 5 + t).
    assert float(
        preposterior.run(checked, tmp_path / "out", report=False)["main"].rate_mean.squeeze()
    ) == pytest.approx(2 / 8, rel=0.03)


def own_zarr(path):
    xr.Dataset({"mine": 1}).to_zarr(path, consolidated=False)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("report.html", lambda path: path.write_text("<p>Mine.</p>")),
        ("main.zarr", own_zarr),
        ("main.zarr", lambda path: path.write_text("mine")),
        ("main.zarr/notes.txt", lambda path: path.parent.mkdir() or path.write_text("mine")),
    ],
)
def test_the_users_own_files_are_refused_before_any_work(command, tmp_path, monkeypatch, name, make):
    monkeypatch.chdir(tmp_path)
    make(tmp_path / name)
    path = write(tmp_path / "study.toml", LOOK)
    before = files_in(tmp_path)
    errors = command("run", path, "--out", ".", status=2).stderr
    assert f"{name.partition('/')[0]} is not ours" in errors
    assert "--out" in errors
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("name", ["report.html", "tables/up-y.csv", "up.zarr/notes.txt"])
def test_so_is_what_the_user_has_edited_or_added(run_products, name):
    run_products()
    with Path("out", name).open("a") as file:
        file.write("my notes")
    before = files_in(Path("out"))
    assert f"out/{name} " in run_products("--set", "k=2", status=2).stderr
    assert files_in(Path("out")) == before
    Path("out", name).unlink()
    run_products("--set", "k=2")


def test_a_table_of_the_users_is_never_replaced_and_other_files_stay(run_products, command):
    Path("out/tables").mkdir(parents=True)
    for name in ("up-y.csv", "up-mine.csv"):
        Path("out/tables", name).write_text("mine")
    assert "out/tables/up-y.csv is not ours" in run_products(status=2).stderr
    assert Path("out/tables/up-y.csv").read_text() == "mine"
    Path("out/tables/up-y.csv").unlink()
    preposterior.open_results("out")["up"].to_dataset().to_zarr("out/copy.zarr", consolidated=False)
    assert "computed" not in run_products().stdout
    assert list(preposterior.open_results("out")) == ["up", "down", "all"]
    assert Path("out/tables/up-mine.csv").read_text() == "mine"
    renamed = pricing.STUDY | {"stages": {"copy": pricing.STUDY["stages"]["up"]}}
    assert "out/copy.zarr is not ours" in run_products(content=renamed, status=2).stderr


def test_two_studies_of_one_name_do_not_share_the_default_folder(command, tmp_path, monkeypatch):
    project = tmp_path / "project"
    for name, scale in (("north", 1.0), ("south", 2.0)):
        (project / name).mkdir(parents=True)
        write(project / name / "study.toml", toy([scale]))
    monkeypatch.chdir(project)
    command("run", "north/study.toml", "--no-report")
    errors = command("run", "south/study.toml", status=2).stderr
    assert "another study, north/study.toml" in errors
    assert "--out" in errors
    with pytest.raises(preposterior.InputError, match="another study"):
        preposterior.run(toy())
    monkeypatch.chdir(project.rename(tmp_path / "moved"))
    assert "up to date" in command("run", "north/study.toml", "--no-report").stdout
    command("run", "south/study.toml", "--out", "results/study", "--no-report")
    assert preposterior.open_results("results/study")["main"].x == 2


def test_two_stages_never_write_one_table(command, tmp_path):
    stays = [{"distribution": "exponential", "mean": mean} for mean in (1, 5)]
    exact = {"analysis": "importance", "method": "exact"}
    stages = {"imp": exact, "imp-stationary": exact | {"time": [1, 2, 3]}}
    content = {"components": {"a": {"states": 2, "sojourn": stays}}, "system": {"structure": "a"}, "stages": stages}
    preposterior.run(content, tmp_path)
    for file, stage, table in [
        ("imp-stationary-performance.csv", "imp", "stationary-performance"),
        ("imp-stationary--performance.csv", "imp-stationary", "performance"),
    ]:
        printed = command("show", tmp_path, stage, "--table", table, "--csv").stdout
        assert (tmp_path / "tables" / file).read_text("utf-8-sig") == printed


def test_a_csv_table_is_whole(tmp_path):
    preposterior.run(toy([1.0, 2.0], width=110_000), tmp_path, progress=False)
    table = pd.read_csv(tmp_path / "tables/main-total.csv")
    np.testing.assert_allclose(table.total, preposterior.open_results(tmp_path)["main"].total.values.ravel(), rtol=1e-9)


def test_one_that_is_too_large_is_not_written_and_the_run_names_the_command(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tables, "_MOST_CSV_ROWS", 100)
    command("run", write(tmp_path / "study.toml", toy()), "--out", "out")
    errors = command("run", write(tmp_path / "study.toml", toy(width=100)), "--out", "out").stderr
    assert not list(Path("out/tables").iterdir())
    words = errors.partition("This prints all of it: preposterior ")[2].split()
    assert len(command(*words).stdout.splitlines()) == 101


def test_long_names_and_a_folder_that_starts_with_a_tilde_work(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, stage = "ж" * 145, "漢" * 80
    content = decision_with_names(name, stage)
    command("run", write(tmp_path / "study.toml", content), "--out", "~results")
    results = preposterior.open_results(tmp_path / "~results")[stage]
    assert results.cost.sel({name: 0.3, "component": name, "strategy": "optimal"}) > 0
    assert len(list(Path("~results/tables").iterdir())) > 2
    assert "File name too long" in command("run", "study.toml", "--out", name, status=2).stderr


def decision_with_names(name, stage):
    unit = {"states": 2, "moves": {"1>0": f"${name}"}, "state_cost": 9, "actions": {name: {"cost": 1, "to": 1}}}
    settings = {"analysis": "decision", "step": 1, "horizon": 3, "sweep": {name: [0.2, 0.3]}}
    return {"components": {name: unit}, "stages": {stage: settings}}


@pytest.mark.parametrize(
    "key", ["a" + ".a" * 30_000 + " = 1", "[a" + ' . "a"' * 30_000 + "]", "x = {a" + ".a" * 30_000 + " = 1}"], ids=len
)
def test_a_deep_key_is_refused_before_it_is_parsed(command, tmp_path, monkeypatch, key):
    monkeypatch.setattr("tomllib.loads", lambda text: pytest.fail("it was parsed"))
    (tmp_path / "study.toml").write_text(f"title = 'it\"s'  # it's\n{key}\n")
    assert "nested more than 20 deep" in command("check", tmp_path / "study.toml", status=2).stderr


def test_dots_in_text_and_comments_are_no_key(command, tmp_path):
    dots = "a." * 50
    (tmp_path / "study.toml").write_text(f'# {dots}\ntitle = """\n{dots}"""\ncurrency = "\\"{dots}"\n')
    assert "is valid" in command("check", tmp_path / "study.toml").stdout


def test_a_store_says_where_it_came_from(run_products, tmp_path):
    def git(*words):
        identity = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", *identity, *words], text=True).strip()

    (tmp_path / "lives.csv").write_text("time,item\n1,failed\n")
    fit = {"analysis": "autopsy", "data": "lives.csv", "samples": 40}
    content = pricing.STUDY | {"components": {"item": component(2)}, "stages": pricing.STUDY["stages"] | {"fit": fit}}
    write(tmp_path / "study.toml", content)
    git("init", "--quiet")
    git("add", "study.toml")
    git("commit", "--quiet", "--message", "A study")
    began = datetime.datetime.now(datetime.UTC).replace(microsecond=0)
    run_products("--no-report", "--set", "title=pg://ann:hush hush@db", content=content)

    results = preposterior.open_results("out")
    attributes = results["down"].attrs
    assert began <= datetime.datetime.fromisoformat(attributes["made_at"]) <= datetime.datetime.now(datetime.UTC)
    assert attributes["command"].startswith("preposterior run ")
    assert attributes["command"].endswith("--out out --no-report --set 'title=pg://ann:***@db'")
    assert json.loads(attributes["made_from"]) == {
        "data": {},
        "code": {pricing.__file__: hashlib.sha256(Path(pricing.__file__).read_bytes()).hexdigest()},
        "stores": {"up": results["up"].attrs["key"]},
        "git_commit": git("rev-parse", "HEAD"),
        "edited_since_commit": False,
    }
    data = json.loads(results["fit"].attrs["made_from"])["data"]
    assert data == {"lives.csv": hashlib.sha256(b"time,item\n1,failed\n").hexdigest()}
