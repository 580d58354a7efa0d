import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest
import xarray as xr

import preposterior
from studies import COMMAND, environment, study, write
from toys import toy

STUDY = study(analysis="inspection", time=[1, 5], samples=2048)


def test_a_run_prints_tables_and_plain_xarray_reads_its_store(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output = command("run", write(tmp_path / "pumps.toml", STUDY)).stdout
    assert "Loss: the expected posterior variance" in output
    assert "main: computed 1 of 1 cell, 2,048 samples (first run)" in output
    out = tmp_path / "results/pumps"
    assert {"main.zarr", "tables", "figures", "report.html", ".cache"} <= {path.name for path in out.iterdir()}
    stored = xr.open_zarr(out / "main.zarr").load()
    opened = preposterior.open_results(out)["main"].to_dataset()
    xr.testing.assert_identical(
        stored.assign_coords({name: opened[name] for name in ("component", "observation")}), opened
    )
    assert list(stored.observation.values) == list(opened.observation.values)
    assert stored.loss.dims == stored.loss_se.dims == ("component", "time", "observation", "transition")
    assert stored.attrs["format_version"] == 1
    assert json.loads(stored.attrs["study"]) == STUDY


@pytest.mark.parametrize("kind", ["path", "mapping", "Study"])
def test_python_takes_a_path_a_mapping_or_a_study(tmp_path, kind):
    source = {"path": write(tmp_path / "study.toml", STUDY), "mapping": STUDY, "Study": preposterior.Study(STUDY)}[kind]
    results = preposterior.run(source, out=tmp_path / "out", report=False)
    assert isinstance(results, xr.DataTree)
    xr.testing.assert_identical(results, preposterior.open_results(tmp_path / "out"))


def test_a_terminal_gets_a_bar_with_the_time_left_and_json_stays_apart(tmp_path):
    path = write(tmp_path / "study.toml", toy(chunks=100, pause=0.05))
    screen, terminal = pty.openpty()
    arguments = [*COMMAND, "run", path, "--out", tmp_path / "out", "--json", "--workers", "2"]
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=terminal, env=environment({"TERM": "xterm"})
    ) as run:
        os.close(terminal)
        shown = b""
        with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as file:
            while more := file.read(4096):
                shown += more
        assert json.load(run.stdout)["stages"]["main"]["cells_computed"] == 1
    assert b"0:00:0" in shown


def test_help_imports_nothing_heavy():
    code = "import sys, preposterior.cli.main; assert not {'numpy', 'pydantic', 'rich'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
