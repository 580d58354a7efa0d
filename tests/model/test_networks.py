"""Cuts and flow networks, and what `check` says of a system."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from preposterior import Study
from preposterior.structure.decomposition import decompose
from preposterior.structure.survey import all_values
from preposterior_kernels.structure.evaluation import levels_along
from studies import component, study, write
from systems import cuts_of, grid, names_in, networks


def compiled(components, system):
    return Study(study(components, system, analysis="inspection", time=1))._system


capacities = st.lists(st.sampled_from([0, 0.1, 0.2, 0.3, 1, 2.5, 1e9]), min_size=2, max_size=3)


@settings(max_examples=150)
@given(networks(), st.lists(capacities, min_size=6, max_size=6), st.integers(0, 99))
def test_the_three_forms_agree_afresh_and_step_by_step(network, own, seed):
    parts = {name: component(len(each), capacity=each) for name, each in zip(names_in(network), own, strict=False)}
    # A cut of everything changes no minimum, and makes sure that every component is named.
    cuts = [*cuts_of(network), list(parts)]
    expression = f"min({', '.join(' + '.join(cut) for cut in cuts)})"
    flow, by_cuts, by_expression = (compiled(parts, each) for each in (network, {"cuts": cuts}, expression))
    np.testing.assert_allclose(all_values(flow), all_values(by_cuts), rtol=1e-9)
    np.testing.assert_allclose(all_values(by_expression), all_values(by_cuts), rtol=1e-12)
    steps = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(parts)), flow.best))
    np.testing.assert_allclose(*(levels_along(each.program, each.best, steps) for each in (flow, by_cuts)), rtol=1e-9)


def test_a_network_of_five_hundred_components_agrees_with_scipy():
    network, generator = grid(16, 16), np.random.default_rng(0)
    capacity = generator.integers(0, 9, (len(network["links"]), 3))
    system = compiled({f"c{k:03}": component(3, capacity=own.tolist()) for k, own in enumerate(capacity)}, network)
    steps = generator.permutation(np.repeat(np.arange(len(capacity)), 2))
    found, (a, b) = levels_along(system.program, system.best, steps), np.array([e[:2] for e in network["links"]]).T
    assert len(capacity) > 500
    for done in range(0, len(steps), 37):
        own = capacity[np.arange(len(capacity)), 2 - np.bincount(steps[:done], minlength=len(capacity))]
        graph = csr_array((np.tile(own, 2).astype(np.int32), np.int32([np.append(a, b), np.append(b, a)])))
        assert found[done] == maximum_flow(graph, 0, 1).flow_value


def test_a_component_may_carry_several_edges():
    network = {"source": "s", "sink": "t", "edges": [["s", "t", "a"], ["s", "u", "a"], ["u", "t", "b"]]}
    system = compiled({"a": component(3), "b": component(2)}, network)
    np.testing.assert_array_equal(all_values(system), [[0, 0], [1, 2], [2, 3]])


@pytest.fixture
def check(command, tmp_path):
    def invoke(components, system):
        content = study(components, system, analysis="inspection", time=1)
        return command("check", write(tmp_path / "study.toml", content)).stdout

    return invoke


def test_check_is_exact_on_a_small_system(check):
    parts = {"a": component(3), "b": component(2, capacity=[5, 7]), "c": component(2), "spare": component(2)}
    output = check(parts, "min(a, b) + c")
    assert "ranges from 0 to 3. It is monotone." in output
    assert "b never matters" in output
    assert "never matters to it: spare" in output
    assert output.count("never matters") == 2
    assert "conservative" not in output


def test_check_says_when_it_is_conservative(check):
    network = grid(5, 6)
    network["links"].append([2, "nowhere", "stub"])
    parts = {link[2]: component(3) for link in network["links"]}
    output = check(parts, network)
    assert "ranges from 0 to 10." in output
    assert "perhaps never matters: stub. The system has too many states to try, so this check is conservative" in output
    output = check(parts | {"c000": component(3, capacity=[1, 0, 2])}, network)
    assert "within the range from 0 to 10. It has too many states to try, so this check is conservative" in output


@pytest.mark.parametrize("form", ["min({})", "max({})", "atleast(100, {})"])
def test_check_finds_that_every_part_of_a_large_system_matters(form, check):
    parts = {f"c{k}": component(2) for k in range(200)}
    assert "never matters" not in check(parts, form.format(", ".join(parts)))


def test_a_long_pipeline_with_side_feeders():
    wells = [["s", f"n{i}", f"w{i}"] for i in range(250)]
    edges = [*wells, *([f"n{i}", f"n{i + 1}", f"p{i}"] for i in range(250))]
    parts = {name: component(2, capacity=[0, 1 if name[0] == "w" else 500]) for *_, name in edges}
    system = compiled(parts, {"source": "s", "sink": "n250", "edges": edges})
    broken = system.best * (np.array(system.names) != "p99")
    assert system.evaluate(np.array([system.best, broken])).tolist() == [250, 150]
    assert decompose(system).values[-1] == 250
