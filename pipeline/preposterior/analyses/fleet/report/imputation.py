"""The section of an `impute` stage: a fleet's values before and after the gaps in its records are filled."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.report.figures import drawing, draws
from preposterior.report.section import Chart, Section
from preposterior.report.selection import evenly_spaced, select_cells
from preposterior.report.sources import FLEET_MODEL
from preposterior.report.tables.table import Quantity, ReportTable, named_quantities
from preposterior.report.wording import full_text, in_brackets, join_names, prefix_place, truncate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 2
_METHOD = f"A hierarchical Gaussian process fills the gaps. It follows {FLEET_MODEL}."
_MOST_HEAT_MAP_UNITS = 400
_MOST_EXAMPLE_UNITS = 4
# The colour scale runs between these quantiles of the observed values, so that an outlier does not flatten it.
_COLOUR_QUANTILES = (0.01, 0.99)
_HEAT_MAP_TITLES = {"observed": "observed", "value": "imputed"}
_VALUE_HEADERS = {"value": "value", "value_low": "5%", "value_high": "95%", "observed": "observed", "state": "state"}


def section(results: Dataset) -> Section:
    """Report some cells of the sweep in words and figures, and all of them in the tables."""
    findings = []
    charts = []
    for place, padded in select_cells(results, _MOST_CELLS):
        cell = padded.dropna("unit", how="all", subset=["value"]).dropna("time", how="all", subset=["value"])
        cell = cell.sortby("unit_group")
        findings.append(prefix_place(place, _finding(cell)))
        caption = f"The fleet before and after imputing{in_brackets(place)}."
        charts.append(Chart(f"fleet-{place}", caption, partial(_draw_heat_maps, cell, place)))
        caption = f"Some units, with 90% intervals{in_brackets(place)}."
        charts.append(Chart(f"units-{place}", caption, partial(_draw_example_units, cell, place)))
    return Section(findings, charts, _tables(results), method=_METHOD)


def _finding(cell: Dataset) -> str:
    observed_share = float(cell["observed"].notnull().mean())
    cuts = [f"{cut:.3g}" for cut in cell["cuts"].dropna("cut").values]
    return (
        f"{observed_share:.0%} of the values of {cell.sizes['unit']:,} units at {cell.sizes['time']} ages were "
        f"observed, and the rest are imputed. The states are cut at {join_names(cuts)}."
    )


def _tables(results: Dataset) -> list[ReportTable]:
    return [
        ReportTable("effect-sd", "The size of each effect", [Quantity.of(results, "effect_sd")]),
        ReportTable("noise-sd", "The noise in each group", [Quantity.of(results, "noise_sd")]),
        ReportTable("length", "Length scales", [Quantity.of(results, "length")]),
        ReportTable("values", "Every unit at every age", named_quantities(results, _VALUE_HEADERS)),
    ]


def _draw_heat_maps(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw the observed and the imputed values side by side, with a row for each unit. The units are in groups."""
    shown = cell.isel(unit=evenly_spaced(cell.sizes["unit"], _MOST_HEAT_MAP_UNITS)).transpose("unit", "time", ...)
    margins = drawing.Margins(right=drawing.COLOUR_BAR_MARGIN, bottom=0.55)
    grid = drawing.panels(figure, title, (1, 2), height=3.2, margins=margins, sharey=True)
    age_edges = drawing.tile_edges(shown["time"].values)
    unit_edges = np.arange(shown.sizes["unit"] + 1)
    low, high = np.nanquantile(shown["observed"], _COLOUR_QUANTILES)
    for axes, (variable, panel_title) in zip(grid.flat, _HEAT_MAP_TITLES.items(), strict=True):
        tiles = axes.pcolormesh(
            age_edges, unit_edges, shown[variable], vmin=low, vmax=high, cmap=drawing.SURFACE_COLOURS, rasterized=True
        )
        axes.set(title=panel_title, xlabel="age")
    groups, first_rows = np.unique(shown["unit_group"].values.astype(str), return_index=True)
    grid[0, 0].set_yticks(first_rows, [truncate(group, 8) for group in groups], va="bottom")
    drawing.label_left_panels(grid, "units, by group")
    drawing.colour_bar(tiles, grid, "value")


def _draw_example_units(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw the imputed course of a few units, with their observations."""
    positions = evenly_spaced(cell.sizes["unit"], _MOST_EXAMPLE_UNITS)
    grid = drawing.panels(figure, title, (1, len(positions)), height=1.8, sharey=True)
    for axes, position in zip(grid.flat, positions, strict=True):
        unit = cell.isel(unit=position)
        draws.draw_band(axes, unit, "value", along="time", label="imputed")
        axes.plot(unit["time"], unit["observed"], linestyle="", label="observed", **drawing.series_style(1))
        axes.set(title=f"unit {truncate(full_text(unit['unit']), 16)}", xlabel="age")
    drawing.label_left_panels(grid, "value")
    drawing.legend(figure, grid[0, 0])
