"""The section of a `plan` stage: which sensors to fit for each budget, and what each sensor is worth on its own."""

from functools import partial

from xarray import Dataset, where

from preposterior.analyses.sensors.report.figures import cell_charts
from preposterior.analyses.sensors.report.findings import best_sensor_finding, budget_recommendations
from preposterior.report.section import Headline, Section
from preposterior.report.selection import select_cells, unswept_dimensions
from preposterior.report.sources import PARTIAL_MONITORING, VARIANCE_AS_DOUBT
from preposterior.report.tables.money import in_currency, in_money
from preposterior.report.tables.table import Quantity, ReportTable, named_quantities
from preposterior.report.wording import prefix_place, rate_symbol

_MOST_CELLS = 3
_MOST_BUDGETS = 3


def section(results: Dataset) -> Section:
    """Report some levels and cells of the sweep in words and figures, and all of them in the tables.

    A lone cell gets advice for several budgets, and a finding on single sensors. Each of several cells gets only one
    finding.
    """
    # The loss of each rate under each plan is large, and only its table needs it.
    without_loss = results.drop_vars(["loss", "loss_se"], errors="ignore")
    cells = list(select_cells(without_loss, _MOST_CELLS, "level"))
    is_lone_cell = len(cells) == 1
    most_budgets = _MOST_BUDGETS if is_lone_cell else 1

    findings = []
    advice = []
    charts = []
    recommended = []
    for place, padded in cells:
        # A sweep's store has the plans and components of all its cells.
        cell = padded.isel(plan=padded["remaining"].notnull(), component=padded["rank"].notnull())
        recommendations = budget_recommendations(cell, most_budgets)
        for recommendation in recommendations:
            advice.append(prefix_place(place, recommendation.advice))
            findings.append(prefix_place(place, recommendation.finding))
            recommended.append(recommendation.labels)
        if is_lone_cell or not recommendations:
            findings.append(prefix_place(place, best_sensor_finding(cell)))
        charts += cell_charts(cell, place)
    method = f"{VARIANCE_AS_DOUBT} A plan's loss extends to several sensors the method of {PARTIAL_MONITORING}."
    headline = partial(_headline, results)
    return Section(
        findings,
        charts,
        _tables(results),
        advice,
        decides=True,
        recommended=recommended,
        method=method,
        headline=headline,
    )


def _headline(results: Dataset) -> Headline:
    first_level = results.isel(dict.fromkeys(unswept_dimensions(results, ["level"]), 0))
    return Headline(
        "the share of the variance that a single sensor removes",
        "variance removed ÷ prior",
        value=first_level["removed"],
        error=first_level.get("removed_se"),
        number_format=".2%",
    )


def _tables(results: Dataset) -> list[ReportTable]:
    tables = [_best_plans_table(results)] if "best" in results else []
    loss = Quantity.of(results, "loss")
    return [
        *tables,
        _ranking_table(results),
        _front_table(results),
        ReportTable("loss", "Loss of each rate under each plan", [loss], across="transition", column_name=rate_symbol),
    ]


def _best_plans_table(results: Dataset) -> ReportTable:
    columns = named_quantities(results, {"best": "best", "runner_up": "runner-up", "lead": "lead"})
    yes_or_no = where(results["decisive"], "yes", "no")
    lead_is_real = where(results["runner_up"] == "", "", yes_or_no)
    return ReportTable("best", "The best plan for each budget", [*columns, Quantity("lead is real", lead_is_real)])


def _ranking_table(results: Dataset) -> ReportTable:
    """Tabulate the single sensors, in the order of their ranks if there is only one ranking."""
    ranked = results if results["rank"].ndim > 1 else results.sortby("rank")
    headers = {"removed": "removed", "removed_per_cost": "removed ÷ cost"}
    columns = [Quantity.of(ranked, "rank"), in_money(ranked, "sensor_cost", "cost"), *named_quantities(ranked, headers)]
    title = "Single sensors, by the share of the variance removed for the cost"
    return ReportTable("ranking", title, columns)


def _front_table(results: Dataset) -> ReportTable:
    """Tabulate the plans that are on the Pareto front of any cell, in the order of their costs if those are fixed."""
    other_dimensions = [dimension for dimension in results["on_front"].dims if dimension != "plan"]
    on_any_front = results["on_front"].fillna(0).any(other_dimensions)
    front = results.isel(plan=on_any_front.values)
    if front["cost"].ndim == 1:
        front = front.sortby("cost")
    title = in_currency(results, "The plans that are the best for some budget, with their costs")
    return ReportTable("front", title, [Quantity.of(front, "remaining"), in_money(front, "cost")])


SECTIONS = {"plan": section}
