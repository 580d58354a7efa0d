"""The section of a `sensitivity` stage: what to find out first, a ranking, and each leading parameter's effect."""

import json
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from xarray import Dataset

from preposterior.report.figures import drawing
from preposterior.report.section import Chart, Section
from preposterior.report.selection import existing_dimensions, select_slices
from preposterior.report.tables.money import about, amount
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import in_brackets, join_names, label_texts, prefix_place

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CASES = 4
_MOST_CASES_DRAWN = 2
_MOST_NAMED = 3
_MOST_BARS = 20
_MOST_EFFECTS = 6
_LEAST_SHARE = 0.005
# Below this share in single parameters, it is worth saying that the rest comes from several together.
_MOSTLY_ALONE = 0.9
_TITLES = {"evppi": "worth of learning it first", "first_order": "share of the variance, alone", "total": "with others"}
_METHOD = (
    "The worths come from regression splines, as in Strong, Oakley and Brennan (2014), and the total indices from "
    "Saltelli's design. The errors come from independent scrambles of the scenarios."
)
_TUNED = (
    "Each scenario has a policy that is tuned to it. So these are the worths of learning before the purchase, to one "
    "who would learn the rest soon enough to act on it."
)


def section(results: Dataset) -> Section:
    """Report a few of the cases that the other dimensions make, and tabulate them all."""
    subject = json.loads(str(results["subject"].values.flat[0]))
    choose = subject["choose"]
    dimensions = [str(name) for name in results["first_order"].dims if name not in ("parameter", choose)]
    cases = results.squeeze([name for name in dimensions if results.sizes[name] == 1])
    findings = []
    charts = []
    for position, (place, lazy) in enumerate(select_slices(cases, existing_dimensions(cases, dimensions), _MOST_CASES)):
        case = lazy.compute().dropna("parameter", how="all", subset=["parameter_value"])
        if choose:
            case = case.dropna(choose, how="all", subset=["probability_best"])
        if case["effect"].isnull().all():
            continue
        findings.append(prefix_place(place, _worth_finding(case, choose) if choose else _share_finding(case, subject)))
        if position < _MOST_CASES_DRAWN and case["first_order"].notnull().any():
            charts += _charts(case, subject, place)
    advice = list(findings) if choose else []
    findings += [_TUNED] * bool(choose and subject["is_tuned"])
    findings.append(f"These figures rest on {subject['scenarios']:,} scenarios.")
    decides = bool(choose and subject["is_tuned"])
    return Section(findings, charts, _tables(results), advice, decides=decides, method=_METHOD)


def _worth_finding(case: Dataset, choose: str) -> str:
    def worth(value: object) -> str:
        number = float(np.asarray(value))
        return about(case, number) if "currency" in case.attrs else f"about {amount(number, 2)}"

    chances = case["probability_best"].sortby(-case["probability_best"]).to_series()
    wins = [f"{option} in {chance:.0%}" for option, chance in chances.items() if chance >= _LEAST_SHARE]
    outlook = f"The best {choose} is {join_names(wins[:_MOST_NAMED])} of the scenarios."
    ranked = case.sortby(-case["evppi"])
    ranked = ranked.isel(parameter=(ranked["evppi"] > 2 * ranked["evppi_se"] + _LEAST_SHARE * case["evpi"]).values)
    everything = f"Knowing everything would be worth {worth(case['evpi'])}."
    if ranked.sizes["parameter"] == 0:
        most = float((case["evppi"] + 2 * case["evppi_se"]).max())
        worth_of_any = f"more than {worth(most)} to find out" if most > _LEAST_SHARE * case["evpi"] else "finding out"
        return f"No one parameter is worth {worth_of_any} before the choice. {everything} {outlook}"
    first, *others = label_texts(ranked, "parameter")
    values = ranked["evppi"].values
    sentence = f"Find out {first} first: knowing it before the choice is worth {worth(values[0])}."
    if others:
        later = [f"{name} ({worth(value)})" for name, value in zip(others[: _MOST_NAMED - 1], values[1:], strict=False)]
        is_close = values[0] - values[1] < 2 * np.hypot(*ranked["evppi_se"].values[:2])
        sentence += f" Next {'come' if later[1:] else 'comes'} {join_names(later)}"
        sentence += f", though the lead over {others[0]} is within the error." if is_close else "."
    return f"{sentence} {everything} {outlook}"


def _share_finding(case: Dataset, subject: dict[str, Any]) -> str:
    if case["first_order"].isnull().all():
        return f"{subject['variable']} is the same in every scenario."
    ranked = case.sortby(-case["first_order"])
    names = label_texts(ranked, "parameter")
    shares = ranked["first_order"].values
    others = [f"{name} {share:.0%}" for name, share in zip(names, shares, strict=True) if share >= _LEAST_SHARE][1:]
    sentence = (
        f"Find out {names[0]} first: knowing it would remove {shares[0]:.0%} of the variance of {subject['variable']}"
    )
    sentence += f", against {join_names(others[:_MOST_NAMED])}." if others else "."
    if shares.sum() < _MOSTLY_ALONE:
        sentence += f" About {1 - shares.sum():.0%} comes only from parameters that act together."
    if "total" in ranked:
        idle = [name for name, total in zip(names, ranked["total"].values, strict=True) if total < _LEAST_SHARE]
        sentence += f" Any value will do for {join_names(idle)}." if idle else ""
    return sentence


def _charts(case: Dataset, subject: dict[str, Any], place: str) -> list[Chart]:
    measures = ["evppi"] if subject["choose"] else [name for name in ("first_order", "total") if name in case]
    ranked = case.sortby(-case[measures[0]])
    where = in_brackets(place)
    effect = f"The mean of {subject['variable']}, given each leading parameter{where}"
    if subject["choose"]:
        effect += ", less that of the option that is most often the best. The best choice changes where curves cross"
    return [
        Chart(
            f"ranking-{place}",
            f"The parameters, from the one that matters most{where}. Whiskers show two standard errors.",
            partial(_draw_ranking, ranked.isel(parameter=slice(_MOST_BARS)), measures, place),
        ),
        Chart(
            f"effects-{place}",
            f"{effect}. Each axis spans 96% of the parameter's distribution.",
            partial(_draw_effects, ranked.isel(parameter=slice(_MOST_EFFECTS)), subject, place),
        ),
    ]


def _draw_ranking(ranked: Dataset, measures: list[str], title: str, figure: "Figure") -> None:
    names = label_texts(ranked, "parameter")
    margins = drawing.Margins(left=drawing.row_label_margin(names), top=0.4, bottom=0.6)
    grid = drawing.panels(figure, title, (1, len(measures)), 0.3 + 0.24 * len(names), margins, sharex=True, sharey=True)
    for series, (axes, measure) in enumerate(zip(grid.flat, measures, strict=True)):
        drawing.bars(axes, names, ranked[measure].values, ranked[f"{measure}_se"].values, series)
        axes.set(xlabel=_TITLES[measure], xlim=(0, None))
        if measure == "evppi":
            drawing.money_axis(axes, "x")


def _draw_effects(ranked: Dataset, subject: dict[str, Any], title: str, figure: "Figure") -> None:
    choose = subject["choose"]
    count = ranked.sizes["parameter"]
    columns = min(count, 3)
    margins = drawing.Margins(top=0.4, bottom=0.9 if choose else 0.6, row_gap=0.65, column_gap=0.5)
    grid = drawing.panels(figure, title, (-(-count // columns), columns), 1.6, margins, sharey=True)
    curves = {"": (ranked["effect"], ranked["effect_se"])}
    if choose:
        options = ranked.sortby(-ranked["probability_best"]).isel({choose: slice(drawing.MOST_SERIES)})
        options = options.isel({choose: (options["probability_best"] >= _LEAST_SHARE).values})
        gaps = options["effect"] - options["effect"].isel({choose: 0}, drop=True)
        curves = {
            name: (gaps.isel({choose: k}), 0 * gaps.isel({choose: k}))
            for k, name in enumerate(label_texts(gaps, choose))
        }
    for position, (axes, name) in enumerate(zip(grid.flat, label_texts(ranked, "parameter"), strict=False)):
        x = ranked["parameter_value"].isel(parameter=position).values
        for series, (label, (mean, error)) in enumerate(curves.items()):
            y, y_error = (each.isel(parameter=position).values for each in (mean, error))
            drawing.curve(axes, x, y, y_error, series, label)
        axes.set_xlabel(name)
        drawing.money_axis(axes, "x")
        drawing.money_axis(axes, "y")
    drawing.remove_spare_panels(grid, count)
    drawing.label_left_panels(grid, f"difference in {subject['variable']}" if choose else subject["variable"])
    if choose:
        drawing.legend(figure, grid[0, 0])


def _tables(results: Dataset) -> list[ReportTable]:
    indices = [
        Quantity.of(results, name, name.replace("_", " ")) for name in ("first_order", "total") if name in results
    ]
    tables = [ReportTable("indices", "Sobol's indices: each parameter's share of the variance", indices)]
    if "evppi" not in results:
        return tables
    worths = [Quantity.of(results, "evppi", "this one"), Quantity.of(results, "evpi", "all of them")]
    best = Quantity.of(results, "probability_best", "probability")
    return [
        ReportTable("worth", "The worth of knowing a parameter before the choice", worths),
        ReportTable("best", "The probability that each option is the best", [best]),
        *tables,
    ]


SECTIONS = {"sensitivity": section}
