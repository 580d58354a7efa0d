"""What a campaign is worth in money."""

import copy

import numpy as np
import pytest
from scipy import stats

import preposterior
from preposterior import InputError, Study
from studies import assert_near, compute, reference


def money_study(**keys):
    content = copy.deepcopy(reference("campaign-money")[0])
    trial = content["stages"]["trial"] | keys
    content["stages"]["trial"] = {key: value for key, value in trial.items() if value is not None}
    return content


def test_the_reference_worth():
    results = compute(money_study(samples=4096), "trial")
    for stage, variable, at, value in reference("campaign-money")[1]:
        if stage == "trial":
            assert_near(results, variable, value, **at)
    assert (
        results.worth.sel(observation="monitored") > results.worth.sel(observation="state") - 3 * results.worth_se.max()
    ).all()
    assert results.net_worth.sel(observation="monitored").isnull().all()
    assert results.remaining.notnull().all()


def jumping(**keys):
    """A unit whose one move is no step down. Mending its failure pays only if the rate of that move is low."""
    table = {
        "states": ["failed", "idle", "new"],
        "moves": {"new>failed": {"shape": 2, "rate": 2}},
        "evident": ["failed"],
        "state_cost": {"failed": 10},
        "actions": {"replace": {"cost": 7, "to": "new"}},
    }
    trial = {"analysis": "campaign", "decision": "upkeep", "fleet_size": 10, "units": 3, "inspections": 1, "horizon": 1}
    upkeep = {"analysis": "decision", "step": 1, "horizon": 2, "interval": 2}
    return {"components": {"unit": table}, "stages": {"upkeep": upkeep, "trial": trial | keys}}


def test_the_worth_of_a_unit_with_any_moves_matches_quadrature():
    results = compute(jumping(samples=8192), "trial").isel(component=0)
    rates = stats.gamma(2, scale=0.5).ppf((np.arange(20_000) + 0.5) / 20_000)
    failing = -np.expm1(-rates)
    # A unit that has failed by time 1 can be replaced, and then works for a part of the last step.
    saving = failing * (10 * failing / rates - 7)
    before = max(saving.mean(), 0)
    inspected = sum(max((stats.binom.pmf(failures, 3, failing) * saving).mean(), 0) for failures in range(4))
    assert_near(results, "worth", 10 * (inspected - before), observation="state")
    assert_near(results, "perfect_worth", 10 * (np.maximum(saving, 0).mean() - before))
    assert "remaining" not in results


def test_the_report_names_the_best_campaign_or_says_that_none_pays(run, command, tmp_path):
    content = jumping(fleet_size=1000, units=[3, 30], inspection_cost="$price", samples=2048)
    content["stages"]["trial"]["sweep"] = {"price": [0.1, 1000], "step": [1, 0.5]}
    content["stages"]["upkeep"]["step"] = "$step"
    content["parameters"] = {"price": 1, "step": 1}
    assert not Study(content)._warnings
    results = preposterior.run(content, tmp_path / "out", progress=False)["trial"]
    assert results.worth.sel(step=0.5).sum() != results.worth.sel(step=1).sum()
    page = (tmp_path / "out" / "report.html").read_text()
    assert "step = 1: For unit, inspect 30 new units once" in page
    assert "No campaign pays for unit, in a fleet of 1,000 units" in page
    content["stages"]["trial"]["fleet_size"] = 5
    assert run(content)["trial"]["cells_computed"] == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fleet_size": None}, "stages.trial.fleet_size is missing"),
        ({"decision": "trial"}, "read each other in a circle"),
        ({"priors": "upkeep"}, "stages.trial.priors cannot be given with decision"),
    ],
)
def test_bad_input_is_refused_by_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        Study(money_study(**keys))


def test_known_rates_leave_nothing_to_learn():
    content = jumping()
    content["components"]["unit"]["moves"] = {"new>failed": 1}
    with pytest.raises(InputError, match="whose rates are all known"):
        Study(content)
