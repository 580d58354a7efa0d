"""Over many seeds, the real error is about one standard error."""

import numpy as np
import pytest
from scipy import stats

import oracle
from studies import compute, study

SEEDS = 60
# Priors lowest transition first, and a time by which each state is likely enough.
CASES = {
    "paper": (((1.0, 5.0),) * 3, 7.0),
    "per-hour": (((2.0, 2e6), (3.0, 1e6)), 9e5),
    "vague": (((0.3, 2.0),) * 2, 11.0),
    "sharp": (((100.0, 400.0), (100.0, 300.0)), 5.0),
    "binary": (((1.0, 1.0),), 1.0),
}
both_methods = pytest.mark.parametrize("method", ["monte-carlo", "plain"])


def unit(priors):
    return {"states": len(priors) + 1, "prior": [{"shape": shape, "rate": rate} for shape, rate in priors]}


def assert_honest(make, expected):
    """With 60 seeds and 31 degrees of freedom, each value's RMS score is 1.03 ± 0.1 and its mean score 0 ± 0.13."""
    runs = [make(seed) for seed in range(SEEDS)]
    for variable, truth in expected.items():
        shape = np.shape(truth)
        own = tuple(map(slice, shape))
        errors = np.array([run[variable].values[0][own] - truth for run in runs])
        claimed = np.array([run[f"{variable}_se"].values[0][own] for run in runs])
        simulated = (claimed > 1e-12 * np.abs(truth)).all(axis=0)
        assert np.all(np.abs(errors[:, ~simulated]) <= 1e-7 * np.abs(truth[~simulated])), variable
        scores = errors[:, simulated] / claimed[:, simulated]
        spread = np.sqrt((scores**2).mean(axis=0))
        assert spread.min() > 0.65, (variable, spread)
        assert spread.max() < 1.45, (variable, spread)
        assert np.abs(scores.mean(axis=0)).max() < 0.55, (variable, scores.mean(axis=0))


@both_methods
@pytest.mark.parametrize("case", CASES)
def test_inspection(case, method):
    priors, time = CASES[case]
    settings = {"analysis": "inspection", "time": time, "method": method, "samples": 2**15}
    expected = oracle.inspection(priors, time)
    del expected["mean"]
    assert_honest(lambda seed: compute(study({"unit": unit(priors)}, seed=seed, **settings)), expected)


@both_methods
@pytest.mark.parametrize("case", ["per-hour", "vague", "sharp"])
def test_posterior(case, method):
    """With two transitions, the posterior of the top one in the top state is Gamma(α, β + t)."""
    priors, time = CASES[case]
    gamma = stats.gamma(priors[1][0], scale=1 / (priors[1][1] + time))
    settings = {"time": time, "rate": gamma.ppf([0.2, 0.7]), "method": method, "samples": 2**15}

    def make(seed):
        results = compute(study({"unit": unit(priors)}, seed=seed, analysis="posterior", **settings))
        return results.assign({name: results[name].sel(state=2, transition=2) for name in ("cdf", "cdf_se")})

    assert_honest(make, {"mean": oracle.inspection(priors, time)["mean"], "cdf": np.array([0.2, 0.7])})


@both_methods
@pytest.mark.parametrize("case", ["per-hour", "vague", "sharp"])
def test_critical_level_with_components_of_unequal_size(case, method):
    priors, time = CASES[case]
    other = (2.0, 2 * time)
    components = {"a": unit(priors), "b": unit([other])}
    settings = {"analysis": "critical-level", "level": 0, "method": method, "samples": 2**15}
    expected = oracle.in_series(priors, other)
    del expected["mean"]
    assert_honest(lambda seed: compute(study(components, "min(a, b)", seed=seed, **settings)), expected)


@pytest.mark.parametrize(("method", "draws", "samples"), [("monte-carlo", 2048, 1024), ("plain", 8192, 5)])
@pytest.mark.parametrize("case", ["per-hour", "vague", "sharp"])
def test_random_inspection_even_with_a_short_inner_loop(case, method, draws, samples):
    priors, time = CASES[case]
    settings = {"time": {"distribution": "exponential", "mean": time}, "draws": draws, "samples": samples}
    expected = {
        name: oracle.averaged(lambda t, name=name: oracle.inspection(priors, t)[name], stats.expon(scale=time).ppf)
        for name in ("loss", "probability")
    }
    content = {"analysis": "random-inspection", "method": method, **settings}
    assert_honest(lambda seed: compute(study({"unit": unit(priors)}, seed=seed, **content)), expected)


@pytest.mark.parametrize("time", [0.002, 0.05, 1e5])
def test_outcomes_too_rare_to_be_seen_still_count_in_the_error(time):
    priors = CASES["paper"][0]
    expected = oracle.inspection(priors, time)
    for seed in range(20):
        results = compute(study(seed=seed, analysis="inspection", time=time, samples=2**14))
        for name in ("loss", "probability"):
            assert (np.abs(results[name][0] - expected[name]) <= 5 * results[f"{name}_se"][0]).all()


@both_methods
@pytest.mark.parametrize(("priors", "time"), [(((1.0, 2.0), (4.0, 20.0)), 300), (((0.3, 1.0),) * 2, 1e5)])
def test_moments_that_rest_on_a_few_short_stays(priors, time, method):
    stage = {"analysis": "posterior", "time": time, "rate": [1e-9, 0.1], "samples": 2**17}
    exact = compute(study({"unit": unit(priors)}, method="exact", **stage))
    for seed in range(8):
        found = compute(study({"unit": unit(priors)}, seed=seed, method=method, **stage))
        for name in ("mean", "variance", "cdf"):
            assert not (
                abs(found[name] - exact[name]) > 5 * found[f"{name}_se"] + 1e-7 * exact[name] + 1e-9 * (name == "cdf")
            ).any(), name


def test_a_plan_counts_a_transition_too_rare_to_be_seen():
    parts = {"pump": unit([(11.0, 1.1e5)] * 2) | {"cost": 2}, "pipe": unit([(1.0, 1e7)] * 2) | {"cost": 1}}
    stage = {"analysis": "plan", "level": 0, "budget": 2, "samples": 2**16}
    exact = compute(study(parts, "min(pump, pipe)", method="exact", **stage))
    for seed in range(6):
        found = compute(study(parts, "min(pump, pipe)", seed, **stage))
        for name in ("loss", "remaining", "removed"):
            assert not (abs(found[name] - exact[name]) > 5 * found[f"{name}_se"] + 1e-12 * exact[name]).any(), name


def test_a_precision_is_not_met_by_seeing_nothing():
    sojourn = [{"distribution": "exponential", "mean": mean} for mean in (8, 1e6)]
    parts = {name: {"states": 2, "sojourn": sojourn} for name in "abc"}
    results = compute(study(parts, "max(a, b, c)", analysis="importance", precision=0.01, max_samples=2**16))
    assert results.samples == 2**16
    assert "was not reached" in results.attrs["warnings"][0]
