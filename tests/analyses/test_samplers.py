"""The samplers against closed forms and quadrature, and their diagnostics against ArviZ."""

import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from scipy.linalg import expm
from scipy.signal import lfilter
from scipy.special import expit, log_expit

from fleets import fitting, generator_of, yearly
from preposterior import Study
from preposterior.analyses.fleet.likelihood.panel import Panel
from preposterior.estimation.mcmc import hamiltonian, independence, laplace, samplers, summaries
from preposterior.estimation.mcmc.scales import Scales, powers_for
from preposterior_kernels.fleet.hamiltonian import follow_trajectories
from preposterior_kernels.fleet.posterior import log_densities
from studies import write


def panel_of(stage):
    return Panel(Study({"stages": {"main": stage}})._stages["main"].cells[0].jobs[0].fleet)


def unchanged(size):
    return Scales(np.zeros(size), np.zeros(size, bool))


def autoregression(correlation, shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=(shape[0], shape[1] + 200, *shape[2:]))
    return lfilter([1], [1, -correlation], noise, axis=1)[:, 200:]


def assert_mean(draws, expected):
    estimate = summaries.mean(np.asarray(draws, float)[None])
    np.testing.assert_array_less(abs(estimate.value - expected), 4 * estimate.error)


@pytest.mark.parametrize("length", [4, 5, 10, 51, 1000])
@pytest.mark.parametrize("correlation", [-0.6, 0, 0.95])
def test_the_diagnostics_equal_those_of_arviz(correlation, length):
    draws = np.exp(autoregression(correlation, (4, length, 6)) / 3)
    # An independence sampler repeats its draws, and one chain may sit apart from the others.
    draws[:, 1::2, 4] = draws[:, :-1:2, 4]
    draws[0, :, 5] += 1
    found = summaries.parameter("x", ("quantity",), draws)
    by_quantity = np.moveaxis(draws, -1, 0)
    sizes = [array_stats.ess(by_quantity), array_stats.ess(by_quantity, method="tail", prob=(0.05, 0.95))]
    np.testing.assert_allclose(found["x_ess"][1].value, np.minimum(*sizes))
    np.testing.assert_allclose(found["x_mean"][1].error, array_stats.mcse(by_quantity, method="mean"))
    np.testing.assert_allclose(found["x_high"][1].error, array_stats.mcse(by_quantity, method="quantile", prob=0.95))
    # The two draws beside the median are equally far from it, so rounding decides whether they tie.
    rescaled = by_quantity / np.ptp(by_quantity, axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(found["x_rhat"][1].value, array_stats.rhat(rescaled))


@pytest.mark.parametrize("correlation", [-0.7, 0, 0.7])
def test_the_error_of_a_standard_deviation_is_its_spread_over_runs(correlation):
    _, estimate = summaries.described("x", ("run",), autoregression(correlation, (4, 500, 1000)))["x_sd"]
    # The spread of 1,000 runs has a standard error of 2.2%.
    assert estimate.error.mean() == pytest.approx(estimate.value.std(), rel=0.09)


@pytest.mark.parametrize("is_rescaled", [False, True])
def test_the_independence_sampler_is_exact_for_gammas_and_a_beta(is_rescaled):
    shapes = np.array([0.6, 1.5, 30.0])

    def densities(points):
        logs = points[..., :3]
        logit = points[..., 3]
        return (shapes * logs - np.exp(logs)).sum(axis=-1) + 6 * log_expit(logit) + log_expit(-logit)

    def density(point):
        return densities(point), np.array([*(shapes - np.exp(point[:3])), 6 - 7 * expit(point[3])])

    scales = Scales(np.array([*powers_for(shapes), 0]), np.arange(4) == 3) if is_rescaled else unchanged(4)
    chain = samplers.sample(density, densities, np.zeros(4), scales, 20_000, np.random.default_rng(0))
    assert chain.sampler == "independence"
    probabilities = np.column_stack(
        [stats.gamma.cdf(np.exp(chain.draws[:, :3]), shapes), stats.beta.cdf(expit(chain.draws[:, 3]), 6, 1)]
    )
    for level in (0.02, 0.5, 0.98):
        assert_mean(probabilities < level, level)


def test_a_funnel_is_left_to_nuts():
    def densities(points):
        log_scale = points[..., 0]
        return -(log_scale**2) / 8 - 9 * log_scale - (points[..., 1:] ** 2).sum(axis=-1) / 2 * np.exp(-2 * log_scale)

    def density(point):
        precision = np.exp(-2 * point[0])
        slope = -point[0] / 4 - 9 + (point[1:] ** 2).sum() * precision
        return densities(point), np.array([slope, *(-point[1:] * precision)])

    chain = samplers.sample(density, densities, np.ones(10), unchanged(10), 100, np.random.default_rng(0))
    assert chain.sampler == "nuts"


def test_a_chain_that_finds_a_second_mode_starts_there():
    def density(point):
        return -((point[0] ** 2 - 9) ** 2), -4 * point * (point**2 - 9)

    starts = [laplace.find_start(density, np.array([0.1]), np.random.default_rng(seed)) for seed in range(20)]
    assert {(round(start.normal.centre[0]), start.is_only_mode) for start in starts} == {(3, True), (-3, False)}


@pytest.mark.parametrize("sampler", ["independence", "hamiltonian"])
def test_a_sampler_agrees_with_quadrature_on_rates_whose_sum_is_well_known(sampler):
    findings = [1] * 20 + [2] * 3 + [3] * 17
    rows = [(unit, time, state) for unit, found in enumerate(findings) for time, state in ((0, 1), (1, found))]
    panel = panel_of(fitting(pd.DataFrame(rows, columns=["unit", "time", "state"]), maintenance=None))

    nodes, node_weights = np.polynomial.legendre.leggauss(70)
    grids = [(nodes + 1) * end / 2 for end in (2, 2, 20)]
    wear, shock, failure = np.meshgrid(*grids, indexing="ij")
    still_new = np.exp(-wear - shock)
    worn = wear * (still_new - np.exp(-failure)) / (failure - wear - shock)
    weights = still_new**20 * worn**3 * (1 - still_new - worn) ** 17 * np.exp(-wear - shock - failure)
    weights *= np.einsum("i,j,k->ijk", node_weights, node_weights, node_weights)
    rates = np.stack([wear, shock, failure], axis=-1).reshape(-1, 3)

    generator = np.random.default_rng(0)
    posterior = panel.posterior(panel.counts)
    normal = laplace.find_start(panel.density(), panel.guess, generator).normal
    module, kernel = (independence, log_densities) if sampler == "independence" else (hamiltonian, follow_trajectories)
    points = module.sample(partial(kernel, posterior), normal, panel.parameters.scales, 40_000, generator)
    for power in (0.5, 1, 2):
        assert_mean(np.exp(points) ** power, np.average(rates**power, axis=0, weights=weights.ravel()))


@pytest.mark.parametrize("states", [2, 3, 4, 5])
def test_the_likelihood_of_any_number_of_states_with_and_without_its_gradient(states):
    generator = np.random.default_rng(states)
    moves = [f"{i}>{j}" for i in range(1, states + 1) for j in range(1, states + 1) if abs(i - j) == 1]
    gaps = np.array([0.01, 0.4, 1.3, 7, 60])
    found = generator.integers(states, size=(5, 2))
    rows = [(unit, time, found[unit, k] + 1) for unit in range(5) for k, time in enumerate((0, gaps[unit]))]
    panel = panel_of(
        fitting(pd.DataFrame(rows, columns=["unit", "time", "state"]), moves=moves, maintenance=None, best=1)
    )

    def expected(point):
        q = generator_of(np.exp(point), panel.model.move_labels, states)
        chances = [expm(q * gap)[before, after] for gap, (before, after) in zip(gaps, found, strict=True)]
        return np.log(chances).sum() + (point - np.exp(point)).sum()

    point = generator.normal(0, 0.5, len(moves))
    value, gradient = panel.density()(point)
    assert value == pytest.approx(expected(point), rel=1e-9)
    assert log_densities(panel.posterior(panel.counts), point[None]) == pytest.approx(value, rel=1e-12)
    differences = [(expected(point + step) - expected(point - step)) / 2e-4 for step in 1e-4 * np.eye(len(point))]
    np.testing.assert_allclose(gradient, differences, atol=1e-5)


def test_a_usual_fit_names_its_sampler_and_imports_neither_nutpie_nor_arviz(tmp_path):
    yearly(lambda *_: [0.5, 0.1, 0.7]).to_csv(tmp_path / "visits.csv", index=False)
    study = write(tmp_path / "study.toml", {"stages": {"main": fitting("visits.csv")}})
    program = (
        "import sys, preposterior\n"
        "results = preposterior.run(sys.argv[1], sys.argv[2], report=False, progress=False)\n"
        "print(*results['main'].chain_sampler.values, *{'nutpie', 'arviz', 'arviz_stats'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program, study, tmp_path / "out"], capture_output=True, text=True)
    assert done.stdout.split() == ["independence"] * 4, done.stderr
