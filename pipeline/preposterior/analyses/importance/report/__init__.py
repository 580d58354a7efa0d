"""The section of an `importance` stage: how the four measures rank the components, in the long run and over time."""

from functools import partial

from xarray import Dataset

from preposterior.analyses.importance.report.figures import cell_charts
from preposterior.analyses.importance.report.findings import (
    WHICH_IN_A_MISSION,
    WHICH_MEASURE,
    cell_findings,
    has_uncertain_rates,
    is_mission,
)
from preposterior.report.like import sharing_sentences
from preposterior.report.section import Headline, Section
from preposterior.report.selection import select_cells, unswept_dimensions
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import prefix_place

_MOST_CELLS = 3
_METHOD = "The measures are those of Huseby, “Multistate systems and importance measures - part 1”."
# The variables that describe the whole system, and their meanings.
_SYSTEM_VARIABLES = {"performance": "mean level", "availability": "probability of each level or more"}


def section(results: Dataset) -> Section:
    """Report some cells of the sweep in words and figures, and all of them in the tables."""
    findings = []
    charts = []
    for place, padded in select_cells(results, _MOST_CELLS):
        is_in_system = padded["stationary_importance"].notnull().any("measure")
        cell = padded.isel(component=is_in_system.values)
        findings += [prefix_place(place, finding) for finding in cell_findings(cell)]
        charts += cell_charts(cell, place)
    tables = _time_tables(results) if is_mission(results) else _stationary_tables(results) + _time_tables(results)
    findings += [*sharing_sentences(results), WHICH_IN_A_MISSION if is_mission(results) else WHICH_MEASURE]
    return Section(findings, charts, tables, method=_METHOD, headline=partial(_headline, results))


def _headline(results: Dataset) -> Headline:
    n_star = results.sel(measure="n-star")
    if is_mission(results):
        end = results.sel(measure="p-star")
        end = end.sortby("time").isel(time=-1) if unswept_dimensions(results, ["time"]) else end
        return Headline("the p-star importance at the last time", "p-star", end["importance"], end.get("importance_se"))
    return Headline(
        "the stationary n-star importance",
        "n-star",
        value=n_star["stationary_importance"],
        error=n_star.get("stationary_importance_se"),
    )


def _stationary_tables(results: Dataset) -> list[ReportTable]:
    importance = _stationary_quantities(results, "importance")
    tables = [ReportTable("stationary", "Stationary importance", importance, across="measure")]
    if has_uncertain_rates(results):
        probability_first = Quantity.of(results, "probability_first")
        tables.append(ReportTable("first", "Probability of ranking first", [probability_first], across="measure"))
    for name, meaning in _SYSTEM_VARIABLES.items():
        if f"stationary_{name}" in results:
            tables.append(
                ReportTable(f"stationary-{name}", f"Stationary {meaning}", _stationary_quantities(results, name))
            )
    return tables


def _stationary_quantities(results: Dataset, name: str) -> list[Quantity]:
    """Take a stationary value, with the ends of its 90% interval if uncertain rates give it one."""
    variable = f"stationary_{name}"
    headers = {
        variable: "mean" if has_uncertain_rates(results) else name,
        f"{variable}_low": "5%",
        f"{variable}_high": "95%",
    }
    return [Quantity.of(results, stored, header) for stored, header in headers.items() if stored in results]


def _time_tables(results: Dataset) -> list[ReportTable]:
    tables = []
    if "importance" in results:
        importance = Quantity.of(results, "importance")
        tables.append(ReportTable("importance", "Importance over time", [importance], across="measure"))
    for name, meaning in _SYSTEM_VARIABLES.items():
        if name in results:
            tables.append(ReportTable(name, f"The {meaning} over time", [Quantity.of(results, name)]))
    return tables


SECTIONS = {"importance": section}
