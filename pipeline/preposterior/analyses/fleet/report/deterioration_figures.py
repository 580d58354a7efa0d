"""The figures of a `deterioration` stage. Each shows one cell, without the padding for other cells of the sweep."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.analyses.fleet.report.labels import misread_text, stratum_dimensions
from preposterior.arrays import Floats
from preposterior.report.figures import drawing, draws
from preposterior.report.section import Chart
from preposterior.report.selection import evenly_spaced, select_slices
from preposterior.report.state_names import move_text, state_text
from preposterior.report.wording import duration, in_brackets, label_texts, time_axis_label, truncate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 3
_MOST_CATEGORIES = 12
_MOST_STATES_WITH_NUMBERS = 7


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

    caption = (
        f"The chance of each state after {duration(cell, cell['step'])} without maintenance, with its 90% interval"
        f"{for_stratum}{where}."
    )
    charts.append(Chart(f"matrix-{place}", caption, partial(_draw_matrix, stratum, place)))

    caption = (
        f"The share of the visits that found each state, beside what the model expects of those visits{where}. "
        "Each age has few visits, so even a perfect model leaves the dots scattered. The fit is good if about 9 in 10 "
        "of them lie on their grey bars."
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
            title = f"maintenance {move_text(stratum, outcome['outcome'])}"
            marginals.append(draws.Marginal(title, outcome.values))
    if "misread" in stratum:
        for misread in stratum["misread"].dropna("misreading").transpose("misreading", ...):
            marginals.append(draws.Marginal(misread_text(stratum, misread["misreading"]), misread.values))
    return draws.drop_constants(marginals)


def _draw_matrix(stratum: Dataset, title: str, figure: "Figure") -> None:
    """Draw the transition matrix as shaded tiles. Those of a small one hold their means and their 90% intervals."""
    mean, low, high = (
        stratum[f"deterioration_{name}"].transpose("state", "to_state").values for name in ("mean", "low", "high")
    )
    labels = [state_text(stratum, state) for state in stratum["state"].values]
    margins = drawing.Margins(left=drawing.row_label_margin(labels) + 0.2, top=0.4, bottom=0.6)
    (axes,) = drawing.panels(figure, title, (1, 1), min(0.5 * len(labels), 5.0), margins).flat
    axes.imshow(mean, cmap="Blues", vmin=0, vmax=1.4, aspect="auto")
    if len(labels) <= _MOST_STATES_WITH_NUMBERS:
        for (row, column), probability in np.ndenumerate(mean):
            interval = f"\n{low[row, column]:.2f}–{high[row, column]:.2f}" if 1e-9 < probability < 1 - 1e-9 else ""
            axes.text(column, row, f"{probability:.2g}{interval}", ha="center", va="center", fontsize=8)
    drawing.label_rows(axes, labels)
    axes.set_xticks(range(len(labels)), [truncate(label, max(60 // len(labels), 3)) for label in labels])
    axes.set(xlabel="state after", ylabel="state before", ylim=(len(labels) - 0.5, -0.5))


def _draw_rates(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw a panel for each move, with its rate in each stratum.

    With both groups and periods, the periods run along the x axis and each group is a series.
    """
    *series_dimensions, along = stratum_dimensions(cell)
    moves = range(cell.sizes["move"])
    shape = (math.ceil(len(moves) / _MOST_COLUMNS), min(len(moves), _MOST_COLUMNS))
    margins = drawing.Margins(left=0.7, bottom=1.3, row_gap=1.0, column_gap=0.6)
    grid = drawing.panels(figure, title, shape, height=1.9, margins=margins)
    categories = evenly_spaced(cell.sizes[along], _MOST_CATEGORIES)
    rates = cell[["rate_mean", "rate_low", "rate_high"]].isel({along: categories})
    for axes, move in zip(grid.flat, moves, strict=False):
        _draw_rate_intervals(axes, rates.isel(move=move), along, series_dimensions)
        name = truncate(move_text(cell, cell["move"][move]), 30)
        axes.set(title=name, xlabel=along, ylim=(0, None))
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
    axes.set_xticks(positions, [truncate(label, 10) for label in label_texts(rates, along)], rotation=30)


def _draw_shares(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw the observed and the predicted share of the visits by age, for each state that a visit can find."""
    is_found = (cell["predicted_share"].sum("age") > 0) | (cell["observed_share"].sum("age") > 0)
    states = np.flatnonzero(is_found.values).tolist() or [0]
    columns = 2 if len(states) == 4 else min(len(states), _MOST_COLUMNS)
    shape = (math.ceil(len(states) / columns), columns)
    grid = drawing.panels(figure, title, shape, 1.6, drawing.Margins(row_gap=0.6), sharey=True)
    for axes, position in zip(grid.flat, states, strict=False):
        state = cell.isel(state=position).dropna("age", subset=["predicted_share"])
        ages = state["age"].values
        low, high = _scatter_by_chance(state["visits"].values, state["predicted_share"].values)
        axes.vlines(ages, low, high, color="0.8", linewidth=4, label="where chance puts 9 dots in 10")
        draws.draw_band(axes, state, "predicted_share", along="age", label="predicted")
        axes.scatter(ages, state["observed_share"], 14, drawing.COLOURS[1], label="observed", zorder=3)
        axes.set(title=f"state {truncate(state_text(cell, state['state']), 20)}", ylim=(-0.03, 1.03))
    drawing.remove_spare_panels(grid, len(states))
    drawing.label_bottom_panels(grid, len(states), time_axis_label(cell, "age"))
    drawing.label_left_panels(grid, "share of the visits")
    drawing.legend(figure, grid[0, 0])


def _scatter_by_chance(visits: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Return the 5% and 95% points of an observed share, if each visit finds the state with the predicted chance.

    Visits whose chances differ scatter somewhat less than this.
    """
    from scipy.special import bdtrik

    counts = np.maximum(visits, 1)
    # bdtrik inverts the binomial distribution function as if the count were continuous.
    low, high = (
        np.ceil(np.nan_to_num(bdtrik(level, counts, shares.clip(1e-12, 1 - 1e-12)))) / counts for level in (0.05, 0.95)
    )
    return low, high
