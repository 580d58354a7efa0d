"""Results that a released version stored must keep opening, and their studies must keep giving them."""

import shutil

import numpy as np
import pytest
import xarray as xr

import preposterior
from preposterior.stage.sweep.catalogue import built_in
from studies import TESTS

RELEASED = TESTS / "stored" / "version-1-every-analysis"
STUDIES = ["station", "search", "autopsies", "fleets", "upkeep"]
RELEASED_ANALYSES = {
    *("posterior", "inspection", "random-inspection", "critical-level", "plan", "campaign", "importance", "autopsy"),
    *("impute", "deterioration", "cross-validate", "calibration", "policy"),
    *("forecast", "decision", "system-decision"),
}
# These stages rest on a Markov chain. Its path turns on the last bit of the density, which differs between CPUs.
SAMPLED_BY_MCMC = {
    "autopsy",
    "pumps",
    "pump-policy",
    "pump-calibration",
    "fit",
    "cross-validate",
    "policy",
    "marginal",
}


def test_version_1_opens_whole_and_gets_a_report(command, tmp_path):
    out = shutil.copytree(TESTS / "stored" / "version-1", tmp_path / "out")
    results = preposterior.open_results(out)["look"].to_dataset()
    assert results.attrs["format_version"] == 1
    assert results.loss.dims == ("scale", "component", "time", "observation", "transition")
    assert list(results.state_name.values[0]) == ["failed", "good"]
    # With a prior of shape 1 and rate β, the component still works at t with probability β / (β + t).
    np.testing.assert_allclose(results.probability.sel(state=1).squeeze(), [[1 / 2, 1 / 4], [2 / 3, 2 / 5]], rtol=1e-9)
    np.testing.assert_array_equal(xr.open_zarr(out / "look.zarr").loss, results.loss)
    command("report", out)
    assert "Inspect valve at" in (out / "report.html").read_text()


def test_the_stores_cover_every_released_analysis(released):
    stages = [stage for study in STUDIES for stage in preposterior.open_results(released / study).values()]
    assert {stage.attrs["analysis"] for stage in stages} == RELEASED_ANALYSES


@pytest.mark.parametrize("study", STUDIES)
def test_every_store_opens_whole(released, study):
    for name, stage in preposterior.open_results(released / study).items():
        store = released / study / f"{name}.zarr"
        assert set(stage.variables) == {array.name for array in store.iterdir() if array.is_dir()}
        as_zarr_reads_it = xr.open_zarr(store)
        for variable in stage.variables:
            np.testing.assert_array_equal(stage[variable].values, as_zarr_reads_it[variable].values.tolist())


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.slow
def test_every_store_is_shown_and_reported(released, command, study):
    out = released / study
    command("report", out)
    for name in preposterior.open_results(out):
        assert f"── {name} ──" in command("show", out, name).stdout
        assert len(command("show", out, name, "--csv").stdout.splitlines()) > 1
        assert list((out / "tables").glob(f"{name}-*.csv"))
    assert list((out / "figures").glob("*.png"))


@pytest.mark.parametrize("study", STUDIES[:-1])
def test_the_studies_give_the_same_names_dimensions_and_values(released, tmp_path, study):
    current = preposterior.run(RELEASED / f"{study}.toml", tmp_path, report=False, progress=False)
    for name, stage in preposterior.open_results(released / study).items():
        then = stage.to_dataset()
        now = current[name].to_dataset()
        if "predictor" in now.dims:
            # Predictors that are added come after the released ones.
            now = now.isel(predictor=slice(then.sizes["predictor"]))
        assert_declared(now)
        # The release had one sampler, and so did not name it. Nor did it mark a best time at the grid's end.
        now = now.drop_vars(["chain_sampler", "best_time_is_last"], errors="ignore")
        now = now.drop_vars([variable for variable in now if "_if_independent" in variable])
        assert layout(now) == layout(then), name
        xr.testing.assert_equal(now.coords.to_dataset(), then.coords.to_dataset())
        if name in SAMPLED_BY_MCMC:
            assert_means_agree(now, then)
        else:
            assert_equal_to_rounding(now, then)


def test_the_decisions_give_the_same_names_dimensions_and_values(released, tmp_path):
    study = TESTS / "stored" / "version-1-with-decisions" / "upkeep.toml"
    current = preposterior.run(study, tmp_path, report=False, progress=False)
    stored = preposterior.open_results(released / "upkeep")
    for name, stage in stored.items():
        assert layout(current[name].to_dataset()).items() >= layout(stage.to_dataset()).items(), name
    assert_equal_to_rounding(*(tree["valve"].to_dataset()[["cost", "cost_bound"]] for tree in (current, stored)))
    assert_means_agree(current["pumps"], stored["pumps"])
    for name, variable in (("forecast", "expected_count"), ("work-list", "fleet_cost"), ("station", "cost")):
        now, then = current[name], stored[name]
        error = np.hypot(now[f"{variable}_se"], then[f"{variable}_se"])
        assert (abs(now[variable] - then[variable]) <= 5 * error + 1e-9).all(), name


def assert_declared(results):
    """Each variable is described, and has some of its declared dimensions, in order."""
    outputs = built_in(results.attrs["analysis"]).outputs
    swept = results.attrs["sweep"]
    for name, variable in results.data_vars.items():
        assert variable.attrs["long_name"]
        declared = outputs[name if name in outputs else name.removesuffix("_se")].dimensions
        dimensions = [dimension for dimension in variable.dims if dimension not in swept]
        assert dimensions == [dimension for dimension in declared if dimension in dimensions], name


def layout(results):
    return {name: (variable.dims, variable.dtype) for name, variable in results.variables.items()}


def assert_equal_to_rounding(now, then):
    for name, variable in then.data_vars.items():
        if variable.dtype.kind != "f":
            np.testing.assert_array_equal(now[name], variable, err_msg=name)
            continue
        if name == "best_level_se":
            # It counts the replicates that favour each level. At a tie, those turn on the last bit, and so on the CPU.
            np.testing.assert_array_equal(now[name] > 0, variable > 0)
            continue
        # A standard error that should be 0 is rounding noise on the scale of its variable.
        magnitudes = np.abs(then[name.removesuffix("_se")].values)
        scale = magnitudes[np.isfinite(magnitudes)].max(initial=0)
        np.testing.assert_allclose(now[name], variable, rtol=1e-5, atol=1e-9 * scale, err_msg=name)


def assert_means_agree(now, then):
    """Two runs of a sampler agree within their standard errors."""
    if "calibrated" in then:
        assert now.histogram.sum() == then.histogram.sum()
        return
    for name in {"rate_mean", "repair_mean", "shape_mean", "cost", "brier_mean"} & set(then):
        error = np.hypot(now[f"{name}_se"], then[f"{name}_se"])
        assert (abs(now[name] - then[name]) <= 5 * error + 1e-12).all(), name
