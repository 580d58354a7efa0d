"""The figures of a `campaign` stage. `campaigns` are the results of one component in one cell, as in `findings`."""

from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from xarray import Dataset

from preposterior.analyses.campaign.report.findings import DESIGN_DIMENSIONS
from preposterior.arrays import Floats
from preposterior.errors import counted
from preposterior.report.figures import drawing
from preposterior.report.section import Chart
from preposterior.report.selection import evenly_spaced, standard_error
from preposterior.report.tables.money import in_currency
from preposterior.report.wording import time_with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REMOVED_AXIS = "variance removed ÷ prior"
_MOST_HORIZONS = 4
_MOST_INSPECTION_CURVES = 4
_LEGEND_LABELS = {"state": "inspections", "monitored": "sensors"}


def cell_charts(campaigns: Dataset, place: str) -> list[Chart]:
    """Chart the share of the variance removed by the size of the campaign, and by its cost if it has one."""
    note = drawing.error_note(standard_error(campaigns, "remaining").values, extent=1)
    caption = f"The share of the variance removed, on average over the rates: {place}. {note}"
    charts = [Chart(f"removed-{place}", caption, partial(_draw_removed, campaigns, place))]
    if "cost" in campaigns and campaigns["cost"].notnull().any():
        caption = f"What each campaign costs and removes, and the best for each cost: {place}. "
        caption += (
            "A label such as 10×4 means 10 units that are inspected 4 times, and a number after / is the horizon."
        )
        charts.append(Chart(f"front-{place}", caption, partial(_draw_front, campaigns, place)))
    return charts


def _draw_removed(campaigns: Dataset, title: str, figure: "Figure") -> None:
    """Draw a panel for each horizon, with curves along the units, or along the inspections if the units are fixed."""
    if campaigns.sizes["units"] > 1:
        along = "units"
        across = "inspections"
    else:
        along = "inspections"
        across = "units"
    x = campaigns[along].values
    horizons = evenly_spaced(campaigns.sizes["horizon"], _MOST_HORIZONS)
    grid = drawing.panels(figure, title, (1, len(horizons)), height=2.4, sharey=True)
    for axes, horizon in zip(grid.flat, horizons, strict=True):
        panel = campaigns.isel(horizon=horizon)
        for series, (label, line) in enumerate(_curves_by_label(panel, across).items()):
            drawing.curve(axes, x, 1 - line["remaining"].values, line["remaining_se"].values, series, label)
        drawing.fit_axis(axes, "x", x)
        axes.set(title=f"horizon {time_with_unit(campaigns, panel['horizon'])}", xlabel=along, ylim=(0, 1))
    drawing.label_left_panels(grid, REMOVED_AXIS)
    drawing.legend(figure, grid[0, 0])


def _curves_by_label(panel: Dataset, across: str) -> dict[str, Dataset]:
    """Choose a curve of inspections for some of the counts in `across`, and one curve of sensors for the greatest."""
    curves = {}
    for position in evenly_spaced(panel.sizes[across], _MOST_INSPECTION_CURVES):
        line = panel.sel(observation="state").isel({across: position})
        curves[counted(int(line[across]), across.removesuffix("s"))] = line
    curves["monitored"] = panel.sel(observation="monitored").isel({across: -1})
    return curves


def _draw_front(campaigns: Dataset, title: str, figure: "Figure") -> None:
    """Draw each campaign as a point by its cost and the share that it removes, with the Pareto front and the target."""
    axes = drawing.panels(figure, title, (1, 1), height=2.8, margins=drawing.Margins(top=0.4))[0, 0]
    for series, (observation, label) in enumerate(_LEGEND_LABELS.items()):
        observed = campaigns.sel(observation=observation)
        removed = 1 - _flatten(observed, "remaining")
        style = drawing.series_style(series)
        axes.plot(_flatten(observed, "cost"), removed, linestyle="", alpha=0.6, label=label, **style)

    costs = _flatten(campaigns, "cost")
    on_front = _flatten(campaigns, "on_front") == 1
    front_costs = costs[on_front]
    front_removed = 1 - _flatten(campaigns, "remaining")[on_front]
    order = np.argsort(front_costs)
    axes.step(front_costs[order], front_removed[order], where="post", color="0.2", label="front")

    if "target" in campaigns:
        axes.axhline(float(campaigns["target"].max()), label="target", linestyle="dashed", **drawing.PRIOR_STYLE)
    drawing.fit_axis(axes, "x", np.unique(costs[~np.isnan(costs)]))
    axes.set(xlabel=in_currency(campaigns, "cost"), ylabel=REMOVED_AXIS, ylim=(0, 1))
    axes.xaxis.set_major_formatter("{x:,.12g}")
    labels = _design_labels(campaigns)[on_front]
    drawing.label_points(axes, front_costs[order], front_removed[order], labels[order].tolist())
    drawing.legend(figure, axes)


def _design_labels(campaigns: Dataset) -> NDArray[np.str_]:
    """Label each campaign, in the order of `_flatten`, as in `10×4` for 10 units that are inspected 4 times."""
    labels = []
    for units, inspections, horizon, observation in product(
        *(campaigns[name].values for name in (*DESIGN_DIMENSIONS, "observation"))
    ):
        design = f"{units:g}×{inspections:g}" if observation == "state" else counted(int(units), "sensor")
        labels.append(f"{design} /{horizon:g}" if campaigns.sizes["horizon"] > 1 else design)
    return np.array(labels)


def _flatten(campaigns: Dataset, variable: str) -> Floats:
    """List a variable's value for each campaign, in an order that is the same for all variables."""
    return campaigns[variable].transpose(*DESIGN_DIMENSIONS, ...).values.ravel()
