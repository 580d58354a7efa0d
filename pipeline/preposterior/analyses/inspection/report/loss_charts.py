"""Curves and surfaces of the loss."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.report import drawing
from preposterior.report.section import Chart
from preposterior.report.selection import (
    error_of,
    is_axis,
    left_out,
    own_transitions,
    rate_name,
    slices,
    sweep_dimensions,
    text,
    thinning,
    time_axis,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CHARTS = 6
_MOST_TILES = 250_000
_OBSERVATIONS = {
    "state": "its own state",
    "all-states": "all states",
    "all-states-and-time": "all states and the time",
    "monitored": "monitored until then",
}


def charts(results: Dataset, axis: str) -> list[Chart]:
    """Surfaces over the first two dimensions that are numbers. With one such, curves; with none, points."""
    dimensions = [name for name in dict.fromkeys([axis, *sweep_dimensions(results)]) if name in results.dims]
    axes = [name for name in dimensions if is_axis(results, name)]
    wide = [name for name in axes if results.sizes[name] > 3]
    shown = wide[:2] if len(wide) > 1 else (wide or axes)[:1]
    others = [*(name for name in dimensions if name not in shown), "component"]
    parts = list(
        slices(
            results[[name for name in results if str(name).startswith(("loss", "prior_loss"))]], others, _MOST_CHARTS
        )
    )
    found = []
    for label, part in parts:
        part = part.isel(thinning({name: part.sizes[name] for name in shown}, _MOST_TILES)).sortby(
            shown or "transition"
        )
        own = own_transitions(part, 4 if len(shown) == 2 else drawing.MOST_SERIES).compute()
        error, rest = error_of(own, "loss"), left_out(results, others, len(parts))
        if len(shown) == 2:
            largest = float((error / own["prior_loss"]).max())
            errors = f"Standard errors are at most {largest:.1g} on this scale." if largest else ""
            caption = f"Loss as a share of the prior variance, over {' and '.join(shown)}: {label}. "
            caption += f"Darker is better. {errors}"
            found.append(Chart(f"surface-{label}", caption + rest, partial(_surface, own, shown, axis, label)))
        else:
            extent = float(own["prior_loss"].max() - own["loss"].min())
            note = drawing.error_note(error.values, extent)
            caption = f"Loss of each rate, by what is observed: {label}. Grey is the prior variance. "
            draw = partial(_curves, own, shown[0], axis, label) if shown else partial(_points, own, label)
            found.append(
                Chart(f"loss-{label}", caption + (note if shown else note.replace("Bands", "Bars")) + rest, draw)
            )
    return found


def _name(results: Dataset, dimension: str, axis: str) -> str:
    if dimension != axis:
        return dimension
    return time_axis(results, "inspection time") if axis == "time" else "critical level"


def _curves(results: Dataset, along: str, axis: str, title: str, figure: "Figure") -> None:
    """Rates whose prior variances are far apart get a row of panels each."""
    x, order = results[along].values, ("observation", "transition", along)
    prior = results["prior_loss"].broadcast_like(results["loss"])
    loss, error, priors = (
        each.transpose(*order).values for each in (results["loss"], error_of(results, "loss"), prior)
    )
    sizes = np.nanmax(priors[0], axis=-1)
    rows = len(sizes) if sizes.max() > 2 * sizes.min() else 1
    grid = drawing.panels(figure, title, (rows, len(loss)), 2.8 / rows**0.4, sharex=True, sharey="row")
    for column, observation in enumerate(results["observation"].values):
        for i, transition in enumerate(results["transition"].values):
            axes = grid[i % rows, column]
            drawing.curve(axes, x, loss[column, i], error[column, i], i, rate_name(transition))
            axes.plot(x, priors[column, i], label="prior", **drawing.PRIOR)
            drawing.fit_axis(axes, "x", x)
        grid[0, column].set_title(_OBSERVATIONS[text(observation)])
        grid[-1, column].set_xlabel(_name(results, along, axis))
    for axes in grid[:, 0]:
        axes.set_ylabel("loss")
    drawing.legend(figure, *grid[:, 0])


def _points(results: Dataset, title: str, figure: "Figure") -> None:
    axes = drawing.panels(figure, title, (1, 1), 2.6, drawing.Margins(top=0.4))[0, 0]
    places, count = np.arange(results.sizes["transition"]), results.sizes["observation"]
    for i, observation in enumerate(results["observation"].values):
        own = results.sel(observation=observation)
        share, error = own["loss"] / own["prior_loss"], error_of(own, "loss") / own["prior_loss"]
        style = drawing.series(i) | {"linestyle": "", "markersize": 7, "label": _OBSERVATIONS[text(observation)]}
        axes.errorbar(places + 0.12 * (i - (count - 1) / 2), share.values, 2 * error.values, **style)
    axes.axhline(1, label="prior", **drawing.PRIOR)
    axes.set_xticks(places, [rate_name(each) for each in results["transition"].values])
    axes.set(xlabel="rate", ylabel="loss ÷ prior variance", xlim=(-0.5, len(places) - 0.5))
    drawing.legend(figure, axes)


def _surface(results: Dataset, over: list[str], axis: str, title: str, figure: "Figure") -> None:
    x, y = (results[name].values for name in over)
    share = (results["loss"] / results["prior_loss"]).transpose("observation", "transition", *over[::-1]).values
    rows, columns = share.shape[:2]
    margins = drawing.Margins(right=1.15, bottom=0.55)
    grid = drawing.panels(figure, title, (rows, columns), 2.0, margins, sharex=True, sharey=True)
    scale = {"vmin": min(np.nanmin(share), 0.999), "vmax": 1, "cmap": drawing.SURFACE_COLOURS}
    for (row, column), axes in np.ndenumerate(grid):
        tiles = axes.pcolormesh(drawing.edges(x), drawing.edges(y), share[row, column], rasterized=True, **scale)
        axes.set_title(f"{rate_name(results['transition'].values[column])}, {results['observation'].values[row]}")
        drawing.fit_axis(axes, "x", x)
        drawing.fit_axis(axes, "y", y)
        axes.set(xlabel=_name(results, over[0], axis), ylabel=_name(results, over[1], axis))
        axes.label_outer()
    drawing.colour_bar(figure, tiles, grid, "loss ÷ prior variance")
