"""The section of a `decision` stage. It opens with what to buy, and then gives the costs, policies and risks."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from xarray import DataArray, Dataset

from preposterior.analyses.decision.names import OPTIMAL, YARDSTICKS
from preposterior.analyses.decision.report import figures, findings, summary, work_list
from preposterior.analyses.decision.report.guide import guide, guide_table
from preposterior.report.figures import scenarios
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import (
    base_case_positions,
    evenly_spaced,
    is_numeric_axis,
    scenario_dimensions,
    select_cells,
    select_slices,
    standard_error,
    sweep_dimensions,
)
from preposterior.report.state_names import selected_labels
from preposterior.report.tables.money import in_currency, in_money, number_format
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import (
    full_text,
    in_brackets,
    join_names,
    label_texts,
    place_of,
    prefix_place,
)

_MOST_ANSWERS = 12
_MOST_WINNERS = 3
_MOST_COMPONENTS_IN_FULL = 3


def section(results: Dataset) -> Section:
    """Answer for each component in the base case of any sweep, and give the evidence for the first few."""
    ((place, cell),) = select_cells(results, 1)
    units = list(_units(cell))
    advice = [prefix_place(place, _answer(unit)) for unit in units[:_MOST_ANSWERS]]
    sentences = []
    facts: summary.Facts = []
    charts = [*_maps(results)]
    policy_tables: list[ReportTable] = []
    for position, unit in enumerate(units[:_MOST_ANSWERS]):
        sentences.append(advice[position])
        if position < _MOST_COMPONENTS_IN_FULL:
            is_bought = full_text(unit["best_strategy"]) in findings.sensors_by_saving(unit)
            sentences += [*(findings.how_to_follow(unit) if is_bought else ()), *findings.evidence(unit)]
            facts += _facts(unit, is_alone=len(units) == 1)
            charts += _charts(unit, ", ".join(filter(None, [place, full_text(unit["component"])])))
            policy_tables += _policy_tables(unit, place, is_alone=len(units) == 1)
    winners = _winners(results)
    if scenarios.many_scenarios(results):
        # No one scenario is the study's case, so it gives only an example.
        advice, facts = list(winners), []
        sentences[:0] = winners
    else:
        advice += winners
        sentences[1:1] = winners
    tables = [*_tables(results), *policy_tables]
    if "next_work" in results:
        advice.append(prefix_place(place, work_list.advice(cell)))
        sentences.insert(2 + len(winners), advice[-1])
        sentences.append(work_list.grouping(cell))
        charts.append(work_list.chart(cell, place))
        tables += work_list.tables(results)
    recommended = [
        {**selected_labels(unit), "strategy": name}
        for unit in units[:_MOST_ANSWERS]
        for name in (OPTIMAL, full_text(unit["best_strategy"]))
    ]
    headline = partial(_headline, results)
    return Section(
        sentences,
        charts,
        tables,
        advice,
        decides=True,
        recommended=recommended,
        method=findings.METHOD,
        headline=headline,
        facts=facts,
        components=[full_text(unit["component"]) for unit in units[:_MOST_ANSWERS]],
    )


def _answer(unit: Dataset) -> str:
    """If there are real units, whether to buy a sensor is answered for each of those."""
    has_units = "unit_sensor" in unit and unit["work_component"] == unit["component"]
    return work_list.purchases(unit) if has_units and findings.sensors_by_saving(unit) else findings.answer(unit)


def _facts(unit: Dataset, *, is_alone: bool) -> summary.Facts:
    facts = [*(("What to do", rule) for rule in findings.how_to_follow(unit)), *summary.of_unit(unit)]
    if "inputs" in unit:
        facts.append(("It rests on", full_text(unit["inputs"])))
    return facts if is_alone else [(f"{name} ({full_text(unit['component'])})", text) for name, text in facts]


def _units(cell: Dataset) -> Iterator[Dataset]:
    """Yield the results of each component of a cell, without the strategies that only others have."""
    for position in range(cell.sizes["component"]):
        unit = cell.isel(component=position).dropna("strategy", subset=["cost"])
        if unit.sizes["strategy"] > 0:
            # In a sweep, the sensors that only later cells have come last in the store.
            labels = label_texts(unit, "strategy")
            yield unit.sel(strategy=sorted(labels, key=YARDSTICKS.__contains__))


def _followed(results: Dataset) -> Dataset:
    return results.drop_sel(strategy=list(YARDSTICKS))


def _headline(results: Dataset) -> Headline:
    followed = _followed(results)
    least = followed["cost"].min("strategy")
    error = standard_error(followed, "cost").max("strategy") if "cost_se" in results else None
    description = in_currency(results, "the cost of the best strategy")
    return Headline(description, in_currency(results, "cost"), least, error, number_format(float(least.max())))


def _winners(results: Dataset) -> list[str]:
    """Say how often each strategy is the best in a sweep."""
    sentences = []
    for name in label_texts(results, "component")[:_MOST_COMPONENTS_IN_FULL]:
        best = results["best_strategy"].sel(component=name)
        if best.size > 1:
            counts = best.to_series().loc[lambda series: series != ""].value_counts()
            shares = [
                f"{strategy}{', with no sensor,' * (strategy == OPTIMAL)} in {count:,}"
                for strategy, count in counts.items()
            ]
            sentences.append(f"Of the {counts.sum():,} cells, the best strategy for {name} is {join_names(shares)}.")
            sentences += _where_each_wins(results, best)
    return sentences


def _where_each_wins(results: Dataset, best: DataArray) -> list[str]:
    """Name the scenarios in which each strategy is the best, or if they are many, say what they have in common."""
    dimension = scenarios.many_scenarios(results) or next(iter(scenario_dimensions(results)), None)
    if dimension is None:
        return []
    line, place = scenarios.in_base_case(results, best, dimension)
    counts = line.to_series().loc[lambda series: series != ""].value_counts()
    sentences = []
    for strategy in counts.index[:_MOST_WINNERS] if len(counts) > 1 else ():
        wins = line.values == strategy
        if scenarios.many_scenarios(results):
            where = scenarios.where_true(results, dimension, wins)
        else:
            where = f"at {join_names(label_texts(line.isel({dimension: wins}), dimension))}"
        if where:
            sentences.append(prefix_place(place, f"The strategy {strategy} is the best {where}."))
    return sentences


def _maps(results: Dataset) -> Iterator[Chart]:
    """Map the best strategy over two swept parameters. Any other is held at its base case."""
    parameters = [name for name in sweep_dimensions(results) if results.sizes[name] > 1]
    if len(parameters) < 2 or scenarios.many_scenarios(results):
        return
    x_name, y_name = sorted(parameters, key=lambda name: not is_numeric_axis(results, name))[:2]
    held = [name for name in sweep_dimensions(results) if name not in (x_name, y_name)]
    base_case = base_case_positions(results)
    costs = _followed(results)[["cost"]].isel(
        {name: evenly_spaced(results.sizes[name], 1, base_case[name])[0] for name in held}
    )
    costs = costs.sortby([name for name in (x_name, y_name) if is_numeric_axis(results, name)] or "component")
    for _, component in select_slices(costs, ["component"], _MOST_COMPONENTS_IN_FULL):
        place = place_of(component, [*held, "component"])
        caption = (
            f"Which strategy costs least, by {x_name} and {y_name}{in_brackets(place)}. A black line is a boundary, "
            "where two strategies cost the same. It is interpolated between the cells of the sweep."
        )
        surfaces = component["cost"].transpose("strategy", y_name, x_name).compute()
        # Where one strategy always wins, a sentence says so.
        if len(np.unique(figures.cheapest(surfaces.values))) > 1:
            yield Chart(f"map-{place}", caption, partial(figures.draw_map, surfaces, place))


def _charts(unit: Dataset, place: str) -> list[Chart]:
    parts = (
        f"Where the money goes under each strategy{in_brackets(place)}. The first three have no sensor. Nobody can "
        "follow those below the dashed line: they show the most that seeing the state or knowing the rates could save."
    )
    risks = (
        f"The mean cost of one unit, in a bar that holds 9 units in 10, and the chance that the unit enters its worst "
        f"state{in_brackets(place)}."
    )
    charts = [
        Chart(f"parts-{place}", parts, partial(figures.draw_parts, unit, place)),
        Chart(f"risks-{place}", risks, partial(figures.draw_risks, unit, place)),
    ]
    if unit["rule_cost"].count() > 1:
        caption = f"The cost of the best periodic rule at each interval{in_brackets(place)}."
        charts.append(Chart(f"rules-{place}", caption, partial(figures.draw_rules, unit, place)))
    return charts


def _policy_tables(unit: Dataset, place: str, *, is_alone: bool) -> Iterator[ReportTable]:
    """Yield the guides to the optimal policy, and to that with the best sensor."""
    name = full_text(unit["component"])
    for strategy in [OPTIMAL, *findings.sensors_by_saving(unit)[:1]]:
        subject = f"The optimal policy for {name}" + ("" if strategy == OPTIMAL else f" with {strategy}")
        title = f"{subject}{in_brackets(place)}: what it does next, unless more is seen first"
        table_name = f"policy-{strategy}" if is_alone else f"policy-{name}-{strategy}"
        yield guide_table(table_name, title, guide(unit.sel(strategy=strategy)))


def _tables(results: Dataset) -> list[ReportTable]:
    costs = [in_money(results, "cost", "cost"), in_money(results, "cost_bound", "bound")]
    costs += [in_money(results, "cost_part", part, expense=part) for part in label_texts(results, "expense")]
    followed = _followed(results)
    risks = [
        in_money(followed, "cost_sd", "sd"),
        in_money(followed, "cost_low", "5%"),
        in_money(followed, "cost_high", "95%"),
        Quantity.of(followed, "failure_probability", "P(failure)"),
    ]
    tables = [ReportTable("cost", in_currency(results, "The expected present cost of one unit, and its parts"), costs)]
    if "break_even" in results:
        prices = [in_money(results, "quoted_price", "price"), in_money(results, "break_even", "break-even price")]
        tables.append(ReportTable("sensors", in_currency(results, "The most that each sensor is worth"), prices))
    return [
        *tables,
        ReportTable("risk", in_currency(results, "The spread of one unit's cost, and its chance of a failure"), risks),
    ]
