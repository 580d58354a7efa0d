"""A key has all that a job reads, and nothing else."""

import copy
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import preposterior
from preposterior.api.launch import Launch
from preposterior.stage.own.plugins import loaded_plugins
from studies import assert_same, component, study

# The analysis depends on all that it is given, so any stale input shows. Its cell fails at one shape.
PLUGIN = """
import preposterior
from pathlib import Path

OFFSET = {offset}

class Digest(preposterior.Simulation):
    name = "digest"
    outputs = {{"digest": preposterior.Output("digest")}}

    source: preposterior.Results
    parts: preposterior.Components
    data: preposterior.File
    shape: float
    fatal_shape: float = 0

    def sample(self, rng, count):
        if self.shape == self.fatal_shape:
            raise ArithmeticError("no convergence")
        numbers = [self.source.cost, self.source.remaining, self.source.remaining.isel(component=0, units=0)]
        total = sum(float(array.sum()) for array in numbers) + len(self.source.component.values[0])
        total += sum(part.weight + part.capacity[-1] + len("".join(part.state_names)) for part in self.parts)
        total += eval("OFF" + "SET") + float(Path(__file__).with_name("unnamed").read_text())
        return {{"digest": total + float(self.data.read_text()) + rng.random(count)}}

class Double(preposterior.Analysis):
    name = "double"
    outputs = {{"double": preposterior.Output("double")}}

    source: preposterior.Results

    def compute(self, rng):
        return {{"double": 2 * self.source.digest.sum()}}
"""
STUDY = {
    "parameters": {"shape": 2.0},
    "components": {"a": component(3, "$shape", cost=1), "bb": component(2, cost=2)},
    "system": {"structure": "a + bb"},
    "stages": {
        "look": {"analysis": "inspection", "time": [1, 5], "samples": 1024},
        "sensors": {"analysis": "plan", "level": 1, "samples": 1024},
        "survey": {"analysis": "campaign", "units": [1, 2], "inspections": 1, "horizon": 4, "samples": 256},
        "digest": {"analysis": "digest", "source": "survey", "parts": ["a"], "samples": 64, "shape": "$shape"},
        "double": {"analysis": "double", "source": "digest"},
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
    "stages.digest.sweep": [None, {"shape": [3.0]}, {"shape": [2.0, 3.0]}],
    "stages.digest.fatal_shape": [None, 2.0, 3.0],
    "the stages left out": [[], ["look"], ["sensors", "double"]],
    "the code": [0, 1],
    "the unnamed file": ["1", "2"],
    "the order of the components": [None],
    "the file": ["1", "2"],
}
edits = st.sampled_from([(path, value) for path, values in EDITS.items() for value in values])


partial_runs = st.sampled_from([{}, {"stages": ["survey"]}, {"stages": ["digest"]}, {"cached_only": True}])


def apply(content, folder, path, value):
    if path in ("the file", "the unnamed file"):
        (folder / ("data" if path == "the file" else "unnamed")).write_text(value)
    elif path == "the code":
        (folder / "mine.py").write_text(PLUGIN.format(offset=value))
    elif path == "the order of the components":
        content["components"] = dict(reversed(content["components"].items()))
    elif path == "the stages left out":
        content["left out"] = value
    else:
        *tables, key = path.split(".")
        for name in tables:
            content = content[name]
        content[key] = value


def assert_done_cells_equal(found, expected):
    """Every value that an unfinished store has is that of the finished one."""
    for name in found.data_vars.keys() - {"cell_status", "cell_error"}:
        is_given = found[name].notnull() & (found.cell_status == "done")
        assert not (is_given & (found[name] != expected[name])).any(), name


@settings(max_examples=8)
@given(st.lists(st.tuples(st.lists(edits, min_size=1, max_size=4), partial_runs), min_size=2, max_size=3))
@example(
    [
        ([("stages.digest.sweep", {"shape": [2.0, 3.0]}), ("stages.digest.fatal_shape", 3.0)], {}),
        ([("stages.digest.fatal_shape", None), ("the code", 1)], {"stages": ["digest"]}),
        ([("the stages left out", ["look"]), ("the unnamed file", "2")], {"stages": ["survey"]}),
        ([("stages.survey.sweep", {"shape": [2.0, 3.0]})], {"cached_only": True}),
    ]
)
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_a_cached_run_equals_a_fresh_one_after_any_edits(rounds):
    """After a partial run, all that is not withheld is as a fresh run gives it. After a whole run, nothing differs."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        content = copy.deepcopy(STUDY) | {"left out": []}
        content["stages"]["digest"]["data"] = str(folder / "data")

        def run(out, **options):
            stages = {name: stage for name, stage in content["stages"].items() if name not in content["left out"]}
            edited = content | {"stages": stages, "left out": None}
            with loaded_plugins([folder / "mine.py"]) as analyses, suppress(preposterior.RunError):
                preposterior.run(edited, folder / out, analyses=analyses, report=False, progress=False, **options)
            return preposterior.open_results(folder / out)

        for path, value in [("the file", "1"), ("the unnamed file", "1"), ("the code", 0)]:
            apply(content, folder, path, value)
        run("cached")
        for number, (round_of_edits, partial_run) in enumerate(rounds):
            for path, value in round_of_edits:
                apply(content, folder, path, value)
            fresh = run(f"fresh-{number}")
            assert set(fresh) == content["stages"].keys() - set(content["left out"])
            for name, stage in run("cached", **partial_run).items():
                if "cell_status" in stage and (stage.cell_status == "waiting").any():
                    if (stage.cell_status == "done").any():
                        assert_done_cells_equal(stage.to_dataset(), fresh[name])
                else:
                    assert_same(stage, fresh[name])
            whole = run("cached")
            assert list(whole) == list(fresh)
            for name in fresh:
                assert_same(whole[name], fresh[name])
                assert whole[name].attrs["warnings"] == fresh[name].attrs["warnings"]
                assert whole[name].attrs["study"] == fresh[name].attrs["study"]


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
