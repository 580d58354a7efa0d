"""A key has all that a job reads, and nothing else."""

import ast
import copy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import preposterior
from preposterior.api.launch import Launch
from preposterior.engine import syntax
from studies import assert_same, component, study


class Digest(preposterior.Simulation):
    """It depends on all that it is given, so any stale input shows."""

    name = "digest"
    outputs = {"digest": preposterior.Output("digest")}

    source: preposterior.Results
    parts: preposterior.Components
    data: preposterior.File

    def sample(self, rng, count):
        numbers = [self.source.cost, self.source.remaining, self.source.remaining.isel(component=0, units=0)]
        total = sum(float(array.sum()) for array in numbers) + len(self.source.component.values[0])
        total += sum(part.weight + part.capacity[-1] + len("".join(part.state_names)) for part in self.parts)
        return {"digest": total + float(self.data.read_text()) + rng.random(count)}


STUDY = {
    "parameters": {"shape": 2.0},
    "components": {"a": component(3, "$shape", cost=1), "bb": component(2, cost=2)},
    "system": {"structure": "a + bb"},
    "stages": {
        "look": {"analysis": "inspection", "time": [1, 5], "samples": 1024},
        "sensors": {"analysis": "plan", "level": 1, "samples": 1024},
        "survey": {"analysis": "campaign", "units": [1, 2], "inspections": 1, "horizon": 4, "samples": 256},
        "digest": {"analysis": "digest", "source": "survey", "parts": ["a"], "samples": 64},
    },
}
STUDY["stages"]["survey"]["inspection_cost"] = 1
EDITS = {
    "seed": [0, 1],
    "parameters.shape": [2.0, 3.0],
    "components.bb.prior.rate": [5.0, 7.0],
    "components.a.capacity": [None, [0, 1, 3]],
    "components.a.states": [3, ["failed", "worn", "new"]],
    "components.a.cost": [1, 4],
    "components.a.weight": [1, 2],
    "system.structure": ["a + bb", "a + 2 * bb"],
    "stages.look.time": [[1, 5], [5, 1], 5],
    "stages.look.method": ["monte-carlo", "plain"],
    "stages.look.samples": [1024, 4096],
    "stages.look.components": [None, ["bb"]],
    "stages.look.sweep": [None, {"shape": [2.0, 3.0]}],
    "stages.sensors.budget": [None, [1, 3]],
    "stages.survey.units": [[1, 2], [2, 1]],
    "stages.survey.inspection_cost": [1, 3],
    "stages.survey.samples": [256, 512],
    "stages.survey.sweep": [None, {"shape": [2.0, 3.0]}],
    "stages.digest.parts": [["a"], ["bb", "a"]],
    "stages.digest.samples": [64, 128],
    "stages.digest.sweep": [None, {"shape": [3.0]}],
    "the order of the components": [None],
    "the file": ["1", "2"],
}
edits = st.sampled_from([(path, value) for path, values in EDITS.items() for value in values])


def apply(content, folder, path, value):
    if path == "the file":
        (folder / "data").write_text(value)
    elif path == "the order of the components":
        content["components"] = dict(reversed(content["components"].items()))
    else:
        *tables, key = path.split(".")
        for name in tables:
            content = content[name]
        content[key] = value


@settings(max_examples=8)
@given(st.lists(st.lists(edits, min_size=1, max_size=4), min_size=2, max_size=3))
def test_a_cached_run_equals_a_fresh_one_after_any_edits(rounds_of_edits):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        content = copy.deepcopy(STUDY)
        content["stages"]["digest"]["data"] = str(folder / "data")

        def run(out):
            return preposterior.run(content, folder / out, analyses=[Digest], report=False, progress=False)

        apply(content, folder, "the file", "1")
        run("cached")
        for number, round_of_edits in enumerate(rounds_of_edits):
            for path, value in round_of_edits:
                apply(content, folder, path, value)
            xr.testing.assert_identical(run("cached"), run(f"fresh-{number}"))


EXPONENTIAL = {"distribution": "exponential", "mean": 4}


@pytest.mark.parametrize(
    "stage",
    [
        {"analysis": "inspection", "time": [1, 5], "samples": 2048},
        {"analysis": "inspection", "time": [1, 5], "samples": 2048, "method": "plain"},
        {"analysis": "inspection", "time": [1, 5], "method": "exact"},
        {"analysis": "posterior", "time": 3, "rate": [0.1, 0.2], "samples": 2048},
        {"analysis": "random-inspection", "time": EXPONENTIAL, "samples": 64, "draws": 64},
        {"analysis": "random-inspection", "time": EXPONENTIAL, "method": "exact"},
        {"analysis": "campaign", "units": 2, "inspections": 1, "horizon": 4, "samples": 256},
    ],
    ids=lambda stage: f"{stage['analysis']} {stage.get('method', '')}",
)
def test_editing_one_prior_computes_only_that_component(tmp_path, stage):
    def content(rate_of_b):
        return study({"b": component(2, rate=rate_of_b), "a": component(3)}, **stage)

    def run(rate_of_b, out):
        return preposterior.run(content(rate_of_b), tmp_path / out, report=False)["main"].to_dataset()

    before = run(5.0, "out")
    launch = Launch(preposterior.Study(content(7.0)), tmp_path / "out", None, (), force=False)
    (work,) = launch._execution._planner.plans["main"].work
    assert [part.name for part in work.job.components] == ["b"]
    after = run(7.0, "out")
    assert_same(after, run(7.0, "fresh"))
    assert_same(after.sel(component="a"), before.sel(component="a"))
    assert np.isnan(after.prior_rate.sel(component="b", transition=2))


AWKWARD = '''
def f(x, /, *, y=None, **z):
    """Words."""
    for a, b in x:
        (c, d) = f"{a!r:>{b}} and {'q'} {z['k']=}" "é\\N{SHAKING FACE}" f"{{}}" if False else (lambda: (yield))
    return [*x, {**z, None: 0}], not -x[1:, ::2], ""

class C(int):
    pass
'''.replace("\\N{SHAKING FACE}", "\\U0001fae8")


def other_pythons():
    candidates = [shutil.which(f"python3.{minor}") for minor in range(11, 16)]
    candidates += map(str, Path.home().glob(".pyenv/versions/3.1[1-9]*/bin/python"))
    probe = f"import sys; sys.exit(sys.version_info[:2] == {tuple(sys.version_info[:2])})"
    return [
        path for path in candidates if path and not subprocess.run([path, "-c", probe], capture_output=True).returncode
    ]


def test_the_text_of_the_code_is_the_same_under_other_pythons(tmp_path):
    pythons = other_pythons()
    if not pythons:
        pytest.skip("no other version of Python is installed")
    (tmp_path / "awkward.py").write_text(AWKWARD, encoding="utf-8")
    files = [tmp_path / "awkward.py", *Path(preposterior.__file__).parent.rglob("*.py")]
    program = (
        "import ast, runpy, sys; text = runpy.run_path(sys.argv[1])['canonical_text']\n"
        "for file in sys.argv[2:]: print(ascii(text(ast.parse(open(file, 'rb').read()))))"
    )
    expected = [ascii(syntax.canonical_text(ast.parse(file.read_bytes()))) for file in files]
    for python in pythons:
        assert (
            subprocess.check_output([python, "-c", program, syntax.__file__, *files], text=True).splitlines()
            == expected
        )


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("x = (1)  # one", "x = 1", True),
        ("def f():\n 'Words.'\n return 'a'", 'def f(): return "a"', True),
        ("x = 1", "x = 1.0", False),
        ("x = 0", "x = False", False),
        ("x = None", "x = 'None'", False),
        ("x[:y]", "x[y:]", False),
        ("def f(*, a=1, b): pass", "def f(*, a, b=1): pass", False),
        ("if a:\n b()\nc()", "if a:\n b()\n c()", False),
        ("f'{a}b'", "f'b{a}'", False),
    ],
)
def test_the_text_of_the_code_holds_its_meaning_alone(first, second, same):
    assert (syntax.canonical_text(ast.parse(first)) == syntax.canonical_text(ast.parse(second))) == same
