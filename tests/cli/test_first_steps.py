"""`init`, `check`, `show`, `schema` and completion, as a newcomer meets them."""

import asyncio
import io
import json
import os
import pty
import signal
import subprocess
import tomllib
from contextlib import suppress

import jsonschema
import pandas as pd
import pytest

import preposterior
import preposterior.stage.sweep.catalogue
from fleets import fitting, yearly
from preposterior.shipped import workflows
from studies import COMMAND, TESTS, component, environment, finish, start, study, wait_for, write


def test_init_lists_the_workflows_and_writes_a_study_that_runs(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert all(name in command("init").stdout for name in workflows())
    assert "upkeep (decision): 1 cell, 4,096 samples, roughly" in command("check", "study.toml").stdout
    assert "Buy the sensor vibration for pump, at £8,000." in command("run", "study.toml").stdout
    (tmp_path / "study.toml").write_text("mine")
    assert "already there" in command("init", "fleet", status=2).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["results", "study.toml"]
    assert (tmp_path / "study.toml").read_text() == "mine"
    assert "Did you mean 'fleet'?" in command("init", "flete", status=2).stderr


@pytest.mark.parametrize("name", workflows())
def test_a_copy_of_each_workflow_has_its_data(name, command, tmp_path):
    command("init", name, "--out", tmp_path / "deep" / "mine.toml")
    output = command("check", tmp_path / "deep" / "mine.toml").stdout
    assert "is valid" in output
    assert "never matters:" not in output


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shown")
    parts = {"=1+1": component(4, "$shape"), "valve 2": component(2)}
    content = study(parts, analysis="inspection", time=[1, 5], method="exact", sweep={"shape": [1, 2]})
    content["stages"]["other"] = {"analysis": "posterior", "time": 1, "method": "exact", "title": "\x1b[31mred"}
    preposterior.run(content | {"parameters": {"shape": 1}}, folder)
    return folder


def test_show_selects_by_label_and_writes_csv(command, out):
    assert command("show", out).stdout.count("── ") == 2
    options = ["--select", "time=5.0", "--select", "observation=state", "--select", "shape=1,2", "--csv"]
    table = pd.read_csv(io.StringIO(command("show", out, "main", *options).stdout))
    assert list(table.component) == ["'=1+1", "valve 2"] * 2
    stored = preposterior.open_results(out)["main"].loss.sel(time=5, observation="state", transition=1)
    assert list(table["transition 1"]) == pytest.approx(list(stored.values.flat))
    assert "prior variance of the rate" in command("show", out, "main", "--table", "prior_loss").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mian"], "Did you mean 'main'?"),
        (["--csv"], "Name a stage"),
        (["main", "--table", "los"], "Did you mean 'loss'?"),
        (["main", "--select", "tiem=1"], "Did you mean 'time'?"),
        (["main", "--select", "time=7"], "time has no label '7'"),
    ],
)
def test_show_names_what_is_wrong(arguments, message, command, out):
    assert message in command("show", out, *arguments, status=2).stderr


def on_a_terminal(*arguments, **variables):
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=terminal, env=environment({"TERM": "xterm"} | variables)
    ):
        os.close(terminal)
        shown = b""
        with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as file:
            while more := file.read(4096):
                shown += more
    return shown.decode()


@pytest.mark.slow
def test_narrow_terminals_no_color_and_pipes(out):
    styled, narrow = on_a_terminal("show", out, NO_COLOR=""), on_a_terminal("show", out, NO_COLOR=1, COLUMNS=50)
    assert "\x1b[1m" in styled
    assert "\x1b[31m" not in styled
    assert "\x1b" not in narrow
    assert max(map(len, narrow.splitlines())) <= 50
    assert {word for word in styled.split() if word[:2] == "0."} <= set(narrow.split()) | {"0.0388(2)"}
    piped = start("show", out)
    piped.stdout.close()
    with piped:
        assert "Traceback" not in piped.stderr.read()


def test_completion(command):
    assert "_PREPOSTERIOR_COMPLETE" in command("completion", "bash").stdout
    asked = {"_PREPOSTERIOR_COMPLETE": "bash_complete", "COMP_WORDS": "preposterior run sen", "COMP_CWORD": 2}
    program = [*COMMAND[:2], "import toys; toys.main(prog_name='preposterior')"]
    assert (
        subprocess.run(program, env=environment(asked), capture_output=True, text=True).stdout == "plain,sensor-plan\n"
    )


def test_the_published_schema_is_current_and_takes_every_study(command, monkeypatch):
    monkeypatch.delitem(preposterior.stage.sweep.catalogue.FAMILY_OF, "toy")
    schema = json.loads((TESTS.parent / "docs" / "study.schema.json").read_text())
    assert schema == json.loads(command("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)
    for path in [*workflows().values(), *TESTS.glob("reference/*/study.toml")]:
        plugin = path.with_name("plugin.py")
        its_schema = json.loads(command("schema", "--plugin", plugin).stdout) if plugin.exists() else schema
        jsonschema.Draft7Validator(its_schema).validate(tomllib.loads(path.read_text()))
    wrong = [
        study(analysis="inspection", time=1, sampels=5),
        study(analysis="inspection", time={"start": 1}),
        study(analysis="inspect", time=1),
        study({"a": component(shape=-1)}, analysis="inspection", time=1),
    ]
    assert not any(validator.is_valid(each) for each in wrong)


def test_it_runs_inside_an_event_loop_as_in_a_notebook_and_takes_a_frame(tmp_path):
    async def cell(data):
        return preposterior.run({"stages": {"main": fitting(data, samples=100)}}, tmp_path, report=False)

    data = yearly(lambda *_: [0.5, 0.1, 0.7], units=10)
    first, indexed = (asyncio.run(cell(each))["main"] for each in (data, data.set_index(["unit", "time"])))
    assert first.rate.equals(indexed.rate)
    assert "rate_mean" in first._repr_html_()


@pytest.mark.slow
def test_an_interrupted_sampler_stops_and_resumes_by_chain(tmp_path):
    yearly(lambda *_: [0.5, 0.1, 0.7], units=10).to_csv(tmp_path / "visits.csv")
    path = write(tmp_path / "study.toml", {"stages": {"main": fitting("visits.csv", samples=40_000)}})
    arguments = ["run", path, "--out", tmp_path / "out", "--no-report", "--json", "--workers", 1]
    process = start(*arguments)
    wait_for(lambda: list(tmp_path.glob("out/.cache/packs/*")) or process.poll() is not None, 300)
    process.send_signal(signal.SIGINT)
    assert "Interrupted" in finish(process, status=130)[1]
    assert json.loads(finish(start(*arguments))[0])["stages"]["main"]["samples_computed"] in (0, 10_000, 20_000, 30_000)
