"""The figures of a decision: where the money goes, the risks, the periodic rules, and which strategy wins."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from xarray import DataArray, Dataset

from preposterior.analyses.decision.names import NO_INSPECTION, OPTIMAL, WITHOUT_SENSOR, YARDSTICKS
from preposterior.analyses.decision.report.findings import NEGLIGIBLE
from preposterior.arrays import Floats, Integers
from preposterior.report.figures import drawing
from preposterior.report.selection import evenly_spaced, is_numeric_axis, standard_error
from preposterior.report.tables.money import amount, in_currency
from preposterior.report.wording import label_texts, short_text, time_axis_label, time_with_unit, truncate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOUR_OF_PART = {"inspection": 0, "sensor": 5, "work": 2, "running": 4, "failure": 1, "outage": 3}
ROW_HEIGHT = 0.3
_MAP_PIXELS = 400
_MOST_MAP_TICKS = 7
_MOST_MAP_DOTS = 400
# A rule's figure leaves out the costs above this multiple of the least.
_HIGHEST_RULE_COST = 2.0


def part_colour(part: str) -> str:
    """Return the colour of a part of the cost. There is one part more than the palette has colours, and it is grey."""
    return drawing.series_colour(_COLOUR_OF_PART[part]) if part in _COLOUR_OF_PART else "0.45"


def stacked_bars(axes: "Axes", parts: DataArray, labels: Sequence[str]) -> None:
    """Draw a bar for each row of `parts` (row, expense), with its total at its end."""
    ends = np.zeros(len(labels))
    for part, values in zip(label_texts(parts, "expense"), np.nan_to_num(parts.values).clip(0).T, strict=True):
        if values.any():
            axes.barh(np.arange(len(labels)), values, 0.7, ends, color=part_colour(part), label=part)
        ends = ends + values
    for row, total in enumerate(np.nansum(parts.values, axis=1)):
        axes.annotate(amount(total), (ends[row], row), (4, 0), textcoords="offset points", va="center")
    axes.set_xlim(0, 1.16 * ends.max() or 1)
    drawing.label_rows(axes, labels)
    drawing.money_axis(axes, "x")


def draw_parts(unit: Dataset, title: str, figure: "Figure") -> None:
    labels = label_texts(unit, "strategy")
    margins = drawing.Margins(left=drawing.row_label_margin(labels), top=0.4)
    (axes,) = drawing.panels(figure, title, (1, 1), ROW_HEIGHT * len(labels), margins).flat
    stacked_bars(axes, unit["cost_part"].transpose("strategy", "expense"), labels)
    followed = sum(label not in YARDSTICKS for label in labels)
    axes.axhline(followed - 0.5, color="0.55", linewidth=0.8, linestyle="dashed")
    axes.set_xlabel(in_currency(unit, "expected present cost of one unit"))
    if axes.get_legend_handles_labels()[0]:
        drawing.legend(figure, axes)


def draw_risks(unit: Dataset, title: str, figure: "Figure") -> None:
    followed = unit.drop_sel(strategy=list(YARDSTICKS))
    labels = label_texts(followed, "strategy")
    rows = np.arange(len(labels))
    margins = drawing.Margins(left=drawing.row_label_margin(labels), top=0.4, bottom=0.7)
    spread, failure = drawing.panels(figure, title, (1, 2), ROW_HEIGHT * len(labels), margins, sharey=True).flat
    spread.hlines(rows, followed["cost_low"], followed["cost_high"], color=drawing.series_colour(5), linewidth=5)
    spread.plot(followed["cost"], rows, "o", color="black", markersize=5)
    spread.set_xlim(left=0)
    spread.set_xlabel(in_currency(unit, "present cost of one unit"))
    drawing.money_axis(spread, "x")
    errors = standard_error(followed, "failure_probability").values
    drawing.bars(failure, labels, 100 * followed["failure_probability"].values, 100 * errors, series=1)
    failure.set_xlabel(f"chance of a failure within {time_with_unit(unit, unit['policy_outlook'])} (%)")


def draw_rules(unit: Dataset, title: str, figure: "Figure") -> None:
    rules = unit[["rule_cost"]].assign(error=standard_error(unit, "rule_cost")).dropna("tried_interval")
    intervals = rules["tried_interval"].values
    costs = rules["rule_cost"].values
    (axes,) = drawing.panels(figure, title, (1, 1), 2.2, drawing.Margins(top=0.4)).flat
    drawing.curve(axes, intervals, costs, rules["error"].values, 0, "best periodic rule")
    for series, strategy in enumerate((OPTIMAL, NO_INSPECTION), start=1):
        cost = float(unit["cost"].sel(strategy=strategy))
        axes.axhline(cost, color=drawing.series_colour(series), linewidth=1.2, linestyle="dashed", label=strategy)
    axes.set_ylim(0, min(1.1 * axes.get_ylim()[1], _HIGHEST_RULE_COST * costs.min()) or 1)
    axes.set(xlabel=time_axis_label(unit, "interval"), ylabel=in_currency(unit, "cost"))
    drawing.fit_axis(axes, "x", intervals)
    drawing.money_axis(axes, "y")
    drawing.legend(figure, axes)


def cheapest(costs: Floats) -> Integers:
    """Return the position of the first strategy whose cost (strategy, …) is the least, but for rounding."""
    costs = np.nan_to_num(costs, nan=np.inf)
    return np.asarray((costs <= costs.min(axis=0) * (1 + NEGLIGIBLE)).argmax(axis=0))


def draw_map(costs: DataArray, title: str, figure: "Figure") -> None:
    """Colour the cheapest strategy over two parameters, from `costs` (strategy, y, x) that run from the simplest.

    The costs are interpolated between the cells, so that a boundary lies where two strategies cost the same.
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    _, y_name, x_name = map(str, costs.dims)
    x, x_weights = _interpolation(costs, x_name)
    y, y_weights = _interpolation(costs, y_name)
    # A strategy that a cell lacks loses there.
    filled = costs.fillna(2 * costs.max("strategy")).fillna(0).values
    fine = y_weights @ filled @ x_weights.T
    winner = cheapest(fine)
    winners, region = np.unique(winner, return_inverse=True)
    region = region.reshape(winner.shape)

    (axes,) = drawing.panels(figure, title, (1, 1), 3.4, drawing.Margins(top=0.4, left=1.0, right=0.4)).flat
    colours = [drawing.series_colour(series) for series in winners]
    limits = {"vmin": -0.5, "vmax": len(winners) - 0.5}
    axes.pcolormesh(x, y, region, cmap=ListedColormap(colours), alpha=0.55, rasterized=True, **limits)
    for position in range(1, len(winners)):
        axes.contour(x, y, region == position, [0.5], colors="black", linewidths=1.4)
    if filled[0].size <= _MOST_MAP_DOTS:
        axes.plot(*np.meshgrid(np.arange(filled.shape[2]), np.arange(filled.shape[1])), "k.", markersize=2)
    for axis, name in ((axes.xaxis, x_name), (axes.yaxis, y_name)):
        ticks = evenly_spaced(costs.sizes[name], _MOST_MAP_TICKS)
        axis.set_ticks(ticks, [_tick_text(label) for label in costs[name].values[ticks]])
        axis.set_label_text(name)
    names = [
        f"{name}, no sensor" if name in WITHOUT_SENSOR else f"buy {name}" for name in costs["strategy"].values[winners]
    ]
    patches = [Patch(color=colour, alpha=0.55) for colour in colours]
    figure.legend(patches, names, loc="lower center", ncols=min(len(names), 3))


def _interpolation(costs: DataArray, parameter: str) -> tuple[Floats, Floats]:
    """Return positions among a parameter's values, and the weights (position, value) that interpolate at them."""
    count = costs.sizes[parameter]
    if is_numeric_axis(costs.to_dataset(name="cost"), parameter):
        positions = np.linspace(0, count - 1, _MAP_PIXELS)
        return positions, np.maximum(1 - np.abs(positions[:, None] - np.arange(count)), 0)
    positions = np.linspace(-0.499, count - 0.501, _MAP_PIXELS)
    return positions, np.eye(count)[positions.round().astype(int)]


def _tick_text(label: object) -> str:
    if isinstance(label, np.integer | np.floating):
        return amount(float(label), 3)
    return truncate(short_text(label), 14)
