"""Chooses the figures of one output of a user's own stage, from the output's dimensions alone.

A dimension of numbers can be an axis. Any other is a set of categories, and so is a short one that is only numbered
from 0. The output is drawn as

- bars, if it has no axis;
- a surface, if it has two axes that are both too long to be a few curves;
- and otherwise curves along its longest axis, which is a swept parameter only if the output has no axis of its own.

Two swept parameters that have enough numbers get a surface too. The next dimensions make the series and the panels,
and any that are left over are held at one label, which the caption names. `default_drawing` draws the figures.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from xarray import DataArray, Dataset

from preposterior.arrays import Floats
from preposterior.report.default.plots import Axis, Plot, draw_bars, draw_curves, draw_surfaces
from preposterior.report.figures import drawing
from preposterior.report.section import Chart
from preposterior.report.selection import base_case_positions, evenly_spaced, is_numeric_axis, sweep_dimensions
from preposterior.report.tables.table import Quantity
from preposterior.report.wording import description_of, join_names, place_of, time_axis_label

_MOST_POINTS = 2000
_MOST_TILES_ON_A_SIDE = 300
_MOST_BARS = 30
_MOST_PANELS = 3
# A dimension that is only numbered from 0 is a set of categories up to this length.
_MOST_NUMBERED_CATEGORIES = 12
# Matplotlib overflows when it lays out an axis that reaches far beyond this.
_LARGEST_DRAWN = 1e300


def output_charts(results: Dataset, output: Quantity, peak: Mapping[str, int]) -> list[Chart]:
    """Chart an output that has several finite numbers or truth values. `peak` is the position of the greatest."""
    if abs(float(output.value.isel(peak))) >= _LARGEST_DRAWN:
        return []
    planner = _Planner(results, output, peak)
    swept = sweep_dimensions(results)
    axes = [dimension for dimension in planner.dimensions if _is_axis(results, dimension)]
    inner_axes = [dimension for dimension in axes if dimension not in swept]
    swept_axes = [dimension for dimension in axes if dimension in swept]
    swept_sides = [dimension for dimension in swept_axes if results.sizes[dimension] >= drawing.LEAST_SURFACE_POINTS]
    has_swept_surface = len(swept_sides) >= 2

    if not axes:
        # Bars would say no more of truth values than their table does.
        return [] if output.value.dtype.kind == "b" else [planner.bars(output.name)]
    if not inner_axes and has_swept_surface:
        return [planner.surfaces(output.name, swept_sides[:2])]

    if len(inner_axes) >= 2 and results.sizes[inner_axes[1]] > drawing.MOST_SERIES:
        charts = [planner.surfaces(output.name, inner_axes[:2])]
    else:
        charts = [planner.curves(output.name, along=(inner_axes or swept_axes)[0])]
    if has_swept_surface:
        charts.append(planner.surfaces(f"{output.name}-sweep", swept_sides[:2]))
    return charts


def _is_axis(results: Dataset, dimension: str) -> bool:
    if not is_numeric_axis(results, dimension):
        return False
    labels = results[dimension].values
    if not (np.abs(labels) < _LARGEST_DRAWN).all():
        return False
    is_numbered = labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))
    if not is_numbered or len(labels) > _MOST_NUMBERED_CATEGORIES:
        return True
    # These labels were chosen by the user, and only happen to count from 0.
    return dimension == "time" or dimension in sweep_dimensions(results)


class _Planner:
    """Gives the dimensions of one output their roles in a figure, and loads only the values that the figure shows.

    Attributes:
        dimensions: The output's dimensions that have several labels, from the longest.
    """

    def __init__(self, results: Dataset, output: Quantity, peak: Mapping[str, int]) -> None:
        self._results = results
        self._output = output
        self._peak = peak
        self._base_case = base_case_positions(results)
        self._description = description_of(results, output.name)
        self._sizes = {str(dimension): size for dimension, size in output.value.sizes.items()}
        varying = [dimension for dimension, size in self._sizes.items() if size > 1]
        self.dimensions = sorted(varying, key=lambda dimension: -self._sizes[dimension])

    def curves(self, name: str, along: str) -> Chart:
        """Chart curves along an axis, with a series for each label of a second dimension and panels for a third."""
        series, panels = self._next_dimensions([along], count=2)
        plot, caption = self._load([(panels, _MOST_PANELS), (series, drawing.MOST_SERIES), (along, _MOST_POINTS)])
        return Chart(name, caption + self._error_note(plot, "Bands"), partial(draw_curves, plot))

    def surfaces(self, name: str, sides: Sequence[str]) -> Chart:
        """Chart a surface over two axes, with panels for a third dimension."""
        x, y = (dimension for dimension in self._sizes if dimension in sides)
        (panels,) = self._next_dimensions(sides, count=1)
        plot, caption = self._load([(panels, _MOST_PANELS), (y, _MOST_TILES_ON_A_SIDE), (x, _MOST_TILES_ON_A_SIDE)])
        if plot.errors.any():
            caption += f" Standard errors are at most {plot.errors.max():.1g}."
        return Chart(name, caption, partial(draw_surfaces, plot))

    def bars(self, name: str) -> Chart:
        """Chart a bar for each label of the longest dimension, with series for a second and panels for a third."""
        rows = self.dimensions[0]
        series, panels = self._next_dimensions([rows], count=2)
        plot, caption = self._load([(panels, _MOST_PANELS), (series, drawing.MOST_SERIES), (rows, _MOST_BARS)])
        return Chart(name, caption + self._error_note(plot, "Bars"), partial(draw_bars, plot))

    def _next_dimensions(self, used: Sequence[str], count: int) -> list[str | None]:
        """Choose `count` more dimensions, or None for each that is lacking. Those that fit whole come first."""
        unused = [dimension for dimension in self.dimensions if dimension not in used]
        unused.sort(key=lambda dimension: self._sizes[dimension] > drawing.MOST_SERIES)
        return [unused[rank] if rank < len(unused) else None for rank in range(count)]

    def _load(self, roles: Sequence[tuple[str | None, int]]) -> tuple[Plot, str]:
        """Load the values for a figure, and return them with its caption.

        `roles` has the dimension, if any, and the most labels for each of the three axes of `Plot.values`. The base
        case may be one that has no values, and then the figure is of the part that has the greatest value.
        """
        most_labels = {dimension: most for dimension, most in roles if dimension is not None}
        positions = self._positions(most_labels, self._base_case)
        values = self._numbers(self._output.value, positions, roles)
        if np.isnan(values).all():
            peak = {dimension: [position] for dimension, position in self._peak.items()}
            positions = self._positions(most_labels, peak)
            values = self._numbers(self._output.value, positions, roles)
        errors = np.zeros_like(values)
        if self._output.error is not None:
            errors = np.nan_to_num(self._numbers(self._output.error, positions, roles)).clip(0)

        held = {dimension: positions[dimension][0] for dimension in self.dimensions if dimension not in most_labels}
        place = place_of(self._output.value.isel(held), held)
        outer, middle, inner = (self._axis(dimension, positions) for dimension, _ in roles)
        title = f"{self._description}, at {place}" if place else self._description
        kind = self._output.value.dtype.kind
        plot = Plot(title, self._output.name, outer, middle, inner, values, errors, is_boolean=kind == "b")
        return plot, self._caption(list(most_labels)[::-1], positions, place)

    def _positions(self, most_labels: Mapping[str, int], favoured: Mapping[str, Sequence[int]]) -> dict[str, list[int]]:
        """Choose the positions to show of every dimension. Those of numbers are put in the order of the numbers."""
        positions = {}
        for dimension, size in self._sizes.items():
            chosen = evenly_spaced(size, most_labels.get(dimension, 1), favoured.get(dimension, ()))
            if is_numeric_axis(self._results, dimension):
                labels = self._results[dimension].values
                chosen.sort(key=labels.__getitem__)
            positions[dimension] = chosen
        return positions

    def _numbers(
        self, array: DataArray, positions: Mapping[str, list[int]], roles: Sequence[tuple[str | None, int]]
    ) -> Floats:
        """Load an array with one axis for each role. A value that cannot be drawn becomes NaN."""
        shown = [dimension for dimension, _ in roles if dimension is not None]
        shape = [1 if dimension is None else len(positions[dimension]) for dimension, _ in roles]
        numbers = array.isel(positions).transpose(*shown, ...).values.astype(float).reshape(shape)
        return np.where(np.abs(numbers) < _LARGEST_DRAWN, numbers, np.nan)

    def _axis(self, dimension: str | None, positions: Mapping[str, list[int]]) -> Axis:
        if dimension is None:
            return Axis("", "", np.array([""]))
        title = description_of(self._results, dimension)
        if dimension == "time":
            title = time_axis_label(self._results, title)
        return Axis(dimension, title, self._results[dimension].values[positions[dimension]])

    def _caption(self, shown: Sequence[str], positions: Mapping[str, list[int]], place: str) -> str:
        held_at = f", at {place}" if place else ""
        caption = f"{self._output.name} by {join_names(shown)}{held_at}."
        for dimension in shown:
            count = len(positions[dimension])
            if count < self._sizes[dimension]:
                caption += f" Shown for {count:,} of the {self._sizes[dimension]:,} choices of {dimension}."
        return caption

    def _error_note(self, plot: Plot, marks: drawing.ErrorMarks) -> str:
        """Return a sentence on the error marks to append. Without errors, nothing is known of how exact a value is."""
        if not plot.errors.any():
            return ""
        extent = float(np.nanmax(plot.values) - np.nanmin(plot.values))
        return " " + drawing.error_note(plot.errors, extent, marks)
