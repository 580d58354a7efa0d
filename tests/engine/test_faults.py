"""Each fault ends in the values of an undisturbed run. Those of a cluster and its workers have their own files."""

import random
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import preposterior
from preposterior.engine.store import reading
from studies import TESTS, finish, start_run, summaries, wait_for, write
from toys import logged, totals, toy

pytestmark = pytest.mark.slow


def assert_holds(out, **settings):
    np.testing.assert_array_equal(preposterior.open_results(out)["main"].total, totals(**settings))


ONE_CELL = {"chunks": 600}
MANY_CELLS = {"scales": [float(x) for x in range(300)], "chunks": 2}


# SIGINT and SIGTERM have one handler, so each takes one shape of study.
@pytest.mark.parametrize(
    ("stop", "status", "settings"),
    [
        (signal.SIGKILL, -9, ONE_CELL),
        (signal.SIGKILL, -9, MANY_CELLS),
        (signal.SIGINT, 130, ONE_CELL),
        (signal.SIGTERM, 130, MANY_CELLS),
    ],
)
def test_a_stopped_driver_loses_only_its_last_seconds(tmp_path, stop, status, settings):
    path, log = write(tmp_path / "study.toml", toy(pause=0.02, **settings)), tmp_path / "chunks"
    driver = start_run(path, tmp_path / "out", "--workers", 2, env={"TOY_LOG": log})
    wait_for(lambda: len(logged(log)) > 400)
    driver.send_signal(stop)
    assert "Traceback" not in finish(driver, status)[1]
    resumed = summaries(start_run(path, tmp_path / "out", "--workers", 16))["main"]
    # The two workers do at most 100 chunks a second.
    assert resumed["samples_computed"] <= 600 - len(logged(log)) + 300
    assert resumed["reason"] in ("resuming", "not in the cache; resuming", "not in the cache")
    assert_holds(tmp_path / "out", **settings)


def test_a_driver_killed_at_random_moments_leaves_whole_results(tmp_path):
    out, moments = tmp_path / "out", random.Random(0)
    settings = {"scales": [float(x) for x in range(20)], "width": 20_000}
    path = write(tmp_path / "study.toml", toy(**settings))
    finish(start_run(path, out))
    for chunks in range(2, 8):
        log = tmp_path / f"chunks-{chunks}"
        driver = start_run(path, out, "--set", f"stages.main.chunks={chunks}", env={"TOY_LOG": log})
        wait_for(log.exists)
        time.sleep(moments.uniform(0, 1.2))
        driver.kill()
        driver.communicate()
        found = preposterior.open_results(out, stale=True)["main"].total
        assert any(np.array_equal(found, totals(chunks=each, **settings)) for each in range(1, chunks + 1))
    finish(start_run(path, out, "--set", "stages.main.chunks=7"))
    assert_holds(out, chunks=7, **settings)


@pytest.mark.parametrize("outs", [("out", "out"), ("one", "two")])
def test_two_runs_share_a_folder_or_a_cache(tmp_path, outs):
    settings = {"scales": [float(x) for x in range(60)], "chunks": 5}
    path = write(tmp_path / "study.toml", toy(pause=0.02, **settings))
    for driver in [start_run(path, tmp_path / out, "--cache", tmp_path / "cache") for out in outs]:
        finish(driver)
    for out in outs:
        assert_holds(tmp_path / out, **settings)
    assert summaries(start_run(path, tmp_path / "third", "--cache", tmp_path / "cache"))["main"]["cells_computed"] == 0


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]


@pytest.mark.parametrize("share", [0, 0.01, 0.1, 0.5, 0.999])
@pytest.mark.parametrize("damage", [flipped, lambda data, at: data[:at]])
def test_a_damaged_cache_entry_is_noticed_and_recomputed(run, tmp_path, damage, share):
    settings = {"scales": [1.0, 2.0, 3.0], "width": 50}
    run(toy(**settings))
    (pack,) = (tmp_path / "out/.cache/packs").iterdir()
    pack.write_bytes(damage(pack.read_bytes(), int(share * pack.stat().st_size)))
    summary = run(toy(**settings))["main"]
    assert summary["cells_computed"] > 0
    assert summary["reason"] == "the cache is damaged"
    assert run(toy(chunks=2, **settings))["main"]["samples_computed"] == 3
    assert_holds(tmp_path / "out", chunks=2, **settings)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("file", ["total/c/0/0", "zarr.json", "checksums.json"])
@pytest.mark.parametrize("missing", [False, True])
def test_a_damaged_store_never_opens_and_is_restored_from_the_cache(run, tmp_path, monkeypatch, file, missing, lazy):
    if lazy:
        monkeypatch.setattr(reading, "SNAPSHOT_BYTES", 0)
    run(toy())
    path = tmp_path / "out/main.zarr" / file
    if missing:
        path.unlink()
    else:
        path.write_bytes(flipped(path.read_bytes(), path.stat().st_size - 5))
    with pytest.raises(preposterior.RunError, match="damaged"):
        preposterior.open_results(tmp_path / "out").load()
    assert run(toy())["main"]["cells_computed"] == 0
    assert_holds(tmp_path / "out")
    assert (preposterior.open_results(tmp_path / "out")["main"].total.chunks is not None) == lazy


@pytest.mark.parametrize("cached", [False, True])
def test_a_full_disk_is_a_clear_error_and_the_earlier_results_still_open(run, tmp_path, cached):
    """A limit on the size of files fails a write as a full disk does: in the cache, or if that has it, in the store."""
    if cached:
        run(toy(width=100_000))
    run(toy())
    path = write(tmp_path / "study.toml", toy(width=100_000))
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))}
    _, errors = finish(start_run(path, tmp_path / "out", **limit), 1)
    assert f"Cannot write {tmp_path / 'out' / ('main.zarr' if cached else '.cache')}" in errors
    assert "Traceback" not in errors
    np.testing.assert_array_equal(preposterior.open_results(tmp_path / "out", stale=True)["main"].total, totals())
    finish(start_run(path, tmp_path / "out"))
    assert_holds(tmp_path / "out", width=100_000)


def test_a_cell_that_raises_is_named_and_the_others_are_kept(tmp_path):
    content = toy([1.0, 2.0, 3.0])
    content["stages"] |= {"after": {"analysis": "toy", "reads": "main"}, "apart": {"analysis": "toy", "scale": 9.0}}
    path = write(tmp_path / "study.toml", content)
    _, errors = finish(start_run(path, tmp_path / "out", env={"TOY_RAISES": 2.0}), 1)
    assert "stages.main at x = 2.0 failed: ZeroDivisionError: the toy broke" in errors
    assert "stages.after failed: It reads a cell of stages.main that failed." in errors
    results = preposterior.open_results(tmp_path / "out")
    np.testing.assert_array_equal(results["main"].total.sel(x=[1, 3]), totals([1.0, 3.0]))
    assert results["after"].cell_status == "failed"
    again = summaries(start_run(path, tmp_path / "out"))
    assert {name: each["cells_computed"] for name, each in again.items()} == {"main": 1, "after": 1, "apart": 0}
    assert_holds(tmp_path / "out", scales=[1.0, 2.0, 3.0])


def test_a_few_rounds_of_the_fault_campaign():
    command = [sys.executable, "-m", "faults", "--faults", "24", "--spare-kernels"]
    campaign = subprocess.run(command, cwd=TESTS, capture_output=True, text=True, check=False)
    assert campaign.returncode == 0, campaign.stdout + campaign.stderr
    assert "24 faults changed 0 of" in campaign.stdout
