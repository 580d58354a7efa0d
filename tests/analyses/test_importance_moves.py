"""`importance` for components with any moves, against matrix exponentials and brute force over the states."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

from studies import assert_agree, assert_near, compute, study

METHODS = ["exact", "monte-carlo"]
OTHER_MOVES = {(2, 1): 0.5, (1, 0): 1.0, (0, 2): 2.0}
CAPACITY = [0, 2, 1, 3]
LATE = 1e4


def written(moves, states=4, **keys):
    return {"states": states, "moves": {f"{source}>{target}": rate for (source, target), rate in moves.items()}, **keys}


def ranked(part, **stage):
    parts = {"a": part | {"capacity": CAPACITY}, "b": written(OTHER_MOVES, 3)}
    return compute(study(parts, "min(a, b) + a", analysis="importance", level=2, **stage))


def triples(moves, states, time):
    """P(previous state, state, next state), from the chain whose states are pairs (previous state, state)."""
    rates = np.zeros((states, states))
    for ends, rate in moves.items():
        rates[ends] = rate
    generator = np.zeros((states,) * 4)
    for previous, state in itertools.product(range(states), repeat=2):
        generator[previous, state, state] += rates[state]
        generator[previous, state, previous, state] -= rates[state].sum()
    pairs = expm(time * generator.reshape(states**2, -1))[states - 1].reshape(states, states)
    rates += np.diag(rates.sum(axis=1) == 0)
    return pairs.clip(0)[:, :, None] * rates / rates.sum(axis=1, keepdims=True)


def brute_force(moves, time):
    """The importance (component, measure), the performance and the availability."""
    levels = np.array([[min(a, b) + a for b in range(3)] for a in CAPACITY])
    laws = [triples(moves, 4, time), triples(OTHER_MOVES, 3, time)]
    marginals = [law.sum(axis=(0, 2)) for law in laws]
    importance = []
    for law, table, other in zip(laws, (levels, levels.T), marginals[::-1], strict=True):
        changes = abs(table[:, None] - table)
        steps = (law.sum(axis=0), law.sum(axis=2))
        importance.append([(step * (size @ other)).sum() for size in (changes > 0, changes) for step in steps])
    return np.array(importance), marginals[0] @ levels @ marginals[1], marginals[0] @ (levels >= 2) @ marginals[1]


def assert_all_near(results, prefix, truths):
    for name, truth in zip(("importance", "performance", "availability"), truths, strict=True):
        assert_near(results, prefix + name, np.where(abs(truth) < 1e-13, 0, truth), errors=5)


any_moves = st.dictionaries(
    st.sampled_from(list(itertools.permutations(range(4), 2))), st.sampled_from([0.3, 1.0, 2.5]), min_size=2, max_size=8
)


@settings(max_examples=40)
@given(any_moves, st.booleans())
def test_known_rates_agree_with_brute_force(moves, has_repair):
    """The moves include some with states that are never left, never reached, or never reached again."""
    if has_repair:
        moves = {(3, 2): 0.2} | {ends: rate for ends, rate in moves.items() if ends[0] != 0}
        part = written(moves, repair={"distribution": "exponential", "mean": 0.5})
        moves = moves | {(0, 3): 2.0}
    else:
        moves = {(0, 1): 0.7, (3, 2): 0.2} | moves
        part = written(moves)
    for method in METHODS:
        results = ranked(part, method=method, time=1.5, samples=2**13)
        assert_all_near(results, "", brute_force(moves, 1.5))
        assert_all_near(results, "stationary_", brute_force(moves, LATE))


@pytest.mark.parametrize("method", METHODS)
def test_a_component_may_end_in_either_of_two_classes_of_states(method):
    moves = {(3, 2): 1.0, (3, 1): 3.0, (1, 0): 0.5, (0, 1): 2.0}
    assert_all_near(ranked(written(moves), method=method, samples=2**13), "stationary_", brute_force(moves, LATE))


JUMPS = {(3, 2): 0.4, (3, 0): 0.1, (2, 3): 1.5, (2, 1): 0.6, (1, 0): 0.8}


@pytest.mark.parametrize(
    "repair", [{"distribution": "fixed", "value": 0}, {"distribution": "gamma", "shape": 3, "rate": 2}]
)
def test_instant_and_erlang_repairs_beside_jumps(repair):
    part = written(JUMPS, repair=repair)
    exact, simulated = (ranked(part, method=method, time=[0, 2, 60], samples=2**14) for method in METHODS)
    assert_agree(simulated, exact, ["importance", "performance", "stationary_importance"])
    np.testing.assert_allclose(exact.importance.sel(time=60), exact.stationary_importance, rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_two_uncertain_rates_agree_with_a_double_integral(method):
    priors = {(3, 0): {"shape": 2, "rate": 10}, (0, 2): {"shape": 9, "rate": 4}}
    time = {"time": 1.5} if method == "monte-carlo" else {}
    results = ranked(written(JUMPS | priors), method=method, samples=2**14, draws=256, **time)

    # These are the trapezoidal rules in the logarithm of each rate.
    rules = []
    for prior, log_rates in zip(priors.values(), (np.linspace(-11, 1.5, 31), np.linspace(-2, 2.5, 17)), strict=True):
        weights = np.exp(log_rates) * stats.gamma.pdf(np.exp(log_rates), prior["shape"], scale=1 / prior["rate"])
        rules.append(list(zip(np.exp(log_rates), weights / weights.sum(), strict=True)))
    for prefix, when in [("stationary_", LATE), *(("", each) for each in time.values())]:
        means = [0, 0, 0]
        for (failure, first_weight), (repair, second_weight) in itertools.product(*rules):
            truths = brute_force(JUMPS | {(3, 0): failure, (0, 2): repair}, when)
            means = [mean + first_weight * second_weight * truth for mean, truth in zip(means, truths, strict=True)]
        assert_all_near(results, prefix, means)


@pytest.mark.parametrize("shape", [0.1, 3])
def test_an_uncertain_repair_rate_has_its_mean_and_its_interval(shape):
    part = written({(1, 0): 0.5, (0, 1): {"shape": shape, "rate": 2}}, states=2)
    results = compute(study({"a": part}, "a", analysis="importance", method="exact"))
    prior = stats.gamma(shape, scale=0.5)
    assert_near(results, "stationary_performance", prior.expect(lambda rate: rate / (rate + 0.5)))
    assert_near(results, "stationary_performance_high", prior.ppf(0.95) / (prior.ppf(0.95) + 0.5))


def test_a_rare_failure_keeps_its_relative_accuracy():
    """Each state is 10⁴ times rarer than the one above it. The system is at level 1 only when the component is down."""
    moves = {ends: rate for state in (1, 2, 3) for ends, rate in [((state, state - 1), 1e-4), ((state - 1, state), 1)]}
    results = compute(study({"a": written(moves)}, "1 - a", analysis="importance", method="exact", level=1))
    assert results.stationary_availability == pytest.approx(1 / (1 + 1e4 + 1e8 + 1e12), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("moves", "stage", "message"),
    [
        ({(3, 0): 1, (3, 2): 1}, {}, "or else a move out of the worst state"),
        ({(3, 2): 1e9, (2, 3): 1e9, (2, 1): 1e-9}, {"time": 100}, "takes about 1e+11 events"),
        (
            {ends: {"shape": 2, "rate": 1 + ends[0]} for ends in itertools.permutations(range(4), 2)},
            {"method": "exact"},
            "the 12 uncertain rates of a are too many",
        ),
    ],
)
def test_what_is_refused(moves, stage, message, refused):
    assert message in refused(study({"a": written(moves)}, "a", analysis="importance", **stage))


def test_a_fit_does_not_replace_jumps_in_silence(refused, tmp_path):
    records = tmp_path / "lives.csv"
    records.write_text("time,a\n5,failed\n")
    content = study({"a": {"states": 2, "moves": "$moves"}}, "a", analysis="importance", priors="fit")
    content["parameters"] = {"moves": {"1>0": 1, "0>1": 2}}
    steps_down = {"moves": {"1>0": {"shape": 2, "rate": 3}}}
    content["stages"]["fit"] = {"analysis": "autopsy", "data": str(records), "parameters": steps_down}
    assert "priors is 'fit', whose moves do not match those of a here" in refused(content)
