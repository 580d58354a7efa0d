"""What a sweep does to a stage's main result: a sentence on its range, and one figure."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.report import drawing
from preposterior.report.section import Chart, Headline
from preposterior.report.selection import declared, is_axis, listed, place_of, short, spread, sweep_dimensions, text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# No parameter can have this name.
_SERIES = "(series)"
_MOST_PANELS = 3
_MOST_POINTS, _MOST_CATEGORIES = 400, 12


def _both(results: Dataset, headline: Headline) -> Dataset:
    """With at most one dimension besides the sweep's, for the series. The greatest come first."""
    value, sweep = headline.value.reset_coords(drop=True), sweep_dimensions(results)
    error = 0 * value if headline.error is None else headline.error.reset_coords(drop=True).fillna(0)
    both = Dataset({"value": value, "error": error}, attrs=results.attrs).compute()
    both = both.expand_dims({name: results[name].values for name in sweep if name not in both.dims})
    own = [name for name in value.dims if name not in sweep]
    both = both.rename({own[0]: _SERIES}) if own else both.expand_dims({_SERIES: [""]})
    return both.sortby(-both["value"].max(sweep).fillna(-np.inf))


def finding(results: Dataset, headline: Headline) -> list[str]:
    both, sweep = _both(results, headline), sweep_dimensions(results)
    value = both["value"].isel({_SERIES: 0})
    if (count := int(value.count())) < 2:
        return []
    low, high = (value.isel(pick(...)) for pick in (value.argmin, value.argmax))
    ends = [f"{float(each):{headline.form}}" for each in (low, high)]
    course = f"runs from {ends[0]} ({place_of(low, sweep)}) to {ends[1]} ({place_of(high, sweep)})"
    whose = f" for {name}" if (name := text(value[_SERIES])) else ""
    return [
        f"Over {count:,} cells of the sweep, {headline.what}{whose} "
        f"{f'stays at {ends[0]}' if ends[0] == ends[1] else course}."
    ]


def chart(results: Dataset, headline: Headline) -> Chart:
    """Surfaces over the first two parameters that have several numbers. Otherwise curves, in panels.

    Parameters that change nothing come last.
    """
    both, sweep = _both(results, headline), sweep_dimensions(results)
    flat = {name: not (both["value"].max(name) > both["value"].min(name)).any() for name in sweep}
    order = sorted(sweep, key=lambda name: (flat[name], not is_axis(both, name), both.sizes[name] <= 3))
    shown, home = order[:2], declared(results)
    both = both.isel({name: spread(both.sizes[name], 1, home[name])[0] for name in order[2:]})
    both = both.isel({name: spread(both.sizes[name], _MOST_POINTS) for name in shown})
    title = place_of(both, order[2:])
    caption = f"How {headline.what} changes with {listed(shown)}{f', at {title}' if title else ''}."
    if len(shown) == 2 and all(is_axis(both, name) and both.sizes[name] > 3 for name in shown):
        return Chart("sweep", caption, partial(_surfaces, both.sortby(shown), shown, headline.axis, title))
    note = drawing.error_note(both["error"].values, float(both["value"].max() - both["value"].min()))
    return Chart(
        "sweep",
        caption if headline.error is None else f"{caption} {note}",
        partial(_curves, both, shown, headline.axis, title),
    )


def _curves(both: Dataset, shown: list[str], label: str, title: str, figure: "Figure") -> None:
    along, *across = shown
    parts = [both.isel({name: i}) for name in across for i in spread(both.sizes[name], _MOST_PANELS)] or [both]
    grid = drawing.panels(figure, title, (1, len(parts)), 2.4, sharey=True)[0]
    for axes, whole in zip(grid, parts, strict=True):
        numeric = is_axis(both, along)
        part = whole if numeric else whole.isel({along: spread(both.sizes[along], _MOST_CATEGORIES)})
        x = part[along].values if numeric else np.arange(part.sizes[along])
        for i in range(min(part.sizes[_SERIES], drawing.MOST_SERIES)):
            own = part.isel({_SERIES: i})
            drawing.curve(axes, x, own["value"].values, own["error"].values, i, drawing.clipped(text(own[_SERIES]), 16))
        if numeric:
            drawing.fit_axis(axes, "x", x)
        else:
            room = 90 // len(parts) // len(x)
            axes.set_xticks(x, [drawing.clipped(short(each), max(room, 4)) for each in part[along].values])
            axes.set_xlim(-0.5, len(x) - 0.5)
        axes.set(title=drawing.clipped(place_of(part, across), 30), xlabel=along)
    grid[0].set_ylabel(label)
    if text(both[_SERIES][0]):
        drawing.legend(figure, grid[0])


def _surfaces(both: Dataset, over: list[str], label: str, title: str, figure: "Figure") -> None:
    x, y = (both[name].values for name in over)
    values = both["value"].transpose(_SERIES, *over[::-1]).values[:_MOST_PANELS]
    grid = drawing.panels(figure, title, (1, len(values)), 2.4, drawing.Margins(right=1.15, bottom=0.55), sharey=True)
    finite = values[np.isfinite(values)]
    scale = {"vmin": min(finite, default=0), "vmax": max(finite, default=1), "cmap": drawing.SURFACE_COLOURS}
    for axes, own, name in zip(grid[0], values, both[_SERIES].values, strict=False):
        tiles = axes.pcolormesh(drawing.edges(x), drawing.edges(y), own, rasterized=True, **scale)
        drawing.fit_axis(axes, "x", x)
        drawing.fit_axis(axes, "y", y)
        axes.set(title=drawing.clipped(text(name), 30), xlabel=over[0], ylabel=over[1])
        axes.label_outer()
    drawing.colour_bar(figure, tiles, grid, label)
