"""The section of a `calibration` stage, which checks a fit by simulation-based calibration.

Fleets are simulated from parameters drawn from the prior, and are then fitted. If the fit is right, the rank of each
true value among its posterior draws is uniform.
"""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import DataArray, Dataset

from preposterior.errors import counted
from preposterior.report.figures import drawing
from preposterior.report.section import Chart, Section
from preposterior.report.selection import select_cells
from preposterior.report.sources import FLEET_MODEL
from preposterior.report.state_names import StateNames
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import full_text, in_brackets, join_names, label_texts, prefix_place, truncate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CELLS = 3
_METHOD = f"This is simulation-based calibration, as it is used by {FLEET_MODEL}."
_MOST_PANELS = 12
_COLUMNS = 3
# A failed check names the parameters whose p-values are below this, or below twice the least.
_SUSPECT_P_VALUE = 0.001
_MOST_NAMED_SUSPECTS = 3
# The truth is ranked among 99 draws.
_POSSIBLE_RANKS = 100
_BAND_QUANTILES = (0.005, 0.995)


def section(results: Dataset) -> Section:
    """Report some cells of the sweep in words and figures, and all of them in the table."""
    findings = []
    charts = []
    states = StateNames.of(results).within(results)
    for place, padded in select_cells(results, _MOST_CELLS):
        cell = padded.dropna("parameter", subset=["p_value"]).sortby("p_value")
        cell = cell.assign_coords(parameter=[states.moves_in_prose(label) for label in label_texts(cell, "parameter")])
        findings.append(prefix_place(place, _finding(cell)))
        caption = (
            f"The rank of the true value among the draws, least uniform first{in_brackets(place)}. "
            "A bar should end in the grey band 99 times in 100. A U means too narrow intervals, and a slope a bias."
        )
        charts.append(Chart(f"ranks-{place}", caption, partial(_draw_ranks, cell, place)))
    table = ReportTable("uniformity", "Tests of the ranks for uniformity", [Quantity.of(results, "p_value")])
    return Section(findings, charts, [table], method=_METHOD)


def _finding(cell: Dataset) -> str:
    """Give the verdict on a cell whose parameters are in the order of their p-values."""
    least_p_value = float(cell["p_value"][0])
    fleets = counted(int(cell["histogram"][0].sum()), "simulated fleet")
    if cell["calibrated"]:
        verdict = f"The fit is calibrated: over {fleets} the ranks of the truth pass for uniform"
    else:
        is_suspect = cell["p_value"].values < max(_SUSPECT_P_VALUE, 2 * least_p_value)
        suspects = [full_text(parameter) for parameter in cell["parameter"].values[is_suspect]]
        names = join_names(suspects, _MOST_NAMED_SUSPECTS)
        verdict = f"The fit is not calibrated: over {fleets} the ranks are not uniform for {names}"
    return f"{verdict} (the least of {cell.sizes['parameter']} p-values is {least_p_value:.1g})."


def _draw_ranks(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw the rank histogram of each of the first parameters."""
    panel_count = min(cell.sizes["parameter"], _MOST_PANELS)
    shape = (math.ceil(panel_count / _COLUMNS), _COLUMNS)
    margins = drawing.Margins(left=0.7, bottom=0.55, row_gap=0.4)
    grid = drawing.panels(figure, title, shape, height=1.15, margins=margins, sharex=True, sharey=True)
    histograms = cell["histogram"].transpose("parameter", "bin")
    for axes, counts in zip(grid.flat[:panel_count], histograms, strict=False):
        _draw_rank_histogram(axes, counts)
    drawing.remove_spare_panels(grid, panel_count)
    drawing.label_bottom_panels(grid, panel_count, "rank")
    drawing.label_left_panels(grid, "fleets")


def _draw_rank_histogram(axes: "Axes", counts: DataArray) -> None:
    """Draw the counts of the bins over the band that holds 99% of Binomial(fleets, 1 / bins), a uniform bin's count."""
    from scipy.special import bdtrik

    # bdtrik inverts the binomial distribution function as if the count were continuous.
    quantiles = bdtrik(_BAND_QUANTILES, int(counts.sum()), 1 / counts.size)
    low, high = np.ceil(np.nan_to_num(quantiles))
    axes.axhspan(low, high, color="0.87")
    edges = np.linspace(0, _POSSIBLE_RANKS, counts.size + 1)
    axes.stairs(counts.values, edges, fill=True, color=drawing.COLOURS[0], alpha=0.7)
    axes.set_title(truncate(full_text(counts["parameter"]), 36), fontsize=9)
