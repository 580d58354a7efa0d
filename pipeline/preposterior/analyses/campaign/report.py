"""The section of a `campaign` stage."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.errors import counted
from preposterior.report import drawing
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import (
    about,
    cells,
    error_of,
    rate_name,
    short,
    spread,
    sweep_dimensions,
    text,
    timed,
)
from preposterior.report.tables import Quantity, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRID = ("units", "inspections", "horizon")
_MOST_CELLS = 4


def section(results: Dataset) -> Section:
    findings, advice, charts = [], [], []
    for label, whole in cells(results, _MOST_CELLS, "component"):
        part = whole.expand_dims([name for name in _GRID if name not in whole.dims])
        for name in _GRID:
            part = part.dropna(name, how="all", subset=["remaining"]).sortby(name)
        if not part["remaining"].size:
            continue
        place = label.removesuffix(text(part["component"])).removesuffix(", ")
        own = [about(place, _advice(part, whole))] if "target" in part else []
        advice += own
        findings += own if own and place else [*own, about(place, _largest(part))]
        note = drawing.error_note(error_of(part, "remaining").values, 1)
        caption = f"The share of the variance removed, on average over the rates: {label}. {note}"
        charts.append(Chart(f"removed-{label}", caption, partial(_removed, part, label)))
        if "cost" in part and part["cost"].notnull().any():
            caption = f"What each campaign costs and removes, and the best for each cost: {label}."
            charts.append(Chart(f"front-{label}", caption, partial(_front, part, label)))
    return Section(
        findings, charts, _tables(results), advice, decides=bool(advice), headline=partial(_headline, results)
    )


def _action(results: Dataset) -> str:
    """For one campaign."""
    units, length = counted(int(results["units"]), "unit"), timed(results, results["horizon"])
    length = length if "time_unit" in results.attrs else f"a time of {length}"
    if results["observation"] == "monitored":
        return f"fit sensors to {units} for {length}"
    count = int(results["inspections"])
    return f"inspect {units} " + (f"{count} times, evenly over {length}" if count > 1 else f"once, after {length}")


def _advice(results: Dataset, whole: Dataset) -> str:
    goal = f"remove {100 * float(whole['target']):g}% of the variance of the rates of {text(results['component'])}"
    if whole["cheapest_cost"].isnull():
        own = results.isel(results["remaining"].argmin(...))
        most = math.floor(1000 * (1 - float(own["remaining"]))) / 1000
        return f"None of these campaigns can {goal}. The most is {most:.1%}: {_action(own)}."
    own = results.sel({name: whole[f"cheapest_{name}"].item() for name in (*_GRID, "observation")})
    removed = 1 - float(own["remaining"])
    advice = f"To {goal} most cheaply, {_action(own)}. That costs {short(own['cost'])} and removes {removed:.0%}"
    advice += (
        ", within the simulation error of the target." if removed - whole["target"] < 2 * own["remaining_se"] else "."
    )
    other = results.sel(observation="monitored" if own["observation"] == "state" else "state")
    costs = other["cost"].where(other["remaining"] <= 1 - whole["target"])
    if costs.notnull().any():
        rival = other.isel(costs.argmin(...))
        advice += f" The other way, to {_action(rival)}, costs {short(rival['cost'])}."
    return advice


def _largest(results: Dataset) -> str:
    own = results.isel(dict.fromkeys(_GRID, -1))
    state, monitored = (1 - float(own["remaining"].sel(observation=each)) for each in ("state", "monitored"))
    return (
        f"If you {_action(own.sel(observation='state'))}, that removes {state:.0%} of the variance of the rates of "
        f"{text(own['component'])}, and sensors on them would remove {monitored:.0%}."
    )


def _tables(results: Dataset) -> list[Table]:
    tables = []
    if "target" in results:
        chosen = [Quantity.of(results, f"cheapest_{name}", name) for name in ("cost", *_GRID, "observation")]
        tables.append(Table("cheapest", "The cheapest campaign that reaches the target", chosen))
    both = [Quantity.of(results, name) for name in ("remaining", "cost") if name in results]
    bias = (results["loss_bias"] / results["loss"]).max([name for name in results["loss"].dims if name != "component"])
    return [
        *tables,
        Table("remaining", "The share of the variance that remains", both, "observation"),
        Table("loss", "Loss of each rate", [Quantity.of(results, "loss")], "transition", rate_name),
        Table("bias", "The greatest bound on the bias, as a share of the loss", [Quantity("bound", bias.round(5))]),
    ]


def _removed(results: Dataset, title: str, figure: "Figure") -> None:
    along, across = ("units", "inspections") if results.sizes["units"] > 1 else ("inspections", "units")
    horizons = spread(results.sizes["horizon"], 4)
    grid = drawing.panels(figure, title, (1, len(horizons)), 2.4, sharey=True)[0]
    for axes, horizon in zip(grid, horizons, strict=True):
        own, x = results.isel(horizon=horizon), results[along].values
        lines = {
            counted(int(own[across][i]), across[:-1]): own.isel({across: i, "observation": 0})
            for i in spread(own.sizes[across], 4)
        }
        for i, (label, line) in enumerate((lines | {"monitored": own.isel({across: -1, "observation": 1})}).items()):
            drawing.curve(axes, x, 1 - line["remaining"].values, line["remaining_se"].values, i, label)
        drawing.fit_axis(axes, "x", x)
        axes.set(title=f"horizon {timed(results, own['horizon'])}", xlabel=along, ylim=(0, 1))
    grid[0].set_ylabel("variance removed ÷ prior")
    drawing.legend(figure, grid[0])


def _front(results: Dataset, title: str, figure: "Figure") -> None:
    axes = drawing.panels(figure, title, (1, 1), 2.8, drawing.Margins(top=0.4))[0, 0]
    for i, (observation, label) in enumerate((("state", "inspections"), ("monitored", "sensors"))):
        own = results.sel(observation=observation)
        cost, left = (own[name].transpose(*_GRID).values.ravel() for name in ("cost", "remaining"))
        axes.plot(cost, 1 - left, linestyle="", alpha=0.6, label=label, **drawing.series(i))
    cost, left, front = (
        results[name].transpose(*_GRID, ...).values.ravel() for name in ("cost", "remaining", "on_front")
    )
    order = np.argsort(cost[front == 1])
    axes.step(cost[front == 1][order], 1 - left[front == 1][order], where="post", color="0.2", label="front")
    if "target" in results:
        axes.axhline(float(results["target"].max()), label="target", linestyle="dashed", **drawing.PRIOR)
    drawing.fit_axis(axes, "x", np.unique(cost[~np.isnan(cost)]))
    axes.set(xlabel="cost", ylabel="variance removed ÷ prior", ylim=(0, 1))
    drawing.legend(figure, axes)


def _headline(results: Dataset) -> Headline:
    own = results[["remaining", "remaining_se"]].sel(observation="state")
    grid = [name for name in _GRID if name in own.dims and name not in sweep_dimensions(results)]
    what = "the share of the variance that the best inspection campaign removes"
    return Headline(
        what, "variance removed ÷ prior", 1 - own["remaining"].min(grid), own["remaining_se"].max(grid), ".1%"
    )


SECTIONS = {"campaign": section}
