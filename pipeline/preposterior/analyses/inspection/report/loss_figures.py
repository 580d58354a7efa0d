"""The figures of the loss: points, curves or surfaces. `losses` says what a `trigger` is."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import DataArray, Dataset

from preposterior.arrays import Floats
from preposterior.report.figures import drawing, scenarios
from preposterior.report.figures.sweeps import has_no_effect
from preposterior.report.section import Chart
from preposterior.report.selection import (
    existing_dimensions,
    is_numeric_axis,
    omission_note,
    own_transitions,
    select_slices,
    standard_error,
    sweep_dimensions,
    thinned_positions,
)
from preposterior.report.state_names import ComponentStates, StateNames
from preposterior.report.wording import label_texts, short_text, time_axis_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CHARTS = 6
_MOST_TILES = 250_000
_MOST_SURFACE_ROWS = 4
# About this many characters of the names of moves fit across a figure.
_CHARACTERS_ACROSS = 62
_OBSERVATION_TITLES = {
    "state": "its own state",
    "like-states": "the like states",
    "all-states": "all states",
    "all-states-and-time": "all states and the time",
    "monitored": "monitored until then",
}


def loss_charts(results: Dataset, trigger: str) -> tuple[list[Chart], list[str]]:
    """Chart the loss over up to two numeric dimensions, once for each of some components and other labels.

    A swept parameter that has no effect on a component gets a sentence in place of an axis. Those are returned too.
    """
    dimensions = existing_dimensions(results, [trigger, *sweep_dimensions(results)])
    plotted = _plotted_dimensions(results, dimensions)
    overlaid = _overlaid_dimension(results, dimensions, plotted)
    sliced = [*(dimension for dimension in dimensions if dimension not in (*plotted, overlaid)), "component"]
    if scenarios.many_scenarios(results):
        results = results.isel({scenarios.many_scenarios(results): [0]})
    variables = [name for name in results if str(name).startswith(("loss", "prior_loss"))]
    slices = [
        (place, _load_for_figure(part, plotted))
        for place, part in select_slices(results[variables], sliced, _MOST_CHARTS)
    ]
    omission = omission_note(results, sliced, len(slices))
    least_share = min((float(_shares(losses).min()) for _, losses in slices), default=0)
    limits = drawing.in_proportion(max(np.nan_to_num(least_share), 0), 1)
    names = StateNames.of(results)

    charts = []
    remarks = []
    for place, losses in slices:
        idle = [name for name in plotted if name != trigger and not overlaid and has_no_effect(losses["loss"], name)]
        if idle:
            remarks.append(f"Changing {' or '.join(idle)} has no effect on the losses of {place}.")
        axes = [name for name in plotted if name not in idle]
        varying = losses.isel(dict.fromkeys(idle, 0))
        states = names.within(losses)
        # A component with many states gets several charts, so that none of its moves is left out.
        most = _MOST_SURFACE_ROWS if len(axes) == 2 or overlaid else drawing.MOST_SERIES
        for first in range(0, varying.sizes["transition"], most):
            part = varying.isel(transition=slice(first, first + most))
            if len(axes) == 2:
                draw = partial(_draw_shares, part, states, axes, trigger, limits, place)
                charts.append(Chart(f"surface-{place}", _surface_caption(part, axes, trigger, place) + omission, draw))
                continue
            caption = _loss_caption(part, place, has_curves=bool(axes))
            if overlaid:
                caption = caption.replace("Grey is the prior variance.", f"Each curve is for one {overlaid}.")
                draw = partial(_draw_overlaid, part, states, (axes[0], overlaid), trigger, place)
            elif axes:
                draw = partial(_draw_curves, part, states, axes[0], trigger, place)
            else:
                draw = partial(_draw_points, part, states, place)
            charts.append(Chart(f"loss-{place}", caption + omission, draw))
    return charts, remarks


def _shares(losses: Dataset) -> DataArray:
    return losses["loss"] / losses["prior_loss"]


def _plotted_dimensions(results: Dataset, dimensions: list[str]) -> list[str]:
    """Choose the first two dimensions with enough numbers for a surface, or else one for curves, or else none."""
    numeric = [dimension for dimension in dimensions if is_numeric_axis(results, dimension)]
    surface_sides = [dimension for dimension in numeric if results.sizes[dimension] >= drawing.LEAST_SURFACE_POINTS]
    return surface_sides[:2] if surface_sides else numeric[:1]


def _overlaid_dimension(results: Dataset, dimensions: list[str], plotted: list[str]) -> str | None:
    """Choose a dimension whose few labels each get a curve in one figure, where each would else get a near copy."""
    few = [name for name in dimensions if name not in plotted and 1 < results.sizes[name] <= drawing.MOST_SERIES]
    return few[0] if few and len(plotted) == 1 and not scenarios.many_scenarios(results) else None


def _load_for_figure(component: Dataset, plotted: list[str]) -> Dataset:
    """Load as much of one component's losses as a figure can show, in rising order."""
    sizes = {dimension: component.sizes[dimension] for dimension in plotted}
    thinned = component.isel(thinned_positions(sizes, _MOST_TILES))
    ordered = thinned.sortby(plotted or "transition")
    return own_transitions(ordered).compute()


def _surface_caption(losses: Dataset, plotted: list[str], trigger: str, place: str) -> str:
    caption = f"Loss as a share of the prior variance, over {' and '.join(plotted)}: {place}. Darker is better. "
    if plotted[0] == trigger:
        caption += f"The orange line is the best {trigger} for each value of {plotted[1]}. "
    caption += "All the surfaces of this stage share one colour scale. "
    largest_error = float((standard_error(losses, "loss") / losses["prior_loss"]).max())
    if largest_error:
        caption += f"Standard errors are at most {largest_error:.1g} on this scale."
    return caption


def _loss_caption(losses: Dataset, place: str, *, has_curves: bool) -> str:
    extent = float(losses["prior_loss"].max() - losses["loss"].min())
    note = drawing.error_note(standard_error(losses, "loss").values, extent, "Bands" if has_curves else "Bars")
    return f"Loss of each rate, by what is observed: {place}. Grey is the prior variance. {note}"


def _axis_label(losses: Dataset, dimension: str, trigger: str) -> str:
    if dimension != trigger:
        return dimension
    if trigger == "time":
        return time_axis_label(losses, "inspection time")
    return "critical level"


def _draw_points(losses: Dataset, states: ComponentStates, title: str, figure: "Figure") -> None:
    """Draw the loss of each rate as a share of its prior variance, with a point for each observation."""
    axes = drawing.panels(figure, title, (1, 1), height=2.6, margins=drawing.Margins(top=0.4))[0, 0]
    positions = np.arange(losses.sizes["transition"])
    observations = label_texts(losses, "observation")
    for series, observation in enumerate(observations):
        observed = losses.sel(observation=observation)
        share = observed["loss"] / observed["prior_loss"]
        error = standard_error(observed, "loss") / observed["prior_loss"]
        x = positions + drawing.dodge(series, len(observations))
        style = drawing.series_style(series) | {"linestyle": "", "markersize": 7}
        axes.errorbar(x, share.values, 2 * error.values, label=_OBSERVATION_TITLES[observation], **style)
    axes.axhline(1, label="prior", **drawing.PRIOR_STYLE)
    room = _CHARACTERS_ACROSS // len(positions)
    axes.set_xticks(positions, [states.rate(transition, room) for transition in losses["transition"].values])
    axes.set(xlabel="rate", ylabel="loss ÷ prior variance", xlim=(-0.5, len(positions) - 0.5))
    drawing.keep_in_proportion(axes)
    drawing.legend(figure, axes)


def _draw_curves(
    losses: Dataset, states: ComponentStates, along: str, trigger: str, title: str, figure: "Figure"
) -> None:
    """Draw a curve of the loss for each rate, in a column of panels for each observation.

    The rates share one row of panels, unless their prior variances differ by more than a factor of two.
    """
    x = losses[along].values
    order = ("observation", "transition", along)
    loss = losses["loss"].transpose(*order).values
    error = standard_error(losses, "loss").transpose(*order).values
    prior_variance = losses["prior_loss"].broadcast_like(losses["loss"]).transpose(*order).values

    scales = np.nanmax(prior_variance[0], axis=-1)
    has_row_per_rate = scales.max() > 2 * scales.min()
    rows = len(scales) if has_row_per_rate else 1
    shape = (rows, losses.sizes["observation"])
    margins = drawing.Margins(top=0.75, column_gap=0.2)
    grid = drawing.panels(figure, title, shape, 2.4 / rows**0.4, margins, sharex=True, sharey="row")
    for column, observation in enumerate(label_texts(losses, "observation")):
        for series, transition in enumerate(losses["transition"].values):
            row = series if has_row_per_rate else 0
            axes = grid[row, column]
            drawing.curve(axes, x, loss[column, series], error[column, series], series, states.rate(transition))
            axes.plot(x, prior_variance[column, series], label="prior", **drawing.PRIOR_STYLE)
            drawing.fit_axis(axes, "x", x)
        grid[0, column].set_title(_OBSERVATION_TITLES[observation])
    for axes in grid[:, 0]:
        drawing.keep_in_proportion(axes)
    drawing.label_bottom_panels(grid, grid.size, _axis_label(losses, along, trigger))
    drawing.label_left_panels(grid, "loss")
    drawing.legend(figure, *grid[:, 0])


def _draw_overlaid(
    losses: Dataset, states: ComponentStates, dimensions: tuple[str, str], trigger: str, title: str, figure: "Figure"
) -> None:
    """Draw the loss's share along the first of the `dimensions`, with a curve for each label of the second."""
    along, overlaid = dimensions
    order = ("transition", "observation", overlaid, along)
    share = _shares(losses).transpose(*order).values
    error = (standard_error(losses, "loss") / losses["prior_loss"]).transpose(*order).values
    observations = label_texts(losses, "observation")
    margins = drawing.Margins(top=0.8, row_gap=0.55, column_gap=0.2)
    grid = drawing.panels(figure, title, share.shape[:2], 1.4, margins, sharex=True, sharey=True)
    for (row, column), axes in np.ndenumerate(grid):
        for series, label in enumerate(losses[overlaid].values):
            place = (row, column, series)
            drawing.curve(
                axes, losses[along].values, share[place], error[place], series, f"{overlaid} = {short_text(label)}"
            )
        drawing.fit_axis(axes, "x", losses[along].values)
        rate = states.rate(losses["transition"].values[row], _CHARACTERS_ACROSS // len(observations))
        axes.set_title(f"{rate}\n{_OBSERVATION_TITLES[observations[column]]}", fontsize=9)
    drawing.keep_in_proportion(grid[0, 0])
    drawing.label_bottom_panels(grid, grid.size, _axis_label(losses, along, trigger))
    drawing.label_left_panels(grid, "loss ÷ prior variance")
    drawing.legend(figure, grid[0, 0])


def _draw_shares(
    losses: Dataset,
    states: ComponentStates,
    plotted: list[str],
    trigger: str,
    limits: tuple[float, float],
    title: str,
    figure: "Figure",
) -> None:
    """Draw the loss as a share of the prior variance, with a row for each rate and a column for each observation."""
    x_name, y_name = plotted
    x, y = (drawing.Side(_axis_label(losses, name, trigger), losses[name].values) for name in plotted)
    share = _shares(losses).transpose("transition", "observation", y_name, x_name).values
    observations = label_texts(losses, "observation")
    margins = drawing.Margins(right=drawing.COLOUR_BAR_MARGIN, top=0.8, bottom=0.6, row_gap=0.55, column_gap=0.2)
    grid = drawing.panels(figure, title, share.shape[:2], height=1.6, margins=margins, sharex=True, sharey=True)
    drawing.surfaces(grid, (x, y), share.reshape(-1, *share.shape[2:]), limits, "loss ÷ prior variance")
    for (row, column), axes in np.ndenumerate(grid):
        # Monitoring only ever gains by waiting, so it has no best time or level.
        if x_name == trigger and observations[column] != "monitored":
            _trace_best(axes, x.points, y.points, share[row, column])
        rate = states.rate(losses["transition"].values[row], _CHARACTERS_ACROSS // len(observations))
        axes.set_title(f"{rate}\n{_OBSERVATION_TITLES[observations[column]]}", fontsize=9)


def _trace_best(axes: "Axes", x: drawing.Points, y: drawing.Points, shares: Floats) -> None:
    """Draw a line through the x of least loss at each y, from `shares` (y, x). It breaks off at the greatest x."""
    has_values = np.isfinite(shares).any(axis=1)
    best = np.nanargmin(shares[has_values], axis=1)
    axes.plot(np.where(x[best] < x.max(), x[best], np.nan), y[has_values], color=drawing.COLOURS[1], linewidth=2)
