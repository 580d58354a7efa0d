"""The figures of an `importance` stage. Each shows one cell, without the components that its system lacks."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.analyses.importance.report.findings import has_uncertain_rates, is_mission
from preposterior.report.figures import drawing
from preposterior.report.section import Chart
from preposterior.report.selection import evenly_spaced, is_numeric_axis, standard_error
from preposterior.report.wording import full_text, in_brackets, label_texts, short_text, time_axis_label, truncate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 20
_MEASURE_MEANINGS = {
    "n-birnbaum": "P(its next step changes the level)",
    "p-birnbaum": "P(undoing its last step changes the level)",
    "n-star": "mean change by its next step",
    "p-star": "mean change by undoing its last step",
}


def cell_charts(cell: Dataset, place: str) -> list[Chart]:
    """Chart the stationary ranking, and also the components and the system over time if there are several times."""
    caption = f"The components ranked by each stationary measure{in_brackets(place)}."
    if has_uncertain_rates(cell):
        caption += " Whiskers are 90% intervals over the uncertain rates."
    elif "stationary_importance_se" in cell:
        caption += " Whiskers show two standard errors."
    ranking = Chart(f"ranking-{place}", caption, partial(_draw_ranking, cell, place))
    rankings = [] if is_mission(cell) else [ranking]
    if not is_numeric_axis(cell, "time"):
        return rankings

    over_time = f"over time{in_brackets(place)}.{'' if is_mission(cell) else ' Thin lines are the stationary values.'}"
    note = drawing.error_note(standard_error(cell, "importance").values, extent=float(cell["importance"].max()))
    if cell.sizes["component"] > drawing.MOST_SERIES:
        note += f" Shown for the {drawing.MOST_SERIES} most important."
    return [
        *rankings,
        Chart(f"curves-{place}", f"Importance {over_time} {note}", partial(_draw_importance_curves, cell, place)),
        Chart(f"system-{place}", f"The system {over_time}", partial(_draw_system_curves, cell, place)),
    ]


def _draw_ranking(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw a panel for each measure, with bars for the components that are most important in the long run."""
    label_margin = drawing.row_label_margin(label_texts(cell, "component"))
    margins = drawing.Margins(left=label_margin, bottom=0.7, row_gap=0.95, column_gap=label_margin)
    height = 0.45 + 0.2 * min(cell.sizes["component"], _MOST_BARS)
    grid = drawing.panels(figure, title, (2, 2), height, margins)
    for series, (axes, measure) in enumerate(zip(grid.flat, cell["measure"].values, strict=True)):
        ranked = cell.sel(measure=measure).sortby("stationary_importance", ascending=False)
        ranked = ranked.isel(component=slice(_MOST_BARS))
        importance = ranked["stationary_importance"].values
        if has_uncertain_rates(cell):
            below = importance - ranked["stationary_importance_low"].values
            above = ranked["stationary_importance_high"].values - importance
            errors = np.array([below, above])
        else:
            errors = standard_error(ranked, "stationary_importance").values
        drawing.bars(axes, label_texts(ranked, "component"), importance, errors, series)
        axes.set(title=measure, xlabel=_MEASURE_MEANINGS[measure])


def _draw_importance_curves(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw a panel for each measure, with a curve over time for each of the components that n-star ranks highest."""
    grid = drawing.panels(figure, title, (2, 2), height=2.0, margins=drawing.Margins(column_gap=0.8), sharex=True)
    importance = cell["importance"].mean("time") if is_mission(cell) else cell["stationary_importance"]
    ranking = np.argsort(-importance.sel(measure="n-star").values, kind="stable")
    shown_positions = sorted(ranking[: drawing.MOST_SERIES])
    for axes, measure in zip(grid.flat, cell["measure"].values, strict=True):
        for series, position in enumerate(shown_positions):
            component = cell.sel(measure=measure).isel(component=position).assign(is_never_repaired=is_mission(cell))
            label = truncate(full_text(component["component"]), 14)
            _draw_transient(axes, component, "importance", series, label)
        axes.set(title=measure, ylabel="mean change" if "star" in measure else "probability")
    drawing.label_bottom_panels(grid, grid.size, time_axis_label(cell, "time"))
    drawing.legend(figure, grid[0, 0])


def _draw_system_curves(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw the system's mean level over time, and beside it the availability of some levels if that was asked for."""
    has_availability = "availability" in cell
    columns = 2 if has_availability else 1
    grid = drawing.panels(figure, title, (1, columns), height=2.2, margins=drawing.Margins(top=0.4, column_gap=0.8))
    time_label = time_axis_label(cell, "time")
    performance_axes = grid[0, 0]
    _draw_transient(performance_axes, cell, "performance", series=0, label="")
    drawing.keep_in_proportion(performance_axes)
    # The legend's colours are those of the levels, so this panel has none of them.
    for artist in [*performance_axes.lines, *performance_axes.collections]:
        artist.set_color("black")
    performance_axes.set(xlabel=time_label, ylabel="mean level")
    if not has_availability:
        return

    availability_axes = grid[0, 1]
    levels = cell if "level" in cell.dims else cell.expand_dims("level")
    for series, position in enumerate(evenly_spaced(levels.sizes["level"], drawing.MOST_SERIES)):
        level = levels.isel(level=position)
        _draw_transient(availability_axes, level, "availability", series, f"level ≥ {short_text(level['level'])}")
    availability_axes.set(xlabel=time_label, ylabel="availability")
    drawing.legend(figure, availability_axes)


def _draw_transient(axes: "Axes", results: Dataset, variable: str, series: int, label: str) -> None:
    """Draw a variable over time, with a thin line at the stationary value to which it settles."""
    times = results["time"].values
    drawing.curve(axes, times, results[variable].values, standard_error(results, variable).values, series, label)
    if not is_mission(results):
        stationary = float(results[f"stationary_{variable}"])
        axes.axhline(stationary, color=drawing.series_colour(series), linewidth=0.7, alpha=0.7)
    # A line that falls in the margin would not otherwise widen the axis, and could hide under its edge.
    axes.autoscale(axis="y")
    drawing.fit_axis(axes, "x", times)
