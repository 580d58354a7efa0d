"""Bad input exits with 2 before any work, and names the file, the key and the cause."""

import copy
import math
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from preposterior import InputError, Study
from preposterior.shipped import workflows
from studies import component, study, write

VALID = {
    "parameters": {"shape": 2},
    "components": {"pump": component(4, "$shape"), "valve": component(["failed", "good"], capacity=[0, 3])},
    "system": {"structure": "min(pump, valve)"},
    "stages": {
        "look": {"analysis": "inspection", "time": {"start": 0, "stop": 2, "step": 1}, "sweep": {"shape": [1, 2]}},
        "fall": {"analysis": "critical-level", "level": [0, 1], "components": ["pump"], "precision": 0.01},
        "after": {"analysis": "posterior", "time": 1, "rate": [0.1, 0.2], "method": "plain"},
        "chance": {"analysis": "random-inspection", "time": {"distribution": "gamma", "shape": 4, "rate": 1}},
    },
}
ABSENT = object()
PRIOR = {"shape": 1, "rate": 2}


def edited(path, value):
    content = table = copy.deepcopy(VALID)
    *parents, key = path.split(".") if isinstance(path, str) else path
    for parent in parents:
        table = table[parent]
    if value is ABSENT:
        del table[key]
    else:
        table[key] = value
    return content


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("sede", 1, "sede is an unknown key. Did you mean 'seed'?"),
        ("seed", -1, "seed is -1, but should be greater than or equal to 0."),
        ("stages", ABSENT, "stages is missing."),
        ("components.pump.priors", PRIOR, "components.pump.priors is an unknown key. Did you mean 'prior'?"),
        ("components.pump.prior.rate", -5, "components.pump.prior.rate is -5, but should be greater than 0."),
        ("components.pump.prior.rate", math.nan, "components.pump.prior.rate is nan, but should be a finite number."),
        ("components.pump.prior.rate", "5", "components.pump.prior.rate is '5', but should be a number."),
        ("components.pump.prior.rate", True, "components.pump.prior.rate is true, but should be a number."),
        ("components.pump.prior.rate", "$rate", "components.pump.prior.rate uses $rate, which is not in [parameters]"),
        ("components.pump.prior", {"shape": 1, "sd": 2}, "components.pump.prior has shape, sd, but needs shape and"),
        ("components.pump.prior", {"low": 2, "high": 1}, "components.pump.prior has low = 2 and high = 1, but low"),
        ("components.pump.prior", [PRIOR] * 2, "components.pump.prior lists 2 priors, but 4 states have 3 transitions"),
        ("components.pump.prior", [PRIOR, {"rate": 1}, PRIOR], "components.pump.prior[1] has rate, but needs"),
        ("components.pump.prior", ABSENT, "components.pump.prior is missing, and a stage needs it."),
        ("components.pump.states", 1, "components.pump.states is 1, but should be greater than or equal to 2."),
        ("components.pump.states", 2.5, "components.pump.states is 2.5, but should be a whole number."),
        ("components.valve.states", ["up", "up"], "components.valve.states lists 'up' more than once."),
        ("components.valve.capacity", [0, 1, 2], "components.valve.capacity lists 3 values, but there are 2 states."),
        ("system", ABSENT, "stages.fall needs a [system] table"),
        ("system.structure", "pump + valv", "system.structure names 'valv', which is not a component. Did you mean"),
        ("system.structure", "pump +", "system.structure ends where it needs a component"),
        ("system.structure", "pump ** 2", "system.structure has '*' at character 7"),
        ("system.structure", "__import__('os')", "system.structure calls '__import__', which is not a function."),
        ("system.structure", "atleast(3, pump, valve)", "system.structure has atleast(k, …) of 2 values"),
        ("system.structure", "(" * 500 + "pump", "system.structure is nested more than"),
        ("system.structure", "pump / valve", "system.structure divides by zero or overflows when pump is in state 3"),
        ("stages.look.analysis", "inspect", "stages.look.analysis is 'inspect', which is unknown. Did you mean"),
        ("stages.look.analysis", ABSENT, "stages.look.analysis is missing."),
        ("stages.look.sampels", 10, "stages.look.sampels is an unknown key. Did you mean 'samples'?"),
        ("stages.look.level", 1, "stages.look.level is an unknown key."),
        ("stages.look.samples", 0, "stages.look.samples is 0, but should be greater than or equal to 1."),
        ("stages.look.method", "montecarlo", "Did you mean 'monte-carlo'?"),
        ("stages.look.time", ABSENT, "stages.look.time is missing."),
        ("stages.look.time", [1, -2], "stages.look.time has the value -2, but cannot be negative."),
        ("stages.look.time", [1, 1.0], "stages.look.time lists 1.0 more than once."),
        ("stages.look.time", [], "stages.look.time is empty."),
        ("stages.look.time.step", 0, "stages.look.time.step is 0, which never gets from 0 to 2."),
        ("stages.look.time.step", 1e-12, "stages.look.time has more than the limit"),
        ("stages.look.time.step", 1e-5, "stages.look needs 2,050 MB of sums for one cell"),
        ("stages.look.sweep", {"shap": [1]}, "stages.look.sweep.shap is not a parameter"),
        ("stages.look.sweep.shape", [1, -1], "is -1, but should be greater than 0. (In stages.look at shape = -1.)"),
        ("stages.fall.components", ["pmup"], "stages.fall.components[0] is 'pmup', which is not a component."),
        ("stages.fall.level", [0, -1], "stages.fall.level is -1, which is never reached"),
        ("stages.fall.level", 3, "stages.fall.level is 3, which holds from the start"),
        ("stages.fall.samples", 1000, "stages.fall has both samples and precision."),
        ("stages.after.level", 1, "stages.after needs either time or level"),
        ("stages.chance.time", 5, "stages.chance.time is 5, but should be a distribution"),
        ("stages.chance.time.scale", 5, "stages.chance.time.scale is an unknown key: gamma takes shape and rate."),
        (("stages", "../up"), VALID["stages"]["after"], "stages.../up cannot name a file."),
    ],
)
def test_the_message(path, value, message, refused):
    assert message in refused(edited(path, value))


NETWORK = {"source": "in", "sink": "out", "edges": [["in", "mid", "a"], ["mid", "out", "b"]]}
MANY = {f"c{k}": component(4, cost=1) for k in range(40)}


@pytest.mark.parametrize(
    ("components", "system", "stage", "message"),
    [
        ({}, NETWORK | {"sink": "uot"}, {}, "system.sink is 'uot', which no edge or link touches"),
        ({}, NETWORK | {"source": "out", "sink": "in"}, {}, "system.sink is 'in', which cannot be reached from 'out'"),
        ({}, NETWORK | {"links": [["in", "out"]]}, {}, "system.links[0] is ['in', 'out'], but should be [from, to,"),
        ({}, NETWORK | {"links": [["in", "out", "x"]]}, {}, "system.links[0][2] is 'x', which is not a component."),
        ({}, NETWORK | {"cuts": [["a"]]}, {}, "system has cuts and edges and sink and source, but needs one of"),
        ({}, {"cuts": [["a"], []]}, {}, "system.cuts[1] is [], but should have at least 1 item"),
        ({}, {"cuts": [["a", "a"]]}, {}, "system.cuts[0] lists 'a' more than once."),
        ({"capacity": [-1, 2]}, NETWORK, {}, "components.a.capacity has the value -1, but a flow's capacity cannot"),
        ({"cost": -1}, NETWORK, {}, "components.a.cost is -1, but should be greater than or equal to 0."),
        ({"cost": None}, NETWORK, {}, "components.a.cost is missing"),
        ({}, NETWORK, {"budget": [-1]}, "stages.main.budget has the value -1, but cannot be negative."),
        ({"states": 3, "capacity": [1, 0, 2]}, "a + b", {"level": 1}, "stages.main needs a monotone system for a plan"),
        ({"states": 30}, "a + b", {"method": "exact"}, 'up to 20 states, and a has 30. Use method = "monte-carlo".'),
        (MANY, "+".join(MANY), {"method": "exact", "level": 60}, 'Use method = "monte-carlo".'),
        (MANY, "+".join(MANY), {"observations": ["all-states"], "level": 60}, "bins would be too sparse"),
        (
            MANY,
            "+".join(MANY),
            {"observations": ["all-states"], "level": 118, "samples": 1e5},
            "has bins too sparse for all-states",
        ),
    ],
)
def test_systems_and_plans(components, system, stage, message, refused):
    own = {key: value for key, value in (component(2, cost=1) | components).items() if value is not None}
    parts = components if components is MANY else {"a": own, "b": component(2, cost=1)}
    analysis = "critical-level" if "observations" in stage else "plan"
    assert message in refused(study(parts, system, **{"analysis": analysis, "level": 0} | stage))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "shap=1"], "shap cannot be set: it is not in [parameters]. Did you mean 'shape'?"),
        (["--set", "shape"], "--set shape has no value"),
        (["--set", "stages.lok.samples=1"], "Did you mean 'look'?"),
        (["--stage", "lok"], "has no stage 'lok'. Did you mean 'look'?"),
        (["--workers", "2", "--scheduler", "127.0.0.1:1"], "workers and scheduler each say where the work runs"),
        (["--cache", "nosuch://x"], "nosuch://x cannot be opened"),
    ],
)
def test_bad_options(options, message, command, tmp_path):
    result = command("run", write(tmp_path / "s.toml", VALID), "--out", tmp_path / "out", *options, status=2)
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


def test_a_parameter_cannot_hide_a_result():
    content = edited("stages.after.sweep", {"rate": [1, 2]}) | {"parameters": {"shape": 1, "rate": 1}}
    with pytest.raises(InputError, match=r"stages\.after\.sweep\.rate has the name of one of this analysis's results"):
        Study(content)


def places(value, place=()):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, item in items:
        yield (*place, key)
        yield from places(item, (*place, key))


scalars = st.sampled_from([0, 1, -1, 2.5, 1e308, 5e-324, math.inf, math.nan, True, "", "$shape", "pump", "\0", 10**30])
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["shape", "x"]), inner)
)


@settings(max_examples=600)
@given(st.sampled_from(list(places(VALID))), values | st.just(ABSENT))
def test_any_edit_gives_a_study_or_a_message(path, value):
    try:
        assert set(Study(edited(path, value)).stages) <= {*VALID["stages"], "shape", "x"}
    except InputError as error:
        assert str(error).startswith("study: ")


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(["pump", "valve", "min", "atleast", "1", "1e999", "$shape", *"()+-*/,`$ ."]), max_size=9)
)
def test_any_expression_gives_a_study_or_a_message(tokens):
    try:
        assert Study(edited("system.structure", "".join(tokens))).stages
    except InputError as error:
        assert "system" in str(error) or "stages.fall" in str(error)


@pytest.mark.parametrize("name", ["sensor-plan", "importance-network", "autopsy", "fleet", "records-to-plan"])
@settings(max_examples=60)
@given(data=st.data())
def test_any_edit_of_a_workflow_gives_a_study_or_a_message(name, data):
    content = table = tomllib.loads(
        workflows()[name].read_text().replace('"data/', f'"{workflows()[name].parent}/data/')
    )
    *parents, key = data.draw(st.sampled_from(list(places(content))))
    for parent in parents:
        table = table[parent]
    table[key] = data.draw(values | st.none() if isinstance(table, dict) else values)
    try:
        assert Study(content).title is not None
    except InputError as error:
        assert str(error).startswith("study: ")


def test_a_huge_range_is_refused_without_listing_it():
    with pytest.raises(InputError, match="more than the limit"):
        Study(study(analysis="inspection", time=range(10**15)))
