"""The figures of a `plan` stage. Each shows one cell at one level, with only its own plans and components."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.report.figures import drawing
from preposterior.report.section import Chart
from preposterior.report.selection import standard_error
from preposterior.report.tables.money import in_currency
from preposterior.report.wording import in_brackets, label_texts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SENSORS = 25
_LONGEST_PLAN_LABEL = 22
_MOST_BUDGET_LINES = 20
_RANKING_AXES = {"removed_per_cost": "% removed for a unit of cost", "removed": "% of the variance removed"}


def cell_charts(cell: Dataset, place: str) -> list[Chart]:
    """Chart the Pareto front of the plans, and the ranking of the single sensors."""
    front_caption = (
        "Above, the variance left by each plan that was priced, and the best for each cost. "
        f"Below, the sensors of the best plans{in_brackets(place)}."
    )
    largest_error = float(standard_error(cell, "remaining").max())
    if largest_error:
        front_caption += f" Standard errors are at most {largest_error:.1g}."
    ranking_caption = (
        "The share of the variance that each sensor removes on its own, "
        f"and that for a unit of its cost{in_brackets(place)}."
    )
    return [
        Chart(f"front-{place}", front_caption, partial(_draw_front, cell, place)),
        Chart(f"ranking-{place}", ranking_caption, partial(_draw_ranking, cell, place)),
    ]


def _best_sensors(cell: Dataset) -> Dataset:
    """Keep as many components as a figure has room for, in the order of their sensors' ranks."""
    return cell.sortby("rank").isel(component=slice(_MOST_SENSORS))


def _draw_front(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw the variance that the plans leave by their cost, above the sensors of the plans on the Pareto front."""
    ranked = _best_sensors(cell)
    components = label_texts(ranked, "component")
    front = ranked.isel(plan=(ranked["on_front"] == 1).values).sortby("cost")

    heights = [2.6, 0.3 + 0.17 * len(components)]
    margins = drawing.Margins(left=max(drawing.row_label_margin(components), drawing.DEFAULT_MARGINS.left), top=0.4)
    grid = drawing.panels(figure, title, (2, 1), sum(heights) / 2, margins, sharex=True, height_ratios=heights)
    variance_axes, sensor_axes = grid.flat
    _draw_remaining_variance(variance_axes, cell, front)
    _draw_sensor_marks(sensor_axes, front)
    if "budget" in cell.coords:
        for budget in np.atleast_1d(cell["budget"].values)[:_MOST_BUDGET_LINES]:
            for axes in grid.flat:
                axes.axvline(budget, color=drawing.COLOURS[1], linestyle="dashed", linewidth=0.8, label="budget")
    variance_axes.set_ylabel("remaining variance ÷ prior")
    drawing.label_rows(sensor_axes, components)
    sensor_axes.set_xlabel(in_currency(cell, "cost of the sensors"))
    drawing.money_axis(sensor_axes, "x")
    variance_axes.set_ylim(0, 1.02)
    labels = [_point_label(plan) for plan in label_texts(front, "plan")]
    drawing.label_points(variance_axes, front["cost"].values, front["remaining"].values, labels, upright=True)
    drawing.legend(figure, variance_axes)


def _point_label(plan: str) -> str:
    """Label a plan by its name, or if that is long by its number of sensors."""
    return plan if len(plan) <= _LONGEST_PLAN_LABEL else f"{plan.count('+') + 1} sensors"


def _draw_remaining_variance(axes: "Axes", cell: Dataset, front: Dataset) -> None:
    """Draw every plan as a dot, and the front as steps in a band of two standard errors."""
    axes.plot(cell["cost"].values, cell["remaining"].values, ".", color="0.7", markersize=3, label="other plans")
    costs = front["cost"].values
    remaining = front["remaining"].values
    margin = 2 * standard_error(front, "remaining").values
    axes.fill_between(costs, remaining - margin, remaining + margin, step="post", color=drawing.COLOURS[0], alpha=0.25)
    style: drawing.Style = drawing.series_style(0) | {"markersize": 3}
    axes.step(costs, remaining, where="post", label="front", **style)


def _draw_sensor_marks(axes: "Axes", front: Dataset) -> None:
    """Mark, at the cost of each plan, the rows of the components to which the plan gives a sensor."""
    has_sensor = front["watched"].transpose("plan", "component").values == 1
    plans, components = np.nonzero(has_sensor)
    costs = front["cost"].values[plans]
    axes.plot(costs, components, "|", color=drawing.COLOURS[0], markersize=7, markeredgewidth=1.6)


def _draw_ranking(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw bars of what each sensor removes on its own: for a unit of its cost, and in all."""
    ranked = _best_sensors(cell)
    components = label_texts(ranked, "component")
    margins = drawing.Margins(left=drawing.row_label_margin(components), top=0.4, bottom=0.7)
    height = 0.4 + 0.2 * len(components)
    grid = drawing.panels(figure, title, (1, 2), height, margins, sharey=True)
    for series, (variable, label) in enumerate(_RANKING_AXES.items()):
        axes = grid[0, series]
        percentages = 100 * ranked[variable].values
        errors = 100 * standard_error(ranked, variable).values
        # A sensor that costs nothing removes infinitely much for its cost, and gets a word in place of a bar.
        is_free = np.isinf(percentages)
        drawing.bars(axes, components, np.where(is_free, 0, percentages), errors, series)
        for row in np.flatnonzero(is_free):
            axes.text(0, row, " free", va="center")
        axes.set_xlabel(label)
        axes.locator_params("x", nbins=4)
