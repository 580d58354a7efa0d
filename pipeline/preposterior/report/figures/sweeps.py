"""What a sweep does to a stage's main result: a sentence on its range, and one figure."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import DataArray, Dataset

from preposterior.report.figures import drawing
from preposterior.report.section import Chart, Headline
from preposterior.report.selection import base_case_positions, evenly_spaced, is_numeric_axis, sweep_dimensions
from preposterior.report.wording import full_text, join_names, place_of, short_text, truncate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The dimension that tells the curves or surfaces apart. No parameter can have this name.
_SERIES = "(series)"
_ROUNDING = 1e-9
_MOST_PANELS = 3
_MOST_POINTS = 400
_MOST_CATEGORIES = 12
# About this many characters of tick labels fit across a figure.
_CHARACTERS_ACROSS = 66


def _headline_series(results: Dataset, headline: Headline) -> Dataset:
    """Load the headline as the variables `value` and `error`, over the dimensions of the sweep and `_SERIES`.

    The headline's one further dimension, such as the component, gives the series, of which the greatest comes first.
    Without such a dimension there is a single series, whose name is empty.
    """
    swept = sweep_dimensions(results)
    value = headline.value.reset_coords(drop=True)
    error = 0 * value if headline.error is None else headline.error.reset_coords(drop=True).fillna(0)
    series = Dataset({"value": value, "error": error}, attrs=results.attrs).compute()
    series = series.expand_dims({name: results[name].values for name in swept if name not in series.dims})
    unswept = [dimension for dimension in value.dims if dimension not in swept]
    series = series.rename({unswept[0]: _SERIES}) if unswept else series.expand_dims({_SERIES: [""]})
    peaks = series["value"].max(swept).fillna(-np.inf)
    return series.sortby(-peaks)


def finding(results: Dataset, headline: Headline) -> list[str]:
    """Return a sentence on the range of the greatest series, or no sentence if it has fewer than two values."""
    series = _headline_series(results, headline)
    values = series["value"].isel({_SERIES: 0})
    cell_count = int(values.count())
    if cell_count < 2:
        return []

    least = values.isel(values.argmin(...))
    greatest = values.isel(values.argmax(...))
    least_text = format(float(least), headline.number_format)
    greatest_text = format(float(greatest), headline.number_format)
    if least_text == greatest_text:
        course = f"stays at {least_text}"
    else:
        swept = sweep_dimensions(results)
        course = f"runs from {least_text} ({place_of(least, swept)}) to {greatest_text} ({place_of(greatest, swept)})"

    subject = headline.description
    series_name = full_text(values[_SERIES])
    if series_name:
        subject += f" for {series_name}"
    sentence = f"Over {cell_count:,} cells of the sweep, {subject} {course}."
    idle = [
        name for name in sweep_dimensions(results) if series.sizes[name] > 1 and has_no_effect(series["value"], name)
    ]
    if idle:
        sentence += f" Changing {' or '.join(idle)} has no effect on it."
    return [sentence]


def has_no_effect(values: DataArray, parameter: str) -> bool:
    """Tell whether the values differ along a parameter by no more than rounding. Cells share their random numbers."""
    spread = values.max(parameter) - values.min(parameter)
    is_padded = (values.isnull().any(parameter) & values.notnull().any(parameter)).any()
    return not is_padded and not (spread > _ROUNDING * abs(values).max(parameter)).any()


def charts(results: Dataset, headline: Headline) -> list[Chart]:
    """Chart the headline over two of the swept parameters: as surfaces if both have enough numbers, or else as curves.

    Any other parameter is held at its base case, or in the middle of its values if the sweep lacks that. A
    parameter that has no effect is not drawn, since the finding says so.
    """
    series = _headline_series(results, headline)
    parameters = sorted(sweep_dimensions(results), key=partial(_display_order, series))
    shown = [name for name in parameters if not has_no_effect(series["value"], name)][:2]
    held = [name for name in parameters if name not in shown]
    if not shown:
        return []
    base_case = base_case_positions(results)
    series = series.isel({name: evenly_spaced(series.sizes[name], 1, base_case[name])[0] for name in held})
    series = series.isel({name: evenly_spaced(series.sizes[name], _MOST_POINTS) for name in shown})

    place = place_of(series, held)
    held_at = f", at {place}" if place else ""
    caption = f"How {headline.description} changes with {join_names(shown)}{held_at}."
    surface_sides = [
        name for name in shown if is_numeric_axis(series, name) and series.sizes[name] >= drawing.LEAST_SURFACE_POINTS
    ]
    if len(surface_sides) == 2:
        return [
            Chart(
                "sweep", caption, partial(_draw_over_two_parameters, series.sortby(shown), shown, headline.axis, place)
            )
        ]
    if headline.error is not None:
        extent = float(series["value"].max() - series["value"].min())
        caption += " " + drawing.error_note(series["error"].values, extent)
    return [Chart("sweep", caption, partial(_draw_curves, series, shown, headline.axis, place))]


def _display_order(series: Dataset, parameter: str) -> tuple[bool, bool]:
    """Give the key that sorts first the parameters with numbers, and of those the ones with many."""
    is_categorical = not is_numeric_axis(series, parameter)
    has_few_values = series.sizes[parameter] < drawing.LEAST_SURFACE_POINTS
    return is_categorical, has_few_values


def _draw_curves(series: Dataset, parameters: list[str], y_label: str, title: str, figure: "Figure") -> None:
    """Draw curves along the first parameter, in a panel for each of some values of the second if there is one."""
    along, *panel_parameters = parameters
    if panel_parameters:
        across = panel_parameters[0]
        panels = [series.isel({across: position}) for position in evenly_spaced(series.sizes[across], _MOST_PANELS)]
    else:
        panels = [series]

    grid = drawing.panels(figure, title, (1, len(panels)), height=2.4, sharey=True)
    for axes, panel in zip(grid.flat, panels, strict=True):
        if is_numeric_axis(series, along):
            _draw_series(axes, panel, panel[along].values)
            drawing.fit_axis(axes, "x", panel[along].values)
        else:
            _draw_over_categories(axes, panel, along, characters=_CHARACTERS_ACROSS // len(panels))
        axes.set(title=truncate(place_of(panel, panel_parameters), 30), xlabel=along)
    drawing.keep_in_proportion(grid[0, 0])
    drawing.label_left_panels(grid, y_label)
    if full_text(series[_SERIES][0]):
        drawing.legend(figure, grid[0, 0])


def _draw_series(axes: "Axes", panel: Dataset, x: drawing.Points) -> None:
    for position in range(min(panel.sizes[_SERIES], drawing.MOST_SERIES)):
        line = panel.isel({_SERIES: position})
        label = truncate(full_text(line[_SERIES]), 16)
        drawing.curve(axes, x, line["value"].values, line["error"].values, position, label)


def _draw_over_categories(axes: "Axes", panel: Dataset, along: str, characters: int) -> None:
    """Draw the series over some labels that are not numbers, which share so many characters under the panel."""
    panel = panel.isel({along: evenly_spaced(panel.sizes[along], _MOST_CATEGORIES)})
    x = np.arange(panel.sizes[along])
    _draw_series(axes, panel, x)
    label_length = max(characters // len(x), 4)
    axes.set_xticks(x, [truncate(short_text(label), label_length) for label in panel[along].values])
    axes.set_xlim(-0.5, len(x) - 0.5)


def _draw_over_two_parameters(
    series: Dataset, parameters: list[str], colour_label: str, title: str, figure: "Figure"
) -> None:
    """Draw each of the greatest series as a surface over two parameters, all on one colour scale."""
    x_name, y_name = parameters
    surfaces = series["value"].transpose(_SERIES, y_name, x_name).values[:_MOST_PANELS]
    finite = surfaces[np.isfinite(surfaces)]
    limits = drawing.in_proportion(min(finite, default=0), max(finite, default=1))
    margins = drawing.Margins(right=drawing.COLOUR_BAR_MARGIN, bottom=0.55)
    grid = drawing.panels(figure, title, (1, len(surfaces)), height=2.4, margins=margins, sharey=True)
    for axes, name in zip(grid.flat, series[_SERIES].values, strict=False):
        axes.set_title(truncate(full_text(name), 30))
    drawing.surfaces(
        grid, [drawing.Side(name, series[name].values) for name in parameters], surfaces, limits, colour_label
    )
