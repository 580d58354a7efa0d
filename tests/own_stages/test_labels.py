"""Labelled outputs are stored by name and label, and never by position."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import preposterior
from preposterior import Analysis, Grid, Output, RunError, Simulation
from preposterior.engine.labels import same_labels

KINDS = ["valve", "pump"]
TIMES = [10.0, 40.0]
# These costs have their labels in another order than the fields, and their dimensions too.
COSTS = pd.DataFrame({"pump": [4.0, 3.0], "valve": [2.0, 1.0]}, index=[40.0, 10.0])
NAMED = COSTS.rename_axis(index="time", columns="kind")
EXPECTED = [[1, 2], [3, 4]]


def stored(tmp_path, kind, report=False, **settings):
    content = {"stages": {"main": {"analysis": kind.name, **settings}}}
    return preposterior.run(content, tmp_path, analyses=[kind], report=report, progress=False)["main"]


def computed(tmp_path, value, dimensions, **settings):
    class Costs(Analysis):
        name = "costs"
        outputs = {"cost": Output("cost", dimensions)}

        kind: list[str] = KINDS
        time: Grid = TIMES

        def compute(self, rng):
            return {"cost": value}

    return stored(tmp_path, Costs, **settings).cost


def sampled(tmp_path, rows, dimensions):
    class Costs(Simulation):
        name = "costs"
        outputs = {"cost": Output("cost", dimensions)}

        kind: list[str] = KINDS
        time: Grid = TIMES

        def sample(self, rng, count):
            return {"cost": rows(rng, count)}

    return stored(tmp_path, Costs, samples=256).cost


@pytest.mark.parametrize(
    "value",
    [
        COSTS,
        COSTS.T,
        NAMED,
        NAMED.stack(),
        xr.DataArray(NAMED),
        xr.DataArray(NAMED.set_axis([40 + 1e-14, 10.0]), dims=["time", "kind"]),
    ],
    ids=["frame", "transposed", "named", "stacked", "xarray", "rounded"],
)
def test_a_table_is_aligned(tmp_path, value):
    np.testing.assert_array_equal(computed(tmp_path, value, ["kind", "time"]), EXPECTED)


def test_a_series_is_aligned_or_gives_its_labels_or_counts_by_position(tmp_path):
    np.testing.assert_array_equal(computed(tmp_path, COSTS.loc[10], ["kind"]), [1, 3])
    assert computed(tmp_path, COSTS.loc[10], ["part"]).sel(part="valve") == 1
    np.testing.assert_array_equal(computed(tmp_path, pd.Series([5, 6]), ["kind"]), [5, 6])


@pytest.mark.parametrize(
    ("value", "dimensions", "settings", "message"),
    [
        (pd.Series({"pump": 1, "fan": 2}), ["kind"], {}, "pump, fan, and not valve, pump"),
        (pd.Series([1, 2]), ["time"], {"time": [1, 0]}, "those numbers in another order"),
        (xr.DataArray(np.ones((2, 2)), dims=["kind", "age"]), ["kind", "time"], {}, "but it is declared with"),
    ],
)
def test_labels_that_do_not_fit_fail_the_cell(tmp_path, value, dimensions, settings, message):
    with pytest.raises(RunError, match=message):
        computed(tmp_path, value, dimensions, **settings)


def test_the_rows_of_a_sample_are_aligned_wherever_their_axis_is(tmp_path):
    def rows(rng, count):
        return xr.DataArray(NAMED) * xr.DataArray(np.ones(count), dims="row")

    np.testing.assert_array_equal(sampled(tmp_path, rows, ["kind", "time"]), EXPECTED)


@pytest.mark.parametrize("dimension", ["kind", "part"])
def test_so_are_columns_that_come_in_another_order_in_each_call(tmp_path, dimension):
    def rows(rng, count):
        return pd.DataFrame({"pump": np.full(count, 3.0), "valve": 1.0})[rng.permutation(KINDS)]

    np.testing.assert_array_equal(sampled(tmp_path, rows, [dimension]).sel({dimension: KINDS}), [1, 3])


def test_labels_that_differ_by_rounding_are_one(tmp_path):
    class Crack(Analysis):
        name = "crack"
        outputs = {"depth": Output("depth", ["age"])}

        step: float

        def compute(self, rng):
            ages = np.arange(0, 0.65, self.step)
            return {"depth": xr.DataArray(10 * ages, {"age": ages})}

    depth = stored(tmp_path, Crack, step="$step", sweep={"step": [0.1, 0.3]})["depth"]
    assert depth.sizes["age"] == 7
    np.testing.assert_allclose(depth.sel(age=[0, 0.3, 0.6]), [[0, 3, 6]] * 2)


@pytest.mark.parametrize(
    ("first", "second", "count"),
    [
        (np.arange(-0.3, 0.15, 0.1).tolist(), [-0.3, 0.0], 5),
        ([1e-20, 1e-19], [1e-21, 1e-18], 4),
        ([10**15], [10**15 + 1], 2),
        ([0.3, 0.30000000000000004], [1.0], 3),
    ],
)
def test_only_rounding_is_ignored(first, second, count):
    assert len(set(same_labels([first, second]).values())) == count


@pytest.mark.parametrize("no_limit", [float("inf"), "none"])
def test_a_sweep_may_have_no_limit_among_its_numbers(tmp_path, no_limit):
    class Claim(Analysis):
        name = "claim"
        outputs = {"paid": Output("paid")}

        cap: float | str

        def compute(self, rng):
            return {"paid": 12 if self.cap == "none" else min(12, self.cap)}

    results = stored(tmp_path, Claim, report=True, cap="$cap", sweep={"cap": [5, 10, no_limit]})
    np.testing.assert_array_equal(results.paid, [5, 10, 12])
    assert results.cap[-1] == no_limit


@pytest.mark.parametrize(
    "value",
    [
        xr.DataArray(COSTS.values, dims=["row", "kind"], coords={"time": ("row", COSTS.index), "kind": list(COSTS)}),
        [COSTS["valve"], COSTS["pump"]],
        COSTS.rename_axis(index="t", columns="k"),
    ],
)
def test_labels_count_in_a_coordinate_in_a_list_and_under_another_name(tmp_path, value):
    np.testing.assert_array_equal(computed(tmp_path, value, ["kind", "time"]), EXPECTED)


def test_an_axis_of_another_name_with_no_labels_is_refused(tmp_path):
    with pytest.raises(RunError, match=r"dimensions \('site',\).*to_numpy"):
        computed(tmp_path, xr.DataArray([1, 2], dims="site"), ["time"])


def test_dates_and_intervals_become_text(tmp_path):
    by_band = pd.Series([1.0, 2.0], pd.cut([1, 7], [0, 5, 10]))
    assert computed(tmp_path, by_band, ["band"]).band.values.tolist() == ["(0, 5]", "(5, 10]"]
