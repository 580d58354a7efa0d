import math

import pytest
import xarray as xr

from preposterior.report.tables.table import Quantity, ReportTable, round_to_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.038812, 0.00021, "0.0388(2)"),
        (0.038812, 0.000096, "0.0388(1)"),
        (3.8812e-13, 2e-16, "3.881(2)e-13"),
        (12345.0, 210.0, "12,300 ± 200"),
        (1.2345e14, 2.1e12, "1.23(2)e14"),
        (-1e-5, 0.002, "0.000(2)"),
        (0.04, 0.0, "0.04"),
        (0.04, math.nan, "0.04"),
        (math.nan, math.nan, "n/a"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert round_to_error(value, error) == text


def test_csv_has_the_errors_and_no_formulas():
    value = xr.DataArray([1.5, math.nan], {"component": ["=1+1", "-2"]})
    lines = ReportTable("t", "T", [Quantity("loss", value, value / 10)]).csv().decode("utf-8-sig").splitlines()
    assert lines == ["component,loss,loss se", "'=1+1,1.5,0.15", "-2,,"]
