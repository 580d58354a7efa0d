import numpy as np
import pytest
from scipy import stats

from preposterior.study.distributions import read_distribution, read_prior


@pytest.mark.parametrize("shape", [0.3, 1.0, 100.0])
@pytest.mark.parametrize("rate", [5.0, 1e7])
def test_the_three_forms_of_a_prior_agree(shape, rate):
    gamma = stats.gamma(shape, scale=1 / rate)
    for table in ({"mean": gamma.mean(), "sd": gamma.std()}, {"low": gamma.ppf(0.05), "high": gamma.ppf(0.95)}):
        found = read_prior({key: float(value) for key, value in table.items()})
        assert (found.shape, found.rate) == pytest.approx((shape, rate), rel=1e-9)


@pytest.mark.parametrize(
    ("table", "peer"),
    [
        ({"distribution": "exponential", "mean": 3}, stats.expon(scale=3)),
        ({"distribution": "gamma", "shape": 4, "rate": 0.4}, stats.gamma(4, scale=2.5)),
        ({"distribution": "weibull", "shape": 1.7, "scale": 6}, stats.weibull_min(1.7, scale=6)),
        ({"distribution": "lognormal", "mu": -1, "sigma": 0.5}, stats.lognorm(0.5, scale=np.exp(-1))),
        ({"distribution": "uniform", "low": 2, "high": 5}, stats.uniform(2, 3)),
        ({"distribution": "fixed", "value": 2}, stats.randint(2, 3)),
    ],
)
def test_distributions_are_scipys(table, peer):
    found, p = read_distribution(table), np.array([0.001, 0.3, 0.9])
    np.testing.assert_allclose(found.quantile(p), peer.ppf(p), rtol=1e-10)
    with np.errstate(all="ignore"):
        assert found.moments() == pytest.approx((peer.mean(), peer.var()))
