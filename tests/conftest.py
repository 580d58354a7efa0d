import gc
import json
import signal
import zipfile

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import pricing
from servers import processes
from studies import TESTS, write
from toys import main

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    """A shell starts a background job with Ctrl-C ignored, and the tests' own processes would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """Spare the tests two costs that the command avoids too: frequent collections, and idle BLAS threads."""
    gc.freeze()
    gc.set_threshold(100_000)
    threadpool_limits(1)


@pytest.fixture
def command(monkeypatch):
    """Runs the command in this process, and checks its exit status. Its lines are not wrapped, as in a pipe."""
    monkeypatch.delenv("COLUMNS", raising=False)

    def invoke(*arguments, status=0):
        result = CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture
def run(command, tmp_path):
    """Runs a study through the command, and returns its stages' summaries. A dry run must have foretold them."""

    def invoke(content, *options, out="out"):
        path = write(tmp_path / "study.toml", content)
        arguments = ["run", path, "--out", tmp_path / out, "--no-report", "--json", *options]
        foretold = json.loads(command(*arguments, "--dry-run").stdout)["stages"]
        done = json.loads(command(*arguments).stdout)["stages"]
        for name, summary in foretold.items():
            if summary["samples_computed"] is None:
                summary["samples_computed"] = done[name]["samples_computed"]
        assert foretold == done
        return done

    return invoke


@pytest.fixture
def refused(command, tmp_path):
    """The message for a study that is refused before any work."""

    def invoke(content):
        path = write(tmp_path / "pumps.toml", content)
        message = command("run", path, "--out", tmp_path / "out", status=2).stderr
        assert message.startswith(f"Error: {path}: ")
        assert not (tmp_path / "out").exists()
        return message

    return invoke


@pytest.fixture
def servers(tmp_path):
    with processes(tmp_path) as started:
        yield started


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A folder with the results that the releases stored for every analysis."""
    folder = tmp_path_factory.mktemp("released")
    for path in TESTS.glob("stored/*/results.zip"):
        with zipfile.ZipFile(path) as archive:
            archive.extractall(folder)
    return folder


@pytest.fixture
def run_products(command, tmp_path, monkeypatch):
    """Runs the study of `pricing` into the folder `out` of the test's own folder, with its report."""
    monkeypatch.chdir(tmp_path)
    tmp_path.chmod(0o700)

    def invoke(*options, content=pricing.STUDY, status=0):
        path = write(tmp_path / "study.toml", content)
        return command("run", path, "--plugin", pricing.__file__, "--out", "out", *options, status=status)

    return invoke
