"""An edit to any of the user's code that a stage reaches computes it again, and no other edit does."""

import functools
import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import preposterior
from preposterior import Analysis, Output
from preposterior.engine.class_code import ClassCode
from studies import environment

PLUGIN = '''
import preposterior
{imports}

OFFSET = 100


def unused():
    return 7


class Sum(preposterior.Analysis):
    """A sum."""

    name = "sum"
    outputs = {{"total": preposterior.Output("the total")}}

    def compute(self, rng):
        # A comment.
        {statement}
        return {{"total": OFFSET + {call} + 10}}
'''
HELPER = "FACTOR = 2\n\n\ndef helper():\n    return FACTOR * 1000\n"
STUDY = {"stages": {"main": {"analysis": "sum"}}}
WAYS_TO_IMPORT = {
    "name": ("from sibling import helper", "", "helper()"),
    "module": ("import sibling", "", "sibling.helper()"),
    "inside": ("", "from sibling import helper", "helper()"),
    "relative": ("from .sibling import helper", "", "helper()"),
    "relative inside": ("", "from . import sibling", "sibling.helper()"),
}


def write_plugin(folder, way):
    imports, statement, call = WAYS_TO_IMPORT[way]
    folder.mkdir(exist_ok=True)
    (folder / "mine.py").write_text(PLUGIN.format(imports=imports, statement=statement, call=call))
    (folder / "sibling.py").write_text(HELPER)
    if "relative" in way:
        (folder / "__init__.py").touch()
    return folder / "mine.py"


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("way", WAYS_TO_IMPORT)
def test_edits_to_a_plugin_and_its_sibling(run, tmp_path, way):
    plugin = write_plugin(tmp_path / "code", way)

    def rerun():
        reason = run(STUDY, "--plugin", plugin)["main"]["reason"]
        return reason, int(preposterior.open_results(tmp_path / "out")["main"].total)

    assert rerun() == ("first run", 2110)
    for old, new in [("A sum.", "Words."), ("A comment.", "Other."), ("the total", "all")]:
        replace_in(plugin, old, new)
    # An import from the package itself makes all of it count, and so even the function that is never called.
    if way != "relative inside":
        replace_in(plugin, "return 7", "return 8")
    assert rerun() == ("up to date", 2110)
    assert preposterior.open_results(tmp_path / "out")["main"].total.long_name == "all"
    for file, old, new, total in [
        ("mine.py", "+ 10", "+ 20", 2120),
        ("mine.py", "OFFSET = 100", "OFFSET = 300", 2320),
        ("sibling.py", "FACTOR = 2", "FACTOR = 3", 3320),
        ("sibling.py", "* 1000", "* 2000", 6320),
    ]:
        replace_in(plugin.with_name(file), old, new)
        assert rerun() == ("the code changed", total)


@pytest.mark.parametrize("as_file", [True, False], ids=["script", "no source"])
def test_edits_to_main_are_seen_and_an_unchanged_one_computes_nothing(tmp_path, as_file):
    script = write_plugin(tmp_path, "name")
    ending = f"""
from preposterior.api.launch import Launch
study = preposterior.Study({STUDY}, analyses=[Sum])
print(Launch(study, "out", None, (), force=False).summaries["main"].cells_computed)
print(int(preposterior.run(study, "out", report=False)["main"].total))
"""
    script.write_text(script.read_text() + ending)

    def rerun():
        arguments = [script] if as_file else ["-c", script.read_text()]
        output = subprocess.check_output([sys.executable, "-B", *arguments], cwd=tmp_path, text=True)
        return list(map(int, output.split()))

    assert rerun() == [1, 2110]
    assert rerun() == [0, 2110]
    replace_in(script, "+ 10", "+ 20")
    assert rerun() == [1, 2120]


def test_a_value_that_is_changed_at_the_prompt_is_seen_but_a_memo_is_not(tmp_path):
    settings = {"scale": 2}
    calls = []

    class Scaled(Analysis):
        name = "sum"
        outputs = {"total": Output("total")}

        def compute(self, rng):
            calls.append(1)
            return {"total": settings["scale"]}

    study = preposterior.Study(STUDY, analyses=[Scaled])
    assert preposterior.run(study, tmp_path, report=False)["main"].total == 2
    assert preposterior.run(study, tmp_path, report=False)["main"].total == 2
    assert len(calls) == 1
    settings["scale"] = 3
    assert preposterior.run(study, tmp_path, report=False)["main"].total == 3


def digest_with(value):
    class Holder(Analysis):
        def compute(self, rng):
            return value

    return ClassCode.of_own_class(Holder).digest


class Model:
    def __init__(self, slope):
        self.slope = slope


@pytest.mark.parametrize(
    "make",
    [
        lambda x: np.array([1.0, x]),
        lambda x: {"a": [x], "b": {1, 2}},
        lambda x: stats.weibull_min(x),
        lambda x: functools.partial(max, x),
        lambda x: functools.cache(lambda: x),
        lambda x: np.vectorize(lambda y: x * y),
        lambda x: __import__("numba").njit(lambda y: x * y),
        lambda x: __import__("pandas").DataFrame({"a": [x], "b": ["text"]}),
        lambda x: __import__("scipy.interpolate").interpolate.CubicSpline([0, 1, 2], [0, x, 1]),
        lambda x: lambda y=x: y,
        lambda x: type("Constants", (), {"slope": x}),
        Model,
    ],
)
def test_data_of_many_kinds_count_by_their_value(make):
    first = digest_with(make(2.0))
    np.random.seed(1)  # noqa: NPY002  (SciPy's distributions hold NumPy's global generator)
    assert digest_with(make(2.0)) == first
    assert digest_with(make(3.0)) != first


def test_an_installed_analysis_is_found_by_its_entry_point(tmp_path):
    site = tmp_path / "site-packages"
    write_plugin(site, "name")
    metadata = site / "mine-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (metadata / "top_level.txt").write_text("mine\nsibling\n")
    (metadata / "entry_points.txt").write_text("[preposterior.analyses]\nbroken = absent:Nothing\nother = mine:Sum\n")
    (tmp_path / "study.toml").write_text('[stages.main]\nanalysis = "sum"\n')

    def reason():
        command = [sys.executable, "-B", "-m", "preposterior", "run", "study.toml", "--json", "--no-report"]
        output = subprocess.check_output(command, cwd=tmp_path, env=environment({"PYTHONPATH": site}))
        return json.loads(output)["stages"]["main"]["reason"]

    assert reason() == "first run"
    replace_in(site / "sibling.py", "FACTOR = 2", "FACTOR = 3")
    assert reason() == "the code changed"
    assert preposterior.open_results(tmp_path / "results/study")["main"].total == 3110
