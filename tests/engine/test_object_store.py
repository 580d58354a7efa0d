import json
import sys

import fsspec
import numpy as np
import pytest
import s3fs
import xarray as xr

import preposterior
from preposterior.engine.files.folder import Folder
from servers import HOST, free_port, processes
from studies import assert_same_stores, finish, start, start_run, study, summaries, write
from toys import totals, toy

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """A bucket on a moto server, which this process and its children find through the environment."""
    port = free_port()
    with processes(tmp_path_factory.mktemp("moto")) as servers, pytest.MonkeyPatch.context() as patch:
        servers.serve(port, sys.executable, "-m", "moto.server", "--host", HOST, "--port", port)
        settings = {
            "ENDPOINT_URL": f"http://{HOST}:{port}",
            "DEFAULT_REGION": "eu-west-1",
            "EC2_METADATA_DISABLED": "true",
        }
        for name, value in (settings | {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test"}).items():
            patch.setenv(f"AWS_{name}", value)
        patch.setenv("NO_PROXY", HOST)
        s3fs.S3FileSystem.clear_instance_cache()
        system = fsspec.filesystem("s3", use_listings_cache=False)
        system.mkdir("bucket", region_name="eu-west-1")
        yield system


def test_results_report_and_cache_live_on_s3(s3, tmp_path):
    content = study(analysis="inspection", time=[1, 5], samples=4096)
    path, work = write(tmp_path / "study.toml", content), tmp_path / "empty"
    work.mkdir()
    finish(start("run", path, "--out", "s3://bucket/one", cwd=work))
    assert not list(work.iterdir())
    assert b"<img" in s3.cat_file("bucket/one/report.html")
    again = summaries(start_run(path, tmp_path / "out", "--cache", "s3://bucket/one/.cache"))
    assert again["main"]["cells_computed"] == 0
    expected = preposterior.run(content, tmp_path / "fresh", report=False)
    assert_same_stores(preposterior.open_results("s3://bucket/one"), expected)
    xr.testing.assert_equal(xr.open_zarr("s3://bucket/one/main.zarr").loss.load(), expected["main"].loss)


def test_cache_upkeep_works_on_s3(s3, command):
    for scale in (1.0, 2.0):
        preposterior.run(toy([scale]), "s3://bucket/upkeep", report=False)
    command("cache", "prune", "s3://bucket/upkeep")
    (found,) = json.loads(command("cache", "info", "s3://bucket/upkeep", "--json").stdout)["caches"].values()
    assert (found["cells"], found["unused"]) == (1, 0)


def test_a_reader_finds_a_whole_store_after_every_write(s3, monkeypatch):
    out, seen = "s3://bucket/whole", set()
    preposterior.run(toy([1.0]), out, report=False)

    def watched(method):
        def change(folder, *arguments):
            method(folder, *arguments)
            found = preposterior.open_results(out, stale=True)["main"].load()
            np.testing.assert_array_equal(found.total, totals(found.x.values))
            seen.add(found.x.size)

        return change

    monkeypatch.setattr(Folder, "write", watched(Folder.write))
    monkeypatch.setattr(Folder, "remove", watched(Folder.remove))
    monkeypatch.setattr(Folder, "map", lambda folder, action, items: [action(item) for item in items])
    preposterior.run(toy([2.0, 3.0]), out, report=False)
    assert seen == {1, 2}


def test_two_runs_share_a_folder_on_s3(s3, tmp_path):
    path = write(tmp_path / "study.toml", toy([1.0, 2.0], chunks=20, pause=0.02))
    for driver in [start_run(path, "s3://bucket/shared") for _ in range(2)]:
        finish(driver)
    found = preposterior.open_results("s3://bucket/shared")["main"].total
    np.testing.assert_array_equal(found, totals([1.0, 2.0], chunks=20))


def test_a_missing_bucket_is_a_clear_error(s3, tmp_path):
    _, errors = finish(start_run(write(tmp_path / "study.toml", toy()), "s3://absent/out"), 1)
    assert "Cannot write s3://absent/out" in errors
    assert "Traceback" not in errors
