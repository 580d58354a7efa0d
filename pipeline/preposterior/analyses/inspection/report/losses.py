"""The section of an `inspection`, `random-inspection` or `critical-level` stage.

The three differ in what sets off the inspection. The `trigger` is the name of that coordinate: `time`, `level`, or the
empty string for a random time, which has no coordinate.
"""

from dataclasses import replace
from functools import partial

from xarray import Dataset

from preposterior.analyses.inspection.report.loss_figures import loss_charts
from preposterior.analyses.inspection.report.loss_findings import (
    best_inspections,
    describe_inspection,
    is_advice,
    shares_removed,
)
from preposterior.report.section import Headline, Section
from preposterior.report.selection import base_case_positions, unswept_dimensions
from preposterior.report.sources import PARTIAL_MONITORING, VARIANCE_AS_DOUBT
from preposterior.report.state_names import selected_labels
from preposterior.report.tables.table import Quantity, ReportTable, named_quantities, round_to_error
from preposterior.report.wording import full_text, label_texts, prefix_place, rate_symbol, short_text

_TRIGGERS = {"inspection": "time", "critical-level": "level", "random-inspection": ""}
_METHOD = f"{VARIANCE_AS_DOUBT} It follows {PARTIAL_MONITORING}."


def section(results: Dataset) -> Section:
    """Report the best inspection of some components. A table that shows only some rows includes those inspections."""
    trigger = _TRIGGERS[results.attrs["analysis"]]
    findings = []
    advice = []
    recommended = []
    components = set()
    for best in best_inspections(results, trigger):
        finding = prefix_place(best.place, describe_inspection(results, best, trigger))
        findings.append(finding)
        components.add(best.component)
        if is_advice(best, trigger):
            advice.append(finding)
        recommended.append(selected_labels(best.shares))

    tables = [replace(table, favoured=base_case_positions(results)) for table in _tables(results, trigger)]
    charts, remarks = loss_charts(results, trigger)
    headline = partial(_headline, results, trigger)
    return Section(
        [*findings, *remarks],
        charts,
        tables,
        advice,
        recommended=recommended,
        method=_METHOD,
        headline=headline,
        components=components,
    )


def _headline(results: Dataset, trigger: str) -> Headline:
    """Give what the first observation removes at its best. It has no axis, since the loss's figures show the sweep."""
    share = shares_removed(results).isel(observation=0)
    if unswept_dimensions(results, [trigger]):
        share = share.max(trigger)
    return Headline("the share of the variance that can be removed", axis="", value=share.clip(0), number_format=".1%")


def _tables(results: Dataset, trigger: str) -> list[ReportTable]:
    observations = label_texts(results, "observation")
    losses = [Quantity.of(results, "loss", observation, observation=observation) for observation in observations]
    if "state" in observations and "monitored" in observations:
        losses.append(Quantity.of(results, "monitoring_gain", "state − monitored"))
    tables = [
        _table_by_rate("loss", "Loss: the expected posterior variance of each rate", losses),
        _table_by_rate("value", "Value: the variance that the observation removes", [Quantity.of(results, "value")]),
        ReportTable(
            "probability",
            "Probability of finding each state",
            [Quantity.of(results, "probability")],
            across="state",
            column_name=lambda state: f"state {full_text(state)}",
        ),
    ]
    if "variance" in results:
        variance = Quantity.of(results, "variance")
        tables.append(_table_by_rate("variance", "Posterior variance, given the state found", [variance]))

    # Monitoring only ever gains by waiting, so it has no best time or level.
    inspections = [observation for observation in observations if observation != "monitored"]
    if inspections and unswept_dimensions(results, [trigger]):
        best = Quantity.of(results, f"best_{trigger}", observation=inspections)
        if trigger == "time":
            best = best._replace(written=partial(_written_time, float(results["time"].max())))
        tables.append(_table_by_rate(f"best-{trigger}", f"The {trigger} with the least loss", [best]))
    if "time_mean" in results:
        moments = named_quantities(results, {"time_mean": "mean", "time_variance": "variance"})
        tables.append(ReportTable("time", "The time of the inspection", moments))

    priors = named_quantities(results, {"prior_shape": "shape", "prior_rate": "rate", "prior_loss": "variance"})
    tables.append(_table_by_rate("prior", "Gamma priors", priors))
    return tables


def _written_time(last: float, time: str | float, error: float) -> str:
    return f"{short_text(last)} or later" if time == last else round_to_error(time, error)


def _table_by_rate(name: str, title: str, quantities: list[Quantity]) -> ReportTable:
    return ReportTable(name, title, quantities, across="transition", column_name=rate_symbol)
