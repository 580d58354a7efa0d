"""Both methods against the exact values of the paper's cases, and against its limits."""

import numpy as np
import pytest

import preposterior
from studies import assert_near, component, compute, reference, study

METHODS = ["monte-carlo", "plain"]


@pytest.mark.parametrize("method", METHODS)
def test_the_papers_cases(method, tmp_path):
    content, rows = reference("paper")
    for stage in content["stages"].values():
        stage["method"] = method
    if method == "plain":
        content["stages"]["random"] |= {"draws": 2000, "samples": 2000}
    results = preposterior.run(content, tmp_path, report=False)
    for stage, variable, at, value in rows:
        assert_near(results[stage].dataset, variable, value, **at)
        assert results[stage][f"{variable}_se"].sel(at) < 0.02 * (1 if variable in ("probability", "cdf") else value)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shape", "rate"), [(1.0, 5.0), (0.6, 1e6), (100.0, 40.0)])
def test_the_start_and_both_large_time_limits(method, shape, rate):
    late = 1e15 * rate
    results = compute(study({"unit": component(4, shape, rate)}, analysis="inspection", time=[0, late], method=method))
    prior = shape / rate**2
    assert_near(results, "loss", prior, time=0)
    assert_near(results, "loss", prior, time=late, observation="state")
    assert_near(results, "loss", prior * (shape + 1) / (shape + 2), time=late, observation="monitored")
    np.testing.assert_array_equal(results.probability.squeeze(), [[0, 0, 0, 1], [1, 0, 0, 0]])


def test_the_tuned_loss_at_the_start_is_exactly_the_prior():
    results = compute(study(analysis="inspection", time=0))
    assert (results.value == 0).all()
    assert (results.loss_se == 0).all()
    assert results.variance.sel(state=[0, 1, 2]).isnull().all()


def test_the_best_time_is_where_the_loss_is_least():
    results = compute(study(analysis="inspection", time={"start": 0, "stop": 30, "step": 0.25}))
    np.testing.assert_array_equal(results.best_time, results.loss.idxmin("time"))
    # The top rate's value is (α/β)² p (1 − r)² / (1 − p), with r = β / (β + t) and p = r^α: greatest at t = β for α = 1
    # if the lower states are not told apart, and a little later since they are.
    assert 5 <= results.best_time.sel(observation="state", transition=3) <= 5.5
