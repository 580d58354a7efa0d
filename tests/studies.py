"""Small studies, and ways to run them."""

import csv
import json
import os
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import preposterior
from preposterior import Study
from preposterior.api.study import stages_to_run
from preposterior.engine.store.joining import join

TESTS = Path(__file__).parent
COMMAND = [sys.executable, "-c", "import toys; toys.main()"]


def component(states=4, shape=1.0, rate=5.0, **keys):
    return {"states": states, "prior": {"shape": shape, "rate": rate}, **keys}


def study(components=None, system=None, seed=0, **stage):
    """A study whose one stage is `main`."""
    content = {"seed": seed, "components": components or {"unit": component()}, "stages": {"main": stage}}
    return content | ({"system": {"structure": system} if isinstance(system, str) else system} if system else {})


def _finished(job):
    sums = None
    done = 0
    while (needed := job.chunks_needed(sums, done)) > done:
        broadcast = {} if sums is None else job.broadcast(sums)
        for chunk in range(done, needed):
            latest = job.compute_chunk(chunk, broadcast)
            sums = latest if sums is None else job.merge(sums, latest)
        done = needed
    return job.finish(sums, done)


def compute(content, stage="main"):
    """The first cell of a stage, computed here and now without the engine."""
    jobs, view, joined_along = stages_to_run(Study(content), [stage])[-1].cells[0]
    result = join([_finished(job) for job in jobs], joined_along)
    if view:
        result = view(result)
    coordinates = {name: (name, list(labels)) for name, labels in result.labels.items()} | dict(result.coordinates)
    return xr.Dataset(result.variables, coordinates, {"warnings": tuple(map(str, result.warnings))})


def assert_near(results, variable, expected, errors=4.5, **at):
    """A simulated value is within so many standard errors of the truth, and an exact one within 1e-6 of it."""
    found = results[variable].sel(at).values
    rounding = 1e-12 * np.nanmax(np.abs(results[variable].values))
    if f"{variable}_se" in results:
        allowed = errors * results[f"{variable}_se"].sel(at).values + 1e-9 * np.abs(expected) + rounding
    else:
        allowed = 1e-6 * np.abs(expected) + rounding
    assert (np.abs(found - expected) <= allowed).all(), f"{variable} at {at}: {found}, not {expected} ± {allowed}"


def public_data(name):
    """Published data that we may not pass on. PREPOSTERIOR_DATA names the folder that holds it."""
    path = Path(os.environ.get("PREPOSTERIOR_DATA", TESTS / "public"), name)
    if not path.is_file():
        pytest.skip(f"{name} is not in {path.parent}")
    return str(path.absolute())


def _value(text):
    """A number, or a range that is written `low..high`."""
    return tuple(map(float, text.split(".."))) if ".." in text else float(text)


def reference(case):
    """A reference study, and its expected values as (stage, variable, labels, value)."""
    folder = TESTS / "reference" / case
    rows = []
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        pairs = (pair.split("=") for pair in row["at"].split())
        at = {name: float(label) if label[0].isdigit() and ">" not in label else label for name, label in pairs}
        rows.append((row["stage"], row["variable"], at, _value(row["value"])))
    content = tomllib.loads((folder / "study.toml").read_text())
    for stage in content["stages"].values():
        stage |= {"data": str(folder / stage["data"])} if "data" in stage else {}
    return content, rows


def check_reference(case, out, **settings):
    """Run a reference study with these settings in its simulated stages, and compare every value."""
    content, rows = reference(case)
    for stage in content["stages"].values():
        stage |= {} if stage.get("method") == "exact" else settings
    results = preposterior.run(content, out, report=False, progress=False)
    for stage, variable, at, value in rows:
        assert_near(results[stage].dataset, variable, value, **at)
    return results


def assert_agree(simulated, exact, names, errors=5):
    """Wherever the simulation has a value, it is within its standard errors of the exact one."""
    for name in names:
        gap, scale = abs(simulated[name] - exact[name]), abs(exact[name]).max()
        assert simulated[name].notnull().any()
        assert not (gap > errors * simulated[f"{name}_se"] + 1e-6 * scale).any(), name


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def write(path, content):
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in content.items()), encoding="utf-8")
    return path


def environment(extra=None):
    """For a process that can import the toy analyses. Any PYTHONPATH given comes first."""
    merged = os.environ | {name: str(value) for name, value in (extra or {}).items()}
    return merged | {"PYTHONPATH": os.pathsep.join(filter(None, [merged.get("PYTHONPATH"), str(TESTS)]))}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def start(*arguments, env=None, **options):
    """The command, in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], env=environment(env), **pipes, **options)


def finish(process, status=0, timeout=180):
    """Its standard output and error, once it has ended with this status."""
    try:
        output, errors = process.communicate(timeout=timeout)
    finally:
        process.kill()
    assert process.returncode == status, errors
    return output, errors


def start_run(path, out, *options, **keys):
    return start("run", path, "--out", out, "--no-report", "--json", *options, **keys)


def summaries(process):
    return json.loads(finish(process)[0])["stages"]


def assert_same(found, expected):
    """Bit for bit, whatever the attributes."""
    xr.testing.assert_equal(found, expected)


def assert_same_stores(found, expected):
    """Two trees are identical, but for when and by which command each store was made."""

    def without_origin(dataset):
        return dataset.assign_attrs(dict.fromkeys(["made_at", "command"])) if dataset.attrs else dataset

    xr.testing.assert_identical(found.map_over_datasets(without_origin), expected.map_over_datasets(without_origin))
