"""The section of an `importance` stage."""

from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from xarray import Dataset

from preposterior.report import drawing
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import about, cells, error_of, is_axis, listed, short, spread, text, time_axis
from preposterior.report.tables import Quantity, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CELLS = 3
_MOST_BARS = 20
_MEANINGS = {
    "n-birnbaum": "P(its next step changes the level)",
    "p-birnbaum": "P(its last step changed the level)",
    "n-star": "mean change by its next step",
    "p-star": "mean change by its last step",
}


def section(results: Dataset) -> Section:
    findings, charts = [], []
    for label, whole in cells(results, _MOST_CELLS):
        part = whole.isel(component=whole["stationary_importance"].notnull().any("measure").values)
        findings += [about(label, each) for each in _findings(part)]
        whiskers = " Whiskers show two standard errors." if "stationary_importance_se" in part else ""
        whiskers = " Whiskers are 90% intervals over the uncertain rates." if "probability_first" in part else whiskers
        place = f" ({label})" if label else ""
        caption = f"The components ranked by each stationary measure{place}.{whiskers}"
        charts.append(Chart(f"ranking-{label}", caption, partial(_ranking, part, label)))
        if is_axis(part, "time"):
            note = drawing.error_note(error_of(part, "importance").values, float(part["importance"].max()))
            top = f" Shown for the {drawing.MOST_SERIES} most important." * (
                part.sizes["component"] > drawing.MOST_SERIES
            )
            lines = f"over time{place}. Thin lines are the stationary values."
            charts.append(Chart(f"curves-{label}", f"Importance {lines} {note}{top}", partial(_curves, part, label)))
            charts.append(Chart(f"system-{label}", f"The system {lines}", partial(_system, part, label)))
    return Section(findings, charts, _tables(results), headline=partial(_headline, results))


def _ahead(results: Dataset) -> NDArray[np.bool_]:
    """(measure, a, b): whether a is more important than b, by more than the error."""
    both = results["stationary_importance"], error_of(results, "stationary_importance")
    value, error = (each.transpose("measure", "component").values for each in both)
    margin = 3 * (error[:, :, None] + error[:, None, :]) + 1e-9 * value.max()
    return np.asarray(value[:, :, None] - value[:, None, :] > margin)


def _findings(results: Dataset) -> list[str]:
    names, measures = ([text(each) for each in results[name].values] for name in ("component", "measure"))
    ahead, leaders = _ahead(results), dict[str, list[str]]()
    tied = " (too close to tell)" if error_of(results, "stationary_importance").any() else " (tied)"
    for measure, own in zip(measures, ahead, strict=True):
        first = [name for name, behind in zip(names, own.any(axis=0), strict=True) if not behind]
        leaders.setdefault(listed(first, 4) + tied * (len(first) > 1), []).append(measure)
    firsts = "; ".join(
        f"{name} by {listed(own) if len(leaders) > 1 else 'every measure'}" for name, own in leaders.items()
    )
    findings = [
        f"In the long run the most important component is {firsts}. "
        f"The system's mean level is {short(results['stationary_performance'])}."
    ]
    disputes = [(i, j) for i, j in combinations(range(len(measures)), 2) if (ahead[i] & ahead[j].T).any()]
    if disputes:
        i, j = disputes[0]
        a, b = np.argwhere(ahead[i] & ahead[j].T)[0]
        others = [f"{measures[x]} with {measures[y]}" for x, y in disputes[1:]]
        findings.append(
            f"The measures rank the components differently: {measures[i]} puts {names[a]} above {names[b]}, and "
            f"{measures[j]} the reverse." + f" There are also disagreements of {listed(others)}." * bool(others)
        )
    if "probability_first" in results:
        chance = results["probability_first"].sel(measure="n-star")
        findings.append(
            f"Some rates are uncertain. {names[int(np.argmax(chance.values))]} is the most likely to rank first by "
            f"n-star, with probability {float(chance.max()):.0%}."
        )
    return findings


def _tables(results: Dataset) -> list[Table]:
    def stationary(name: str) -> list[Quantity]:
        ends = {"": "mean" if "probability_first" in results else name, "_low": "5%", "_high": "95%"}
        found = {f"stationary_{name}{end}": label for end, label in ends.items()}
        return [Quantity.of(results, *pair) for pair in found.items() if pair[0] in results]

    tables = [Table("stationary", "Stationary importance", stationary("importance"), "measure")]
    if "probability_first" in results:
        first = [Quantity.of(results, "probability_first")]
        tables.append(Table("first", "Probability of ranking first", first, "measure"))
    titles = {"performance": "mean level", "availability": "probability of each level or more"}
    tables += [
        Table(f"stationary-{name}", f"Stationary {title}", stationary(name))
        for name, title in titles.items()
        if f"stationary_{name}" in results
    ]
    if "importance" in results:
        tables.append(Table("importance", "Importance over time", [Quantity.of(results, "importance")], "measure"))
    return tables + [
        Table(name, f"The {title} over time", [Quantity.of(results, name)])
        for name, title in titles.items()
        if name in results
    ]


def _ranking(results: Dataset, title: str, figure: "Figure") -> None:
    room = drawing.room_for([text(name) for name in results["component"].values])
    height = 0.45 + 0.2 * min(results.sizes["component"], _MOST_BARS)
    grid = drawing.panels(figure, title, (2, 2), height, drawing.Margins(room, bottom=0.55, between=(0.75, room)))
    for i, (axes, measure) in enumerate(zip(grid.flat, results["measure"].values, strict=True)):
        own = results.sel(measure=measure).sortby("stationary_importance", ascending=False)
        own = own.isel(component=slice(_MOST_BARS))
        value, errors = own["stationary_importance"].values, error_of(own, "stationary_importance").values
        if "probability_first" in own:
            errors = np.array([value - own["stationary_importance_low"], own["stationary_importance_high"] - value])
        drawing.bars(axes, [text(name) for name in own["component"].values], value, errors, i)
        axes.set(title=measure, xlabel=_MEANINGS[measure])


def _settling(axes: "Axes", results: Dataset, name: str, index: int, label: str) -> None:
    times = results["time"].values
    drawing.curve(axes, times, results[name].values, error_of(results, name).values, index, label)
    axes.axhline(float(results[f"stationary_{name}"]), color=drawing.COLOURS[index], linewidth=0.7, alpha=0.7)
    drawing.fit_axis(axes, "x", times)


def _curves(results: Dataset, title: str, figure: "Figure") -> None:
    grid = drawing.panels(figure, title, (2, 2), 2.0, drawing.Margins(between=(0.42, 0.8)), sharex=True)
    order = np.argsort(-results["stationary_importance"].sel(measure="n-star").values, kind="stable")
    for axes, measure in zip(grid.flat, results["measure"].values, strict=True):
        for i, k in enumerate(sorted(order[: drawing.MOST_SERIES])):
            own = results.sel(measure=measure).isel(component=k)
            _settling(axes, own, "importance", i, drawing.clipped(text(own["component"]), 14))
        axes.set(title=measure, ylabel="mean change" if "star" in measure else "probability")
    for axes in grid[-1]:
        axes.set_xlabel(time_axis(results, "time"))
    drawing.legend(figure, grid[0, 0])


def _system(results: Dataset, title: str, figure: "Figure") -> None:
    shape = (1, 1 + ("availability" in results))
    grid = drawing.panels(figure, title, shape, 2.2, drawing.Margins(top=0.4, between=(0, 0.8)))[0]
    _settling(grid[0], results, "performance", 0, "")
    grid[0].set(xlabel=time_axis(results, "time"), ylabel="mean level")
    if "availability" in results:
        levels = results if "level" in results.dims else results.expand_dims("level")
        for i, g in enumerate(spread(levels.sizes["level"], drawing.MOST_SERIES)):
            own = levels.isel(level=g)
            _settling(grid[1], own, "availability", i, f"level ≥ {short(own['level'])}")
        grid[1].set(xlabel=time_axis(results, "time"), ylabel="availability")
        drawing.legend(figure, grid[1])


def _headline(results: Dataset) -> Headline:
    own = results.sel(measure="n-star")
    value, error = own["stationary_importance"], own.get("stationary_importance_se")
    return Headline("the stationary n-star importance", "n-star", value, error)


SECTIONS = {"importance": section}
