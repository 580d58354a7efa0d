"""The section of a `policy` stage. A policy is an interval between inspections and a state that triggers work."""

from functools import partial
from typing import TYPE_CHECKING

from xarray import Dataset

from preposterior.report.figures import drawing, draws
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import evenly_spaced, select_cells, unswept_dimensions
from preposterior.report.sources import FLEET_MODEL
from preposterior.report.state_names import selected_labels
from preposterior.report.tables.money import in_currency, in_money, money, number_format
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import full_text, in_brackets, per_time_unit, prefix_place, time_with_unit, truncate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 5
_POINTER = (
    "These costs have no discount and no price for a failure. The analysis decision has both, and also gives the "
    "optimal policy, the worth of a sensor, and a work list."
)
_COST_HEADERS = {"cost": "cost", "cost_low": "5%", "cost_high": "95%"}


def section(results: Dataset) -> Section:
    """Advise the cheapest policy for some groups and cells of the sweep, and tabulate the costs of all policies."""
    advice = []
    charts = []
    recommended = []
    for place, cell in select_cells(results, _MOST_CELLS, "group"):
        if cell["cost"].isnull().all():
            continue
        policies = cell if "interval" in cell.dims else cell.expand_dims("interval")
        best = policies.isel(policies["cost"].argmin(...))
        advice.append(prefix_place(place, _advice(best)))
        recommended.append(selected_labels(best))
        caption = f"Expected costs in 90% intervals, and the chance of being best{in_brackets(place)}."
        charts.append(Chart(f"cost-{place}", caption, partial(_draw_costs, policies, place)))
    columns = [in_money(results, variable, header) for variable, header in _COST_HEADERS.items()]
    columns.append(Quantity.of(results, "probability_best", "P(best)"))
    table = ReportTable("cost", in_currency(results, f"The cost of a unit {per_time_unit(results)}"), columns)
    return Section(
        findings=[*advice, _POINTER],
        charts=charts,
        tables=[table],
        advice=advice,
        decides=True,
        recommended=recommended,
        method=f"Each policy is costed exactly under each draw of the fit, whose model follows {FLEET_MODEL}.",
        headline=partial(_headline, results),
    )


def _headline(results: Dataset) -> Headline:
    choices = unswept_dimensions(results, ["interval", "trigger"])
    least_cost = results["cost"].min(choices)
    return Headline(
        "the cost of the best policy",
        "cost",
        least_cost,
        results["cost_se"].max(choices),
        number_format(float(least_cost.max())),
    )


def _trigger_text(policy: Dataset) -> str:
    """Write the state that triggers maintenance by its name, or else by its number."""
    return full_text(policy.get("state_name", policy["trigger"]))


def _advice(best: Dataset) -> str:
    return (
        f"Inspect every {time_with_unit(best, best['interval'])}, and maintain a unit found in state "
        f"{_trigger_text(best)} or worse. A unit then costs {money(best, best['cost'], 3)} {per_time_unit(best)} "
        f"(90% interval {money(best, best['cost_low'], 3)} to {money(best, best['cost_high'], 3)}), and this policy is "
        f"the best of those tried with probability {float(best['probability_best']):.0%}."
    )


def _draw_costs(policies: Dataset, title: str, figure: "Figure") -> None:
    """Draw the cost and the probability of being best along the interval, with a curve for each trigger."""
    margins = drawing.Margins(top=0.4, column_gap=0.8)
    cost_axes, probability_axes = drawing.panels(figure, title, (1, 2), height=2.2, margins=margins).flat
    intervals = policies["interval"].values
    for series, position in enumerate(evenly_spaced(policies.sizes["trigger"], drawing.MOST_SERIES)):
        line = policies.isel(trigger=position)
        label = f"maintain from state {truncate(_trigger_text(line), 12)}"
        draws.draw_band(cost_axes, line, "cost", "interval", series, label)
        probability = line["probability_best"].values
        drawing.curve(probability_axes, intervals, probability, line["probability_best_se"].values, series, label)
    cost_axes.set(xlabel="time between inspections", ylabel=in_currency(policies, f"cost {per_time_unit(policies)}"))
    drawing.money_axis(cost_axes, "y")
    drawing.keep_in_proportion(cost_axes)
    probability_axes.set(xlabel="time between inspections", ylabel="P(best)", ylim=(-0.02, 1.02))
    drawing.legend(figure, cost_axes)
