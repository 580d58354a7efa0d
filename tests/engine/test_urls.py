"""Results and caches on an SFTP server and behind `local://`, and the passwords in URLs. S3 has its own file."""

import json

import numpy as np
import pytest
import xarray as xr

import preposterior
from preposterior.engine.folder import Folder
from preposterior.errors import hide_passwords
from servers import HOST, free_port, processes
from studies import finish, start, start_run, summaries, write
from toys import totals, toy


@pytest.fixture(scope="module")
def sftp(tmp_path_factory):
    """An SFTP server, with the `root` that it serves. The clients are kept from the keys of whoever runs the tests."""
    folder = tmp_path_factory.mktemp("sftp")
    (folder / "root").mkdir()
    with processes(folder) as servers, pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(folder))
        patch.delenv("SSH_AUTH_SOCK", raising=False)
        server = servers.sftp(folder / "root")
        server.root = folder / "root"
        yield server


def test_results_report_and_cache_live_on_sftp_and_show_no_password(sftp, command, tmp_path):
    path = write(tmp_path / "study.toml", toy([1.0, 2.0]))
    out = f"{sftp.url}/deep/out"
    printed = command("run", path, "--out", out).output
    assert f"Report: sftp://ann:***@{HOST}:{sftp.port}/deep/out/report.html" in printed
    assert summaries(start_run(path, tmp_path / "out", "--cache", f"{out}/.cache"))["main"]["cells_computed"] == 0
    xr.testing.assert_identical(preposterior.open_results(out), preposterior.open_results(tmp_path / "out"))

    printed += command("run", write(path, toy([3.0])), "--out", out, "--no-report").output
    np.testing.assert_array_equal(xr.open_zarr(sftp.root / "deep/out/main.zarr").total, totals([3.0]))
    printed += command("cache", "prune", out).output + command("show", out).output
    info = command("cache", "info", out, "--json").stdout
    (usage,) = json.loads(info)["caches"].values()
    # The run that wrote to disk still uses the first two cells.
    assert (usage["cells"], usage["unused"]) == (3, 0)

    assert not list((sftp.root / "deep/out/.staging").iterdir())
    assert "hush" not in printed + info
    assert not [file for file in sftp.root.rglob("*") if file.is_file() and b"hush" in file.read_bytes()]


def test_two_runs_share_a_folder_on_sftp(sftp, tmp_path):
    path = write(tmp_path / "study.toml", toy([1.0, 2.0], chunks=20, pause=0.02))
    for driver in [start_run(path, f"{sftp.url}/shared") for _ in range(2)]:
        finish(driver)
    found = preposterior.open_results(f"{sftp.url}/shared")["main"].total
    np.testing.assert_array_equal(found, totals([1.0, 2.0], chunks=20))


def test_an_sftp_server_that_has_hung_up_is_called_again(sftp):
    folder = Folder(f"{sftp.url}/again")
    folder.write("file", b"before")
    folder._storage._filesystem.client.close()
    assert folder.read("file", 2, 100) == b"fore"
    assert folder.read("file", 50, 100) == b""


@pytest.mark.parametrize(
    ("url", "status", "message"),
    [
        ("sftp://ann:hush-wrong@{host}:{port}/out", 1, "Authentication failed"),
        ("sftp://ann:hush hush@{host}:{unused_port}/out", 1, "Cannot open sftp://ann:***@"),
        ("sftp://ann:hush/hush@{host}:{port}/out", 2, "in its password as %XX"),
        ("sfpt://ann:hush@{host}:{port}/out", 2, "check its protocol"),
    ],
)
def test_a_bad_url_is_a_clear_error_without_its_password(sftp, tmp_path, url, status, message):
    out = url.format(host=HOST, port=sftp.port, unused_port=free_port())
    _, errors = finish(start("run", write(tmp_path / "study.toml", toy()), "--out", out), status)
    assert message in errors
    assert "hush" not in errors
    assert "Traceback" not in errors


def test_a_password_in_a_study_is_neither_stored_nor_printed(tmp_path):
    url = f"postgresql://ann:hush@{HOST}/assets"

    class Count(preposterior.Analysis):
        name = "count"
        outputs = {"length": preposterior.Output("the length of the URL")}

        database: str

        def compute(self, rng):
            return {"length": len(self.database)}

    results = preposterior.run({"stages": {"main": {"analysis": "count", "database": url}}}, tmp_path, analyses=[Count])
    assert results["main"].length == len(url)
    assert not [file for file in tmp_path.rglob("*") if file.is_file() and b"hush" in file.read_bytes()]
    with pytest.raises(preposterior.InputError, match=r"ann:\*\*\*@"):
        preposterior.Study(url)


@pytest.mark.parametrize("text", ["sftp://ann@host:22/a@b", "tcp://host:8786 and ann@host", '["s3://a:1", "b@c"]'])
def test_text_with_no_password_is_left_alone(text):
    assert hide_passwords(text) == text


def test_a_local_url_is_a_folder_on_disk(command, tmp_path):
    path = write(tmp_path / "study.toml", toy())
    command("run", path, "--out", f"local://{tmp_path}/a/out", "--cache", f"local://{tmp_path}/b/cache", "--no-report")
    np.testing.assert_array_equal(preposterior.open_results(tmp_path / "a/out")["main"].total, totals())
    assert list((tmp_path / "b/cache/packs").iterdir())
