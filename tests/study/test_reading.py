import numpy as np
import pytest

from preposterior import InputError, Study
from preposterior.api.study import stages_to_run
from preposterior.study.grids import sweep_values
from studies import component, study

TEXT = """title = "Pumpe på 5 kW"
[components.pump]
states = 2
prior = { shape = 1.5, rate = 5 }
[stages.look]
analysis = "inspection"
time = 1
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_study_reads_the_same_however_it_was_saved(encoding, ending, tmp_path):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert Study(tmp_path / "s.toml").title == "Pumpe på 5 kW"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode("cp1252"), "line 1 is not UTF-8"),
        (TEXT.replace('"inspection"', "“inspection”").encode(), "line 6.*typographic quotes"),
        (TEXT.replace("1.5", "1,5").encode(), "line 4.*decimals with a point"),
        (b'data = "C:\\Users\\me.csv"', "between single quotes"),
        (b"analysis = inspection", "Put text between quotes"),
        (b"sd = .2", "a 0 before the decimal point"),
        (b"renew = True", "in small letters"),
        (b"[components.main pump]", "a name with a space"),
        (b"prior = { mean = 1,\n sd = 1 }", "stay on one line"),
        (b"title = [0,5, 1,5]", "line 1 has .*decimal commas"),
        (b"# [1,5, 2]\ntime = [\n  1,5,\n  2,25,\n]", "line 2 has .*decimal commas"),
        (b"a = " + b"[" * 5000, "nested more than|not valid TOML"),
    ],
)
def test_slips_are_named(data, message, tmp_path):
    (tmp_path / "s.toml").write_bytes(data)
    with pytest.raises(InputError, match=message):
        Study(tmp_path / "s.toml")


def test_a_missing_file_suggests_a_workflow():
    with pytest.raises(InputError, match="Did you mean 'partial-monitoring'"):
        Study("partial_monitoring")


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        ({"start": -0.3, "stop": 0.3, "step": 0.1}, [-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3]),
        ({"start": 1, "stop": 6, "step": 2}, [1, 3, 5]),
        ({"start": 3, "stop": 1, "step": -1}, [3, 2, 1]),
        ({"start": 0, "stop": 1, "num": 6}, [0.0, 0.2, 0.4, 0.6, 0.8, 1.0]),
        ({"start": 1e-7, "stop": 1e-4, "num": 4, "log": True}, [1e-7, 1e-6, 1e-5, 1e-4]),
        ([{"shape": 1, "rate": 2}, "plain"], ["{rate = 2, shape = 1}", "plain"]),
    ],
)
def test_grids_have_the_labels_that_one_would_type(grid, expected):
    assert repr(list(sweep_values(grid))) == repr(expected)


def test_parameters_reach_expressions_seeds_and_whole_tables():
    components = {"a": component(2), "b-2": {"states": 2, "prior": "$prior"}}
    content = study(components, "$form", seed="$seed", analysis="critical-level", level=0, sweep={"k": np.arange(1, 3)})
    content["parameters"] = {"form": "atleast($k, a, `b-2`)", "k": 1, "seed": 7, "prior": {"mean": 2, "sd": 1}}
    jobs = [cell.jobs[0] for cell in stages_to_run(Study(content, parameters={"seed": 8}), [])[0].cells]
    assert [job.clock.system.evaluate(np.array([0, 1])) for job in jobs] == [1, 0]
    assert (jobs[0].seed, jobs[0].components[1].prior_shapes[0], jobs[0].components[1].prior_rates[0]) == (8, 4, 2)
