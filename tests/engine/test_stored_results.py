"""Results that were stored in each format version must keep opening. Never make these fixtures again."""

import shutil

import numpy as np
import xarray as xr

import preposterior
from studies import TESTS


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
