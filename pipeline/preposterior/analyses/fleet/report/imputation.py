"""The section of an `impute` stage."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.report import drawing, draws
from preposterior.report.section import Chart, Section
from preposterior.report.selection import about, cells, listed, spread, text
from preposterior.report.tables import Quantity, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def section(results: Dataset) -> Section:
    findings, charts = [], []
    for label, whole in cells(results, 2):
        part = whole.dropna("unit", how="all", subset=["value"]).dropna("time", how="all", subset=["value"])
        part, place = part.sortby("unit_group"), f" ({label})" if label else ""
        cuts = listed([f"{cut:.3g}" for cut in part["cuts"].dropna("cut").values])
        finding = (
            f"{float(part['observed'].notnull().mean()):.0%} of the values of {part.sizes['unit']:,} units at "
            f"{part.sizes['time']} ages were observed, and the rest are imputed. The states are cut at {cuts}."
        )
        findings.append(about(label, finding))
        charts += [
            Chart(f"fleet-{label}", f"The fleet before and after imputing{place}.", partial(_fleet, part, label)),
            Chart(f"units-{label}", f"Some units, with 90% intervals{place}.", partial(_units, part, label)),
        ]
    columns = {"value": "value", "value_low": "5%", "value_high": "95%", "observed": "observed", "state": "state"}
    titles = {"effect_sd": "The size of each effect", "noise_sd": "The noise in each group", "length": "Length scales"}
    tables = [Table(name.replace("_", "-"), title, [Quantity.of(results, name)]) for name, title in titles.items()]
    tables.append(Table("values", "Every unit at every age", [Quantity.of(results, *pair) for pair in columns.items()]))
    return Section(findings, charts, tables)


def _fleet(results: Dataset, title: str, figure: "Figure") -> None:
    own = results.isel(unit=spread(results.sizes["unit"], 400)).transpose("unit", "time", ...)
    grid = drawing.panels(figure, title, (1, 2), 3.2, drawing.Margins(right=1.15, bottom=0.55), sharey=True)[0]
    low, high = np.nanquantile(own["observed"], [0.01, 0.99])
    for axes, name in zip(grid, ("observed", "value"), strict=True):
        borders = drawing.edges(own["time"].values), np.arange(own.sizes["unit"] + 1)
        tiles = axes.pcolormesh(*borders, own[name], vmin=low, vmax=high, cmap=drawing.SURFACE_COLOURS, rasterized=True)
        axes.set(title="observed" if name == "observed" else "imputed", xlabel="age")
    groups, starts = np.unique(own["unit_group"].values.astype(str), return_index=True)
    grid[0].set_yticks(starts, [drawing.clipped(each, 8) for each in groups], va="bottom")
    grid[0].set_ylabel("units, by group")
    drawing.colour_bar(figure, tiles, grid[None], "value")


def _units(results: Dataset, title: str, figure: "Figure") -> None:
    units = spread(results.sizes["unit"], 4)
    grid = drawing.panels(figure, title, (1, len(units)), 1.8, sharey=True)[0]
    for axes, unit in zip(grid, units, strict=True):
        own = results.isel(unit=unit)
        draws.band(axes, own, "value", "time", label="imputed")
        axes.plot(own["time"], own["observed"], linestyle="", label="observed", **drawing.series(1))
        axes.set(title=f"unit {drawing.clipped(text(own['unit']), 16)}", xlabel="age")
    grid[0].set_ylabel("value")
    drawing.legend(figure, grid[0])
