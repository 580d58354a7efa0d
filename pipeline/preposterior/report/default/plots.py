"""Draws an output of a user's own stage as curves, surfaces or bars. `default_figures` chooses which."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.report.figures import drawing
from preposterior.report.wording import full_text, short_text, truncate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# About this many characters of a title fit across the panels of a figure, and up the side of one.
_CHARACTERS_ACROSS = 90
_CHARACTERS_UP = 34
# The inches that a row of bars takes, for the row itself and for each bar in it.
_ROW_HEIGHT = 0.12
_BAR_HEIGHT = 0.12
# The share of a row that its bars fill.
_ROW_FILL = 0.75
_MARGIN_WITHOUT_LEGEND = 0.55


class Axis(NamedTuple):
    """The labels that a figure shows of a dimension. A role that no dimension has gets one empty label."""

    dimension: str
    title: str
    labels: NDArray[Any]

    @property
    def texts(self) -> list[str]:
        """The labels as text. They are rounded, unless that makes two of them alike."""
        rounded = [short_text(label) for label in self.labels]
        if len(set(rounded)) == len(rounded):
            return rounded
        return [full_text(label) for label in self.labels]

    @property
    def places(self) -> list[str]:
        """The labels as the names of series or panels, such as `speed = 0.4`. A component needs only its name."""
        if self.dimension in ("", "component"):
            return self.texts
        return [f"{self.dimension} = {text}" for text in self.texts]


class Plot(NamedTuple):
    """All that one figure shows.

    `values` and their standard `errors` have the shape (panels, series, points). A missing value is NaN, and a missing
    error is 0. In a surface, the series run up the y axis.
    """

    title: str
    output_name: str
    panels: Axis
    series: Axis
    points: Axis
    values: Floats
    errors: Floats
    is_boolean: bool


def draw_curves(plot: Plot, figure: "Figure") -> None:
    """Draw a curve along the points for each series, in a band of two standard errors."""
    grid = _panels(plot, figure, height=2.4, margins=drawing.Margins(bottom=_bottom_margin(plot)))
    x = plot.points.labels.astype(float)
    for panel, axes in enumerate(grid.flat):
        for series, label in enumerate(plot.series.places):
            drawing.curve(axes, x, plot.values[panel, series], plot.errors[panel, series], series, label)
        drawing.fit_axis(axes, "x", x)
        if plot.is_boolean:
            axes.set_yticks([0, 1], ["false", "true"])
    drawing.label_bottom_panels(grid, grid.size, _fit_across(plot.points.title, grid))
    drawing.label_left_panels(grid, truncate(plot.output_name, _CHARACTERS_UP))
    if plot.series.dimension:
        drawing.legend(figure, grid[0, 0])


def draw_surfaces(plot: Plot, figure: "Figure") -> None:
    """Draw the values as tiles over the points and the series, with all the panels on one colour scale."""
    margins = drawing.Margins(right=drawing.COLOUR_BAR_MARGIN, bottom=_MARGIN_WITHOUT_LEGEND)
    grid = _panels(plot, figure, height=2.6, margins=margins)
    x = drawing.Side(_fit_across(plot.points.title, grid), plot.points.labels.astype(float))
    y = drawing.Side(truncate(plot.series.title, _CHARACTERS_UP), plot.series.labels.astype(float))
    limits = (0.0, 1.0) if plot.is_boolean else (float(np.nanmin(plot.values)), float(np.nanmax(plot.values)))
    scale = truncate(plot.output_name, _CHARACTERS_UP)
    drawing.surfaces(grid, (x, y), plot.values, limits, f"{scale} (1 is true)" if plot.is_boolean else scale)


def draw_bars(plot: Plot, figure: "Figure") -> None:
    """Draw a row for each point from the top down, with a bar for each series and whiskers of two standard errors."""
    rows = plot.points.texts if plot.points.labels.dtype.kind in "OU" else plot.points.places
    row_height = _ROW_HEIGHT + _BAR_HEIGHT * len(plot.series.labels)
    margins = drawing.Margins(left=drawing.row_label_margin(rows), bottom=_bottom_margin(plot))
    grid = _panels(plot, figure, height=max(row_height * len(rows), 0.9), margins=margins)
    for axes, values, errors in zip(grid.flat, plot.values, plot.errors, strict=True):
        _draw_grouped_bars(axes, plot.series.places, values, errors)
    drawing.label_rows(grid[0, 0], rows)
    drawing.label_bottom_panels(grid, grid.size, _fit_across(plot.output_name, grid))
    if plot.series.dimension:
        drawing.legend(figure, grid[0, 0])


def _draw_grouped_bars(axes: "Axes", labels: list[str], values: Floats, errors: Floats) -> None:
    """Draw values of the shape (series, row), with the bars of one row side by side."""
    thickness = _ROW_FILL / len(labels)
    for series, label in enumerate(labels):
        centres = np.arange(values.shape[1]) + thickness * (series - (len(labels) - 1) / 2)
        whiskers = 2 * errors[series] if errors[series].any() else None
        colour = drawing.series_colour(series)
        axes.barh(centres, values[series], thickness, xerr=whiskers, color=colour, label=drawing.legend_label(label))


def _panels(plot: Plot, figure: "Figure", height: float, margins: drawing.Margins) -> drawing.PanelGrid:
    """Make a row of titled panels on one scale. A lone panel needs no room for a title of its own."""
    if not plot.panels.dimension:
        margins = margins._replace(top=0.4)
    shape = (1, len(plot.panels.labels))
    grid = drawing.panels(figure, plot.title, shape, height, margins, sharex=True, sharey=True)
    for axes, place in zip(grid.flat, plot.panels.places, strict=True):
        axes.set_title(_fit_across(place, grid))
    return grid


def _bottom_margin(plot: Plot) -> float:
    return drawing.DEFAULT_MARGINS.bottom if plot.series.dimension else _MARGIN_WITHOUT_LEGEND


def _fit_across(text: str, grid: drawing.PanelGrid) -> str:
    return truncate(text, _CHARACTERS_ACROSS // grid.size)
