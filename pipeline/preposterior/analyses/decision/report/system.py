"""The section of a `system-decision` stage. It opens with what to buy, and what to do to each component."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import DataArray, Dataset

from preposterior.analyses.decision.names import OPTIMAL
from preposterior.analyses.decision.report import system_findings as findings
from preposterior.analyses.decision.report.figures import ROW_HEIGHT, stacked_bars
from preposterior.analyses.decision.report.findings import METHOD, cost_basis
from preposterior.analyses.decision.report.guide import guide, guide_table, rule_sentence
from preposterior.analyses.decision.report.summary import Facts, payback
from preposterior.report.figures import drawing
from preposterior.report.like import sharing_sentences
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import select_cells, standard_error, unswept_dimensions
from preposterior.report.state_names import selected_labels
from preposterior.report.tables.money import about, in_currency, in_money, money, number_format
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import (
    full_text,
    in_brackets,
    join_names,
    label_texts,
    prefix_place,
    short_text,
    time_axis_label,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHOD = f"One component's policy is improved at a time, with the others fixed, from several starts. {METHOD}"
_MOST_CASES = 5
_MOST_CASES_IN_FULL = 2
_MOST_GUIDES = 4
_MOST_BARS = 20
_MOST_INPUTS = 4
_WITH_SENSORS = "with sensors"


def section(results: Dataset) -> Section:
    """Advise for some demands and cells of the sweep, and tabulate them all."""
    advice = []
    sentences = []
    charts: list[Chart] = []
    case_tables: list[ReportTable] = []
    cases = [(place, case) for place, case in select_cells(results, _MOST_CASES, "demand") if case["cost"].count()]
    for position, (place, padded) in enumerate(cases):
        case = _without_padding(padded)
        solution = findings.solution_of(case)
        purchases = findings.purchases(case)
        upkeep = findings.upkeep(solution)
        advice.append(prefix_place(place, " ".join([*purchases[:1], *upkeep])))
        sentences.append(advice[-1])
        evidence = findings.evidence(case, solution)
        sentences += [*purchases[1:], *evidence] if len(cases) <= _MOST_CASES_IN_FULL else evidence[:1]
        charts += _charts(case, solution, place)
        if position == 0 or len(cases) <= _MOST_CASES_IN_FULL:
            case_tables += _case_tables(case, solution, place, suffix=f"-{position + 1}" if position else "")
    sentences.insert(1, findings.NOT_PROVEN)
    sentences += sharing_sentences(results)
    tables = [*_tables(results), *case_tables]
    recommended = [{**selected_labels(case), "strategy": OPTIMAL} for _, case in cases]
    headline = partial(_headline, results)
    return Section(
        sentences,
        charts,
        tables,
        advice,
        decides=True,
        recommended=recommended,
        method=_METHOD,
        headline=headline,
        facts=_facts(*cases[0]) if cases else (),
    )


def _facts(place: str, case: Dataset) -> Facts:
    solution = findings.solution_of(_without_padding(case))
    facts = [("Cost of the system", prefix_place(place, f"{money(case, solution['cost'])} {cost_basis(case)}"))]
    if "sensor" in solution and solution["sensor"].values.any():
        saving = float(solution["saving"])
        facts.append(("Saving", f"{about(case, saving)}, against the best upkeep with no sensor"))
        facts.append(("Payback", payback(case, float(solution["price"]), saving)))
        facts.append(("Chance of a loss", findings.chance_of_loss(case, solution)))
    if "inputs" in case:
        missed = f"Missing the demand of {short_text(case['demand'])} costs {money(case, case['outage_price'])}"
        if case["shortfall_price"]:
            missed += f", and {money(case, case['shortfall_price'])} for each unit that is not delivered,"
        facts.append(("It rests on", f"{missed} in a unit of time."))
        names_by_inputs = defaultdict[str, list[str]](list)
        for name in label_texts(solution.sortby(-solution["importance"]), "component"):
            names_by_inputs[full_text(case["inputs"].sel(component=name))].append(name)
        facts += [(join_names(names), text) for text, names in names_by_inputs.items()][:_MOST_INPUTS]
    return facts


def _without_padding(case: Dataset) -> Dataset:
    """Drop the components and the budgets that only other cells of the sweep have."""
    case = case.dropna("component", how="all", subset=["own_cost"])
    return case.dropna("budget", subset=["best_cost"]) if "budget" in case.dims else case


def _headline(results: Dataset) -> Headline:
    least = results["cost"].sel(strategy=OPTIMAL, drop=True)
    if "best_cost" in results:
        least = results["best_cost"].min(unswept_dimensions(results, ["budget"]))
    error = results["cost_se"].sel(strategy=OPTIMAL, drop=True) if "cost_se" in results else None
    description = in_currency(results, "the cost of the best plan")
    return Headline(description, in_currency(results, "cost"), least, error, number_format(float(least.max())))


def _tables(results: Dataset) -> list[ReportTable]:
    parts = [part for part in label_texts(results, "expense") if results["cost_part"].sel(expense=part).any()]
    costs = [in_money(results, "cost"), *(in_money(results, "cost_part", part, expense=part) for part in parts)]
    tables = [ReportTable("cost", in_currency(results, "The system's expected present cost, and its parts"), costs)]
    if "best" in results:
        plans = [Quantity("plan", results["best"])]
        plans += [in_money(results, f"best_{name}", name) for name in ("price", "cost", "saving")]
        tables.append(ReportTable("plans", in_currency(results, "The best plan of sensors for each budget"), plans))
    if "break_even" in results:
        prices = [in_money(results, "quoted_price", "price"), in_money(results, "break_even", "break-even price")]
        tables.append(ReportTable("sensors", in_currency(results, "The most that each sensor is worth"), prices))
    return tables


def _case_tables(case: Dataset, solution: Dataset, place: str, suffix: str) -> Iterator[ReportTable]:
    """Yield the tables of one demand: its components, their periodic rules, and guides to the dearest policies."""
    names = label_texts(solution, "component")

    def by_component(texts: list[str]) -> DataArray:
        return DataArray(np.array(texts, object), {"component": names}, "component")

    components = [solution.isel(component=position) for position in range(len(names))]
    columns = [Quantity("upkeep", by_component([findings.upkeep_of(component) for component in components]))]
    if "sensor" in solution and solution["sensor"].values.any():
        columns += [Quantity("sensor", solution["sensor"]), in_money(solution, "sensor_saving", "it saves")]
        if "alarm_rule" in solution:
            columns.append(Quantity("alarm rule", solution["alarm_rule"]))
    counts = {"inspection_count": "inspections", "preventive_count": "early work", "corrective_count": "late work"}
    columns += [Quantity(header, solution[name].round(2)) for name, header in counts.items()]
    columns.append(Quantity("time failed", by_component([f"{share:.0%}" for share in solution["failed_share"].values])))
    columns += [in_money(solution, "own_cost", "own cost"), in_money(solution, "importance")]
    title = in_currency(case, "What each component gets under the advised plan, with the expected number of jobs")
    yield ReportTable(f"components{suffix}", title + in_brackets(place), columns)

    rules = by_component([rule_sentence(case.isel(component=position)) for position in range(len(names))])
    yield ReportTable(f"rules{suffix}", f"The best periodic rules{in_brackets(place)}", [Quantity("rule", rules)])

    searched = [
        component
        for component in components
        if findings.upkeep_of(component) not in (findings.ON_FAILURE, findings.LET_GO)
    ]
    for component in sorted(searched, key=lambda component: -float(component["own_cost"]))[:_MOST_GUIDES]:
        name = full_text(component["component"])
        title = f"The advised policy for {name}{in_brackets(place)}: what it does next, unless more is seen first"
        yield guide_table(f"policy-{name}{suffix}", title, guide(component))


def _charts(case: Dataset, solution: Dataset, place: str) -> Iterator[Chart]:
    where = in_brackets(place)
    yield Chart(f"parts-{place}", f"Where the money goes{where}.", partial(_draw_parts, case, solution, place))
    caption = f"The chance that the system meets the demand, as a mean over each step{where}."
    yield Chart(f"availability-{place}", caption, partial(_draw_availability, case, solution, place))
    caption = (
        f"Each component's importance in money under the advised plan, beside its own cost{where}. Its importance is "
        "the cost of missed demand that would go if it were always in its best state."
    )
    yield Chart(f"importance-{place}", caption, partial(_draw_importance, solution, place))


def _compared(case: Dataset, solution: Dataset) -> dict[str, Dataset]:
    """Return the solution of each strategy by its name, and the advised one if it has sensors."""
    solutions = {name: case.sel(strategy=name) for name in label_texts(case, "strategy")}
    if "sensor" in solution and solution["sensor"].values.any():
        solutions[_WITH_SENSORS] = solution
    return solutions


def _draw_parts(case: Dataset, solution: Dataset, title: str, figure: "Figure") -> None:
    solutions = _compared(case, solution)
    rows = [compared["cost_part"].values for compared in solutions.values()]
    parts = DataArray(rows, {"expense": case["expense"].values}, ("row", "expense"))
    margins = drawing.Margins(left=drawing.row_label_margin(list(solutions)), top=0.4)
    (axes,) = drawing.panels(figure, title, (1, 1), ROW_HEIGHT * len(solutions), margins).flat
    stacked_bars(axes, parts, list(solutions))
    axes.set_xlabel(in_currency(case, "expected present cost"))
    if parts.any():
        drawing.legend(figure, axes)


def _draw_availability(case: Dataset, solution: Dataset, title: str, figure: "Figure") -> None:
    (axes,) = drawing.panels(figure, title, (1, 1), 2.2, drawing.Margins(top=0.4)).flat
    for series, (name, compared) in enumerate(_compared(case, solution).items()):
        errors = 100 * standard_error(compared, "availability").values
        drawing.curve(axes, case["time"].values, 100 * compared["availability"].values, errors, series, name)
    axes.set(xlabel=time_axis_label(case, "end of the step"), ylabel="availability (%)")
    axes.set_xlim(left=0)
    drawing.legend(figure, axes)


def _draw_importance(solution: Dataset, title: str, figure: "Figure") -> None:
    shown = solution.sortby(-solution["importance"]).isel(component=slice(_MOST_BARS))
    labels = label_texts(shown, "component")
    margins = drawing.Margins(left=drawing.row_label_margin(labels), top=0.4, bottom=0.55)
    grid = drawing.panels(figure, title, (1, 2), ROW_HEIGHT * max(len(labels), 2), margins, sharey=True)
    for series, (axes, name) in enumerate(zip(grid.flat, ("importance", "own_cost"), strict=True)):
        drawing.bars(axes, labels, shown[name].values, standard_error(shown, name).values, series)
        axes.set_xlabel(in_currency(solution, name.replace("_", " ")))
        drawing.money_axis(axes, "x")
