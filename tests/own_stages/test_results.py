"""What a user's own stage gets: sweeps, standard errors, more samples, files, components and other stages."""

import enum
from pathlib import Path

import numpy as np
import pydantic
import pytest
import xarray as xr

import preposterior
from corrosion import Corrosion, chance_of_a_leak, pipes
from preposterior import Analysis, Components, File, Grid, Output, Results, Simulation
from preposterior.api.launch import Launch
from studies import assert_same, component


def results_of(content, out, *analyses, stage="main"):
    return preposterior.run(content, out, analyses=analyses, report=False, progress=False)[stage].to_dataset()


def to_compute(content, out, *analyses):
    summaries = Launch(preposterior.Study(content, analyses=analyses), out, None, (), force=False).summaries
    return {name: summary for name, summary in summaries.items() if summary.cells_computed}


def test_a_sweep_agrees_with_the_closed_form_and_is_stored_with_its_descriptions(tmp_path):
    results = results_of(pipes(sweep={"speed": [0.2, 0.4, 0.8]}, samples=50_000), tmp_path, Corrosion)
    expected = chance_of_a_leak(results.time, results.speed)
    assert results.leaks.dims == ("speed", "time")
    assert (results.samples == 65_536).all()
    assert (abs(results.leaks - expected) < 4 * results.leaks_se).all()
    binomial_error = np.sqrt(results.leaks * (1 - results.leaks) / (65_536 - 1))
    np.testing.assert_allclose(results.leaks_se, binomial_error, rtol=1e-12)
    stored = xr.open_zarr(tmp_path / "main.zarr")
    assert stored.leaks.long_name == "probability of a leak"
    assert stored.leaks_se.long_name == "probability of a leak: standard error"


def test_a_single_number_makes_no_dimension_and_can_be_swept(tmp_path):
    grid = results_of(pipes(time=[20, 5]), tmp_path, Corrosion)
    assert list(grid.time) == [20, 5]
    assert results_of(pipes(time=5), tmp_path, Corrosion).leaks == grid.leaks.sel(time=5)
    swept = results_of(pipes(time="$time", sweep={"time": [20, 5]}), tmp_path, Corrosion)
    np.testing.assert_array_equal(swept.leaks, grid.leaks)


def test_more_samples_add_to_the_cached_ones(tmp_path):
    results_of(pipes(samples=2**14), tmp_path, Corrosion)
    assert to_compute(pipes(samples=2**16), tmp_path, Corrosion)["main"].samples_computed == 3 * 2**14
    resumed = results_of(pipes(samples=2**16), tmp_path, Corrosion)
    assert_same(resumed, results_of(pipes(samples=2**16), tmp_path / "fresh", Corrosion))


def test_a_precision_is_met_by_the_fewest_doublings(tmp_path):
    results = results_of(pipes(samples=None, precision=0.01), tmp_path, Corrosion)
    assert (results.leaks_se <= 0.01 * results.leaks).all()
    half = results_of(pipes(samples=int(results.samples) // 2), tmp_path, Corrosion)
    assert (half.leaks_se > 0.01 * half.leaks).any()


def test_an_event_that_was_never_seen_is_not_called_impossible(tmp_path):
    results = results_of(pipes(time=0.1, samples=None, precision=0.1, max_samples=4096), tmp_path, Corrosion)
    assert results.leaks == 0
    assert results.leaks_se == 1 / 4096
    assert "not reached within the cap" in results.attrs["warnings"][0]


def test_a_large_mean_does_not_cancel_the_variance_and_nan_is_warned_of(tmp_path):
    class Offset(Simulation):
        name = "offset"
        outputs = {"far": Output("a normal far from 0"), "odd": Output("sometimes undefined")}

        def sample(self, rng, count):
            noise = rng.normal(size=count)
            return {"far": 1e9 + noise, "odd": np.where(noise > 3, np.nan, noise)}

    results = results_of({"stages": {"main": {"analysis": "offset", "samples": 2**16}}}, tmp_path, Offset)
    assert float(results.far_se) == pytest.approx(2**-8, rel=0.02)
    assert results.attrs["warnings"] == ["Some samples of odd are NaN or infinite, and so is their mean."]


class Total(Analysis):
    name = "total"
    outputs = {"total": Output("sum of the file's numbers")}

    data: File

    def compute(self, rng):
        assert self.data.suffix == ".txt"
        return {"total": np.loadtxt(self.data).sum()}


def test_a_file_enters_the_key_by_its_bytes_and_not_by_its_folder(tmp_path):
    def study_in(folder, numbers):
        folder.mkdir(exist_ok=True)
        (folder / "numbers.txt").write_text(numbers)
        (folder / "study.toml").write_text('[stages.main]\nanalysis = "total"\ndata = "numbers.txt"\n')
        return folder / "study.toml"

    out = tmp_path / "out"
    checked = preposterior.Study(study_in(tmp_path / "here", "1 2"), analyses=[Total])
    assert results_of(checked, out).total == 3
    assert not to_compute(study_in(tmp_path / "moved", "1 2"), out, Total)
    assert to_compute(study_in(tmp_path / "here", "1 5"), out, Total)["main"].reason == "data changed"
    assert results_of(checked, out).total == 6


class Lifetime(Analysis):
    name = "lifetime"
    outputs = {"life": Output("mean life", ["component"]), "loss": Output("cost of failing", ["component"])}

    parts: Components

    def compute(self, rng):
        assert self.parts["pump"].state_names == ("failed", "worn", "new")
        lives = [sum(1 / move.rate for move in part.moves) for part in self.parts]
        return {"life": lives, "loss": [part.costs.entry_cost[0] for part in self.parts]}


def test_components_arrive_whole_and_only_they_are_in_the_key(tmp_path):
    pump = {"states": ["failed", "worn", "new"], "moves": {"new>worn": "$wear", "worn>failed": 0.5}}
    content = {
        "parameters": {"wear": 0.25},
        "components": {
            "pump": pump | {"entry_cost": {"failed": 90}},
            "seal": {"states": 2, "moves": {"1>0": 0.1}, "entry_cost": 7},
            "spare": component(),
        },
        "stages": {"main": {"analysis": "lifetime", "parts": ["seal", "pump"], "sweep": {"wear": [0.25, 0.125]}}},
    }
    results = results_of(content, tmp_path, Lifetime)
    assert list(results.component) == ["seal", "pump"]
    np.testing.assert_array_equal(results.life, [[10, 6], [10, 10]])
    np.testing.assert_array_equal(results.loss, [[7, 90], [7, 90]])
    content["components"]["spare"] = component(shape=3)
    assert not to_compute(content, tmp_path, Lifetime)
    content["components"]["seal"]["moves"] = {"1>0": 0.2}
    assert to_compute(content, tmp_path, Lifetime)["main"].reason == "components.seal.moves changed"


class Dearest(Analysis):
    name = "dearest"
    outputs = {"cost": Output("cost of the dearest campaign"), "cells": Output("cells that were read")}

    campaigns: Results

    def compute(self, rng):
        return {"cost": self.campaigns.cost.max(), "cells": self.campaigns.sizes.get("shape", 1)}


def campaigns(price, shapes, **reader):
    looks = {"analysis": "campaign", "units": [1, 3], "inspections": 2, "horizon": 5, "samples": 256}
    return {
        "parameters": {"shape": 1},
        "components": {"pump": component(2, "$shape")},
        "stages": {
            "looks": looks | {"inspection_cost": price, "sweep": {"shape": shapes}},
            "main": {"analysis": "dearest", "campaigns": "looks", **reader},
        },
    }


def test_a_reader_sees_a_price_that_only_reaches_the_view(tmp_path):
    assert results_of(campaigns(10, [1, 2]), tmp_path, Dearest).cost == 3 * 2 * 10
    planned = to_compute(campaigns(11, [1, 2]), tmp_path, Dearest)
    assert {name: summary.reason for name, summary in planned.items()} == {"main": "a stage that it reads changed"}
    assert results_of(campaigns(11, [1, 2]), tmp_path, Dearest).cost == 3 * 2 * 11


def test_a_reader_gets_the_cell_of_its_own_sweep_or_else_them_all(tmp_path):
    assert results_of(campaigns(10, [1, 2]), tmp_path, Dearest).cells == 2
    assert list(results_of(campaigns(10, [1, 2], sweep={"shape": [1, 2]}), tmp_path, Dearest).cells) == [1, 1]
    planned = to_compute(campaigns(10, [1, 2, 3], sweep={"shape": [1, 2, 3]}), tmp_path, Dearest)
    assert planned["main"].cells_computed == 1


def test_labelled_arrays_errors_and_warnings_are_kept_and_gaps_are_nan(tmp_path):
    class Counts(Analysis):
        name = "counts"
        outputs = {"count": Output("count", ["kind", "time"]), "verdict": Output("verdict")}

        kinds: int
        time: Grid

        def compute(self, rng):
            labels = {"time": list(self.time), "kind": list("abc"[: self.kinds])}
            count = xr.DataArray(np.ones((len(self.time), self.kinds), int), labels)
            return xr.Dataset({"count": count, "count_se": 0.1 * count, "verdict": "fine"}, attrs={"warnings": "Hm."})

    stage = {"analysis": "counts", "kinds": "$n", "time": [1, 2, 3], "sweep": {"n": [1, 2]}}
    results = results_of({"stages": {"main": stage}}, tmp_path, Counts)
    assert results["count"].dims == ("n", "kind", "time")
    np.testing.assert_array_equal(results["count"].sel(time=1), [[1, np.nan], [1, 1]])
    assert results.count_se.sel(n=2, kind="b", time=3) == 0.1
    assert list(results.verdict) == ["fine", "fine"]
    assert results.attrs["warnings"] == ["Hm."]


class Coating(enum.Enum):
    NONE = "none"
    ZINC = "zinc"


class Layer(pydantic.BaseModel):
    thickness: float
    data: File | None = None


def test_fields_of_python_types_take_what_toml_has(tmp_path):
    class Rich(Analysis):
        name = "rich"
        outputs = {"size": Output("size")}

        coating: Coating
        span: tuple[float, float]
        layers: list[Layer]
        count: int
        time: Grid = (1, 2)
        _scale: float = 2.0

        def compute(self, rng):
            assert self.coating is Coating.ZINC
            assert self.layers[0].data.read_bytes() == Path(__file__).read_bytes()
            return {"size": self._scale * (sum(self.span) + self.layers[0].thickness + self.count + sum(self.time))}

    layers = [{"thickness": 4, "data": __file__}]
    stage = {"analysis": "rich", "coating": "zinc", "span": [1, 2], "layers": layers, "count": 1e3}
    assert results_of({"stages": {"main": stage}}, tmp_path, Rich)["size"] == 2 * 1010


def test_the_seed_is_the_study_s(tmp_path):
    first = results_of(pipes() | {"seed": 1}, tmp_path, Corrosion)
    assert (first.leaks != results_of(pipes() | {"seed": 2}, tmp_path, Corrosion).leaks).any()
    assert_same(first, results_of(pipes() | {"seed": 1}, tmp_path / "again", Corrosion))
