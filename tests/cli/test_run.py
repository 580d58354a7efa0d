import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
import xarray as xr

import preposterior
from preposterior.engine.cache.entries import Cache
from preposterior.engine.files.folder import Folder
from preposterior.shipped import workflows
from studies import COMMAND, component, environment, finish, start, start_run, study, wait_for, write
from toys import toy

STUDY = study(analysis="inspection", time=[1, 5], samples=2048)


def test_a_run_prints_tables_and_plain_xarray_reads_its_store(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output = command("run", write(tmp_path / "pumps.toml", STUDY), "--tables").stdout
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


def test_a_pipe_with_a_narrow_encoding_takes_any_name(tmp_path):
    path = write(tmp_path / "α.toml", STUDY | {"components": {"αντλία": component(["κακό", "καλό"])}})
    out = tmp_path / "β"

    def printed(*arguments):
        return finish(start(*arguments, env={"PYTHONIOENCODING": "cp1252"}, encoding="utf-8", errors="replace"))[0]

    assert r"\u03b1.toml is valid" in printed("check", path)
    content = {"stages": {"γ": {"analysis": "toy"}}}
    assert r"\u03b3: would compute" in printed("run", write(tmp_path / "toy.toml", content), "--dry-run", "--out", out)
    assert "αντλία".encode("cp1252", "backslashreplace").decode() in printed("run", path, "--out", out)
    assert "αντλία," in printed("show", out, "--csv")


# Each of these is a sitecustomize.py. It leaves the file `sampling` once a chain's sampler has been started.
STUDENT_T_SIGN = """
import pathlib
from preposterior.estimation.mcmc import independence
sample = independence.sample
independence.sample = lambda *arguments: pathlib.Path("sampling").touch() or sample(*arguments)
"""
NUTS_SIGN = """
import pathlib, nutpie.sample, sys
from preposterior.estimation.mcmc import samplers
samplers.MOST_PARAMETERS = 0
sampler = sys.modules["nutpie.sample"]._BackgroundSampler
wait = sampler.wait
sampler.wait = lambda self, **options: pathlib.Path("sampling").touch() or wait(self, **options)
"""


def long_fit():
    """Return a fit whose chains take far longer than the tests wait."""
    data = workflows()["starter"].parent / "data" / "simulated-cooling-units.csv"
    components = {name: component(2) for name in ("pump_a", "pump_b", "fan_a", "fan_b", "controller")}
    structure = "min(max(pump_a, pump_b), max(fan_a, fan_b), controller)"
    return study(components, structure, analysis="autopsy", data=str(data), samples=500_000)


@pytest.mark.parametrize("options", [[], ["--workers", 2, "--processes"]], ids=["threads", "processes"])
@pytest.mark.parametrize("sign", [STUDENT_T_SIGN, NUTS_SIGN], ids=["student-t", "nuts"])
@pytest.mark.slow
def test_ctrl_c_stops_a_fit_and_caches_no_part_of_a_chain(tmp_path, sign, options):
    (tmp_path / "sitecustomize.py").write_text(sign)
    env = {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}
    path = write(tmp_path / "study.toml", long_fit())
    driver = start_run(path, tmp_path / "out", *options, env=env, cwd=tmp_path, start_new_session=True)
    wait_for(lambda: (tmp_path / "sampling").exists() or driver.poll())
    # A terminal sends Ctrl-C to the workers too.
    os.killpg(driver.pid, signal.SIGINT)
    _, errors = finish(driver, 130, timeout=15)
    assert "Traceback" not in errors
    assert not Cache(Folder(tmp_path / "out/.cache")).all_entries()


def test_ctrl_c_reaches_whoever_called_the_sampler_and_python_then_exits_cleanly():
    code = """
import os, signal, threading, time, numpy as np
from preposterior.estimation.mcmc import nuts

def density(point):
    if next(calls) == 5000:
        os.kill(os.getpid(), signal.SIGINT)
    return -point @ point / 2, -point

def sample():
    nuts.sample(density, np.zeros(2), 10**6, np.random.default_rng(0))

def sample_in_background():
    threading.Thread(target=sample, daemon=True).start()
    time.sleep(100)

for action in (sample, sample_in_background):
    calls = iter(range(10**9))
    try:
        action()
    except KeyboardInterrupt:
        print("interrupted")
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "interrupted\n" * 2


def test_an_exit_waits_until_a_sampler_in_another_thread_is_deleted():
    """Deleting it runs native code, under which a shutdown crashes now and then. A slow deletion makes that certain."""
    code = """
import atexit, sys, threading, time, numpy as np, nutpie.sample
from preposterior.estimation.mcmc import nuts

def delete_slowly(sampler):
    time.sleep(0.5)
    print("deleted", flush=True)

def density(point):
    if threading.current_thread() is not caller:
        is_sampling.set()
    return -point @ point / 2, -point

sys.modules["nutpie.sample"]._BackgroundSampler.__del__ = delete_slowly
# The first handler to be registered is the last to run.
atexit.register(print, "exiting")
is_sampling = threading.Event()
caller = threading.Thread(target=nuts.sample, args=(density, np.zeros(2), 10**6, np.random.default_rng(0)), daemon=True)
caller.start()
is_sampling.wait()
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "deleted\nexiting\n"


def test_help_imports_nothing_heavy():
    code = "import sys, preposterior.cli.main; assert not {'numpy', 'pydantic', 'rich'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
