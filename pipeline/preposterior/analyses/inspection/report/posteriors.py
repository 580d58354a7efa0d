"""The section of a `posterior` stage: what each state that an inspection may find says about the rates."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import DataArray, Dataset

from preposterior.report.figures import drawing
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import (
    existing_dimensions,
    is_numeric_axis,
    omission_note,
    own_transitions,
    select_cells,
    select_slices,
    standard_error,
    sweep_dimensions,
    unswept_dimensions,
)
from preposterior.report.sources import PARTIAL_MONITORING
from preposterior.report.state_names import ComponentStates, StateNames
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import full_text, prefix_place, rate_symbol, short_text, without_component

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_FINDINGS = 4
_MOST_CHARTS = 12
_MOST_COLUMNS = 4


def section(results: Dataset) -> Section:
    """Report some components and cells of the sweep in words and figures, and all of them in the tables."""
    tables = [_moment_table(results, "mean"), _moment_table(results, "variance")]
    method = f"It follows {PARTIAL_MONITORING}."
    findings = _findings(results)
    headline = partial(_headline, results)
    return Section(
        list(findings), _charts(results), tables, method=method, headline=headline, components=findings.values()
    )


def _trigger(results: Dataset) -> str:
    """Name the coordinate that sets off the inspection: a critical level of the system, or a fixed time."""
    return "level" if "level" in results.coords else "time"


def _mean_ratio(results: Dataset) -> DataArray:
    """Measure how much the state found matters, by the ratio of a rate's greatest posterior mean to its least."""
    return results["mean"].max("state") / results["mean"].min("state")


def _headline(results: Dataset) -> Headline:
    ratio = _mean_ratio(results).max(unswept_dimensions(results, ["time", "level", "transition"]))
    return Headline("the most by which the state found can change a mean rate", "greatest ÷ least mean", ratio)


def _moment_table(results: Dataset, moment: str) -> ReportTable:
    title = f"Posterior {moment} of each rate, given the state"
    return ReportTable(moment, title, [Quantity.of(results, moment)], across="transition", column_name=rate_symbol)


def _findings(results: Dataset) -> dict[str, str]:
    """Describe the inspection and the rate for which the state found matters most. Each sentence has its component."""
    findings = {}
    names = StateNames.of(results)
    means = results[["mean", "prior_shape", "prior_rate"]]
    for place, component in select_cells(means, _MOST_FINDINGS, "component"):
        ratio = _mean_ratio(component)
        if ratio.isnull().all():
            continue
        finding = _describe_update(component.isel(ratio.argmax(...)), _trigger(results), names.within(component))
        sweep_place = without_component(place, full_text(component["component"]))
        findings[prefix_place(sweep_place, finding)] = full_text(component["component"])
    return findings


def _describe_update(rate: Dataset, trigger: str, states: ComponentStates) -> str:
    """Say how far one inspection can move the mean of one rate, down and up."""
    means = rate["mean"]
    lowest = means.isel(means.argmin(...))
    highest = means.isel(means.argmax(...))
    # The two are the same if only one state can be found.
    outcomes = dict.fromkeys(
        f"{float(mean):.3g} if it is found in state {states.state(mean['state'])}" for mean in (lowest, highest)
    )
    prior_mean = float(rate["prior_shape"] / rate["prior_rate"])
    move = states.transition(rate["transition"])
    rate_name = f"the rate {move}" if move else f"its rate of leaving state {full_text(rate['transition'])}"
    return (
        f"An inspection of {full_text(rate['component'])} at {trigger} {short_text(rate[trigger])} moves the mean of "
        f"{rate_name} from {prior_mean:.3g} to {', or to '.join(outcomes)}."
    )


def _charts(results: Dataset) -> list[Chart]:
    """Chart the distribution functions, if each cell has them at several values of the rate."""
    if "cdf" not in results or not is_numeric_axis(results, "rate") or "rate" in sweep_dimensions(results):
        return []
    trigger = _trigger(results)
    dimensions = existing_dimensions(results, [*sweep_dimensions(results), trigger, "component"])
    slices = list(select_slices(results, dimensions, _MOST_CHARTS))
    omission = omission_note(results, dimensions, len(slices))
    names = StateNames.of(results)

    charts = []
    for place, padded in slices:
        component = own_transitions(padded)
        title = place if trigger in dimensions else f"{trigger} = {short_text(component[trigger])}, {place}"
        note = drawing.error_note(standard_error(component, "cdf").values, extent=1)
        caption = (
            "Posterior distributions of the rates given the state found, beside their priors (thin lines): "
            f"{title}. {note}{omission}"
        )
        draw = partial(_draw_distributions, component, names.within(component), title)
        charts.append(Chart(f"cdf-{place}", caption, draw))
    return charts


def _draw_distributions(component: Dataset, names: ComponentStates, title: str, figure: "Figure") -> None:
    """Draw a panel for each state that may be found, with the distribution function of each rate."""
    # Large results are loaded once here, and not once for each panel.
    component = component.compute()
    # Transition j leaves state j, so the last transition tells this component's states from the padding.
    state_count = int(component["transition"].max()) + 1
    states = range(state_count)
    columns = min(len(states), _MOST_COLUMNS)
    rows = math.ceil(len(states) / columns)
    grid = drawing.panels(figure, title, (rows, columns), height=1.6, sharex=True, sharey=True)

    has_curves = False
    for axes, state in zip(grid.flat, states, strict=False):
        given_state = component.isel(state=state)
        axes.set(title=f"found in state {names.state(state)}", ylim=(0, 1.02))
        drawing.fit_axis(axes, "x", component["rate"].values)
        if given_state["cdf"].isnull().all():
            axes.text(0.5, 0.5, "never found\nin this state", ha="center", color="0.4", transform=axes.transAxes)
        else:
            _draw_state(axes, given_state, names)
            has_curves = True
    drawing.remove_spare_panels(grid, len(states))
    drawing.label_bottom_panels(grid, len(states), "rate")
    drawing.label_left_panels(grid, "P(rate is lower)")
    if has_curves:
        drawing.legend(figure, *grid.flat[: len(states)])


def _draw_state(axes: "Axes", given_state: Dataset, names: ComponentStates) -> None:
    """Draw each rate's posterior distribution function, and its prior: once in grey if all the rates share that."""
    rates = given_state["rate"].values
    posteriors = given_state["cdf"].transpose("transition", "rate").values
    errors = standard_error(given_state, "cdf").transpose("transition", "rate").values
    priors = given_state["prior_cdf"].transpose("transition", "rate").values
    is_shared_prior = np.allclose(priors, priors[0], equal_nan=True)
    order = np.argsort(rates)
    for series, transition in enumerate(given_state["transition"].values):
        drawing.curve(axes, rates, posteriors[series], errors[series], series, names.rate(transition))
        if not is_shared_prior:
            style: drawing.Style = drawing.PRIOR_STYLE | {"color": drawing.series_colour(series), "alpha": 0.5}
            axes.plot(rates[order], priors[series, order], label="prior", **style)
        elif series == 0:
            axes.plot(rates[order], priors[series, order], label="prior", **drawing.PRIOR_STYLE)
