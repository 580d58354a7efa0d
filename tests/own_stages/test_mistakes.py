"""A mistake in a user's class, or in its stage, gets a message that names the place and the cause."""

import threading

import numpy as np
import pytest

import preposterior
from corrosion import Corrosion, pipes
from preposterior import Analysis, Components, File, InputError, Output, Results, RunError, check_analysis
from studies import component, write


def returning(value):
    class Returning(Corrosion):
        def sample(self, rng, count):
            return value(count)

    return Returning


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lambda n: {"leaks": np.ones((n, 2))}, "'leaks' with the shape (32, 2), but it should have the shape (count ="),
        (lambda n: {"leaks": np.ones((3, n))}, "'leaks' with the shape (3, 32)"),
        (lambda n: {"leaks": np.ones(3)}, "should have the shape (count = 32, time = 3)."),
        (lambda n: {"leak": np.ones((n, 3))}, "did not return the output 'leaks'. It returned leak."),
        (lambda n: {"leaks": np.ones((n, 3)), "more": 1}, "returned 'more', which is not among the outputs."),
        (lambda n: {"leaks": np.full((n, 3), "a")}, "'leaks' as an array of <U1, but it should hold real numbers"),
        (lambda n: {"leaks": [[1], [1, 2]]}, "'leaks' with rows of different lengths."),
        (lambda n: None, "sample returned NoneType, but should return a dict"),
    ],
)
def test_a_wrong_return_names_the_output(tmp_path, value, message):
    kind = returning(value)
    with pytest.raises(RunError) as run_error:
        preposterior.run(pipes(), tmp_path, analyses=[kind], progress=False)
    with pytest.raises(AssertionError) as check_error:
        check_analysis(kind(time=[5, 10, 20], speed=1))
    assert message in str(run_error.value)
    assert message in str(check_error.value)


@pytest.mark.parametrize("error", [ZeroDivisionError, SystemExit])
def test_an_exception_shows_the_line_and_the_cell_and_the_other_cells_are_kept(tmp_path, error):
    class Fragile(Corrosion):
        def sample(self, rng, count):
            if self.speed == 0.2:
                raise error("too slow")
            return super().sample(rng, count)

    with pytest.raises(RunError) as caught:
        preposterior.run(pipes(sweep={"speed": [0.2, 0.4]}), tmp_path, analyses=[Fragile], progress=False)
    assert f"stages.main at speed = 0.2 failed: {error.__name__}: too slow" in str(caught.value)
    assert 'raise error("too slow")' in str(caught.value)
    assert "preposterior/" not in str(caught.value).replace(__file__, "")
    assert list((tmp_path / ".cache" / "packs").iterdir())


class Reader(Analysis):
    name = "reader"
    outputs = {"x": Output("x")}

    data: File | None = None
    other: Results | None = None
    parts: Components | None = None

    def compute(self, rng):
        return {"x": 1}


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ({"sped": 1}, "stages.main.sped is an unknown key. Did you mean 'speed'?"),
        ({"speed": None}, "stages.main.speed is missing."),
        ({"speed": "0.4"}, "stages.main.speed is '0.4', but should be a number."),
        ({"speed": True}, "stages.main.speed is true, but should be a number."),
        ({"time": [1, 1]}, "stages.main.time lists 1.0 more than once."),
        ({"precision": 0.1}, "stages.main has both samples and precision."),
        ({"wall": "$leaks", "sweep": {"leaks": [1]}}, "sweep.leaks has the name of one of this analysis's results."),
        ({"analysis": "corosion"}, "which is unknown. Did you mean 'corrosion'?"),
    ],
)
def test_a_wrong_setting_is_refused(stage, message):
    with pytest.raises(InputError) as caught:
        preposterior.Study(pipes(**stage), analyses=[Corrosion])
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ({"data": "absent.csv"}, "stages.main.data is 'absent.csv', but "),
        ({"other": "secnd"}, "stages.main.other is 'secnd', which is not a stage. Did you mean 'second'?"),
        ({"other": "second"}, "read each other in a circle: "),
        ({"other": "main"}, "read each other in a circle: main → main."),
        ({"parts": ["pmp"]}, "stages.main.parts[0] is 'pmp', which is not a component. Did you mean 'pump'?"),
    ],
)
def test_a_name_that_leads_nowhere_is_refused(stage, message):
    stages = {"main": {"analysis": "reader", **stage}, "second": {"analysis": "reader", "other": "main"}}
    with pytest.raises(InputError) as caught:
        preposterior.Study({"components": {"pump": component()}, "stages": stages}, analyses=[Reader])
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"name": ""}, "has no name."),
        ({"name": "inspection"}, "is named 'inspection', as a built-in one is."),
        ({"name": "corrosion"}, "are both named 'corrosion'."),
        ({"outputs": {"leaks": "a leak"}}, "declares no outputs."),
        ({"outputs": {"time": Output("t", ["time"])}}, "would store two things under the name time."),
        ({"outputs": {"samples": Output("n")}}, "would store two things under the name samples."),
        ({"outputs": {"a/b": Output("n")}}, "has the name 'a/b' among its outputs."),
        ({"compute": lambda self, rng: {}}, "its compute would never be called."),
        ({"__annotations__": {"sweep": int}}, "has a field named sweep, which is a key of every stage."),
    ],
)
def test_an_incomplete_class_is_refused(body, message):
    kind = type("Faulty", (Corrosion,), {"__module__": __name__, "name": "faulty", **body})
    with pytest.raises(InputError) as caught:
        preposterior.Study(pipes(), analyses=[Corrosion, kind])
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "is not a file."),
        ("x = 1", "defines no subclass of preposterior.Analysis"),
        ("x = (", "SyntaxError"),
        ("x = 1\nimport no_such_library", "import no_such_library"),
    ],
)
def test_a_plugin_that_cannot_serve_is_refused(command, tmp_path, source, message):
    if source:
        (tmp_path / "mine.py").write_text(source)
    path = write(tmp_path / "study.toml", pipes())
    assert message in command("check", path, "--plugin", tmp_path / "mine.py", status=2).stderr


def test_a_study_file_alone_runs_no_code(refused, tmp_path):
    (tmp_path / "corrosion.py").write_text("raise SystemError")
    assert "must be given by --plugin FILE" in refused(pipes())


def test_check_analysis_passes_a_sound_analysis_with_each_kind_of_field():
    check_analysis(Corrosion(time=np.arange(1.0, 4), speed=0.4))
    import xarray as xr

    reader = Reader(data=__file__, other=xr.Dataset({"a": 1}), parts={"pump": component()})
    assert reader.parts["pump"].states == 4
    check_analysis(reader)


def test_check_analysis_finds_other_random_numbers_and_what_cannot_travel():
    with pytest.raises(AssertionError, match=r"not repeatable: a second call .* 'leaks'"):
        check_analysis(returning(lambda n: {"leaks": np.random.default_rng().random((n, 1))})(time=1, speed=1))
    with pytest.raises(AssertionError, match="not repeatable: another process"):
        check_analysis(returning(lambda n: {"leaks": np.full((n, 1), __import__("os").getpid())})(time=1, speed=1))
    lock = threading.Lock()
    with pytest.raises(AssertionError, match="cannot be pickled"):
        check_analysis(returning(lambda n: {"leaks": np.full((n, 1), lock.locked())})(time=1, speed=1))
