"""The section of a `forecast` stage: the units most at risk, and the fleet's expected count in each state."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import DataArray, Dataset

from preposterior.errors import counted
from preposterior.report.figures import drawing, draws
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import select_cells, unswept_dimensions
from preposterior.report.state_names import state_text
from preposterior.report.tables.table import Quantity, ReportTable, named_quantities
from preposterior.report.wording import (
    full_text,
    in_brackets,
    join_names,
    prefix_place,
    time_axis_label,
    time_with_unit,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 2
_METHOD = "The forward algorithm of hidden Markov models gives each unit's state, under each draw of the fit."
_MOST_NAMED = 5
_MOST_RANKED = 15
_MOST_STATES_IN_A_SENTENCE = 8
# A unit that is this likely to be in the target state at the first time is probably there already.
_ALREADY = 0.5
_TIMES_LEFT = {"time_left": "time left", "time_left_low": "5%", "time_left_high": "95%"}


def section(results: Dataset) -> Section:
    """Report some cells of the sweep in words and figures, and all of them in the tables."""
    results = _with_ahead(results)
    findings = []
    charts = []
    cells = list(select_cells(results, _MOST_CELLS))
    for place, padded in cells:
        cell = _without_padding(padded)
        findings += [prefix_place(place, finding) for finding in (*_risk_findings(cell), _count_finding(cell))]
        charts += _charts(cell, place)
    ranking = _ranking(_without_padding(cells[0][1]))
    # The findings go at the top of the page too, since they say where to act first.
    tables = _tables(results, ranking)
    return Section(
        findings, charts, tables, advice=findings, decides=True, method=_METHOD, headline=partial(_headline, results)
    )


def _with_ahead(results: Dataset) -> Dataset:
    """Make `ahead` a dimension again, where it is a single number."""
    if "ahead" in results.dims:
        return results
    names = [name for name in results.data_vars if str(name).startswith(("probability", "risk", "expected_count"))]
    by_time = {name: results[name].expand_dims("ahead") for name in names}
    return results.drop_vars([*names, "ahead"]).assign(by_time)


def _without_padding(cell: Dataset) -> Dataset:
    cell = _with_ahead(cell)
    for dimension in ("ahead", "state"):
        cell = cell.dropna(dimension, how="all", subset=["expected_count"])
    return cell.sortby("ahead")


def _headline(results: Dataset) -> Headline:
    total_risk = results["risk"].sum("unit").max(unswept_dimensions(results, ["ahead"]))
    return Headline("the expected number of units in the target state or worse", "units", total_risk)


def _ranking(cell: Dataset) -> list[int]:
    """Order the units by their risk at the last time, then by their time left, and then from the most worn.

    Those with no forecast come last.
    """
    risk = cell["risk"].isel(ahead=-1).values.round(9)
    # The states run from the best.
    wear = cell["probability"].isel(ahead=0).transpose("unit", "state").values @ np.arange(cell.sizes["state"])
    order: list[int] = np.lexsort((-wear, cell["time_left"].values, -risk)).tolist()
    return order


def _target(cell: Dataset) -> str:
    state = state_text(cell, cell["target_state"])
    is_worst = state == state_text(cell, cell["state"][-1])
    return f"state {state}" if is_worst else f"state {state} or worse"


def _when(cell: Dataset, position: int) -> str:
    """Say when one of the times ahead is."""
    ahead = float(cell["ahead"][position])
    counted_from = full_text(cell["counted_from"])
    origin = counted_from or "each unit's last record"
    return f"{time_with_unit(cell, ahead)} after {origin}" if ahead else f"at {origin}"


def _still_to_come(cell: Dataset) -> list[int]:
    """Rank the units that have a forecast, and are probably not in the target state already."""
    first_risk = cell["risk"].isel(ahead=0).values
    is_left = (first_risk < _ALREADY) if cell.sizes["ahead"] > 1 else ~np.isnan(first_risk)
    return [unit for unit in _ranking(cell) if is_left[unit]]


def _risk_findings(cell: Dataset) -> list[str]:
    findings = []
    first_risk = cell["risk"].isel(ahead=0).values
    units = cell["unit"].values
    already = [full_text(units[unit]) for unit in _ranking(cell) if first_risk[unit] >= _ALREADY]
    if already and cell.sizes["ahead"] > 1:
        findings.append(
            f"Probably in {_target(cell)} already, {_when(cell, 0)}: {counted(len(already), 'unit')} "
            f"({join_names(already, _MOST_NAMED)})."
        )
    phrases = []
    for position in _still_to_come(cell)[:_MOST_NAMED]:
        unit = cell.isel(unit=position, ahead=-1)
        phrases.append(f"{full_text(unit['unit'])} ({float(unit['risk']):.0%})")
    if phrases:
        subject = "Of the others, the units" if findings else "The units"
        findings.append(
            f"{subject} most at risk of being in {_target(cell)}, {_when(cell, -1)}, are {join_names(phrases)}."
        )
        findings[-1] += _tie_note(cell)
    return findings


def _tie_note(cell: Dataset) -> str:
    """Return a sentence to append if units that are not named have the same risk as the last that is."""
    risks = cell["risk"].isel(ahead=-1).values[_still_to_come(cell)].round(9)
    if len(risks) <= _MOST_NAMED or risks[_MOST_NAMED] != risks[_MOST_NAMED - 1]:
        return ""
    tied = np.count_nonzero(risks == risks[_MOST_NAMED])
    return (
        f" In all, {tied:,} units tie at {risks[_MOST_NAMED]:.0%}, since the model knows of no difference between them."
    )


def _count_finding(cell: Dataset) -> str:
    counts = cell["expected_count"]
    ends = [0] if cell.sizes["ahead"] == 1 else [0, -1]
    phrases = []
    for position in range(cell.sizes["state"])[-_MOST_STATES_IN_A_SENTENCE:]:
        numbers = " to ".join(f"{float(counts.isel(state=position, ahead=end)):,.0f}" for end in ends)
        state = state_text(cell, cell["state"][position])
        phrases.append(f"{numbers} in state {state}" if len(ends) == 1 else f"state {state} from {numbers}")
    total = counted(round(float(counts.isel(ahead=0).sum())), "unit")
    if len(ends) == 1:
        return f"Of {total}, the expected numbers {_when(cell, 0)} are: {'; '.join(phrases)}."
    span = time_with_unit(cell, cell["ahead"][-1] - cell["ahead"][0])
    start = _when(cell, 0).removeprefix("at ")
    return f"In the {span} from {start}, the expected counts among {total} go: {'; '.join(phrases)}."


def _tables(results: Dataset, ranking: list[int]) -> list[ReportTable]:
    """The lists of units are in the order of the first cell that is reported."""
    ranked = results.isel(unit=ranking)
    if unswept_dimensions(results, ["ahead"]):
        first_and_last = dict.fromkeys([results["ahead"].values.min(), results["ahead"].values.max()])
        risks = [Quantity.of(ranked, "risk", f"risk at {full_text(ahead)}", ahead=ahead) for ahead in first_and_last]
    else:
        risks = [Quantity.of(ranked, "risk")]
    columns = [*risks, *named_quantities(ranked, {**_TIMES_LEFT, "last_time": "last record"})]
    columns.append(Quantity("likeliest state at first", _likeliest_states(ranked)))

    def in_state(state: object) -> str:
        return f"state {state_text(results, state)}"

    counts = named_quantities(
        results, {"expected_count": "mean", "expected_count_low": "5%", "expected_count_high": "95%"}
    )
    title = (
        "The units, from the most at risk of the target state or worse, with the median time until then, and the age "
        "or the year at the last record"
    )
    return [
        ReportTable("units", title, columns, favoured={"unit": range(min(_MOST_RANKED, len(ranking)))}),
        ReportTable(
            "counts", "The expected number of units in each state", counts, across="state", column_name=in_state
        ),
        ReportTable(
            "probability",
            "The probability of each state",
            [Quantity.of(results, "probability")],
            across="state",
            column_name=in_state,
        ),
    ]


def _likeliest_states(results: Dataset) -> DataArray:
    """Name each unit's likeliest state at the first of the times ahead."""
    probabilities = results["probability"]
    if unswept_dimensions(results, ["ahead"]):
        probabilities = probabilities.sel(ahead=results["ahead"].values.min(), drop=True)
    names = np.array(["", *(state_text(results, state) for state in results["state"].values)], object)
    # A unit with no forecast gets the empty name.
    values = np.nan_to_num(probabilities.transpose(..., "state").values)
    positions = np.where(values.any(axis=-1), values.argmax(axis=-1) + 1, 0)
    return probabilities.isel(state=0, drop=True).copy(data=names[positions])


def _charts(cell: Dataset, place: str) -> list[Chart]:
    where = in_brackets(place)
    charts = []
    units = _still_to_come(cell)[:_MOST_RANKED]
    if units:
        caption = (
            f"The units most at risk{where}, apart from any that are probably in {_target(cell)} already. The time "
            "left is the median, with the interval in which the true time lies with probability 90%."
        )
        charts.append(Chart(f"at-risk-{place}", caption, partial(_draw_units, cell.isel(unit=units), place)))
    caption = (
        f"The expected number of units in each state{where}. The 90% intervals are those of the expectation, from the "
        "doubt about the rates. The real numbers will also vary by chance."
    )
    charts.append(Chart(f"counts-{place}", caption, partial(_draw_counts, cell, place)))
    return charts


def _draw_units(units: Dataset, title: str, figure: "Figure") -> None:
    labels = [full_text(unit) for unit in units["unit"].values]
    margins = drawing.Margins(left=drawing.row_label_margin(labels), bottom=0.8, column_gap=0.4)
    grid = drawing.panels(figure, title, (1, 2), height=0.4 + 0.22 * len(labels), margins=margins, sharey=True)
    risk_axes, time_axes = grid.flat
    last = units.isel(ahead=-1)
    drawing.bars(risk_axes, labels, last["risk"].values, last["risk_se"].values)
    risk_axes.set(xlabel=f"probability of {_target(units)}\n{_when(units, -1)}", xlim=(0, 1))

    median, low, high = (units[name].values for name in _TIMES_LEFT)
    finite = np.concatenate([times[np.isfinite(times)] for times in (median, low, high)])
    edge = 1.05 * finite.max(initial=0) or 1.0
    rows = np.arange(len(labels))
    time_axes.hlines(rows, np.minimum(low, edge), np.minimum(high, edge), color=drawing.COLOURS[1], linewidth=2)
    time_axes.plot(median, rows, "o", color=drawing.COLOURS[1], clip_on=False)
    time_axes.set(xlabel=time_axis_label(units, "time left"), xlim=(0, edge))


def _draw_counts(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw a line for each state, or bars if there is one time."""
    labels = [f"state {state_text(cell, state)}" for state in cell["state"].values]
    if cell.sizes["ahead"] == 1:
        margins = drawing.Margins(left=drawing.row_label_margin(labels), bottom=0.6)
        (axes,) = drawing.panels(figure, title, (1, 1), height=0.4 + 0.25 * len(labels), margins=margins).flat
        counts = cell.isel(ahead=0)
        drawing.bars(axes, labels, counts["expected_count"].values, np.zeros(len(labels)))
        axes.hlines(np.arange(len(labels)), counts["expected_count_low"], counts["expected_count_high"], color="black")
        axes.set_xlabel(f"expected number of units {_when(cell, 0)}")
        return
    (axes,) = drawing.panels(figure, title, (1, 1), height=2.8).flat
    for series, label in enumerate(labels):
        draws.draw_band(axes, cell.isel(state=series), "expected_count", along="ahead", series=series, label=label)
    origin = full_text(cell["counted_from"]) or "each unit's last record"
    axes.set(xlabel=time_axis_label(cell, f"time after {origin}"), ylabel="expected number of units", ylim=(0, None))
    drawing.legend(figure, axes)
