"""The exact method against independent quadrature, and all three methods against each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats
from scipy.integrate import quad

import oracle
import preposterior
from studies import assert_agree, assert_near, check_reference, compute, reference, study
from systems import monotone_systems

OBSERVATIONS = ["state", "all-states", "all-states-and-time", "monitored"]
PRIORS = [
    ((0.3, 2e6), (100.0, 3e8), (2.0, 1e6)),
    ((100.0, 0.4), (100.0, 0.1)),
    ((0.3, 1.0), (0.3, 50.0)),
]


def unit(priors):
    return {"states": len(priors) + 1, "prior": [{"shape": shape, "rate": rate} for shape, rate in priors]}


def test_the_papers_cases(tmp_path):
    content, rows = reference("paper")
    for stage in content["stages"].values():
        stage["method"] = "exact"
    results = preposterior.run(content, tmp_path, report=False)
    for stage, variable, at, value in rows:
        assert_near(results[stage].dataset, variable, value, **at)
    assert not any(name.endswith("_se") for stage in results.values() for name in stage.data_vars)


@pytest.mark.parametrize("method", ["monte-carlo", "plain"])
def test_keeping_the_time(method, tmp_path):
    check_reference("time-kept", tmp_path, method=method)


@pytest.mark.parametrize("priors", PRIORS)
def test_fixed_times(priors):
    times = [factor * priors[-1][1] / priors[-1][0] for factor in (1e-3, 0.5, 4)]
    content = study({"unit": unit(priors)}, analysis="inspection", time=[0, *times], method="exact")
    results = compute(content)
    means = compute(study({"unit": unit(priors)}, analysis="posterior", time=times, method="exact"))["mean"]
    assert (results.value.sel(time=0) == 0).all()
    for time in times:
        truth = oracle.inspection(priors, time)
        for name in ("loss", "probability", "variance"):
            np.testing.assert_allclose(results[name].sel(time=time).squeeze(), truth[name], rtol=1e-7)
        np.testing.assert_allclose(means.sel(time=time).squeeze(), truth["mean"], rtol=1e-7)


@pytest.mark.parametrize(
    ("priors", "time"), [(((100, 10), (80, 100)), 40), (((0.3, 1), (2, 5)), 1e12), (PRIORS[2], 1e-9)]
)
def test_far_tails_keep_their_relative_precision(priors, time):
    def in_state_one(low, high):
        def integrand(z):
            first, second = time / (1 + np.exp([-z, z]))
            logs = stats.lomax.logpdf(first, high[0], scale=high[1]) + stats.lomax.logsf(second, low[0], scale=low[1])
            return np.exp(logs) * first * second / time

        return sum(quad(integrand, z, z + 5, epsabs=0, epsrel=1e-11)[0] for z in range(-60, 60, 5))

    (a, b), high = priors
    found = compute(study({"unit": unit(priors)}, analysis="posterior", time=time, method="exact")).sel(state=1)
    assert found.probability.item() == pytest.approx(in_state_one(*priors), rel=1e-7, abs=0)
    mean = a / b * in_state_one((a + 1, b), high) / in_state_one(*priors)
    assert found["mean"].sel(transition=1).item() == pytest.approx(mean, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("time", "law"),
    [
        ({"distribution": "weibull", "shape": 0.7, "scale": 20}, stats.weibull_min(0.7, scale=20)),
        ({"distribution": "lognormal", "mu": 1, "sigma": 1.5}, stats.lognorm(1.5, scale=np.e)),
        ({"distribution": "uniform", "low": 0, "high": 90}, stats.uniform(0, 90)),
    ],
)
def test_random_times(time, law):
    results = compute(study({"unit": unit(PRIORS[2])}, analysis="random-inspection", time=time, method="exact"))
    expected = oracle.averaged(lambda t: oracle.inspection(PRIORS[2], t)["loss"], law.ppf, nodes=96)
    np.testing.assert_allclose(results.loss.squeeze(), expected, rtol=1e-7)


def test_a_time_or_a_level_does_not_depend_on_the_rest_of_its_grid():
    parts = {"a": unit(PRIORS[2]), "b": unit(PRIORS[2][::-1])}
    for analysis, axis, grid in (("inspection", "time", [1, 2, 1e9]), ("critical-level", "level", [1, 0, 3])):
        alone, among = (
            compute(study(parts, "a + b", analysis=analysis, method="exact", **{axis: each})) for each in (1, grid)
        )
        np.testing.assert_allclose(alone.loss, among.loss.sel({axis: 1}), rtol=1e-13)


@settings(max_examples=15)
@given(monotone_systems())
def test_the_methods_agree_and_more_is_never_worse(system):
    components, structure, level = system
    stage = {"analysis": "critical-level", "level": level, "observations": OBSERVATIONS, "samples": 2**16}
    exact = compute(study(components, structure, method="exact", **stage))
    np.testing.assert_allclose(exact.probability.sum("state"), 1, rtol=1e-9)
    share = exact.loss / exact.prior_loss
    assert not (share > 1 + 1e-9).any()
    assert not (share.diff("observation") > 1e-9).any()
    weighted = (exact.variance * exact.probability).sum("state")
    assert not (abs(weighted - exact.loss) > 1e-8 * exact.loss).any()
    for method in ("monte-carlo", "plain"):
        assert_agree(compute(study(components, structure, method=method, **stage)), exact, ["loss", "probability"])


@settings(max_examples=6)
@given(monotone_systems())
def test_posteriors_at_a_level_agree(system):
    components, structure, level = system
    prior = components["a"]["prior"][0]
    stage = {"analysis": "posterior", "level": level, "rate": [f * prior["shape"] / prior["rate"] for f in (0, 0.9, 2)]}
    exact, simulated = (compute(study(components, structure, method=m, **stage)) for m in ("exact", "monte-carlo"))
    assert_agree(simulated, exact, ["mean", "variance", "cdf"])


def test_many_sparse_bins_leave_no_bias_beyond_the_error():
    parts = {name: unit([(2, 3), (1, 2)]) for name in "abcdef"}
    stage = {"analysis": "critical-level", "level": 7, "observations": ["all-states"], "samples": 2**15}
    exact = compute(study(parts, "+".join(parts), method="exact", **stage)).loss
    runs = [compute(study(parts, "+".join(parts), seed, **stage)) for seed in range(12)]
    scores = np.array([(each.loss - exact) / each.loss_se for each in runs])
    assert abs(scores.mean()) < 0.4
    assert 0.7 < scores.std() < 1.3
