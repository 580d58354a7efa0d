"""`priors = "STAGE"`."""

import copy

import numpy as np
import pytest

import preposterior
from studies import assert_agree, assert_near, component, compute, study, write

REPAIR = {"distribution": "fixed", "value": 0.5}
PARTS = {name: component(2, shape, rate, cost=1, repair=REPAIR) for name, shape, rate in (("a", 4, 1), ("b", 6, 3))}
PARTS["pump"] = component(3, 2.0, 4.0, cost=2, repair=REPAIR)
BOTH = {"priors": ["wear", "pair"]}
MATCHED = BOTH | {"accept": ["matched-gammas"]}
CONTENT = {
    "parameters": {"structure": "a + b + pump"},
    "components": PARTS,
    "system": {"structure": "$structure"},
    "stages": {
        "pair": {
            "analysis": "autopsy",
            "method": "exact",
            "data": "pair.csv",
            "parameters": {"structure": "max(a, b)"},
        },
        "wear": {"analysis": "deterioration", "component": "pump", "data": "wear.csv", "start": 2, "samples": 2000},
        "look": {"analysis": "inspection", "time": [1, 3], "method": "exact", **MATCHED},
        "chance": {
            "analysis": "random-inspection",
            "time": REPAIR,
            "draws": 64,
            "priors": "wear",
            "components": ["pump"],
        },
        "fall": {"analysis": "critical-level", "level": 2, "samples": 4096, **MATCHED},
        "plan": {"analysis": "plan", "level": 2, "samples": 4096, **MATCHED},
        "rank": {"analysis": "importance", "method": "exact", "level": 4, **BOTH},
        "ranked": {"analysis": "importance", "level": 4, **BOTH},
        "fleet": {"analysis": "campaign", "units": [1, 5000], "inspections": 1, "horizon": 1, "samples": 4096, **BOTH},
        "own": {"analysis": "inspection", "time": 1, "samples": 1024},
    },
}


def lay_out(folder, content=CONTENT):
    (folder / "pair.csv").write_text("time,a,b\n5,failed,failed\n")
    (folder / "wear.csv").write_text("unit,time,state\n" + "".join(f"{i},2,{i % 3}\n" for i in range(20)))
    return write(folder / "study.toml", content)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fitted")


@pytest.fixture(scope="module")
def results(folder):
    return preposterior.run(lay_out(folder), folder / "out")


def draws_of(results):
    pair, wear = (results[name].rate.stack(sample=("chain", "draw")).values for name in ("pair", "wear"))
    return {"a": pair[:1], "b": pair[1:], "pump": wear}


@pytest.mark.parametrize("stage", ["look", "chance", "fall", "plan"])
def test_gammas_are_matched_to_the_draws(stage, results):
    parts = {
        name: PARTS[name] | {"prior": [{"mean": each.mean(), "sd": each.std()} for each in draws]}
        for name, draws in draws_of(results).items()
    }
    settings = {key: value for key, value in CONTENT["stages"][stage].items() if key != "priors"}
    expected = compute(study(parts, "a + b + pump") | {"stages": {"main": settings}})
    np.testing.assert_allclose(results[stage].loss, expected.loss, rtol=1e-9)
    warnings = " ".join(results[stage].attrs["warnings"])
    assert ("Independence fits the draws badly: λ1 of a and λ1 of b" in warnings) == (stage != "chance")
    assert ("A gamma fits the draws of λ1 of" in warnings) == (stage != "chance")


def test_importance_uses_the_joint_draws(results):
    draws = draws_of(results)
    a, b = (1 / (1 + 0.5 * draws[name][0]) for name in "ab")
    new = (1 / draws["pump"][1] / (0.5 + (1 / draws["pump"]).sum(axis=0))).mean()
    assert abs((a * b).mean() / a.mean() / b.mean() - 1) > 0.01
    assert_near(results["rank"].dataset, "stationary_availability", (a * b).mean() * new)
    assert_agree(results["ranked"].dataset, results["rank"].dataset, ["stationary_availability"])
    assert all(warning.startswith("This rests on") for warning in results["rank"].attrs["warnings"])


def test_a_campaign_weights_the_draws_until_they_are_too_few(results):
    rate = draws_of(results)["a"][0]
    chances = np.array([np.exp(-rate), -np.expm1(-rate)])
    expected = (rate**2).mean() - ((chances @ rate) ** 2 / chances.sum(axis=1)).sum() / len(rate)
    found = results["fleet"].dataset
    at = {"component": "a", "units": 1, "observation": "state", "transition": 1}
    assert abs(found.loss.sel(at) - expected) < 4 * found.loss_se.sel(at) + found.loss_bias.sel(at)
    assert not (found.loss_bias > 0.05 * found.loss).any()


def test_new_records_rerun_the_fit_and_what_follows_it(results, folder, command):
    with (folder / "pair.csv").open("a") as file:
        file.write("2,failed,failed\n")
    lines = command("run", folder / "study.toml", "--out", folder / "out", "--dry-run").stdout.splitlines()
    assert [line.partition(":")[0] for line in lines if "up to date" in line] == ["wear", "chance", "own"]


def test_a_swept_fit_is_read_cell_by_cell(tmp_path):
    content = copy.deepcopy(CONTENT)
    content["components"]["a"]["prior"]["shape"], content["parameters"]["shape"] = "$shape", 4
    content["stages"] = {"pair": content["stages"]["pair"] | {"sweep": {"shape": [1, 4, 9]}}}
    content["stages"]["look"] = {"analysis": "inspection", "time": 1, "priors": "pair", "sweep": {"shape": [9, 1]}}
    with pytest.raises(preposterior.RunError, match=r"A gamma fits the draws of λ1 of a badly.*matched-gammas"):
        preposterior.run(lay_out(tmp_path, content), tmp_path / "out")
    content["stages"]["look"]["accept"] = ["matched-gammas"]
    results = preposterior.run(lay_out(tmp_path, content), tmp_path / "out")
    variance = results["pair"].rate.sel(component="a", shape=[9, 1]).var(["chain", "draw"])
    np.testing.assert_allclose(results["look"].prior_loss.sel(component="a", transition=1), variance)


@pytest.mark.slow
def test_the_workflow_opens_with_its_recommendation(tmp_path):
    preposterior.run(
        "records-to-plan", tmp_path, parameters={"stages.campaign.samples": 1024, "stages.sensors.samples": 4096}
    )
    top = (tmp_path / "report.html").read_text().partition("<nav>")[0]
    for words in ("Recommendation", "Inspect pump at", "years", "To remove 50% of the variance", "With a budget of 5"):
        assert words in top


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (
            {"look": {"priors": "own"}},
            "stages.look.priors is 'own', whose analysis is inspection, but it must be autopsy or",
        ),
        ({"look": {"priors": "waer"}}, "which is not a stage. Did you mean 'wear'?"),
        ({"look": {"priors": ["wear", "wear"]}}, "covers pump twice"),
        ({"look": {"components": ["a"]}}, "is 'wear', which fits none of this stage's components"),
        ({"wear": {"periods": [1]}}, "whose rates differ by period. Priors need one constant rate for each transition"),
        ({"wear": {"component": None, "moves": ["2>1", "1>0"], "prior": {"shape": 1, "rate": 1}}}, "do not match"),
        (
            {"pair": {"priors": "again"}, "again": CONTENT["stages"]["pair"] | {"priors": "pair"}},
            "circle: pair → again → pair",
        ),
        ({"wear": {"sweep": {"structure": ["a", "b"]}}}, "which sweeps structure. Sweep it here too"),
    ],
)
def test_what_cannot_be_a_prior(edits, message, refused, tmp_path):
    content = copy.deepcopy(CONTENT)
    lay_out(tmp_path)
    for name, own in edits.items():
        content["stages"][name] = {k: v for k, v in (content["stages"].get(name, {}) | own).items() if v is not None}
    assert message in refused(content)
