import tracemalloc

import numpy as np
import pytest
from scipy import integrate, stats

import oracle
from studies import assert_near, assert_same, component, compute, study

both_methods = pytest.mark.parametrize("method", ["monte-carlo", "plain"])
PAIR = {"a": component(3, 2.0, 4.0), "b": component(5, 0.7, 3.0)}


@both_methods
@pytest.mark.parametrize(
    ("analysis", "grid", "values"),
    [
        ("inspection", "time", [9, 0.5, 3, 1e6, 0]),
        ("critical-level", "level", [2, 5, 0, 3.5]),
        ("posterior", "level", [2, 1]),
    ],
)
def test_a_point_does_not_depend_on_the_rest_of_its_grid(method, analysis, grid, values):
    def results(points):
        return compute(study(PAIR, "a + b", analysis=analysis, method=method, samples=2**15, **{grid: points}))

    whole, alone = results(values), results(values[0])
    assert list(whole[grid].values) == values
    assert grid not in alone.dims
    for name in {"loss", "probability", "variance", "mean"} & set(whole):
        np.testing.assert_allclose(whole[name].sel({grid: values[0]}), alone[name], rtol=1e-11)


def test_smaller_components_are_padded_and_states_keep_their_names():
    components = {"pump": component(["failed", "worn", "good"]), "fan": component(2)}
    results = compute(study(components, analysis="inspection", time=[1], samples=1000))
    assert list(results.component.values) == ["pump", "fan"]
    assert results.state_name.values.tolist() == [["failed", "worn", "good"], ["0", "1", ""]]
    assert results.loss.sel(component="fan", transition=2).isnull().all()
    assert results.probability.sel(component="fan", state=2).isnull().all()
    assert results.loss.sel(transition=1).notnull().all()


@both_methods
def test_an_impossible_state_gives_nan_and_a_rare_one_also_a_warning(method):
    settings = {"analysis": "posterior", "method": method, "samples": 2**14, "rate": [0.2, 0.4]}
    impossible = compute(study(PAIR, "a + b", level=5, **settings))
    assert (
        impossible.probability.sel(component="a", state=0) == impossible.probability_se.sel(component="a", state=0) == 0
    )
    assert impossible["mean"].sel(component="a", state=0).isnull().all()
    assert impossible.cdf.sel(component="a", state=0).isnull().all()
    assert not impossible.warnings
    rare = compute(study(time=1e-4, **settings))
    assert rare["mean"].sel(state=0).isnull().all()
    assert "NaN in state 0 at time 0.0001" in rare.warnings[0]


def test_a_state_found_very_late_keeps_its_tiny_variance():
    time = 1e9
    results = compute(study({"unit": component(3, 0.3, 2.0)}, analysis="posterior", time=[1, 10, time]))
    assert_near(results, "variance", 0.3 / (2 + time) ** 2, time=time, state=2, transition=2)


@both_methods
def test_a_posterior_cdf_against_bayes_theorem(method):
    """A binary component found failed at t has a posterior density proportional to the prior's × (1 − exp(−λt))."""
    prior, time, rates = stats.gamma(0.5, scale=1 / 3), 2.0, [0.6, 0, 0.05, 3]

    def mass(rate):
        return integrate.quad(lambda x: prior.pdf(x) * -np.expm1(-x * time), 0, rate)[0] if rate else 0

    results = compute(study({"u": component(2, 0.5, 3.0)}, analysis="posterior", time=time, rate=rates, method=method))
    assert_near(results, "cdf", [mass(rate) / mass(np.inf) for rate in rates], state=0)
    np.testing.assert_allclose(results.prior_cdf.squeeze(), prior.cdf(rates))


@both_methods
def test_an_inspection_at_a_fixed_random_time_is_an_inspection(method):
    time = {"distribution": "fixed", "value": 5}
    results = compute(study(analysis="random-inspection", time=time, draws=1000, samples=1000, method=method))
    assert_near(results, "loss", oracle.inspection(((1.0, 5.0),) * 3, 5.0)["loss"])


def test_values_that_differ_by_rounding_are_one_level():
    def results(capacities, level):
        components = {name: component(2, capacity=[0, each]) for name, each in zip("abc", capacities, strict=True)}
        return compute(
            study(components, "a + b + c", analysis="critical-level", level=level, samples=1000)
        ).loss.variable

    assert_same(results([0.1, 0.2, 0.4], 0.3), results([1, 2, 4], 3))


@both_methods
def test_a_series_of_many_components(method):
    """With equal β, each of n binary components is the one that fails with probability α_k / Σ α."""
    shapes = np.linspace(0.5, 3, 60)
    components = {f"c{k:02}": component(2, float(shape)) for k, shape in enumerate(shapes)}
    settings = {"analysis": "critical-level", "level": 0, "method": method, "samples": 2**16}
    results = compute(study(components, f"min({', '.join(components)})", **settings))
    assert_near(results, "probability", shapes / shapes.sum(), state=0)


def test_a_component_outside_the_structure_can_be_inspected_with_it():
    components = {"bystander": component(3, 2.0, 4.0), "trigger": component(2, 2.0, 6.0)}
    settings = {"analysis": "critical-level", "level": 0, "samples": 2**16}
    assert list(compute(study(components, "trigger", **settings)).component) == ["trigger"]
    content = study(components, "trigger", **settings)
    content["stages"]["main"]["components"] = ["bystander"]
    results = compute(content)
    assert_near(results, "loss", oracle.in_series(((2.0, 4.0),) * 2, (2.0, 6.0))["loss"])


@both_methods
def test_memory_does_not_grow_with_samples(method):
    def peak(samples):
        tracemalloc.start()
        compute(study(analysis="inspection", time=[1, 2], samples=samples, method=method))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1000)
    assert peak(2**22) < 1.2 * peak(2**17)
