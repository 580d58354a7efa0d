import itertools
import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import dblquad
from scipy.linalg import expm

import preposterior
from preposterior.analyses.importance.propagation import propagator
from studies import assert_agree, assert_near, check_reference, compute, study
from systems import cuts_of, names_in, networks

METHODS = ["exact", "monte-carlo"]
BRIDGE = {
    "source": "s",
    "sink": "t",
    "edges": [["s", "u", "a"], ["s", "v", "b"], ["u", "t", "d"], ["v", "t", "e"]],
    "links": [["u", "v", "c"]],
}


def cycling(*means, **keys):
    return {"states": len(means), "sojourn": [{"distribution": "exponential", "mean": m} for m in means], **keys}


def ranked(components, system, **stage):
    return compute(study(components, system, **{"analysis": "importance", "samples": 2**15} | stage))


def brute_force(function, capacities, laws, level):
    """The importance (component, measure), the performance and the availability."""
    importance, performance, availability = np.zeros((len(laws), 4)), 0, 0
    for x in itertools.product(*(range(len(law)) for law in laws)):
        chance = math.prod(law[state] for law, state in zip(laws, x, strict=True))
        own = [capacity[state] for capacity, state in zip(capacities, x, strict=True)]
        now = function(*own)
        performance, availability = performance + chance * now, availability + chance * (now >= level - 1e-9)
        for k, side in itertools.product(range(len(laws)), (0, 1)):
            change = abs(function(*own[:k], capacities[k][(x[k] + 2 * side - 1) % len(laws[k])], *own[k + 1 :]) - now)
            importance[k, [side, 2 + side]] += chance * np.array([change > 1e-9, change])
    return importance, performance, availability


@pytest.mark.parametrize("case", ["importance-pair", "importance-network", "shared-events"])
def test_the_reference_values(case, tmp_path):
    check_reference(case, tmp_path)


def test_the_examples_of_the_notes(tmp_path):
    first, second = (preposterior.run(f"importance-example-{n}", tmp_path / str(n)) for n in (1, 2))
    for stage in ("exact", "simulated"):
        birnbaum, star = ["n-birnbaum", "p-birnbaum"], ["n-star", "p-star"]
        assert_near(first[stage].dataset, "stationary_importance", [[0.46, 0.52], [0.51, 0.47]], measure=birnbaum)
        assert_near(second[stage].dataset, "stationary_importance", [[1, 1], [2 / 3, 2 / 3]], measure=star)
    pages = [(tmp_path / str(n) / "report.html").read_text() for n in (1, 2)]
    assert "n-birnbaum puts c2 above c1, and p-birnbaum the reverse" in pages[0]
    assert "rank the components differently" not in pages[1]


@pytest.mark.parametrize("method", METHODS)
def test_two_out_of_three_and_the_bridge(method):
    z = 0.3
    parts = {name: cycling(1 - p, p) for name, p in zip("abc", (0.5 + z, 0.5, 0.5 - z), strict=True)}
    results = ranked(parts, "atleast(2, a, b, c)", method=method)
    assert_near(results, "stationary_importance", [[0.5], [0.5 + 2 * z**2], [0.5]])
    assert "importance" not in results
    results = ranked(dict.fromkeys("abcde", cycling(1, 9)), BRIDGE, method=method, level=[0, 1, 2])
    assert_near(results, "stationary_availability", [0.02152 + 0.32238 + 0.6561, 0.32238 + 0.6561, 0.6561])


STRUCTURES = [
    "atleast(2, a, b, c, d)",
    "min(atleast(2, a, b, c) * 2, d) - 1",
    "atleast(2, a + b, c, 1, d)",
    "atleast(2, a, b, a + c, d)",
    "min(a + b, b + c, d)",
    "(a - b) * c / (1 + d * d)",
    "max(a * a, min(b, c) + d, 1)",
]
capacities = st.lists(st.sampled_from([0, 0.1, 0.2, 0.3, 1, 2, 3]), min_size=2, max_size=3)


@st.composite
def repairable_systems(draw):
    """A system as the study writes it, the same in Python, and its components."""
    if draw(st.booleans()):
        system = text = draw(st.sampled_from(STRUCTURES))
        names = "abcd"
    else:
        system = draw(networks())
        text, names = f"min([{', '.join('+'.join(cut) for cut in cuts_of(system))}])", names_in(system)
    function = eval(f"lambda {', '.join(names)}: {text}", {"atleast": lambda k, *x: sorted(x)[-k]})
    parts = {name: draw(capacities) for name in names}
    means = st.sampled_from([0.3, 1.0, 4.0])
    return system, function, {name: cycling(*(draw(means) for _ in own), capacity=own) for name, own in parts.items()}


@settings(max_examples=80)
@given(repairable_systems())
def test_both_methods_agree_with_brute_force(case):
    system, function, parts = case
    laws = {"stationary_": [], "": []}
    for own in parts.values():
        means = np.array([each["mean"] for each in own["sojourn"]])
        laws["stationary_"].append(means / means.sum())
        laws[""].append(expm(1.5 * (np.roll(np.diag(1 / means), -1, axis=1) - np.diag(1 / means)))[-1])
    for method in METHODS:
        results = ranked(parts, system, method=method, time=1.5, level=0.3, samples=2**13)
        for prefix, own in laws.items():
            truths = brute_force(function, [each["capacity"] for each in parts.values()], own, 0.3)
            for name, truth in zip(("importance", "performance", "availability"), truths, strict=True):
                assert_near(results, prefix + name, np.where(abs(truth) < 1e-15, 0, truth), errors=5)


def test_large_systems_are_not_enumerated():
    parts = {f"c{k}": cycling(1, 2, 3, 4) for k in range(100)}
    results = ranked(parts, f"atleast(50, {', '.join(parts)})", method="exact", level=[1, 2, 3])
    at_least = np.array([0.9, 0.7, 0.4])
    np.testing.assert_allclose(results.stationary_availability, stats.binom.sf(49, 100, at_least), rtol=1e-9)
    pivotal = stats.binom.pmf(49, 99, at_least)
    star = pivotal @ [0.2, 0.3, 0.4] + 0.1 * pivotal.sum()
    np.testing.assert_allclose(results.stationary_importance.sel(measure="n-star"), star, rtol=1e-9)
    edges = [[k // 2, k // 2 + 1, name] for k, name in enumerate(parts)]
    results = ranked(parts, {"source": 0, "sink": 50, "links": edges}, method="exact", level=1)
    assert results.stationary_availability == pytest.approx(0.99**50, rel=1e-12)


def test_many_distinct_levels_in_a_small_system():
    parts = {f"c{k}": cycling(1, 2, 3, capacity=[0, math.sqrt(k + 2), 4 + math.log(k + 2)]) for k in range(9)}
    system = f"min({' + '.join(list(parts)[:8])}, 6 * c8)"
    assert_agree(*(ranked(parts, system, method=m) for m in METHODS[::-1]), ["stationary_importance"])


@pytest.mark.parametrize(
    ("sojourn", "law"),
    [
        ({"distribution": "gamma", "shape": 0.4, "rate": 0.5}, stats.gamma(0.4, scale=2)),
        ({"distribution": "gamma", "shape": 3.5, "rate": 2}, stats.gamma(3.5, scale=0.5)),
        ({"distribution": "weibull", "shape": 1.7, "scale": 2}, stats.weibull_min(1.7, scale=2)),
        ({"distribution": "lognormal", "mu": 0.3, "sigma": 0.8}, stats.lognorm(0.8, scale=math.exp(0.3))),
        ({"distribution": "uniform", "low": 0.7, "high": 2.5}, stats.uniform(0.7, 1.8)),
    ],
)
def test_every_kind_of_sojourn(sojourn, law):
    times, part = [0.1, 1, 2, 4.9], {"states": 2, "sojourn": [{"distribution": "fixed", "value": 5}, sojourn]}
    results = ranked({"a": part}, "a", time=[*times, 2000], samples=2**14)
    assert_near(results, "performance", law.sf(times), time=times)
    assert_near(results, "stationary_performance", law.mean() / (law.mean() + 5))
    assert_near(results, "performance", law.mean() / (law.mean() + 5), time=2000)


def test_fixed_erlang_and_instant_sojourns():
    fixed = [{"distribution": "fixed", "value": value} for value in (0.4, 0.2, 0.1)]
    results = ranked({"a": {"states": 3, "sojourn": fixed}}, "a", time=[0, 0.1, 0.29, 0.3, 0.7])
    np.testing.assert_array_equal(results.performance, [2, 1, 1, 0, 2])
    erlang = [{"distribution": "gamma", "shape": shape, "rate": 2} for shape in (2, 5)]
    parts = {"a": {"states": 3, "sojourn": [erlang[0], fixed[0] | {"value": 0}, erlang[1]]}, "b": cycling(1e-2, 1e3)}
    exact, simulated = (ranked(parts, "a * b", method=m, time=[0, 1, 3, 9]) for m in METHODS)
    assert_agree(simulated, exact, ["importance", "performance"])
    late = ranked(parts, "a * b", method="exact", time=1e14)
    np.testing.assert_allclose(late.importance, late.stationary_importance, rtol=1e-10)


def test_a_time_does_not_depend_on_the_rest_of_its_grid_and_errors_are_honest():
    parts = dict.fromkeys("abcde", cycling(1, 4))
    np.testing.assert_array_equal(*(ranked(parts, BRIDGE, time=t).importance.sel(time=3) for t in ([3], [1, 3, 50])))
    exact = ranked(parts, BRIDGE, time=3, method="exact")
    runs = [compute(study(parts, BRIDGE, seed, analysis="importance", time=3, samples=8192)) for seed in range(40)]
    for name in ("importance", "stationary_importance"):
        assert 0.75 < np.std([(each[name] - exact[name]) / each[f"{name}_se"] for each in runs]) < 1.25


def uncertain(*priors, repair=2.0):
    own = [{"shape": shape, "rate": rate} for shape, rate in priors]
    return {"states": len(own) + 1, "prior": own, "repair": {"distribution": "exponential", "mean": repair}}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("most_work", [2**24, 0])
def test_uncertain_rates_in_series(method, most_work, monkeypatch):
    """b matters when a works, which is 1 / (1 + 2λ) of the time. a matters 0.6 of the time."""
    monkeypatch.setattr("preposterior.analyses.importance.uncertainty._MOST_WORK", most_work)
    rate = stats.gamma(0.8, scale=0.5)
    results = ranked({"a": uncertain((0.8, 2)), "b": cycling(4, 6)}, "min(a, b)", method=method, draws=1024)
    assert_near(results, "stationary_importance", rate.expect(lambda x: 1 / (1 + 2 * x)), component="b")
    assert_near(results, "stationary_importance_low", 1 / (1 + 2 * rate.ppf(0.95)), component="b")
    assert_near(results, "stationary_importance_high", 1 / (1 + 2 * rate.ppf(0.05)), component="b")
    assert_near(results, "probability_first", rate.cdf(1 / 3), component="b")
    warnings = [
        warning for warning in results.attrs["warnings"] if not warning.startswith("stages.main.samples is not")
    ]
    assert bool(warnings) == (not most_work)


def test_a_history_keeps_its_uncertain_rates():
    rate = stats.gamma(2, scale=0.5)
    expected = rate.expect(lambda x: (0.5 + x * np.exp(-(x + 0.5) * 3)) / (x + 0.5))
    assert_near(ranked({"a": uncertain((2, 2))}, "a", time=3), "performance", expected)
    low, high = stats.gamma(3, scale=0.1), stats.gamma(40, scale=0.01)
    mean = dblquad(lambda x, y: low.pdf(x) * high.pdf(y) / y / (2 + 1 / x + 1 / y), 0.05, 1.5, 0, 5, epsabs=1e-8)[0]
    results = ranked({"a": uncertain((3, 10), (40, 100))}, "a", method="exact", level=2)
    assert_near(results, "stationary_availability", mean)


ZERO = {"distribution": "fixed", "value": 0}
RING = {"cuts": [[f"c{k}", f"c{(k + 1) % 30}"] for k in range(30)]}


@pytest.mark.parametrize(
    ("part", "stage", "message"),
    [
        ({"states": 2}, {}, "components.c0.sojourn is missing"),
        ({"states": 2, "repair": ZERO}, {}, "components.c0.prior is missing"),
        (cycling(1, 2, repair=ZERO), {}, "components.c0 has both sojourn and repair"),
        (cycling(1, 2) | {"states": 3}, {}, "components.c0.sojourn lists 2 distributions, but there are 3 states"),
        (cycling(1, -2), {}, "components.c0.sojourn[1].mean is -2, but should be greater than 0"),
        ({"states": 2, "sojourn": [1, 2]}, {}, "components.c0.sojourn[0] is 1, but should be a distribution"),
        ({"states": 2, "sojourn": ZERO}, {}, "components.c0.sojourn makes a cycle of zero length"),
        (cycling(1e-9, 1e-9), {"time": 100}, "stages.main.time reaches 100, which takes about 1e+11 events"),
        (uncertain((1, 1)), {"method": "exact", "time": 1}, "gives curves only for known exponential and Erlang"),
    ],
)
def test_bad_input(part, stage, message, refused):
    parts = {f"c{k}": cycling(1, 2) for k in range(30)} | {"c0": part}
    assert message in refused(study(parts, RING, analysis="importance", **stage))


def test_a_system_with_too_many_levels_is_not_exact(refused):
    parts = {f"c{k}": cycling(1, 2, capacity=[0, 2**k]) for k in range(25)}
    message = refused(study(parts, " + ".join(parts), analysis="importance", method="exact"))
    assert "the system is too large for that" in message


@pytest.mark.parametrize("most_pairs", [2**24, 700])
def test_a_tangled_system_with_many_levels_agrees_with_brute_force(most_pairs, monkeypatch):
    """With the lower limit, the pairs of nodes are few enough only once the widest input is last."""
    monkeypatch.setattr("preposterior.analyses.importance.pair_walk.MOST_PAIRS", most_pairs)
    propagator.cache_clear()
    capacities = {"a": np.sqrt(np.arange(30)), "b": [0, 1], "c": [1, 3], "d": [0.5, 0.7]}
    parts = {name: cycling(*range(1, len(each) + 1), capacity=list(each)) for name, each in capacities.items()}
    laws = [np.arange(1, len(each) + 1) / math.comb(len(each) + 1, 2) for each in capacities.values()]
    results = ranked(parts, "a * b + a * c * d + b * d", method="exact", level=2)
    truths = brute_force(lambda a, b, c, d: a * b + a * c * d + b * d, list(capacities.values()), laws, 2)
    for name, truth in zip(("importance", "performance", "availability"), truths, strict=True):
        assert_near(results, f"stationary_{name}", truth)


def test_a_ring_of_four_state_pumps_agrees_with_simulation():
    parts = {f"c{k}": cycling(1, 2, 3 + k % 4, 20) for k in range(30)}
    exact, simulated = (ranked(parts, RING, method=method, level=[2, 4], samples=2**13) for method in METHODS)
    assert_agree(simulated, exact, ["stationary_importance", "stationary_performance", "stationary_availability"])


def test_a_ring_keeps_a_tiny_importance_accurate():
    """A pump is critical if a neighbour is down, which has about the probability 2q."""
    parts = {f"c{k}": cycling(1e-13, 1) for k in range(30)}
    structure = f"min({', '.join(f'max({a}, {b})' for a, b in RING['cuts'])})"
    np.testing.assert_allclose(ranked(parts, structure, method="exact").stationary_importance, 2e-13, rtol=1e-11)


def test_bridges_in_series_and_in_parallel_are_not_enumerated():
    """Two lines of four bridges. A bridge carries 0, 1 or 2 with the probabilities 0.02152, 0.32238 and 0.6561."""
    edges, links = [], []
    for line in "xy":
        stops = ["s", *(f"{line}{i}" for i in range(3)), "t"]
        for i, (a, b) in enumerate(pairwise(stops)):
            u, v = f"{line}{i}u", f"{line}{i}v"
            edges += [[*ends, f"{line}{i}e{k}"] for k, ends in enumerate([(a, u), (a, v), (u, b), (v, b)])]
            links.append([u, v, f"{line}{i}m"])
    sojourn = [{"distribution": "exponential", "mean": mean} for mean in (1, 9)]
    parts = {edge[2]: {"states": 2, "sojourn": sojourn} for edge in edges + links}
    network = {"source": "s", "sink": "t", "edges": edges, "links": links}
    results = compute(study(parts, network, analysis="importance", method="exact"))
    assert results.stationary_performance == pytest.approx(2 * ((1 - 0.02152) ** 4 + 0.6561**4), rel=1e-12)


REPAIR = {"distribution": "exponential", "mean": 2.0}
PRIOR = {"shape": 3, "rate": 10}


def moving(moves, states=3, repair=REPAIR, **keys):
    return {"states": states, "moves": moves, "repair": repair, **keys}


def beside_another(part, **stage):
    """The results for a component that is in series with one whose stays are known."""
    return ranked({"a": part, "b": cycling(1, 2, 3)}, "min(a, b)", level=[1, 2], draws=256, samples=2**12, **stage)


@pytest.mark.parametrize("method", METHODS)
def test_a_known_rate_gives_the_availability_of_two_states(method):
    """With the rates λ of failure and μ of repair, the availability is (μ + λ exp(−(λ + μ) t)) / (λ + μ)."""
    times = np.array([0, 0.5, 3])
    results = ranked({"a": moving({"1>0": 0.3}, states=2)}, "a", method=method, time=times.tolist())
    assert_near(results, "performance", (0.5 + 0.3 * np.exp(-0.8 * times)) / 0.8)
    assert_near(results, "stationary_performance", 0.5 / 0.8)
    assert "probability_first" not in results


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("repair", [REPAIR, ZERO, {"distribution": "gamma", "shape": 3, "rate": 2}])
def test_known_rates_equal_their_sojourns(method, repair):
    states = ["failed", "worn", "new"]
    by_moves = moving({"new>worn": 0.3, "worn>failed": 7}, states, repair)
    by_sojourns = {"states": states, "sojourn": [repair, *cycling(1 / 7, 1 / 0.3)["sojourn"]]}
    results = beside_another(by_moves, method=method, time=[0, 1, 4])
    assert results.identical(beside_another(by_sojourns, method=method, time=[0, 1, 4]))


@pytest.mark.parametrize("stage", [{"method": "exact"}, {"time": [1, 4]}])
def test_moves_with_priors_equal_a_list_of_priors(stage):
    by_moves = moving({"2>1": {"shape": 40, "rate": 100}, "1>0": PRIOR})
    assert beside_another(by_moves, **stage).identical(beside_another(uncertain((3, 10), (40, 100)), **stage))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("uncertain_state", [1, 2, 3])
def test_known_and_uncertain_rates_in_one_component(method, uncertain_state):
    """The component is in its best state for that state's share of the mean stays, which is monotone in the rate."""
    known_rates = {1: 0.5, 2: 4.0, 3: 0.2}

    def share_of_best(rate):
        rates = known_rates | {uncertain_state: rate}
        return 1 / rates[3] / (2 + 1 / rates[1] + 1 / rates[2] + 1 / rates[3])

    moves = {f"{state}>{state - 1}": rate for state, rate in (known_rates | {uncertain_state: PRIOR}).items()}
    results = ranked({"a": moving(moves, states=4)}, "a", method=method, level=3)
    prior = stats.gamma(3, scale=0.1)
    low, high = sorted(share_of_best(prior.ppf([0.05, 0.95])))
    assert_near(results, "stationary_availability", prior.expect(share_of_best))
    assert_near(results, "stationary_availability_low", low)
    assert_near(results, "stationary_availability_high", high)


@pytest.mark.parametrize("method", METHODS)
def test_a_known_rate_between_two_priors(method):
    """The component is in its best state for that state's share of the mean stays, whose mean is a double integral."""
    moves = {"3>2": {"shape": 8, "rate": 4}, "2>1": 0.25, "1>0": PRIOR}
    results = ranked({"a": moving(moves, states=4)}, "a", method=method, level=3)
    log_rates = np.linspace(-12, 4, 400)
    rates = np.exp(log_rates)
    last_weights = rates * stats.gamma(3, scale=0.1).pdf(rates)
    first_weights = rates * stats.gamma(8, scale=0.25).pdf(rates)
    shares = (1 / rates) / (2 + 1 / rates[:, None] + 4 + 1 / rates)
    expected = np.average(shares, weights=np.outer(last_weights, first_weights))
    assert_near(results, "stationary_availability", expected)


@pytest.mark.parametrize("uncertain_state", [1, 2])
def test_a_history_has_both_its_known_and_its_uncertain_rates(uncertain_state):
    """No repair ends by time 3, so the component is then new, or worn by exactly one step, as in a death process."""

    def mean_state(rate):
        rates = {1: 0.7, 2: 0.7} | {uncertain_state: rate}
        new = math.exp(-3 * rates[2])
        worn = rates[2] * (math.exp(-3 * rates[1]) - new) / (rates[2] - rates[1])
        return 2 * new + worn

    moves = {"1>0": 0.7, "2>1": 0.7} | {f"{uncertain_state}>{uncertain_state - 1}": PRIOR}
    results = ranked({"a": moving(moves, repair={"distribution": "fixed", "value": 5})}, "a", time=3)
    assert_near(results, "performance", stats.gamma(3, scale=0.1).expect(mean_state))


@pytest.mark.parametrize(
    ("part", "stage", "message"),
    [
        (moving({"2>1": 1, "1>0": 1, "0>2": 1}), {}, "with repair the only way out of that is the repair"),
        ({"states": 2, "moves": {"1>0": 1}}, {}, "components.a.repair is missing, and importance needs it beside"),
        ({"states": 2, "moves": {"1>0": PRIOR}}, {}, "components.a.repair is missing"),
        ({"states": 2, "prior": PRIOR}, {}, "components.a.sojourn is missing"),
        (cycling(1, 2, moves={"1>0": 1}), {}, "components.a has both moves and sojourn"),
        ({"states": 2, "move_probabilities": {"1>0": 0.1}, "repair": REPAIR}, {}, "needs rates in continuous time"),
        (moving({"1>0": 1}, 2, weibull_shape=PRIOR), {}, "weibull_shape is set, but the rates of moves must be"),
        (moving({"2>1": 1, "1>0": 1e-200}), {}, "components.a.moves gives 1>0 the rate 1e-200, whose stay"),
        (moving({"1>0": 1e9}, 2, ZERO), {"time": 100}, "takes about 2e+11 events"),
        (moving({"2>1": 1, "1>0": PRIOR}), {"method": "exact", "time": 1}, "gives curves only for known"),
    ],
)
def test_moves_that_are_refused(part, stage, message, refused):
    assert message in refused(study({"a": part}, "a", analysis="importance", **stage))


def test_a_fit_replaces_a_known_rate_with_a_warning(tmp_path):
    """One failure at time 5 makes the posterior Gamma(4, 15). With an instant repair, the component always works."""
    records = tmp_path / "lives.csv"
    records.write_text("time,a\n5,failed\n")
    content = study({"a": moving({"1>0": "$rate"}, 2, "$repair")}, "a", analysis="importance", priors="fit", draws=256)
    content["parameters"] = {"rate": 9, "repair": REPAIR}
    content["stages"]["main"] |= {"time": 1, "samples": 1024}
    content["stages"] |= {
        "fit": {"analysis": "autopsy", "method": "exact", "data": str(records), "parameters": {"rate": PRIOR}},
        "instant": content["stages"]["main"] | {"parameters": {"repair": ZERO}},
    }
    results = preposterior.run(content, tmp_path / "out", report=False, progress=False)
    expected = stats.gamma(4, scale=1 / 15).expect(lambda rate: 1 / (1 + 2 * rate))
    assert_near(results["main"].dataset, "stationary_performance", expected)
    assert "moves gives 1>0 the known rate 9, which is not used" in results["main"].attrs["warnings"][0]
    assert results["instant"].performance == 1
