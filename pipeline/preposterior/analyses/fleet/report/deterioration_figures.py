"""The figures of a `deterioration` stage. Each shows one cell, without the padding for other cells of the sweep."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.analyses.fleet.report.labels import move_label, move_text, state_text, stratum_dimensions
from preposterior.report import drawing, draws
from preposterior.report.section import Chart
from preposterior.report.selection import evenly_spaced, select_slices
from preposterior.report.wording import in_brackets, label_texts, short_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_MOVES = 9
_MOST_COLUMNS = 3
_MOST_CATEGORIES = 12
_MOST_STATES = 4


def cell_charts(cell: Dataset, place: str) -> list[Chart]:
    """Chart the rates of all strata, the posterior of one stratum, and how well the model predicts the visits."""
    where = in_brackets(place)
    stratum_place, stratum = next(select_slices(cell, stratum_dimensions(cell), most=1))
    for_stratum = f", for {stratum_place}" if stratum_place else ""

    charts = []
    if stratum_place:
        caption = f"The rates, with 90% intervals{where}."
        charts.append(Chart(f"rates-{place}", caption, partial(_draw_rates, cell, place)))

    caption = f"The posterior of each parameter{for_stratum}{where}."
    draw_parameters = partial(draws.draw_marginals, _parameter_marginals(stratum), "value", place)
    charts.append(Chart(f"posterior-{place}", caption, draw_parameters))

    caption = f"The entries of D, the deterioration over a time of {short_text(cell['step'])}{for_stratum}{where}."
    draw_matrix = partial(draws.draw_marginals, _matrix_marginals(stratum), "probability", place)
    charts.append(Chart(f"matrix-{place}", caption, draw_matrix))

    caption = (
        f"The share of the visits that found each state, beside what the model expects of those visits{where}. "
        "Larger dots have more visits. The band is the 90% interval of the expectation, not of the dots."
    )
    charts.append(Chart(f"shares-{place}", caption, partial(_draw_shares, cell, place)))
    return charts


def _parameter_marginals(stratum: Dataset) -> list[draws.Marginal]:
    """Gather the draws of each rate, of each outcome of maintenance that is not fixed, and of each misreading."""
    marginals = []
    for label in stratum["move"].values:
        move = stratum.sel(move=label)
        title = f"rate {move_text(stratum, label)}"
        marginals.append(draws.Marginal(title, move["rate"].values, draws.GammaPrior.of(move)))
    if "repair" in stratum:
        for outcome in stratum["repair"].transpose("outcome", ...):
            title = f"maintenance {move_label(stratum, outcome['outcome'])}"
            marginals.append(draws.Marginal(title, outcome.values))
    if "misread" in stratum:
        for misread in stratum["misread"].dropna("misreading").transpose("misreading", ...):
            marginals.append(draws.Marginal(f"misread {move_label(stratum, misread['misreading'])}", misread.values))
    return draws.drop_constants(marginals)


def _matrix_marginals(stratum: Dataset) -> list[draws.Marginal]:
    """Gather the draws of each entry of the deterioration matrix D that is not fixed, row by row."""
    marginals = []
    for row in stratum["deterioration"].transpose("state", "to_state", ...):
        for entry in row:
            title = f"{state_text(stratum, entry['state'])} to {state_text(stratum, entry['to_state'])}"
            marginals.append(draws.Marginal(title, entry.values))
    return draws.drop_constants(marginals)


def _draw_rates(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw a panel for each move, with its rate in each stratum.

    With both groups and periods, the periods run along the x axis and each group is a series.
    """
    *series_dimensions, along = stratum_dimensions(cell)
    moves = evenly_spaced(cell.sizes["move"], _MOST_MOVES)
    shape = (math.ceil(len(moves) / _MOST_COLUMNS), min(len(moves), _MOST_COLUMNS))
    margins = drawing.Margins(left=0.7, bottom=1.3, row_gap=1.0, column_gap=0.6)
    grid = drawing.panels(figure, title, shape, height=1.9, margins=margins)
    categories = evenly_spaced(cell.sizes[along], _MOST_CATEGORIES)
    rates = cell[["rate_mean", "rate_low", "rate_high"]].isel({along: categories})
    for axes, move in zip(grid.flat, moves, strict=False):
        _draw_rate_intervals(axes, rates.isel(move=move), along, series_dimensions)
        name = drawing.truncate(move_label(cell, cell["move"][move]), 30)
        axes.set(title=f"move {name}", xlabel=along, ylim=(0, None))
    drawing.remove_spare_panels(grid, len(moves))
    drawing.label_left_panels(grid, "rate")
    if series_dimensions:
        drawing.legend(figure, grid[0, 0])


def _draw_rate_intervals(axes: "Axes", rates: Dataset, along: str, series_dimensions: list[str]) -> None:
    """Draw the posterior means of one move's rates as points, with whiskers to the ends of their 90% intervals."""
    positions = np.arange(rates.sizes[along])
    slices = list(select_slices(rates, series_dimensions, drawing.MOST_SERIES))
    for series, (label, line) in enumerate(slices):
        mean = line["rate_mean"].values
        below = mean - line["rate_low"].values
        above = line["rate_high"].values - mean
        # The mean of a very skewed posterior can lie outside its interval.
        whiskers = np.clip([below, above], 0, None)
        x = positions + drawing.dodge(series, len(slices))
        axes.errorbar(x, mean, whiskers, linestyle="", label=label or None, **drawing.series_style(series))
    axes.set_xticks(positions, [drawing.truncate(label, 10) for label in label_texts(rates, along)], rotation=30)


def _draw_shares(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw the observed and the predicted share of the visits by age, for some of the states that a visit can find."""
    possible_states = np.flatnonzero((cell["predicted_share"].sum("age") > 0).values)
    states = [possible_states[position] for position in evenly_spaced(len(possible_states), _MOST_STATES)]
    if not states:
        states = [0]
    most_visits = max(float(cell["visits"].max()), 1)
    dot_areas = 6 + 30 * (cell["visits"] / most_visits).fillna(0).values

    grid = drawing.panels(figure, title, (1, len(states)), height=2.2, sharey=True)
    for axes, position in zip(grid.flat, states, strict=True):
        state = cell.isel(state=position)
        draws.draw_band(axes, state, "predicted_share", along="age", label="predicted")
        axes.scatter(state["age"], state["observed_share"], dot_areas, drawing.COLOURS[1], label="observed", zorder=3)
        name = drawing.truncate(state_text(cell, state["state"]), 20)
        axes.set(title=f"state {name}", xlabel="age", ylim=(0, 1.02))
    drawing.label_left_panels(grid, "share of the visits")
    drawing.legend(figure, grid[0, 0])
