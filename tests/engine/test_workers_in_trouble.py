"""Workers that run out of memory, die or come and go, and a scheduler that lacks the package."""

import time

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import preposterior
from servers import HOST, IMPATIENT
from studies import finish, start_run, summaries, wait_for, write
from toys import Total, logged, totals, toy

pytestmark = pytest.mark.slow

# A worker with these settings pauses at 400 MB, which it passes only when the toy leaks.
SMALL_WORKER = ["--memory-limit", "500MB"]
LEAK = {"TOY_LEAKS": 400_000_000}


def assert_holds(out, **settings):
    np.testing.assert_array_equal(preposterior.open_results(out)["main"].total, totals(**settings))


def test_a_paused_worker_is_an_error_if_it_is_alone_and_is_otherwise_relieved(servers, tmp_path):
    scheduler = servers.scheduler(env={"DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING": False})
    (leaky,) = servers.workers(scheduler, "leaky", env=LEAK, options=SMALL_WORKER)
    path = write(tmp_path / "study.toml", toy(chunks=8, pause=0.5))
    _, errors = finish(start_run(path, tmp_path / "out", "--scheduler", scheduler.address, env=IMPATIENT), 1, 60)
    assert "paused for lack of memory for 3 s: leaky uses" in errors
    assert "Raise `memory`" in errors

    # This one pauses while it holds tasks, which the scheduler will not move.
    leaky.kill()
    servers.workers(scheduler, "leaky-too", env=LEAK | {"TOY_LOG": tmp_path / "chunks"}, options=SMALL_WORKER)
    servers.workers(scheduler, "sound")
    finish(start_run(path, tmp_path / "out", "--scheduler", scheduler.address, env=IMPATIENT), timeout=60)
    assert logged(tmp_path / "chunks")
    assert_holds(tmp_path / "out", chunks=8)


def test_a_paused_worker_may_finish_a_long_task(servers, tmp_path):
    scheduler = servers.scheduler()
    servers.workers(scheduler, "leaky", env=LEAK, options=SMALL_WORKER)
    path = write(tmp_path / "study.toml", toy(pause=6.0))
    finish(start_run(path, tmp_path / "out", "--scheduler", scheduler.address, env=IMPATIENT))
    assert_holds(tmp_path / "out")


def test_only_the_cell_that_kills_its_workers_is_named(tmp_path):
    scales = [float(x) for x in range(12)]
    # Each task has several cells, and a worker holds several tasks.
    path = write(tmp_path / "study.toml", toy(scales, pause=0.008))
    env = {"TOY_DIES": 4.0, "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": 0}
    _, errors = finish(start_run(path, tmp_path / "out", "--workers", 1, "--processes", env=env), 1)
    assert "stages.main at x = 4.0 failed: Every worker that tried it died" in errors
    assert "more cell" not in errors
    assert summaries(start_run(path, tmp_path / "out"))["main"]["cells_computed"] == 1
    assert_holds(tmp_path / "out", scales=scales)


def test_the_scheduler_needs_no_preposterior(servers, tmp_path):
    shadow = tmp_path / "shadow" / "preposterior"
    shadow.mkdir(parents=True)
    (shadow / "__init__.py").write_text("raise ModuleNotFoundError('No module named preposterior')")
    scheduler = servers.scheduler(env={"PYTHONPATH": shadow.parent})
    path = write(tmp_path / "study.toml", toy([1.0, 2.0]))

    # A worker does need it, even one that joins after the others were checked.
    driver = start_run(path, tmp_path / "out", "--scheduler", scheduler.address)
    with Client(scheduler.address) as client:
        wait_for(lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) or driver.poll())
    (bare,) = servers.workers(scheduler, "bare", env={"PYTHONPATH": shadow.parent})
    assert "No module named preposterior. Install the same preposterior there." in finish(driver, 1)[1]
    bare.kill()

    servers.workers(scheduler, "sound")
    finish(start_run(path, tmp_path / "out", "--scheduler", scheduler.address))
    assert_holds(tmp_path / "out", scales=[1.0, 2.0])


@pytest.mark.filterwarnings("ignore:Couldn't detect a suitable IP address")
def test_an_adaptive_cluster_may_scale_to_zero_for_long(tmp_path, monkeypatch, capsys):
    content = toy(pause=1.5)
    content["stages"]["after"] = {"analysis": "toy", "reads": "main"}
    options = {"n_workers": 0, "processes": False, "scheduler_kwargs": {"dashboard": False}}
    addresses = {"dashboard_address": f"{HOST}:0", "worker_dashboard_address": f"{HOST}:0"}
    with LocalCluster(**options, **addresses) as cluster, Client(cluster, set_as_default=False) as client:
        adaptive = cluster.adapt(minimum=0, maximum=1, interval="100ms")
        value = Total.value

        def between_the_stages(total, datasets):
            if not datasets:
                return value(total, datasets)
            # The cluster lets its idle worker go, and is then as slow to get another as a busy queue would be.
            wait_for(lambda: not cluster.workers)
            adaptive.maximum = 0
            cluster.loop.add_callback(cluster.loop.call_later, 5, setattr, adaptive, "maximum", 1)
            time.sleep(0.2)
            return value(total, datasets)

        monkeypatch.setattr(Total, "value", between_the_stages)
        with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
            results = preposterior.run(content, tmp_path, client=client, report=False)
    np.testing.assert_array_equal(results["after"].total, totals()[0] + totals().sum())
    assert "Waiting for the cluster to start a worker." in capsys.readouterr().err
