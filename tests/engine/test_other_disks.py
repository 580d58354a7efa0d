"""Disks that ignore case, and the passing errors of NFS and Windows, which are raised here in their place."""

import errno
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import preposterior
from preposterior.engine.files import disk
from studies import write
from toys import totals, toy

TWO_STAGES = {"stages": {"look": {"analysis": "toy"}, "Look": {"analysis": "toy", "scale": 2.0}}}
# The toy has a dimension named `item`.
TWO_ARRAYS = {"stages": {"main": {"analysis": "toy", "scale": "$Item", "sweep": {"Item": [1.0, 2.0]}}}}


def test_names_that_differ_by_case_are_kept_apart_where_the_disk_can(tmp_path):
    (tmp_path / "a").touch()
    if (tmp_path / "A").exists():
        pytest.skip("this disk ignores case")

    class Twins(preposterior.Analysis):
        name = "twins"
        outputs = {"time": preposterior.Output("one time"), "Time": preposterior.Output("another")}

        def compute(self, rng):
            return {"time": 1.0, "Time": 2.0}

    stages = TWO_STAGES["stages"] | TWO_ARRAYS["stages"] | {"own": {"analysis": "twins"}}
    results = preposterior.run({"stages": stages}, tmp_path / "out", analyses=[Twins], report=False)
    np.testing.assert_array_equal([results["look"].total, results["Look"].total], totals([1.0, 2.0]))
    np.testing.assert_array_equal(results["main"].total.transpose("Item", "item"), totals([1.0, 2.0]))
    assert (results["own"].time, results["own"].Time) == (1, 2)


def test_a_disk_that_ignores_case_refuses_them_and_lets_a_stage_change_case(servers, command, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    (tmp_path / "root").mkdir()
    out = servers.sftp(tmp_path / "root", "--ignore-case").url + "/out"
    path = tmp_path / "study.toml"

    errors = command("run", write(path, TWO_STAGES), "--out", out, status=2).stderr
    assert "stages.Look differs from look only in case" in errors
    assert not list((tmp_path / "root/out").iterdir())
    errors = command("run", write(path, TWO_ARRAYS), "--out", out, "--no-report", status=1).stderr
    assert "stages.main cannot be stored: its names Item and item differ only in case" in errors

    for name, stage in TWO_STAGES["stages"].items():
        command("run", write(path, {"stages": {name: stage}}), "--out", out)
    np.testing.assert_array_equal(preposterior.open_results(out)["Look"].total, totals([2.0])[0])
    assert len(list((tmp_path / "root/out/tables").iterdir())) == 1


def fail_at_first(monkeypatch, folder, methods, number, times):
    """Have these methods of Path fail so many times for each file in a folder. Return the count of their failures."""
    failures = Counter()

    def failing(method):
        original = getattr(Path, method)

        def call(path, *arguments, **options):
            # The files of a store that is being built are known to no other process.
            is_shared = path.is_relative_to(folder) and (".staging" not in path.parent.parts or method == "rename")
            if is_shared and failures[method, path] < times:
                failures[method, path] += 1
                raise OSError(number, os.strerror(number))
            return original(path, *arguments, **options)

        return call

    for method in methods:
        monkeypatch.setattr(Path, method, failing(method))
    monkeypatch.setattr(disk, "_PAUSES", [0, 0, 0])
    return failures


@pytest.mark.parametrize(
    ("number", "methods"),
    [(errno.ESTALE, ["iterdir", "replace", "rename", "unlink"]), (errno.EACCES, ["replace", "rename"])],
    ids=["a stale NFS handle", "a file that is open on Windows"],
)
def test_an_error_that_passes_changes_nothing(tmp_path, monkeypatch, number, methods):
    preposterior.run(toy(), tmp_path, report=False)
    with monkeypatch.context() as patch:
        failures = fail_at_first(patch, tmp_path, methods, number, times=2)
        results = preposterior.run(toy(chunks=2), tmp_path, report=False)
    assert {"replace", "rename"} <= {method for method, _ in failures}
    np.testing.assert_array_equal(results["main"].total, totals(chunks=2))


def test_a_stale_handle_is_opened_again(tmp_path, monkeypatch):
    preposterior.run(toy(), tmp_path, report=False)
    failures = fail_at_first(monkeypatch, tmp_path, ["open"], errno.ESTALE, times=1)
    np.testing.assert_array_equal(preposterior.run(toy(), tmp_path, report=False)["main"].total, totals())
    assert any(path.suffix == ".pack" for _, path in failures)


def test_a_store_that_stays_open_on_windows_is_a_clear_error_and_is_unharmed(tmp_path, monkeypatch):
    preposterior.run(toy(), tmp_path, report=False)
    fail_at_first(monkeypatch, tmp_path / "main.zarr", ["rename"], errno.EACCES, times=1000)
    with pytest.raises(preposterior.RunError, match=r"Cannot write .*main\.zarr: Permission denied"):
        preposterior.run(toy(chunks=2), tmp_path, report=False)
    np.testing.assert_array_equal(preposterior.open_results(tmp_path, stale=True)["main"].total, totals())
