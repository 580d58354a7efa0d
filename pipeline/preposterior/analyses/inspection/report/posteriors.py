"""The section of a `posterior` stage."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.report import drawing
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import (
    about,
    cells,
    error_of,
    is_axis,
    left_out,
    own_transitions,
    rate_name,
    short,
    slices,
    spread,
    state_name,
    sweep_dimensions,
    text,
)
from preposterior.report.tables import Quantity, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CHARTS = 12
_MOST_STATES = 8


def section(results: Dataset) -> Section:
    tables = [
        Table(
            name,
            f"Posterior {name} of each rate, given the state",
            [Quantity.of(results, name)],
            "transition",
            rate_name,
        )
        for name in ("mean", "variance")
    ]
    if "cdf" not in results or not is_axis(results, "rate") or "rate" in sweep_dimensions(results):
        return Section(_findings(results), tables=tables, headline=partial(_headline, results))
    axis = "level" if "level" in results.coords else "time"
    dimensions = [
        name for name in dict.fromkeys([*sweep_dimensions(results), axis, "component"]) if name in results.dims
    ]
    parts = list(slices(results, dimensions, _MOST_CHARTS))
    charts = []
    for label, part in parts:
        place = label if axis in dimensions else f"{axis} = {short(part[axis])}, {label}"
        own = own_transitions(part, drawing.MOST_SERIES)
        caption = (
            f"Posterior distributions of the rates given the state found, beside their priors (thin lines): {place}. "
            + drawing.error_note(error_of(own, "cdf").values, 1)
            + left_out(results, dimensions, len(parts))
        )
        charts.append(Chart(f"cdf-{label}", caption, partial(_draw, own, place)))
    return Section(_findings(results), charts, tables, headline=partial(_headline, results))


def _findings(results: Dataset) -> list[str]:
    """For each component, the two states found that say the most different things about one rate."""
    findings, axis = [], "level" if "level" in results.coords else "time"
    for label, part in cells(results[["mean", "prior_shape", "prior_rate"]], 4, "component"):
        ratio = part["mean"].max("state") / part["mean"].min("state")
        if ratio.isnull().all():
            continue
        own, name = part.isel(ratio.argmax(...)), text(part["component"])
        ends = [own.isel(pick(...)) for pick in (own["mean"].argmin, own["mean"].argmax)]
        found = dict.fromkeys(f"{float(end['mean']):.3g} if it is found in state {int(end['state'])}" for end in ends)
        finding = (
            f"An inspection of {name} at {axis} {short(own[axis])} moves the mean of {rate_name(own['transition'])} "
            f"from {float(own['prior_shape'] / own['prior_rate']):.3g} to {', or to '.join(found)}."
        )
        findings.append(about(label.removesuffix(name).removesuffix(", "), finding))
    return findings


def _draw(results: Dataset, title: str, figure: "Figure") -> None:
    states = spread(int(results["transition"].max()) + 1, _MOST_STATES)
    columns = min(len(states), 4)
    rows = math.ceil(len(states) / columns)
    grid = drawing.panels(figure, title, (rows, columns), 1.8, sharex=True, sharey=True)
    rates, cdf, error, prior = results["rate"].values, results["cdf"], error_of(results, "cdf"), results["prior_cdf"]
    cdf_values, errors = (each.transpose("state", "transition", "rate").values for each in (cdf, error))
    priors, order = prior.transpose("transition", "rate").values, np.argsort(rates)
    shared = np.allclose(priors, priors[0], equal_nan=True)
    for axes, state in zip(grid.flat, states, strict=False):
        axes.set(title=state_name(results, state), xlabel="rate" if state in states[-columns:] else "", ylim=(0, 1.02))
        drawing.fit_axis(axes, "x", rates)
        if np.isnan(cdf_values[state]).all():
            axes.text(0.5, 0.5, "never found\nin this state", ha="center", color="0.4", transform=axes.transAxes)
            continue
        for i, transition in enumerate(results["transition"].values):
            name = rate_name(transition)
            drawing.curve(axes, rates, cdf_values[state, i], errors[state, i], i, name)
            if i == 0 or not shared:
                style = drawing.PRIOR | ({} if shared else {"color": drawing.COLOURS[i], "alpha": 0.5})
                axes.plot(rates[order], priors[i, order], label="prior", **style)
    for axes in grid.flat[len(states) :]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel("P(λ ≤ rate)")
    if not np.isnan(cdf_values[states]).all():
        drawing.legend(figure, *grid.flat[: len(states)])


def _headline(results: Dataset) -> Headline:
    over = [
        name
        for name in ("time", "level", "transition")
        if name in results.dims and name not in sweep_dimensions(results)
    ]
    ratio = (results["mean"].max("state") / results["mean"].min("state")).max(over)
    return Headline("the most by which the state found can change a mean rate", "greatest ÷ least mean", ratio)
