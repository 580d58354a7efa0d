import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import preposterior
from fleets import fitting
from preposterior.analyses.fleet.imputation.gaussian_process import HierarchicalProcess
from preposterior.model.priors import Prior
from studies import compute, public_data


def covariance(point, unit, group, age):
    """Of all the cells at once, as equations 1 to 6 have it."""
    v, lengths = np.exp(point[:-2]), np.exp(point[-2:])
    same = [each[:, None] == each for each in (age, group, unit)]
    smooth = [np.exp(-((age[:, None] - age) ** 2) / 2 / length**2) for length in lengths]
    effects = sum(own * each for own, each in zip(v, same, strict=False))
    return 1 + effects + v[3] * same[1] * smooth[0] + v[4] * same[2] * smooth[1] + np.diag(v[5:][group])


def simulated(units, ages, point, seed):
    generator, (unit, age) = np.random.default_rng(seed), np.indices((units, ages)).reshape(2, -1)
    whole = covariance(point, unit, unit % 2, age)
    values = np.linalg.cholesky(whole) @ generator.normal(size=len(unit))
    return unit, age, whole, values, generator.random(len(unit)) < 0.4


POINT = np.log([0.1, 0.3, 0.2, 0.5, 0.4, 0.05, 0.2, 3, 5])


def test_the_process_against_one_dense_normal():
    _, _, whole, values, seen = simulated(6, 7, POINT, 0)
    process = HierarchicalProcess(
        np.where(seen, values, np.nan).reshape(6, 7), np.arange(7.0), np.arange(6) % 2, (Prior(4, 1),) * 2
    )
    known = np.ix_(seen, seen)
    np.testing.assert_allclose(
        process._posterior(POINT).log_likelihood - seen.sum() * np.log(2 * np.pi) / 2,
        multivariate_normal(cov=whole[known]).logpdf(values[seen]),
        rtol=1e-6,
    )
    gain = np.linalg.solve(whole[known], whole[np.ix_(seen, ~seen)]).T
    mean, variance = (each.ravel()[~seen] for each in process.predict(POINT))
    np.testing.assert_allclose(mean, gain @ values[seen], atol=1e-6)
    np.testing.assert_allclose(
        variance, np.diag(whole[np.ix_(~seen, ~seen)] - gain @ whole[np.ix_(seen, ~seen)]), atol=1e-6
    )
    differences = [(process.density(POINT + h)[0] - process.density(POINT - h)[0]) / 2e-5 for h in 1e-5 * np.eye(9)]
    np.testing.assert_allclose(process.density(POINT)[1], differences, atol=1e-5)


def test_intervals_cover_what_was_hidden_and_a_fit_reads_the_states(tmp_path):
    unit, age, _, values, seen = simulated(50, 20, POINT, 1)
    values = 1000 + 30 * values
    data = pd.DataFrame({"unit": unit, "group": unit % 2, "time": age + 1, "value": values})[seen]
    stages = {"filled": {"analysis": "impute", "data": data}, "fit": fitting({"stage": "filled"}, samples=200)}
    stages["marginal"] = stages["fit"] | {"likelihood": "marginal"}
    results = preposterior.run({"stages": stages}, tmp_path)
    found = {name: results["filled"][name].values.ravel() for name in ("value", "value_low", "value_high", "state")}
    np.testing.assert_array_equal(found["value"][seen], values[seen])
    assert 0.85 < ((found["value_low"] < values) & (values < found["value_high"]))[~seen].mean() < 0.95
    assert np.ptp(np.bincount(found["state"].astype(int))[1:]) <= 1
    # The panel likelihood has only the observed cells, and the marginal one has them all.
    cuts = results["filled"].cuts.values.tolist()
    direct = compute({"stages": {"main": fitting(data, cuts=cuts, samples=200)}})
    assert results["fit"].deviance == pytest.approx(float(direct.deviance))
    assert not any("imputed" in warning for warning in results["fit"].attrs["warnings"])
    np.testing.assert_allclose(
        results["marginal"].observed_share.sel(state=1), (results["filled"].state == 1).mean("unit")
    )
    assert "are imputed but count as observed" in results["marginal"].attrs["warnings"][0]


def test_the_ships_the_papers_way():
    columns = {"unit": "ship", "group": "engine", "time": "age", "value": "failures"}
    stage = {"analysis": "impute", "data": public_data("ships.csv"), "columns": columns, "overwrite": True}
    theirs = pd.read_csv(public_data("ships-imputed.csv")).pivot(index="ship", columns="age", values="failures")
    assert np.corrcoef(compute({"stages": {"main": stage}}).value.values.ravel(), theirs.values.ravel())[0, 1] >= 0.99


def test_units_and_ages_with_only_blank_rows_are_imputed_too():
    rows = [(u, t, np.nan if u == 3 or t == 4 else t + u % 2) for u in range(8) for t in range(1, 7)]
    results = compute(
        {"stages": {"main": {"analysis": "impute", "data": pd.DataFrame(rows, columns=["unit", "time", "value"])}}}
    )
    assert results.value.shape == (8, 6)
    assert (results.value_low.sel(unit=3) < np.arange(2, 8)).all()
    assert (results.value_high.sel(unit=3) > np.arange(1, 7)).all()
    assert results.observed.sel(time=4).isnull().all()


def test_ties_that_unbalance_the_states_get_a_warning():
    rows = [(u, t, max(t - 4, 0) * (1 + u % 2)) for u in range(8) for t in range(1, 7)]
    stage = {"analysis": "impute", "data": pd.DataFrame(rows, columns=["unit", "time", "value"])}
    assert "Many values are equal" in compute({"stages": {"main": stage}}).attrs["warnings"][0]
    assert not compute({"stages": {"main": stage | {"cuts": [0.5, 1.5]}}}).attrs["warnings"]
