"""A user's stage gives the same bits wherever it runs, also on workers that lack the user's files."""

import json
import subprocess
import sys

import jsonschema
import pytest

import preposterior
from corrosion import chance_of_a_leak, pipes
from studies import assert_same, finish, start_run, write

FILES = {
    "__init__.py": "",
    "wall.txt": "4.0",
    "growth.py": """
import dataclasses
import functools
from pathlib import Path

import numba

from . import laws

WALL = float(Path(__file__).with_name("wall.txt").read_text())


@dataclasses.dataclass
class Pipe:
    wall: float = WALL


@functools.cache
def usual_pipe():
    return Pipe()


@numba.njit
def depth(speeds, times):
    return speeds * times
""",
    "laws.py": """
def speeds(rng, mean, count):
    if mean < 0:
        return 1 / 0
    return rng.exponential(mean, (count, 1))
""",
    "mine.py": """
import functools

import numpy as np

import preposterior

from . import growth


class Corrosion(preposterior.Simulation):
    name = "corrosion"
    outputs = {"leaks": preposterior.Output("probability of a leak", ["time"])}

    time: preposterior.Grid
    speed: float
    factor: preposterior.File

    @functools.cached_property
    def times(self):
        return np.array(self.time) * float(self.factor.read_text())

    def sample(self, rng, count):
        from .laws import speeds

        return {"leaks": growth.depth(speeds(rng, self.speed, count), self.times) > growth.usual_pipe().wall}
""",
}
STUDY = pipes(sweep={"speed": [0.2, 0.4]}, samples=2**15, factor="factor.txt")


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "pipes").mkdir()
    for name, text in FILES.items():
        (tmp_path / "pipes" / name).write_text(text)
    (tmp_path / "factor.txt").write_text("1")
    return tmp_path / "pipes" / "mine.py"


@pytest.mark.slow
def test_threads_processes_and_a_scheduler_agree_bit_for_bit(plugin, servers, tmp_path):
    scheduler = servers.scheduler()
    servers.workers(scheduler, "far")
    path = write(tmp_path / "study.toml", STUDY)
    places = {
        "here": [],
        "threads": ["--workers", 2],
        "processes": ["--workers", 2, "--processes"],
        "scheduler": ["--scheduler", scheduler.address],
    }
    results = {}
    for place, options in places.items():
        finish(start_run(path, tmp_path / place, "--plugin", plugin, *options))
        results[place] = preposterior.open_results(tmp_path / place)["main"].to_dataset()
        assert_same(results[place], results["here"])
    here = results["here"]
    assert (abs(here.leaks - chance_of_a_leak(here.time, here.speed)) < 4 * here.leaks_se).all()

    # The same worker now gets another version of the same modules, and then a cell that fails.
    plugin.with_name("wall.txt").write_text("2.0")
    on_scheduler = ["--plugin", plugin, *places["scheduler"]]
    finish(start_run(path, tmp_path / "scheduler", *on_scheduler))
    thinner = preposterior.open_results(tmp_path / "scheduler")["main"]
    assert (abs(thinner.leaks - chance_of_a_leak(here.time, here.speed, wall=2)) < 4 * thinner.leaks_se).all()
    _, errors = finish(start_run(path, tmp_path / "scheduler", *on_scheduler, "--set=stages.main.sweep.speed=[-1]"), 1)
    assert "stages.main at speed = -1 failed: ZeroDivisionError" in errors
    assert 'laws.py", line 4, in speeds\n    return 1 / 0' in errors


@pytest.mark.parametrize("as_file", [True, False], ids=["script", "no source"])
@pytest.mark.slow
def test_a_class_in_main_runs_on_a_client(servers, tmp_path, as_file):
    scheduler = servers.scheduler()
    servers.workers(scheduler, "far")
    script = f"""
import distributed, numpy as np, preposterior

WALL = 4.0

class Corrosion(preposterior.Simulation):
    name = "corrosion"
    outputs = {{"leaks": preposterior.Output("probability of a leak", ["time"])}}
    time: preposterior.Grid
    speed: float

    def sample(self, rng, count):
        return {{"leaks": rng.exponential(self.speed, (count, 1)) * np.array(self.time) > WALL}}

with distributed.Client({scheduler.address!r}) as client:
    for WALL in (4.0, 2.0):
        preposterior.run({pipes()}, f"wall-{{WALL:g}}", analyses=[Corrosion], client=client, report=False)
"""
    (tmp_path / "script.py").write_text(script)
    subprocess.run([sys.executable, *(["script.py"] if as_file else ["-c", script])], cwd=tmp_path, check=True)
    for wall in (4, 2):
        results = preposterior.open_results(tmp_path / f"wall-{wall}")["main"]
        assert (abs(results.leaks - chance_of_a_leak(results.time, 0.4, wall)) < 4 * results.leaks_se).all()


def test_check_and_schema_take_a_plugin(plugin, command, tmp_path):
    path = write(tmp_path / "study.toml", STUDY)
    assert "main (corrosion): 2 cells, 65,536 samples" in command("check", path, "--plugin", plugin).stdout
    validator = jsonschema.Draft7Validator(json.loads(command("schema", "--plugin", plugin).stdout))
    validator.validate(STUDY)
    assert not validator.is_valid(pipes(factor="factor.txt", sped=1))


def test_cells_of_unknown_cost_are_spread_over_the_workers(tmp_path):
    class Slow(preposterior.Analysis):
        name = "slow"
        outputs = {"thread": preposterior.Output("the thread that computed it")}

        cell: int

        def compute(self, rng):
            __import__("time").sleep(0.2)
            return {"thread": __import__("threading").current_thread().name}

    stage = {"analysis": "slow", "cell": "$cell", "sweep": {"cell": list(range(16))}}
    results = preposterior.run({"stages": {"main": stage}}, tmp_path, analyses=[Slow], workers=2, report=False)
    assert len(set(results["main"].thread.values)) == 2
