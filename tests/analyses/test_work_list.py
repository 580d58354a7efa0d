"""The work list of a `decision` stage, and what such a stage takes from a fit."""

import numpy as np
import pandas as pd
import pytest

import preposterior
from decisions import Table, tree_cost
from preposterior import InputError, Study
from preposterior.api.launch import Launch, choose_pool
from preposterior.report.sections import section
from preposterior.shipped import workflows

SEWERS = workflows()["starter"].parent / "data" / "simulated-sewers.csv"
SEAL = {
    "states": ["failed", "worn", "new"],
    "moves": {"new>worn": 0.3, "worn>failed": 0.4, "new>failed": 0.02},
    "evident": ["failed"],
    "state_cost": {"failed": 30},
    "entry_cost": {"failed": 100},
    "actions": {"replace": {"cost": 22, "to": "new"}},
    "inspections": {"look": {"cost": 2.5, "reads": {"worn>new": 0.1, "new>worn": 0.05}}},
}
VISITS = pd.DataFrame(
    [
        ["fresh", "2025-01-01", "new"],
        ["fresh", "2026-01-01", "new"],
        ["stale", "2020-01-01", "new"],
        ["stale", "2023-01-01", "new"],
        ["tired", "2024-01-01", "new"],
        ["tired", "2026-01-01", "worn"],
        ["down", "2022-01-01", "worn"],
        ["down", "2025-01-01", "failed"],
    ],
    columns=["unit", "time", "state"],
)


def seals(**keys):
    """The priors are so narrow that the rates are as good as known."""
    priors = {move: {"mean": rate, "sd": rate / 1000} for move, rate in SEAL["moves"].items()}
    stages = {
        "fit": {"analysis": "deterioration", "component": "seal", "data": VISITS, "samples": 1200},
        "now": {"analysis": "forecast", "fit": "fit", "at": 2026, "ahead": 0},
        "main": {"analysis": "decision", "fit": "fit", "step": 1, "horizon": 4, "delay": 2, "samples": 256} | keys,
    }
    return {"time_unit": "years", "components": {"seal": SEAL | {"moves": priors}}, "stages": stages}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("seals")


def test_each_unit_has_the_cost_and_the_delay_of_the_tree_of_histories(out):
    results = preposterior.run(seals(discount=0.05), out, progress=False)
    work = results["main"].dataset
    assert work.counted_from.item() == "2026-01-01"
    for unit in ["fresh", "stale", "tired", "down"]:
        start = results["now"].probability.sel(unit=unit).sortby("state").values
        cost = tree_cost(Table(SEAL), 1, 4, 0.05, start=start)
        delayed = tree_cost(Table(SEAL), 1, 4, 0.05, start=start, delay=2)
        assert work.unit_cost.sel(unit=unit) == pytest.approx(cost, rel=1e-3)
        assert work.delay_cost.sel(unit=unit) == pytest.approx(delayed - cost, abs=1e-3 * cost)
        assert work.evident_probability.sel(unit=unit) == pytest.approx(start[0], abs=1e-9)
    assert work.next_work.to_series().to_dict() == {
        "fresh": "look",
        "stale": "look",
        "tired": "replace",
        "down": "replace",
    }
    assert work.due.to_series().to_dict() == {"fresh": 1, "stale": 0, "tired": 0, "down": 0}
    assert "do look on 1 unit and replace on 2 units now" in (out / "report.html").read_text()
    listed = pd.read_csv(out / "tables" / "main-work-list.csv")
    assert listed["unit"].tolist()[-1] == "fresh"


@pytest.mark.parametrize(("step", "horizon"), [(0.5, 3), (2, 4), (0.75, 3.75)])
def test_the_spend_by_year_adds_up_to_the_cost_when_there_is_no_discount(out, step, horizon):
    content = seals(step=step, horizon=horizon, delay=step)
    work = preposterior.run(content, out, progress=False, report=False)["main"].dataset
    assert work.sizes["year"] == np.ceil(horizon)
    assert work.spend.sum() == pytest.approx(work.unit_cost.sum().item(), rel=1e-9)
    assert work.fleet_cost == pytest.approx(work.unit_cost.sum().item(), rel=1e-9)
    if step == 2:
        assert work.spend_part.sel(expense="work", year=[2, 4]).values.tolist() == [0, 0]


def test_an_endless_work_list_costs_a_new_unit_as_the_strategy_does(out):
    content = seals(discount=0.1, at=2026, beliefs=256)
    del content["stages"]["main"]["horizon"]
    work = preposterior.run(content, out, progress=False, report=False)["main"].dataset
    optimal = work.cost.sel(strategy="optimal").item()
    assert work.unit_cost.sel(unit="fresh") == pytest.approx(optimal, rel=2e-3)
    assert work.unit_cost.sel(unit="down") == pytest.approx(optimal + 22, rel=2e-3)
    idle = 30 * (1 - 1.1**-2) / np.log(1.1)
    assert work.delay_cost.sel(unit="down") == pytest.approx(idle - (1 - 1.1**-2) * (optimal + 22), rel=5e-3)
    assert work.sizes["year"] == 8


def pipes(**keys):
    pipe = {
        "states": ["4", "3", "2", "1"],
        "prior": {"low": 0.01, "high": 0.2},
        "state_cost": {"4": 900},
        "actions": {"reline": {"cost": 3000, "to": "1"}},
        "inspections": {"survey": {"cost": 60, "reads": "fit"}},
    }
    fit = {
        "analysis": "deterioration",
        "component": "pipe",
        "data": str(SEWERS),
        "columns": {"unit": "pipe", "start": "laid"},
        "start": "1",
        "misreads": "neighbours",
        "covariates": ["material", "diameter"],
        "effects": "shared",
        "work": {"relined": "1"},
        "samples": 1200,
    }
    main = {"analysis": "decision", "fit": "fit", "step": 5, "horizon": 40, "discount": 0.03, "beliefs": 64} | keys
    return {"time_unit": "years", "components": {"pipe": pipe}, "stages": {"fit": fit, "main": main}}


def test_units_with_covariates_get_their_own_rates_and_the_fits_misreads(tmp_path):
    results = preposterior.run(pipes(), tmp_path, progress=False)
    fit = results["fit"].dataset
    work = results["main"].dataset
    table = pd.read_csv(SEWERS).set_index("pipe")
    assert work.sizes["rate_group"] == 15
    assert work.group_spread.max() == pytest.approx(1)
    for unit in ["S001", "S002", "S100"]:
        log_factor = fit.effect.sel(covariate="diameter") * (
            table.diameter[unit] - fit.covariate_centre.sel(covariate="diameter")
        )
        if table.material[unit] != "clay":
            log_factor = log_factor + fit.effect.sel(covariate=f"material={table.material[unit]}")
        expected = (fit.rate * np.exp(log_factor)).mean(["chain", "draw"]).sel(move="1>0")
        found = work.group_rate.sel(rate_group=work.unit_group.sel(unit=unit), move="3>4")
        assert found == pytest.approx(expected.item(), rel=1e-9)

    content = pipes(rate_groups=1)
    misreads = fit.misread_mean.to_series()
    names = content["components"]["pipe"]["states"]
    written = {">".join(names[int(state)] for state in pair.split(">")): chance for pair, chance in misreads.items()}
    content["components"]["pipe"]["inspections"]["survey"]["reads"] = written
    coarse = preposterior.run(content, tmp_path, progress=False, report=False)["main"].dataset
    np.testing.assert_allclose(coarse.cost, work.cost, rtol=1e-9)
    own_rates = coarse.unit_cost.sel(unit=work.unit) / work.unit_cost
    assert own_rates.min() > 0.97
    assert "suit them better, set rate_groups = 4." in " ".join(coarse.attrs["warnings"])
    assert coarse.group_size.item() == work.group_size.sum() == 400


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"delay": 1.5}, "stages.main.delay has the value 1.5"),
        ({"delay": 5}, "stages.main.delay is 5, which is past the horizon"),
        ({"at": "soon"}, "stages.main.at is 'soon'"),
        ({"fit": "now"}, "stages.main.fit is 'now', whose analysis is forecast"),
    ],
)
def test_bad_input_is_refused_by_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        Study(seals(**keys))


def test_the_keys_of_a_work_list_are_not_used_without_a_fit():
    content = seals(priors="fit")
    del content["stages"]["main"]["fit"]
    assert "stages.main.delay is not used" in " ".join(Study(content)._warnings)


def test_rates_from_another_fit_than_the_lists_get_a_warning(out):
    content = seals(priors="other")
    content["stages"]["other"] = content["stages"]["fit"] | {"data": VISITS[:4]}
    results = preposterior.run(content, out, progress=False, report=False)
    assert "take their rates from other, but the work list takes each unit's own from fit" in str(
        results["main"].attrs["warnings"]
    )


def test_a_spend_that_covers_part_of_a_year_says_so(tmp_path):
    preposterior.run(seals(step=0.25, outlook=0.5), tmp_path, progress=False)
    report = (tmp_path / "report.html").read_text()
    assert "within 0.5 years, failures included" in report
    assert "The last year is counted only up to the outlook" in report


def test_the_spend_is_by_step_where_the_unit_of_time_is_far_shorter(tmp_path):
    content = seals(step=5000, horizon=20_000, delay=5000) | {"time_unit": "km"}
    content["components"]["seal"]["moves"] = {move: {"shape": 2, "rate": 30_000} for move in SEAL["moves"]}
    content["stages"]["fit"]["data"] = VISITS.assign(time=[0, 5000, 0, 9000, 0, 7000, 0, 8000])
    del content["stages"]["now"]
    launch = Launch(Study(content), tmp_path, None, (), force=False)
    launch.run(choose_pool(), progress=False)
    assert launch.summaries["main"].samples_computed == 256
    work = preposterior.open_results(tmp_path)["main"].to_dataset()
    assert work.sizes["year"] == 4
    assert float(work.spend.sum()) == pytest.approx(float(work.fleet_cost), rel=1e-6)
    assert "in the first step, failures included" in " ".join(section(work).findings)
