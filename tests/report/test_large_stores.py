"""A large store is opened as Dask arrays, and must get the same report as one that is loaded."""

import zipfile

import preposterior
from preposterior.engine.files.folder import Folder
from preposterior.report.output.page import write_report
from studies import TESTS


def test_named_states_are_reported_from_dask_arrays(tmp_path):
    with zipfile.ZipFile(TESTS / "stored" / "version-1-every-analysis" / "results.zip") as archive:
        archive.extractall(tmp_path, [name for name in archive.namelist() if name.startswith("fleets/pumps.zarr/")])
    loaded = preposterior.open_results(tmp_path / "fleets")["pumps"].to_dataset()

    write_report({"pumps": loaded}, Folder(tmp_path / "loaded"))
    write_report({"pumps": loaded.chunk()}, Folder(tmp_path / "lazy"))

    page = (tmp_path / "lazy" / "report.html").read_text()
    assert "to worn" in page
    assert page == (tmp_path / "loaded" / "report.html").read_text()
