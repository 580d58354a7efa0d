"""Results and caches on an SFTP server and behind `local://`, and the passwords in URLs. S3 has its own file."""

import hmac
import json
from base64 import b64encode

import asyncssh
import numpy as np
import pytest
import xarray as xr
from fsspec.asyn import get_loop

import preposterior
from preposterior.engine.files.folder import Folder
from preposterior.engine.files.sftp import _sessions
from preposterior.errors import hide_passwords
from servers import HOST, free_port, processes
from studies import assert_same_stores, finish, start, start_run, summaries, wait_for, write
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
    assert_same_stores(preposterior.open_results(out), preposterior.open_results(tmp_path / "out"))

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
    connection = next(session for (_, login), session in _sessions.items() if login.port == sftp.port).connection
    get_loop().call_soon_threadsafe(connection.abort)
    wait_for(connection.is_closed)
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


def test_a_swept_url_is_masked_everywhere(command, tmp_path):
    (tmp_path / "mine.py").write_text("""
import preposterior

class Count(preposterior.Analysis):
    name = "count"
    outputs = {"length": preposterior.Output("length", ["mirror"]), "source": preposterior.Output("source")}
    database: str
    mirror: list[str]
    password: str

    def compute(self, rng):
        if "bob" in self.database:
            raise ValueError(f"cannot reach {self.database}")
        return {"length": [len(self.database)], "source": self.database}
""")
    urls = ["pg://ann:hush@db/a", "pg://ann:hush hush@db/a", "pg://bob:hush@db/a", "pg://db/a?user=ann&password=hush"]
    stage = {"analysis": "count", "database": "$db", "mirror": urls[:1], "sweep": {"db": urls}, "password": "hush"}
    path = write(tmp_path / "study.toml", {"title": urls[0], "parameters": {"db": ""}, "stages": {"main": stage}})
    arguments = ["--plugin", tmp_path / "mine.py", "--out", tmp_path / "out", "--set", f"db={urls[1]}", "--tables"]
    assert "hush" not in command("run", path, *arguments, status=1).output

    results = preposterior.open_results(tmp_path / "out")["main"].to_dataset()
    np.testing.assert_array_equal(results.length.squeeze(), [len(urls[0]), len(urls[1]), np.nan, len(urls[3])])
    assert list(results.db.values[:2]) == ["pg://ann:***@db/a", "pg://ann:***@db/a (2)"]
    assert "hush" not in str(results.to_dict())
    assert not [file for file in (tmp_path / "out").rglob("*") if file.is_file() and b"hush" in file.read_bytes()]


def hashed(host):
    salt = bytes(20)
    return "|1|" + "|".join(b64encode(part).decode() for part in (salt, hmac.digest(salt, host.encode(), "sha1")))


@pytest.mark.parametrize(
    ("known_hosts", "is_trusted"),
    [
        (None, False),
        ("elsewhere {key}", False),
        ("{entry} {other_key}", False),
        ("{entry} {key}\n@revoked * {key}", False),
        ("# A comment.\n\n{hashed_entry} {key}", True),
        ("elsewhere,[127.0.0.*]:{port} {key}", True),
    ],
)
def test_a_host_is_checked_as_ssh_checks_it_before_the_password_is_sent(sftp, tmp_path, known_hosts, is_trusted):
    entry = f"[{HOST}]:{sftp.port}"
    if known_hosts:
        other_key = asyncssh.generate_private_key("ssh-ed25519").export_public_key().decode()
        fields = {"entry": entry, "hashed_entry": hashed(entry), "port": sftp.port, "other_key": other_key}
        (tmp_path / ".ssh").mkdir()
        (tmp_path / ".ssh/known_hosts").write_text(known_hosts.format(key=sftp.key, **fields) + "\n")
    logins = sftp.log.with_name("logins")
    logins.write_text("")
    driver = start("cache", "info", f"{sftp.url}/checked", env={"HOME": tmp_path})
    _, errors = finish(driver, 0 if is_trusted else 1)
    assert logins.read_text() == ("ann\n" if is_trusted else "")
    assert is_trusted or f"run `ssh -p {sftp.port} ann@{HOST}` once" in errors


def test_ssh_config_gives_the_host_and_its_known_hosts(sftp, tmp_path):
    (tmp_path / ".ssh").mkdir()
    (tmp_path / "hosts").write_text(f"[{HOST}]:{sftp.port} {sftp.key}\n")
    config = f"Host store\n HostName {HOST}\n Port {sftp.port}\n UserKnownHostsFile {tmp_path}/hosts\n"
    (tmp_path / ".ssh/config").write_text(config)
    output, _ = finish(start("cache", "info", "sftp://ann:hush%40hush@store/aliased", env={"HOME": tmp_path}))
    assert "finished cells: 0" in output


def test_a_chained_url_cannot_skip_the_check(sftp):
    with pytest.raises(preposterior.InputError, match="cannot be chained"):
        Folder(f"simplecache::{sftp.url}/out")


def test_a_server_without_the_rename_of_openssh_takes_a_rerun_and_large_files(servers, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "root").mkdir()
    out = servers.sftp(tmp_path / "root", "--plain-rename").url + "/out"
    for scale in (1.0, 2.0):
        results = preposterior.run(toy([scale], width=300_000), out, report=False, progress=False)
        np.testing.assert_array_equal(results["main"].total, totals([scale], width=300_000))
    assert not list((tmp_path / "root").rglob("*.tmp"))
