import itertools
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import preposterior
from preposterior import Study
from preposterior.analyses.autopsy.binary_diagram import binary_diagram
from preposterior.analyses.autopsy.likelihood import SystemLikelihood
from preposterior.structure.survey import all_values
from studies import assert_agree, assert_near, check_reference, component, compute, public_data, reference, study, write
from systems import names_in, networks

STRUCTURE = "min(max(a, b), c)"


def table(*rows, names="abc"):
    return pd.DataFrame([row.split() for row in rows], columns=["time", "system", *names])


def fit(parts, structure, data, **stage):
    return compute(study(parts, structure, analysis="autopsy", data=data, **stage))


def likelihood_of(parts, structure, data):
    content = study(parts, structure, analysis="autopsy", data=data, zero_one="times")
    return SystemLikelihood(Study(content)._stages["main"].cells[0].jobs[0].inputs)


def pair(time, first=(4, 1), second=(6, 3), **stage):
    parts = {"a": component(2, *first), "b": component(2, *second)}
    rows = [f"{each!r} failed failed failed" for each in np.atleast_1d(time).tolist()]
    return fit(
        parts,
        "max(a, b)",
        table(*rows, names="ab"),
        **{"method": "exact", "accept": ["prior-conflict"], "date_format": "none"} | stage,
    )


@pytest.mark.parametrize("case", ["autopsy-pair", "autopsy-mixed"])
def test_the_reference_values(case, tmp_path):
    results = check_reference(case, tmp_path)
    if case == "autopsy-mixed":
        names = ["rate_low", "rate_high", "correlation", "cause_probability", "survival"]
        assert_agree(results["sampled"].dataset, results["exact"].dataset, names)
        assert not results["sampled"].attrs["warnings"]
        assert results["sampled"].rate_ess.min() > 2000
        assert list(results["exact"].probable_cause.values[[1, 2, 3, 5]]) == ["valve", "pump_b", "pump_a", ""]


def test_the_published_estimates_for_a_masked_series():
    parts = {f"x{k}": component(2, 1.0, 1000.0) for k in (1, 2, 3)}
    stage = {"structure": "min(x1, x2, x3)", "data": public_data("masked-series.csv")}
    exact = fit(parts, **stage, method="exact")
    np.testing.assert_allclose(1000 * exact.rate_mle, [0.858, 0.988, 1.113], atol=5e-4)
    assert_agree(fit(parts, **stage), exact, ["rate_mean", "rate_sd", "cause_probability"])
    weibull = fit({name: own | {"weibull_shape": {"shape": 2, "rate": 2}} for name, own in parts.items()}, **stage)
    np.testing.assert_allclose(weibull.shape_mle, [1.2576, 1.1635, 1.1308], atol=5e-5)
    np.testing.assert_allclose(1 / weibull.rate_mle, [994.37, 908.95, 840.11], atol=0.01)
    assert weibull.deviance / 2 == pytest.approx(228.685, abs=5e-4)


RATES, SHAPES = np.array([0.7, 0.4, 0.5]), np.array([1.6, 1.0, 0.8])
WEIBULL = {name: component(2, weibull_shape={"shape": 2, "rate": 2}) for name in "abc"}
# A record with {t} for its time and {s} for an earlier one, and when a simulated system gives it.
KINDS = {
    "{t} failed failed failed ok": lambda a, b, c, t: (a <= t) & (b <= t) & (c > t),
    "{t} failed failed ok failed": lambda a, b, c, t: (a <= t) & (b > t) & (c <= t),
    "{t} failed {t} failed ok": lambda a, b, c, t: a == t,
    "{t} failed {t} <=0.3 ok": lambda a, b, c, t: (a == t) & (b <= 0.3),
    "{t} failed {s} failed ok": lambda a, b, c, t: (a > 0.2) & (a < 0.5) & (b == t),
    "{t} failed {s} ? ?": lambda a, b, c, t: (a > 0.2) & (a < 0.5),
    "{t} failed ? failed ?": lambda a, b, c, t: b <= t,
    "{t} failed ? ? ?": lambda a, b, c, t: t > 0,
    "1 ok ? ? ok": lambda a, b, c, t: t > 1,
    "1 ok {s} ? ?": lambda a, b, c, t: (a > 0.2) & (a < 0.5) & (t > 1),
    "1 ok ok failed ok": lambda a, b, c, t: (a > 1) & (b <= 1) & (c > 1),
}


@pytest.mark.parametrize("record", KINDS)
def test_the_likelihood_is_the_frequency_in_simulated_systems(record):
    a, b, c = (np.random.default_rng(0).weibull(SHAPES, (10**6, 3)) / RATES).T
    end = np.minimum(np.maximum(a, b), c)
    frequency = (KINDS[record](a, b, c, end) & ((abs(end - 1) < 0.4) | ("{t}" not in record))).mean()
    nodes, weights = np.polynomial.legendre.leggauss(5)
    rules = [
        list(zip(middle + half * nodes, half * weights, strict=True)) if name in record else [(0, 1)]
        for name, middle, half in (("{t}", 1, 0.4), ("{s}", 0.35, 0.15))
    ]
    probability, point = 0, np.log([*RATES, *SHAPES])
    for (t, one), (s, other) in itertools.product(*rules):
        likelihood = likelihood_of(WEIBULL, STRUCTURE, table(record.format(t=t, s=s)))
        probability += one * other * np.exp(likelihood(point)[0])
    assert abs(frequency - probability) < 4 * np.sqrt(probability / 10**6)
    differences = [(likelihood(point + h)[0] - likelihood(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(likelihood(point)[1], differences, atol=1e-7)


@given(
    networks() | st.sampled_from(["atleast(2, a + b, c, min(d, e), 2 * f)", "a * b + c + max(d, e, f)"]), st.randoms()
)
def test_masked_records_sum_over_the_states_that_agree(system, random):
    names = "abcdef" if isinstance(system, str) else names_in(system)
    parts = {name: component(2) for name in names}
    compiled = Study(study(parts, system, analysis="inspection", time=1))._system
    works = all_values(compiled) > 0
    states = list(itertools.product((0, 1), repeat=len(names)))
    assert [binary_diagram(compiled, 0.0).reliability(np.array(x, float)) for x in states] == list(works.flat)
    rates = np.array([random.uniform(0.2, 2) for _ in names])
    endings = [(x, k) for x in states for k in range(len(x)) if works[(*x[:k], 1, *x[k + 1 :])] > works[x]]
    shown = [each if random.random() < 0.5 else None for each in random.choice(endings)[0]]
    expected = sum(
        np.where(x, np.exp(-rates), -np.expm1(-rates)).prod() * rates[k] / np.expm1(rates[k])
        for x, k in endings
        if all(seen in (None, own) for seen, own in zip(shown, x, strict=True))
    )
    record = " ".join(["1 failed", *({None: "?", 0: "failed", 1: "ok"}[each] for each in shown)])
    found = likelihood_of(parts, system, table(record, names=names))(np.log(rates))[0]
    assert found == pytest.approx(np.log(expected), abs=1e-10)


def test_the_parallel_pair_of_the_paper():
    for time in (0.1, 1, 5, 50):
        results = pair(time)
        assert results.correlation.values[0, 1] < 0
        alphas = [a / (b + time) * (b / (b + time)) ** a for a, b in ((4, 1), (6, 3))]
        alphas *= 1 - np.array([(3 / (3 + time)) ** 6, (1 / (1 + time)) ** 4])
        np.testing.assert_allclose(results.cause_probability[0], alphas / alphas.sum(), rtol=1e-9)
        assert results.sizes["term"] == 4
        x, y = results.rate_grid.values
        terms = zip(results.term_weight.values, results.term_shape.values, results.term_rate.values, strict=True)
        mixture = sum(
            w * np.outer(stats.gamma.pdf(x, a[0], 0, 1 / b[0]), stats.gamma.pdf(y, a[1], 0, 1 / b[1]))
            for w, a, b in terms
        )
        np.testing.assert_allclose(results.joint_density, mixture, rtol=1e-8)
    early, late = pair(1e-12), pair(1e13)
    np.testing.assert_allclose(early.cause_probability, 0.5, rtol=1e-9)
    np.testing.assert_allclose(early.rate_mean, [5 / 1, 7 / 3], rtol=1e-9)
    np.testing.assert_allclose(early.rate_high, stats.gamma.ppf(0.95, [5, 7]) / [1, 3], rtol=1e-6)
    np.testing.assert_allclose(late.cause_probability, [[1, 0]], atol=1e-12)
    np.testing.assert_allclose(late.rate_mean, [5e-13, 6 / 3], rtol=1e-8)


@pytest.mark.parametrize("times", [[0.01], [0.5, 2, 9], [40, 50]])
def test_the_better_component_stays_the_better(times):
    results = pair(times, (2, 4), (5, 1))
    grid = np.geomspace(1e-3, 20, 50)
    tails = stats.gamma.sf(grid[:, None, None], results.term_shape, scale=1 / results.term_rate)
    first, second = np.einsum("gtc,t->cg", tails, results.term_weight)
    assert (first <= second + 1e-9).all()


@pytest.mark.parametrize(("scale", "shape"), [(1e-9, 2), (1, 0.01), (1e4, 300)])
def test_failures_far_earlier_or_later_than_the_prior_expects(scale, shape):
    """Against the signed mixture (2.3) in 200 digits."""
    times, priors = [scale * each for each in (1, 1.7, 2.9, 4.1, 4.1)], ((shape, 1), (3, 2))
    with mpmath.workdps(200):

        def moment(*powers):
            total = 0
            for choice in itertools.product(itertools.product((0, 1), repeat=2), repeat=len(times)):
                term = (-1) ** sum(both for _, both in choice)
                for k, (a, b) in enumerate(priors):
                    power = mpmath.mpf(a) + powers[k] + sum(cause == k for cause, _ in choice)
                    exposure = b + sum(
                        mpmath.mpf(t) for t, (j, both) in zip(times, choice, strict=True) if j == k or both
                    )
                    term *= mpmath.gamma(power) / mpmath.mpf(exposure) ** power
                total += term
            return total

        total = moment(0, 0)
        mean, square = moment(1, 0) / total, moment(2, 0) / total
        expected = [float(mean), float(mpmath.sqrt(square - mean**2))]
    results = pair(times, *priors).sel(component="a")
    np.testing.assert_allclose([results.rate_mean, results.rate_sd], expected, rtol=1e-8)
    assert abs(results.rate.mean() - expected[0]) < 4 * expected[1] / np.sqrt(results.rate.size)


def test_updating_a_stage_is_fitting_both_files(run, tmp_path):
    content, _ = reference("autopsy-mixed")
    header, *rows = Path(content["stages"]["exact"]["data"]).read_text().splitlines(keepends=True)
    for name, own in (("old", rows[:5]), ("new", rows[5:])):
        (tmp_path / f"{name}.csv").write_text("".join([header, *own]))
        content["stages"][name] = content["stages"]["exact"] | {"data": f"{name}.csv", "time": [1, 5]}
    content["stages"]["new"]["priors"] = "old"
    del content["stages"]["sampled"]
    run(content)
    results = preposterior.open_results(tmp_path / "out")
    for name in ("rate_mean", "rate_sd", "term_weight"):
        np.testing.assert_allclose(results["new"][name], results["exact"][name], rtol=1e-12)
    np.testing.assert_allclose(results["new"].cause_probability, results["exact"].cause_probability[5:], rtol=1e-12)
    (tmp_path / "old.csv").write_text("".join([header, *rows[1:5]]))
    assert {name: each["reason"] for name, each in run(content).items()} == {
        "exact": "up to date",
        "old": "data changed",
        "new": "data changed",
    }


def test_components_that_merely_fail_equally_often_are_no_twins():
    data = pd.DataFrame({"time": [1, 2, 3, 4], "a": ["failed", "ok"] * 2, "b": ["ok", "failed"] * 2})
    results = compute(
        study(dict.fromkeys("ab", component(2)), "min(a, b)", analysis="autopsy", method="exact", data=data)
    )
    assert not any("apart" in each for each in results.attrs["warnings"])
    np.testing.assert_allclose(results.rate_mle, 0.2, rtol=1e-6)


def test_twins_are_named_and_both_their_modes_are_found():
    life = np.random.default_rng(0).exponential([0.1, 0.3], (3000, 2)).max(axis=1).round(2) + 0.005
    results = pair(life, (2, 0.4), (2, 0.5), method="monte-carlo")
    assert results.attrs["warnings"] == (results.attrs["warnings"][0],)
    assert "cannot tell a and b apart" in results.attrs["warnings"][0]
    assert results.rate_mle.isnull().all()
    x, y = np.geomspace(2, 25, 300)[:, None], np.geomspace(2, 25, 300)
    logs = 2 * np.log(x * y) - 0.4 * x - 0.5 * y
    for t, count in zip(*np.unique(life, return_counts=True), strict=True):
        logs += count * np.log(x * np.exp(-x * t) * -np.expm1(-y * t) + y * np.exp(-y * t) * -np.expm1(-x * t))
    weights = np.exp(logs - logs.max())
    assert_near(results, "rate_mean", [(weights * each).sum() / weights.sum() for each in (x, y)])


def test_what_the_records_leave_open_is_said():
    parts = {"a": component(2, 2, 4), "b": component(2, 2, 4), "c": component(2, 2, 1e4)}
    results = fit(parts, STRUCTURE, table(*(f"{t} failed {t / 2} failed ok" for t in range(1, 9))), samples=200)
    np.testing.assert_allclose(results.rate_mle, [8 / 18, 8 / 36, 0], rtol=1e-6)
    assert "too few effective draws" in " ".join(results.attrs["warnings"])
    assert "barely inform the lifetime of c, so the prior decides" in results.attrs["warnings"][-1]


def test_the_workflow_recovers_its_truth_and_its_draws_open_in_arviz(tmp_path):
    results = preposterior.run("autopsy", tmp_path, stages=["at-5", "cooling"])["cooling"].to_dataset()
    assert (abs(results.rate_mean - [0.25, 0.15, 0.2, 0.12, 0.05]) < 3 * results.rate_sd).all()
    assert (abs(results.shape_mean - [1, 1, 2, 2, 1]) <= 3 * results.shape_sd).all()
    assert (tmp_path / "figures" / "at-5-joint.png").exists()
    import arviz

    assert arviz.summary(results[["rate"]])["r_hat"].astype(float).max() <= 1.01


def test_check_lists_the_sets_and_the_rule(command, tmp_path):
    path = write(
        tmp_path / "s.toml", {"components": dict.fromkeys("abc", component(2)), "system": {"structure": STRUCTURE}}
    )
    assert command("check", path).stdout.splitlines()[3:] == [
        "  fatal {c}, critical {c}",
        "  fatal {a, b}, critical {a, b}",
        "  fatal {a, c}, critical {c}",
        "  fatal {b, c}, critical {c}",
        "To see the system fail, start by watching a smallest path set: {a, c}.",
        "  if {a} failed, with {c} watched: add {b}",
        "Warning: it has no stage, so there is nothing to run. Say what to compute under [stages.NAME].",
    ]


@pytest.mark.parametrize(
    ("part", "stage", "message"),
    [
        ({}, {"method": "exact"}, 'too many terms: the limit is 65,536. Use method = "monte-carlo".'),
        (WEIBULL["a"], {"method": "exact"}, "needs exponential lifetimes, but a has a weibull_shape"),
        ({"states": 3}, {}, "components.a.states is 3, but autopsy records need components with 2 states"),
        ({"capacity": [1, 0]}, {}, "needs a monotone system for autopsy records"),
        ({}, {"data": "nowhere.csv"}, "stages.main.data is 'nowhere.csv', which cannot be read"),
        ({}, {"priors": "main"}, "the stages read each other in a circle: main → main"),
        ({}, {"columns": {"tiem": "age"}}, "stages.main.columns.tiem is an unknown key. Did you mean 'time'?"),
    ],
)
def test_bad_input(part, stage, message, refused, tmp_path):
    table(*(f"{t} failed ? ? ?" for t in range(1, 60))).to_csv(tmp_path / "records.csv")
    parts = dict.fromkeys("abc", component(2)) | {"a": component(2) | part}
    assert message in refused(study(parts, STRUCTURE, **{"analysis": "autopsy", "data": "records.csv"} | stage))


def test_a_likelihood_without_bound_has_no_maximum():
    results = fit(WEIBULL, STRUCTURE, table("2 failed ok ok failed"), samples=200)
    assert results.rate_mle.isnull().all()
    assert results.deviance.isnull()


def test_a_ring_of_24_pumps_has_the_posterior_of_its_failed_pair():
    """Only the two failed pumps can be the cause, so they are a parallel pair, and each other pump survived to 5."""
    names = [f"p{k:02}" for k in range(24)]
    parts = {"p00": component(2, 4, 1)} | dict.fromkeys(names[1:], component(2, 6, 3))
    ring = {"cuts": [[name, names[k - 1]] for k, name in enumerate(names)]}
    results = fit(parts, ring, table("5.0 failed failed failed" + " ok" * 22, names=names), method="exact")
    np.testing.assert_allclose(results.rate_mean, [*pair(5.0).rate_mean.values, *[6 / 8] * 22], rtol=1e-9)

    # The ring works with the probability trace(Tⁿ), for the transfer matrix T that forbids two failures in a row.
    system = Study(study(parts, ring, analysis="inspection", time=1))._system
    expected = np.trace(np.linalg.matrix_power([[0, 0.8], [0.2, 0.8]], 24))
    assert binary_diagram(system, 0.0).reliability(np.full(24, 0.8)) == pytest.approx(expected, rel=1e-12)
