"""The section of a `policy` stage."""

from functools import partial
from typing import TYPE_CHECKING

from xarray import Dataset

from preposterior.report import drawing, draws
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import about, cells, per_time, spread, sweep_dimensions, text, timed
from preposterior.report.tables import Quantity, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 5


def section(results: Dataset) -> Section:
    findings, charts = [], []
    for label, whole in cells(results, _MOST_CELLS, "group"):
        part = whole if "interval" in whole.dims else whole.expand_dims("interval")
        if part["cost"].isnull().all():
            continue
        best = part.isel(part["cost"].argmin(...))
        finding = (
            f"Inspect every {timed(results, best['interval'])}, and maintain a unit found in state "
            f"{text(best.get('state_name', best['trigger']))} or worse. "
            f"A unit then costs {float(best['cost']):.3g} {per_time(results)} "
            f"(90% interval {float(best['cost_low']):.3g} to {float(best['cost_high']):.3g}), and this policy is the "
            f"best of those tried with probability {float(best['probability_best']):.0%}."
        )
        findings.append(about(label, finding))
        caption = f"Expected costs in 90% intervals, and the chance of being best{f' ({label})' if label else ''}."
        charts.append(Chart(f"cost-{label}", caption, partial(_costs, part, label)))
    columns = {"cost": "cost", "cost_low": "5%", "cost_high": "95%", "probability_best": "P(best)"}
    title = "The cost of a unit for each unit of time"
    table = Table("cost", title, [Quantity.of(results, *pair) for pair in columns.items()])
    return Section(findings, charts, [table], findings, decides=True, headline=partial(_headline, results))


def _costs(results: Dataset, title: str, figure: "Figure") -> None:
    left, right = drawing.panels(figure, title, (1, 2), 2.2, drawing.Margins(top=0.4, between=(0, 0.8)))[0]
    for i, trigger in enumerate(spread(results.sizes["trigger"], drawing.MOST_SERIES)):
        own = results.isel(trigger=trigger)
        label = f"maintain from state {drawing.clipped(text(own.get('state_name', own['trigger'])), 12)}"
        draws.band(left, own, "cost", "interval", i, label)
        drawing.curve(
            right, own["interval"].values, own["probability_best"].values, own["probability_best_se"].values, i, label
        )
    left.set(xlabel="time between inspections", ylabel="cost for a unit of time")
    right.set(xlabel="time between inspections", ylabel="P(best)", ylim=(-0.02, 1.02))
    drawing.legend(figure, left)


def _headline(results: Dataset) -> Headline:
    tried = [name for name in ("interval", "trigger") if name in results.dims and name not in sweep_dimensions(results)]
    return Headline("the cost of the best policy", "cost", results["cost"].min(tried), results["cost_se"].max(tried))
