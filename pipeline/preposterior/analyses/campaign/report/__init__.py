"""The section of a `campaign` stage: how much of the variance each campaign removes, and which is cheapest."""

from functools import partial

from xarray import Dataset

from preposterior.analyses.campaign.report import worth
from preposterior.analyses.campaign.report.figures import REMOVED_AXIS, cell_charts
from preposterior.analyses.campaign.report.findings import (
    DESIGN_DIMENSIONS,
    cheapest_labels,
    largest_campaign_finding,
    target_advice,
)
from preposterior.report.like import each_once
from preposterior.report.section import Headline, Section
from preposterior.report.selection import select_cells, unswept_dimensions
from preposterior.report.sources import PARTIAL_MONITORING, VARIANCE_AS_DOUBT
from preposterior.report.state_names import selected_labels
from preposterior.report.tables.money import in_currency, in_money
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import full_text, prefix_place, rate_symbol, without_component

_MOST_CELLS = 4


def section(results: Dataset) -> Section:
    """Report some components and cells of the sweep in words and figures, and all of them in the tables."""
    findings = []
    advice = []
    charts = []
    recommended = []
    components = set()
    for place, cell in select_cells(results, _MOST_CELLS, "component"):
        campaigns = _campaign_grid(cell)
        if 0 in (campaigns.sizes[dimension] for dimension in DESIGN_DIMENSIONS):
            continue
        components.add(full_text(cell["component"]))
        sweep_place = without_component(place, full_text(cell["component"]))
        if "worth" in cell:
            advice.append(prefix_place(sweep_place, worth.advice(campaigns)))
            findings.append(advice[-1])
            recommended.append(selected_labels(worth.best_campaign(campaigns)))
            charts.append(worth.chart(campaigns, place))
        if "remaining" not in cell or cell["remaining"].isnull().all():
            continue
        has_target = "target" in cell
        if has_target:
            sentence = prefix_place(sweep_place, target_advice(campaigns, cell))
            advice.append(sentence)
            recommended.append(cheapest_labels(cell))
            findings.append(sentence)
        # One finding is enough for a cell of a sweep.
        if not has_target or not sweep_place:
            findings.append(prefix_place(sweep_place, largest_campaign_finding(campaigns)))
        charts += cell_charts(campaigns, place)
    tables = worth.tables(results) if "worth" in results else []
    if "remaining" in results:
        tables += _tables(results)
    headline = worth.headline if "worth" in results else _headline
    method = f"{VARIANCE_AS_DOUBT} Nested simulation extends to many units the method of {PARTIAL_MONITORING}."
    if "worth" in results:
        method += " A campaign's worth is the mean saving, over simulated campaigns, of the rule that its data lead to."
    return Section(
        findings,
        charts,
        tables,
        advice,
        decides=bool(advice),
        recommended=recommended,
        method=method,
        headline=partial(headline, results),
        components=components,
    )


def _campaign_grid(cell: Dataset) -> Dataset:
    """Give a cell all the dimensions of a campaign's design, in rising order and without the sweep's padding."""
    campaigns = cell.expand_dims([dimension for dimension in DESIGN_DIMENSIONS if dimension not in cell.dims])
    for dimension in DESIGN_DIMENSIONS:
        campaigns = campaigns.dropna(dimension, how="all", subset=["worth" if "worth" in cell else "remaining"]).sortby(
            dimension
        )
    return campaigns


def _headline(results: Dataset) -> Headline:
    inspected = results[["remaining", "remaining_se"]].sel(observation="state")
    designs = unswept_dimensions(inspected, DESIGN_DIMENSIONS)
    return Headline(
        "the share of the variance that the best inspection campaign removes",
        REMOVED_AXIS,
        value=1 - inspected["remaining"].min(designs),
        error=inspected["remaining_se"].max(designs),
        number_format=".1%",
    )


def _tables(results: Dataset) -> list[ReportTable]:
    tables = []
    if "target" in results:
        cheapest = [in_money(results, "cheapest_cost", "cost")]
        cheapest += [Quantity.of(results, f"cheapest_{name}", name) for name in (*DESIGN_DIMENSIONS, "observation")]
        tables.append(
            ReportTable("cheapest", in_currency(results, "The cheapest campaign that reaches the target"), cheapest)
        )

    remaining_and_cost = [Quantity.of(results, "remaining")]
    if "cost" in results:
        remaining_and_cost.append(in_money(results, "cost"))
    loss = Quantity.of(results, "loss")
    within_component = [dimension for dimension in results["loss"].dims if dimension != "component"]
    relative_bias = (results["loss_bias"] / results["loss"]).max(within_component)
    bias_bound = Quantity("bound", relative_bias.round(5))
    return [
        *tables,
        ReportTable("remaining", "The share of the variance that remains", remaining_and_cost, across="observation"),
        ReportTable("loss", "Loss of each rate", [loss], across="transition", column_name=rate_symbol),
        ReportTable("bias", "The greatest bound on the bias, as a share of the loss", [bias_bound]),
    ]


SECTIONS = {"campaign": each_once(section)}
