"""A setting that no stage uses gets a warning, and one that some cell uses gets none."""

import re

import pytest

import preposterior
from preposterior import Study
from preposterior.api.launch import Launch, choose_pool
from preposterior.shipped import workflows
from studies import component, study, write

STAY = {"distribution": "exponential", "mean": 2}
LOOK = {"analysis": "inspection", "time": 3}
EXACT_LOOK = {**LOOK, "method": "exact"}
ALARM = {"analysis": "critical-level", "level": 0}
PLAN = {"analysis": "plan", "level": 0}
RANK = {"analysis": "importance"}
CAMPAIGN = {"analysis": "campaign", "units": 2, "inspections": 2, "horizon": 4}
RANDOM_LOOK = {"analysis": "random-inspection", "time": STAY}
MONEY = {
    "state_cost": 3,
    "entry_cost": 1,
    "evident": [0],
    "actions": {"mend": {"cost": 1, "to": 1}},
    "inspections": {"visual": {"cost": 1}},
    "sensors": {"probe": {"cost": 1}},
}


class Counting(preposterior.Analysis):
    parts: preposterior.Components

    name = "counting"
    outputs = {"count": preposterior.Output("count")}

    def compute(self, rng):
        return {"count": len(self.parts)}


class Total(preposterior.Analysis):
    source: preposterior.Results

    name = "total"
    outputs = {"total": preposterior.Output("total")}

    def compute(self, rng):
        return {"total": float(self.source["loss"].sum())}


def unused(content):
    """The places that the study's warnings name."""
    warnings = Study(content, analyses=[Counting])._warnings
    subjects = [re.match("(.*?) (?:is|are) not used: ", warning)[1] for warning in warnings]
    return {place for subject in subjects for place in re.split(", | and ", subject)}


@pytest.mark.parametrize(
    ("stage", "keys", "expected"),
    [
        (LOOK, {"sojourn": STAY}, ["sojourn"]),
        (LOOK, {"repair": STAY, "capacity": [0, 2], "cost": 0, "weight": 1}, ["repair", "capacity", "cost", "weight"]),
        (LOOK, MONEY, list(MONEY)),
        (ALARM, {"capacity": [0, 2], "weight": 2}, ["weight"]),
        (PLAN, {"capacity": [0, 2], "cost": 0, "weight": 1.0, **MONEY}, list(MONEY)),
        (RANK, {"repair": STAY, "capacity": [0, 2]}, []),
        (RANK, {"sojourn": STAY, "weibull_shape": {"shape": 2, "rate": 2}}, ["prior", "weibull_shape"]),
        (CAMPAIGN, {"cost": 1, "weight": 2}, ["cost", "weight"]),
        ({**CAMPAIGN, "inspection_cost": 1}, {"cost": 1}, []),
        ({**CAMPAIGN, "inspection_cost": 1, "sensor_cost": 2}, {"cost": 1}, ["cost"]),
        ({"analysis": "counting", "parts": "a"}, {"repair": STAY, "weight": 1, **MONEY, "evident": []}, []),
    ],
)
def test_the_keys_of_a_component(stage, keys, expected):
    system = "a" if stage in (ALARM, PLAN, RANK) else None
    assert unused(study({"a": component(2, **keys)}, system, **stage)) == {f"components.a.{key}" for key in expected}


@pytest.mark.parametrize(
    ("stage", "expected"),
    [
        ({**LOOK, "samples": 64}, []),
        ({**EXACT_LOOK, "samples": 64}, ["samples"]),
        ({**PLAN, "method": "exact", "precision": 0.1, "max_samples": 64}, ["precision", "max_samples"]),
        ({**RANDOM_LOOK, "samples": 64, "draws": 64}, []),
        ({**RANDOM_LOOK, "method": "exact", "draws": 64, "max_draws": 64}, ["draws", "max_draws"]),
        ({**RANK, "method": "exact", "samples": 64, "draws": 256}, ["samples"]),
        ({**CAMPAIGN, "renew": True, "inspections": [1, 2]}, []),
        ({**CAMPAIGN, "renew": True, "inspections": 1}, ["renew"]),
        ({**LOOK, "samples": 64, "method": "$how", "sweep": {"how": ["exact", "plain"]}}, []),
        ({**LOOK, "samples": 64, "method": "$how", "sweep": {"how": ["plain", "exact"]}}, []),
    ],
)
def test_the_keys_of_a_stage(stage, expected):
    places = unused(study({"a": component(2, cost=1, repair=STAY)}, "a", **stage))
    assert {place for place in places if place.startswith("stages")} == {f"stages.main.{key}" for key in expected}


def test_draws_need_an_uncertain_rate():
    assert unused(study({"a": {"states": 2, "sojourn": STAY}}, "a", **RANK, draws=256)) == {"stages.main.draws"}


def test_whole_tables():
    components = {"a": component(2), "spare": component(2, cost=1)}
    content = study(components, "a", **LOOK) | {"parameters": {"idle": 1}, "currency": "£"}
    content["stages"]["main"]["components"] = ["a"]
    assert unused(content) == {"components.spare", "[system]", "parameters.idle", "currency"}
    assert unused(content | {"stages": {}}) == set()
    assert unused(study({"a": component(2, cost=1)}, "a", **PLAN) | {"currency": "£"}) == set()


def test_a_capacity_outside_the_system():
    components = {name: component(2, capacity=[0, 2]) for name in "ab"}
    content = study(components, "a", **ALARM)
    content["stages"]["main"]["components"] = ["a", "b"]
    assert unused(content) == {"components.b.capacity"}


def test_one_stage_or_one_cell_is_enough():
    content = study({"a": component(2, repair=STAY)}, "a", **LOOK)
    assert unused(content | {"stages": {"look": LOOK, "rank": RANK}}) == set()
    tables = [component(2, sojourn=STAY), component(2, repair=STAY)]
    assert unused(study({"a": "$table"}, "a", **RANK, sweep={"table": tables})) == set()
    assert unused(study({"a": "$table"}, **LOOK, sweep={"table": tables})) == {
        "components.a.sojourn",
        "components.a.repair",
    }


def test_parameters_that_reach_nothing_which_the_stage_reads():
    content = study({"a": component(2, rate="$wear", repair={**STAY, "mean": "$mend"})}, "$level")
    content["parameters"] = {"wear": 5, "mend": 1, "level": "$size * a", "size": 1}
    sweep = {"wear": [4, 5], "mend": [1, 2]}
    content["stages"] = {
        "look": {**LOOK, "sweep": sweep, "parameters": {"size": 2}},
        "rank": {**RANK, "sweep": sweep, "parameters": {"size": 2, "wear": 3}},
    }
    assert unused(content) == {"stages.look.sweep.mend", "stages.look.parameters.size", "stages.rank.parameters.wear"}


def test_a_prior_that_a_fit_replaces(tmp_path):
    data = tmp_path / "visits.csv"
    data.write_text("unit,time,state\n1,1,1\n1,2,0\n2,3,1\n")
    fit = {"analysis": "deterioration", "component": "a", "data": str(data)}
    sweep = {"sweep": {"wear": [4, 5]}}
    look = {**LOOK, "priors": "fit", **sweep}
    content = {"parameters": {"wear": 5}, "components": {"a": component(2, rate="$wear", cost=1)}}
    assert unused(content | {"stages": {"fit": fit}}) == {"components.a.cost"}
    assert unused(content | {"stages": {"fit": fit | sweep, "look": look}}) == {"components.a.cost"}
    assert unused(content | {"stages": {"fit": fit, "look": look}}) == {"components.a.cost", "stages.look.sweep.wear"}


def test_stays_that_a_fit_replaces(tmp_path):
    data = tmp_path / "lives.csv"
    data.write_text("time,a\n5,failed\n")
    content = study({"a": component(2, sojourn=STAY)}, "a", **RANK, priors="fit")
    content["stages"]["fit"] = {"analysis": "autopsy", "data": str(data)}
    assert unused(content) == {"components.a.sojourn after the repair"}
    content["stages"]["known"] = RANK
    assert unused(content) == set()


def test_many_components_share_one_warning():
    (warning,) = Study(study({f"c{number}": component(2, cost=1) for number in range(30)}, **LOOK))._warnings
    assert "components.c3.cost and 26 more are not used" in warning


@pytest.mark.parametrize("workflow", workflows())
def test_the_shipped_workflows_use_all_that_they_set(workflow):
    assert unused(workflow) == set()


def test_where_a_warning_appears(command, tmp_path):
    content = study({"a": component(2, repair=STAY), "b": component(2)})
    content["stages"] = {name: {**EXACT_LOOK, "components": [name]} for name in "ab"}
    path = write(tmp_path / "study.toml", content)
    opening = "components.a.repair is not used: no stage here reads how long"
    assert f"Warning: {opening}" in command("check", path).stdout
    assert command("run", path, "--out", tmp_path / "out", "--no-report").stderr.count(opening) == 1
    with pytest.warns(UserWarning, match=opening):
        results = preposterior.run(path, tmp_path / "out", progress=False)
    (stored,) = results["a"].attrs["warnings"]
    assert stored.endswith("The analyses importance and decision read it.")
    assert not results["b"].attrs["warnings"]
    assert opening in (tmp_path / "out" / "report.html").read_text()


def test_a_warning_is_in_no_key(tmp_path):
    def cells_computed(**keys):
        content = study({"a": component(2, **keys)}, **EXACT_LOOK)
        content["stages"]["reader"] = {"analysis": "total", "source": "main"}
        launch = Launch(Study(content, analyses=[Total]), tmp_path, None, (), force=False)
        launch.run(choose_pool(), progress=False)
        return sum(summary.cells_computed for summary in launch.summaries.values())

    assert cells_computed() == 2
    assert cells_computed(repair=STAY) == 0
    assert len(preposterior.open_results(tmp_path)["main"].attrs["warnings"]) == 1
    assert cells_computed() == 0
    assert not preposterior.open_results(tmp_path)["main"].attrs["warnings"]
