"""The section of a `deterioration` stage: the fitted rates of the moves between states, and what maintenance does."""

from functools import partial

import numpy as np
from xarray import DataArray, Dataset

from preposterior.analyses.fleet.report import misreads
from preposterior.analyses.fleet.report.deterioration_figures import cell_charts
from preposterior.analyses.fleet.report.labels import stratum_dimensions
from preposterior.report import effects
from preposterior.report.figures import draws
from preposterior.report.section import Headline, Section
from preposterior.report.selection import select_cells
from preposterior.report.sources import FLEET_MODEL
from preposterior.report.state_names import move_text, state_text
from preposterior.report.tables.table import ReportTable, named_quantities
from preposterior.report.wording import (
    duration,
    full_text,
    join_names,
    per_time_unit,
    prefix_place,
    short_text,
    time_with_unit,
)

_MOST_CELLS = 2
_METHOD = (
    f"The rates are those of a continuous-time Markov chain, with a Bayesian fit. The model follows {FLEET_MODEL}."
)
# A sentence lists at most this many rates, or outcomes of maintenance.
_MOST_LISTED = 4
_FIT_SCORES = {
    "deviance": "−2 log L",
    "summed_brier": "summed Brier score",
    "uniform_summed_brier": "of a uniform guess",
}


def section(results: Dataset) -> Section:
    """Report some cells of the sweep in words and figures, and all of them in the tables."""
    findings = []
    charts = []
    for place, padded in select_cells(results, _MOST_CELLS):
        cell = draws.drop_padding(padded)
        findings += [prefix_place(place, finding) for finding in _findings(cell)]
        charts += effects.effect_charts(cell, place) + cell_charts(cell, place)
    return Section(findings, charts, _tables(results), method=_METHOD, headline=partial(_headline, results))


def _headline(results: Dataset) -> Headline:
    strata = stratum_dimensions(results)
    return Headline("the mean rate", "rate", results["rate_mean"].mean(strata), results["rate_mean_se"].max(strata))


def _findings(cell: Dataset) -> list[str]:
    findings = [_greatest_difference_finding(cell) if stratum_dimensions(cell) else _rates_finding(cell)]
    maintenance = _maintenance_finding(cell)
    if maintenance is not None:
        findings.append(maintenance)
    return findings + effects.effect_findings(cell) + misreads.misread_findings(cell)


def _greatest_difference_finding(cell: Dataset) -> str:
    """Name the move whose mean rate differs by the greatest factor between two strata."""
    strata = stratum_dimensions(cell)

    def describe(rate: DataArray) -> str:
        stratum = ", ".join(f"{dimension} {full_text(rate[dimension])}" for dimension in strata)
        return f"{float(rate):.3g} ({stratum})"

    ratio = cell["rate_mean"].max(strata) / cell["rate_mean"].min(strata)
    rates = cell["rate_mean"].isel(ratio.argmax(...))
    lowest = rates.isel(rates.argmin(...))
    highest = rates.isel(rates.argmax(...))
    move = move_text(cell, rates["move"])
    return f"The rate that differs most is that of {move}: from {describe(lowest)} to {describe(highest)}."


def _rates_finding(cell: Dataset) -> str:
    """Give the rates of the fastest moves, in the order in which a unit makes them."""
    fastest = np.argsort(-cell["rate_mean"].values)[:_MOST_LISTED]
    # A component's states are numbered upwards from failed, so a new unit makes the last of its moves first.
    is_component = "state_name" in cell.coords
    phrases = []
    for position in sorted(fastest, reverse=is_component):
        move = cell.isel(move=position)
        phrases.append(f"{move_text(cell, move['move'])}, {draws.interval_text(move, 'rate')}")
    subject = "rates" if len(phrases) == cell.sizes["move"] else "fastest rates"
    sentence = f"Without maintenance, the {subject} {per_time_unit(cell)} are: {'; '.join(phrases)}."
    if "covariate_baseline" in cell:
        levels = [level for level in dict.fromkeys(cell["covariate_baseline"].values.tolist()) if level]
        typical = [*levels, *(["the mean of each number"] if "" in cell["covariate_baseline"].values else [])]
        sentence += f" They are for a unit at the covariates' baseline: {join_names(typical)}."
    return sentence


def _maintenance_finding(cell: Dataset) -> str | None:
    """Say how many units maintenance returns to the first state. Return None if it returns none, or there is none."""
    if "maintenance_mean" not in cell:
        return None
    to_first_state = cell["maintenance_mean"].isel(to_state=0).dropna("state")
    phrases = [
        f"{float(share):.0%} of the units in state {state_text(cell, share['state'])}"
        for share in to_first_state[1:]
        if share > 0
    ]
    if not phrases:
        return None
    first_state = state_text(cell, to_first_state["to_state"])
    return f"Maintenance returns {', and '.join(phrases[:_MOST_LISTED])}, to state {first_state}."


def _tables(results: Dataset) -> list[ReportTable]:
    tables = [
        draws.summary_table(results, "rate", "The rate of each move"),
        *effects.effect_tables(results),
        *misreads.tables(results),
        _matrix_table(
            results, "deterioration", f"The chance of each state after {_step_text(results)}, without maintenance"
        ),
    ]
    if "repair" in results:
        tables.append(draws.summary_table(results, "repair", "The outcomes of maintenance"))
        tables.append(_matrix_table(results, "maintenance", "The chance of each state just after maintenance"))
    tables.append(draws.interval_table(results, "stay", "The mean stay in each state, without maintenance"))
    for dimension in ("group", "period"):
        if f"{dimension}_spread" in results:
            title = f"The standard deviation of the log rate between {dimension}s"
            tables.append(draws.interval_table(results, f"{dimension}_spread", title))
    tables.append(_shares_table(results))
    tables.append(ReportTable("fit", "How well it fits these records", named_quantities(results, _FIT_SCORES)))
    return tables


def _step_text(results: Dataset) -> str:
    """Write the time that the transition matrix covers, which may differ between the cells of a sweep."""
    steps = np.unique(results["step"].values)
    if len(steps) > 1:
        return f"each cell's step, from {short_text(steps[0])} to {time_with_unit(results, steps[-1])}"
    return duration(results, steps[0])


def _matrix_table(results: Dataset, matrix: str, title: str) -> ReportTable:
    """Tabulate the posterior mean and standard deviation of each entry of a transition matrix."""
    return ReportTable(
        matrix,
        title,
        named_quantities(results, {f"{matrix}_mean": "mean", f"{matrix}_sd": "sd"}),
        across="to_state",
        column_name=lambda state: f"to {state_text(results, state)}",
    )


def _shares_table(results: Dataset) -> ReportTable:
    return ReportTable(
        "shares",
        "The share of the visits in each state",
        named_quantities(results, {"observed_share": "observed", "predicted_share": "predicted"}),
        across="state",
        column_name=lambda state: f"state {state_text(results, state)}",
    )
