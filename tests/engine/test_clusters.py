import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import trustme
import xarray as xr
from distributed import Client

import preposterior
import preposterior_kernels
from preposterior.api import launch
from preposterior.engine.cluster import connections
from servers import HOST, IMPATIENT, assert_strangers_are_refused, free_port, listening, private_keys
from studies import TESTS, assert_same_stores, component, finish, start_run, summaries, wait_for, write
from toys import Toy, logged, totals, toy

pytestmark = pytest.mark.slow

STUDY = {
    "components": {"a": component(4, "$shape"), "b": component(3)},
    "system": {"structure": "a + b"},
    "parameters": {"shape": 1.5},
    "stages": {
        "curve": {"analysis": "inspection", "time": [1, 5], "samples": 2**21, "sweep": {"shape": [0.5, 2.0]}},
        "plain": {"analysis": "critical-level", "level": [1, 3], "method": "plain", "samples": 2**19},
        "random": {"analysis": "random-inspection", "time": {"distribution": "fixed", "value": 4}, "samples": 1024},
        "precise": {"analysis": "inspection", "time": 3, "precision": 1e-5},
    },
}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return preposterior.run(STUDY, tmp_path_factory.mktemp("alone"), workers=1, report=False)


@pytest.mark.parametrize("options", [["--workers", 5], ["--workers", 2, "--processes"]])
def test_local_workers_change_no_bit_and_listen_on_loopback_only(undisturbed, tmp_path, options):
    driver, hosts = start_run(write(tmp_path / "study.toml", STUDY), tmp_path / "out", *options), set()
    wait_for(lambda: hosts.update(host for host, _ in listening(driver)) or driver.poll() is not None)
    finish(driver)
    assert hosts == ({HOST} if "--processes" in options else set())
    assert_same_stores(preposterior.open_results(tmp_path / "out"), undisturbed)


def test_local_processes_accept_no_stranger_and_even_a_killed_run_leaves_no_key(tmp_path):
    (tmp_path / "tmp").mkdir()
    path = write(tmp_path / "study.toml", toy(chunks=600, pause=0.1))
    env = {"TMPDIR": tmp_path / "tmp", "TOY_LOG": tmp_path / "chunks"}
    driver = start_run(path, tmp_path / "out", "--workers", 1, "--processes", env=env, start_new_session=True)
    try:
        wait_for(lambda: logged(tmp_path / "chunks"))
        # These are the scheduler's port, the nanny's and the worker's.
        assert len(listening(driver)) == 3
        assert_strangers_are_refused(listening(driver))
        assert private_keys(tmp_path)
    finally:
        os.killpg(driver.pid, signal.SIGKILL)
    driver.communicate()
    wait_for(lambda: not private_keys(tmp_path))


def test_no_worker_changes_the_warning_filters(tmp_path):
    """A filter that one thread sets for a moment stays for good if another thread restores its own meanwhile."""
    program = f"""
import sys, threading, warnings, preposterior

def watched(function):
    def call(*arguments, **options):
        caller = sys._getframe(1).f_globals["__name__"]
        if caller.startswith("preposterior") and threading.current_thread() is not threading.main_thread():
            print(caller)
        return function(*arguments, **options)
    return call

for name in ("filterwarnings", "simplefilter"):
    setattr(warnings, name, watched(getattr(warnings, name)))
warnings.catch_warnings.__enter__ = watched(warnings.catch_warnings.__enter__)
study = {str(TESTS / "stored/version-1-every-analysis/fleets.toml")!r}
preposterior.run(study, "out", stages=["cross-validate", "pumps"], workers=2, report=False, progress=False)
assert ("ignore", None, Warning, None, 0) not in warnings.filters
"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True) == ""


def test_a_scheduler_and_a_client_change_no_bit(undisturbed, servers, tmp_path):
    scheduler = servers.scheduler()
    servers.workers(scheduler, "one", "two")
    finish(start_run(write(tmp_path / "study.toml", STUDY), tmp_path / "out", "--scheduler", scheduler.address))
    assert_same_stores(preposterior.open_results(tmp_path / "out"), undisturbed)
    with Client(scheduler.address) as client:
        found = preposterior.run(STUDY, out=tmp_path / "other", client=client, report=False)
        assert_same_stores(found, undisturbed)
        assert client.submit(abs, -1).result() == 1
        wait_for(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
    assert not [path for path in tmp_path.glob("process-*/*") if path.name != "log"]


def test_another_kind_of_cpu_agrees_to_rounding(undisturbed, tmp_path):
    content = STUDY | {"stages": {"curve": STUDY["stages"]["curve"]}}
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    finish(start_run(write(tmp_path / "study.toml", content), tmp_path / "out", env=generic))
    found = preposterior.open_results(tmp_path / "out")["curve"]
    xr.testing.assert_allclose(found.loss, undisturbed["curve"].loss, rtol=1e-12, atol=0)


def test_tls_comes_from_dasks_configuration(servers, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(tmp_path / "own.pem")
    prefix = "DASK_DISTRIBUTED__COMM__TLS__"
    env = {f"{prefix}{role}__CERT": tmp_path / "own.pem" for role in ("SCHEDULER", "WORKER", "CLIENT")}
    env[f"{prefix}CA_FILE"] = tmp_path / "ca.pem"
    scheduler = servers.scheduler("tls", env)
    servers.workers(scheduler, "one", env=env)
    arguments = write(tmp_path / "study.toml", toy()), tmp_path / "out", "--scheduler", scheduler.address
    assert "Cannot reach the scheduler" in finish(start_run(*arguments, env=IMPATIENT), 1)[1]
    finish(start_run(*arguments, env=env))
    np.testing.assert_array_equal(preposterior.open_results(tmp_path / "out")["main"].total, totals())


def test_a_worker_with_other_code_is_refused_by_name(servers, tmp_path):
    code = shutil.copytree(Path(preposterior_kernels.__file__).parent, tmp_path / "code/preposterior_kernels")
    (code / "numerics/elementary.py").write_text(
        (code / "numerics/elementary.py").read_text().replace("700.0", "699.0")
    )
    scheduler = servers.scheduler()
    servers.workers(scheduler, "like")
    servers.workers(scheduler, "odd-one", env={"PYTHONPATH": code.parent})
    driver = start_run(write(tmp_path / "study.toml", STUDY), tmp_path / "out", "--scheduler", scheduler.address)
    _, errors = finish(driver, 1)
    assert "Worker odd-one is refused: it runs other code" in errors
    assert "Worker like" not in errors
    assert "Traceback" not in errors


SLOW = {"chunks": 150, "pause": 0.04}


def under_way(servers, tmp_path, *names):
    log = tmp_path / "chunks"
    scheduler = servers.scheduler()
    workers = servers.workers(scheduler, *names, env={"TOY_LOG": log})
    path = write(tmp_path / "study.toml", toy(**SLOW))
    driver = start_run(path, tmp_path / "out", "--scheduler", scheduler.address, env=IMPATIENT)
    wait_for(lambda: len(logged(log)) > 60)
    return scheduler, workers, driver


def test_a_killed_worker_changes_nothing(servers, tmp_path):
    _, workers, driver = under_way(servers, tmp_path, "one", "two")
    workers[0].kill()
    finish(driver)
    np.testing.assert_array_equal(preposterior.open_results(tmp_path / "out")["main"].total, totals(**SLOW))


@pytest.mark.parametrize(
    ("fault", "message"),
    [("killed", "Lost the scheduler"), ("frozen", "Lost the scheduler"), ("deserted", "has had no worker for 3 s")],
)
def test_a_lost_cluster_is_a_clear_error_and_the_next_run_resumes(servers, tmp_path, fault, message):
    scheduler, workers, driver = under_way(servers, tmp_path, "one")
    (workers[0] if fault == "deserted" else scheduler).send_signal(
        signal.SIGSTOP if fault == "frozen" else signal.SIGKILL
    )
    _, errors = finish(driver, 1, timeout=60)
    assert message in errors
    assert scheduler.address in errors
    assert "Traceback" not in errors
    resumed = summaries(start_run(tmp_path / "study.toml", tmp_path / "out", "--workers", 8))["main"]
    assert resumed["samples_computed"] < SLOW["chunks"]
    np.testing.assert_array_equal(preposterior.open_results(tmp_path / "out")["main"].total, totals(**SLOW))


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    address = f"tcp://{HOST}:{free_port()}"
    driver = start_run(write(tmp_path / "study.toml", toy()), tmp_path / "out", "--scheduler", address, env=IMPATIENT)
    _, errors = finish(driver, 1, timeout=60)
    assert f"Cannot reach the scheduler at {address} within 3 s" in errors
    assert "Traceback" not in errors


@pytest.mark.parametrize(("pause", "foreseen", "starts"), [(0, True, False), (0.1, True, True), (0.1, False, True)])
def test_a_cluster_starts_unless_the_work_is_brief(pause, foreseen, starts, monkeypatch, tmp_path):
    started, local = [], connections.local
    monkeypatch.setattr(connections, "local", lambda *args, **keys: started.append(1) or local(*args, **keys))
    monkeypatch.setattr(Toy, "estimated_seconds", Toy.estimated_seconds if foreseen else lambda *_: 0.02)
    # Leaves the brief case no way to run out of time on a busy machine.
    monkeypatch.setattr(launch, "_LONGEST_RUN_WITHOUT_DASK", 0.75 if starts else 1e3)
    results = preposterior.run(toy(chunks=20, pause=pause), tmp_path, report=False)
    assert bool(started) == starts
    np.testing.assert_array_equal(results["main"].total, totals(chunks=20))
