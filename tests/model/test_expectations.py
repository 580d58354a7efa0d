"""Decision diagrams, and the expectations of a shortfall that are computed on them or sampled."""

import itertools
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from preposterior.structure.decomposition import decompose
from preposterior.structure.expectations import SampledExpectations, shortfall_expectations
from preposterior.structure.expression_diagram import expression_diagram
from preposterior.structure.flow_diagram import flow_diagram
from preposterior.structure.survey import all_values
from preposterior.structure.system import System
from preposterior.study.system import structure
from systems import grid

NAMES = "abcdefg"


def system_of(table, capacities):
    table = {"structure": table} if isinstance(table, str) else table
    return System(structure(table, capacities, {}), tuple(capacities), tuple(map(tuple, capacities.values())))


def random_probabilities(system, points, seed=0):
    """About a fifth of the states have no probability."""
    generator = np.random.default_rng(seed)
    weights = generator.random((len(system.names), system.best.max() + 1, points))
    weights[weights < 0.2] = 0
    weights[:, 0] += 1e-3
    weights[np.arange(weights.shape[1]) > system.best[:, None]] = 0
    return weights / weights.sum(axis=1, keepdims=True)


def brute_force_means(system, demand, probabilities):
    shortfalls = demand - all_values(system)
    shortfalls[shortfalls < 1e-9] = 0
    joint = np.ones(probabilities.shape[-1])
    for by_state, best in zip(probabilities, system.best, strict=True):
        joint = joint[..., None, :] * by_state[: best + 1]
    return np.tensordot(np.array([shortfalls > 0, shortfalls]), joint, len(system.names))


def brute_force_conditionals(system, demand, probabilities, costs):
    conditionals = np.zeros_like(probabilities)
    for k, best in enumerate(system.best):
        for state in range(best + 1):
            certain = probabilities.copy()
            certain[k] = np.eye(certain.shape[1])[state, :, None]
            conditionals[k, state] = costs @ brute_force_means(system, demand, certain)
    return conditionals


def _operations(operands):
    lists = st.lists(operands, min_size=2, max_size=4)
    return st.one_of(
        st.builds(lambda name, terms: f"{name}({', '.join(terms)})", st.sampled_from(["min", "max"]), lists),
        st.builds(lambda sign, terms: f"({sign.join(terms)})", st.sampled_from("++-*"), lists),
        st.builds(lambda terms: f"atleast(2, {', '.join(terms)})", lists),
        st.builds(lambda top, bottom: f"{top} / max({bottom}, 1)", operands, operands),
    )


_components = st.sampled_from(NAMES)
_expressions = st.recursive(st.sampled_from([*NAMES, "2"]), _operations, max_leaves=14).filter(
    lambda text: re.search(rf"\b[{NAMES}]\b", text)
)
_cuts = st.lists(st.lists(_components, min_size=1, max_size=4, unique=True), min_size=1, max_size=8)
_ends = st.lists(st.sampled_from("stuvwx"), min_size=2, max_size=2, unique=True)
_edges = st.lists(st.builds(lambda ends, name: [*ends, name], _ends, _components), min_size=2, max_size=7)
_networks = st.builds(
    lambda edges, links: {
        "source": "s",
        "sink": "t",
        "edges": [["s", "u", "a"], ["u", "v", "b"], ["v", "t", "c"], *edges],
        "links": links,
    },
    _edges,
    _edges,
)
_capacities = st.lists(st.sampled_from([0.0, 0.1, 0.2, 0.3, 1.0, 2.0, 3.0]), min_size=2, max_size=3)
systems = st.builds(
    system_of,
    st.one_of(_expressions, st.fixed_dictionaries({"cuts": _cuts}), _networks),
    st.fixed_dictionaries(dict.fromkeys(NAMES, _capacities)),
)
demands = st.sampled_from([-1.0, 0.0, 0.3, 1.0, 2.5, 50.0])


@settings(max_examples=120)
@given(systems, st.one_of(demands, st.just(math.inf)))
def test_a_diagram_holds_the_capped_level_of_every_state(system, cap):
    build = flow_diagram if system.structure.operation == "flow" else expression_diagram
    diagram, order = build(system, cap)
    expected = np.minimum(all_values(system), cap).transpose(order)
    np.testing.assert_allclose(diagram.table(), expected, rtol=1e-9, atol=1e-12)
    assert all(len(np.unique(layer, axis=0)) == len(layer) for layer in diagram.layers)


@settings(max_examples=120)
@given(systems, demands)
def test_exact_expectations_agree_with_brute_force(system, demand):
    probabilities = random_probabilities(system, points=9)
    expectations = shortfall_expectations(system, demand, 0)
    assert expectations.is_exact
    means = brute_force_means(system, demand, probabilities)
    np.testing.assert_allclose(expectations.means(probabilities), means, rtol=1e-9)
    assert expectations.total(probabilities, np.full((2, 9), 2.0)) == (pytest.approx(2 * means.sum()), 0)
    conditionals = brute_force_conditionals(system, demand, probabilities, np.array([3, 0.5]))
    np.testing.assert_allclose(expectations.conditionals(probabilities, 3, 0.5), conditionals, rtol=1e-9)
    for k, expected in enumerate(conditionals):
        np.testing.assert_allclose(expectations.conditional(probabilities, k, 3, 0.5), expected, rtol=1e-9)


@pytest.mark.parametrize("rank", [2, 3, 4, 5])
def test_an_order_statistic_of_unlike_inputs(rank):
    capacities = {name: [k % 3, 1.5, 4 - k % 2][: 2 + k % 2] for k, name in enumerate(NAMES)}
    system = system_of(f"5 - atleast({rank}, a + b, c, d, 2, e, f, g)", capacities)
    probabilities = random_probabilities(system, points=3)
    expectations = shortfall_expectations(system, 4.5, 0)
    conditionals = brute_force_conditionals(system, 4.5, probabilities, np.array([1, 2]))
    np.testing.assert_allclose(expectations.conditionals(probabilities, 1, 2), conditionals, rtol=1e-12)
    for k, expected in enumerate(conditionals):
        np.testing.assert_allclose(expectations.conditional(probabilities, k, 1, 2), expected, rtol=1e-12)


def alike(system, by_state):
    return np.tile(np.array(by_state)[:, None], (len(system.names), 1, 1))


def test_a_shuffled_ring_keeps_a_tiny_probability_accurate():
    """The ring fails with the probability n q² (1 − q + …), for a failure probability q of each of its n pumps."""
    names = [f"p{k}" for k in np.random.default_rng(0).permutation(200)]
    cuts = [[name, names[k - 1]] for k, name in enumerate(names)]
    system = system_of({"cuts": cuts}, dict.fromkeys(sorted(names), (0, 1)))
    means = shortfall_expectations(system, 1, 0).means(alike(system, [1e-8, 1 - 1e-8]))
    np.testing.assert_allclose(means, 200e-16 * (1 - 1e-8), rtol=1e-11)


def test_a_hundred_out_of_two_hundred_keep_a_tiny_probability_accurate():
    names = [f"c{k}" for k in range(200)]
    system = system_of(f"atleast(100, {', '.join(names)})", dict.fromkeys(names, (0, 1, 2, 3)))
    below = stats.binom.cdf(99, 200, [0.9, 0.85, 0.8])
    assert below[-1] < 1e-12
    means = shortfall_expectations(system, 3, 0).means(alike(system, [0.1, 0.05, 0.05, 0.8]))
    np.testing.assert_allclose(means[:, 0], [below[-1], below.sum()], rtol=1e-10)


def test_lines_in_parallel_are_found_again_from_their_cuts():
    lines = [[f"c{place}{line}" for place in range(2)] for line in range(10)]
    names = sorted(itertools.chain(*lines))
    system = system_of({"cuts": list(map(list, itertools.product(*lines)))}, dict.fromkeys(names, (0, 1)))
    assert len(decompose(system).inputs) == 2
    means = shortfall_expectations(system, 4, 0).means(alike(system, [0.1, 0.9]))
    assert means[0, 0] == pytest.approx(stats.binom.cdf(3, 10, 0.81), rel=1e-12)


def mesh(rows, columns):
    network = grid(rows, columns)
    return system_of(network, {link[2]: (0.0, 1.0, 2.0, 3.0) for link in network["links"]})


def test_sampling_agrees_with_the_diagram_of_a_mesh_within_honest_errors():
    system = mesh(3, 4)
    probabilities = random_probabilities(system, points=2)
    weights = np.array([[1, 2], [0.5, 0.25]])
    exact = shortfall_expectations(system, 3, 0)
    assert exact.is_exact
    runs = [SampledExpectations(system, 3, seed) for seed in range(12)]
    totals, errors = np.array([run.total(probabilities, weights) for run in runs]).T
    scores = (totals - exact.total(probabilities, weights)[0]) / errors
    assert stats.chi2.ppf(0.001, len(runs)) < (scores**2).sum() < stats.chi2.ppf(0.999, len(runs))
    assert (abs(runs[0].means(probabilities) - exact.means(probabilities)) < 4 * runs[0].errors(probabilities)).all()

    conditionals = np.array([run.conditionals(probabilities, 2, 1) for run in runs])
    # A cost between 0 and 5 has a standard deviation of at most 2.5.
    greatest_error = 2.5 / math.sqrt(len(runs) * 1024)
    np.testing.assert_allclose(conditionals.mean(0), exact.conditionals(probabilities, 2, 1), atol=4 * greatest_error)
    np.testing.assert_allclose(runs[0].conditional(probabilities, 5, 2, 1), conditionals[0, 5], rtol=1e-12)


@settings(max_examples=60)
@given(systems, demands)
def test_sampling_is_exact_where_the_states_are_certain(system, demand):
    """The states jump from point to point, so this tests the updates of φ, and the states that are not evaluated."""
    states = np.random.default_rng(0).integers(system.best + 1, size=(8, len(NAMES)))
    probabilities = np.eye(system.best.max() + 1)[states].transpose(1, 2, 0)
    sampled = SampledExpectations(system, demand, 0)
    means = brute_force_means(system, demand, probabilities)
    np.testing.assert_allclose(sampled.means(probabilities), means, rtol=1e-9)
    conditionals = brute_force_conditionals(system, demand, probabilities, np.array([3, 0.5]))
    np.testing.assert_allclose(sampled.conditionals(probabilities, 3, 0.5), conditionals, rtol=1e-9)


def test_a_mesh_keeps_a_tiny_probability_accurate():
    """Three rows of four nodes are cut by any of five columns of three links, and by no other three links."""
    system = mesh(3, 4)
    probabilities = alike(system, [1e-12, 0, 0, 1 - 1e-12])
    expectations = shortfall_expectations(system, 1, 0)
    np.testing.assert_allclose(expectations.means(probabilities), 5e-36, rtol=1e-9)
    np.testing.assert_allclose(expectations.conditional(probabilities, 0, 1, 0)[:2, 0], [1e-24, 4e-36], rtol=1e-9)


@pytest.mark.parametrize("build", [shortfall_expectations, SampledExpectations])
@pytest.mark.parametrize("component", [-1, 8])
def test_an_unknown_component_is_refused(build, component):
    system = mesh(2, 2)
    with pytest.raises(ValueError, match="numbered from 0 to 7"):
        build(system, 1, 0).conditional(alike(system, [0.25] * 4), component, 1, 1)


def test_a_wide_mesh_is_sampled():
    system = mesh(9, 9)
    expectations = shortfall_expectations(system, 20, 0)
    assert not expectations.is_exact
    np.testing.assert_array_equal(expectations.means(alike(system, [0.0, 1, 0, 0])), [[1], [11]])
    with pytest.raises(ValueError, match="should start with"):
        expectations.means(alike(system, [0.5, 0.5]))


def test_cuts_that_are_too_tangled_are_sampled():
    names = [f"c{k}" for k in range(50)]
    generator = np.random.default_rng(0)
    cuts = [generator.choice(names, 4, replace=False).tolist() for _ in range(200)]
    system = system_of({"cuts": cuts}, dict.fromkeys(names, (0, 1, 2, 3)))
    expectations = shortfall_expectations(system, 6, 0)
    assert not expectations.is_exact
    np.testing.assert_array_equal(expectations.means(alike(system, [0.0, 1, 0, 0])), [[1], [2]])
