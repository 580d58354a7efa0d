"""The section of a `plan` stage."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset, where

from preposterior.report import drawing
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import (
    about,
    cells,
    error_of,
    listed,
    rate_name,
    short,
    spread,
    sweep_dimensions,
    text,
)
from preposterior.report.tables import Quantity, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 3
_MOST_BUDGETS = 3
_MOST_SENSORS = 25


def section(results: Dataset) -> Section:
    findings, charts = [], []
    parts = list(cells(results.drop_vars(["loss", "loss_se"], errors="ignore"), _MOST_CELLS, "level"))
    for label, whole in parts:
        # A sweep's store has the plans and components of all its cells.
        part = whole.isel(plan=whole["remaining"].notnull(), component=whole["rank"].notnull())
        findings += [about(label, each) for each in _findings(part, alone=len(parts) == 1)]
        place, error = f" ({label})" if label else "", float(error_of(part, "remaining").max())
        errors = f" Standard errors are at most {error:.1g}." if error else ""
        front = "Above, the variance left by each plan that was priced, and the best for each cost. Below, the sensors "
        ranking = "The share of the variance that each sensor removes on its own, and that for a unit of its cost"
        charts += [
            Chart(f"front-{label}", f"{front}of the best plans{place}.{errors}", partial(_front, part, label)),
            Chart(f"ranking-{label}", f"{ranking}{place}.", partial(_ranking, part, label)),
        ]
    advice = [each.partition(" The runner-up is")[0] for each in findings if "With a budget" in each]
    return Section(findings, charts, _tables(results), advice, decides=True, headline=partial(_headline, results))


def _sensors(plan: str) -> str:
    return "no sensor" if plan == "none" else f"{'sensors' if '+' in plan else 'a sensor'} on {listed(plan.split('+'))}"


def _findings(results: Dataset, *, alone: bool) -> list[str]:
    """One of several cells gets one sentence."""
    unaided, top = float(results["remaining"].sel(plan="none")), results.isel(results["rank"].argmin(...))
    findings = []
    if "best" in results:
        budgets = results if "budget" in results.dims else results.expand_dims("budget")
        budgets = budgets.isel(budget=(budgets["best"] != "").values)
        for i in spread(budgets.sizes["budget"], _MOST_BUDGETS if alone else 1):
            findings.append(_advice(budgets.isel(budget=i), unaided))
    if findings and not alone:
        return findings
    return [
        *findings,
        f"The inspection alone leaves {unaided:.1%} of the prior variance. The sensor that removes the most for its "
        f"cost is that on {text(top['component'])}: it removes {float(top['removed']):.2%}, "
        f"and costs {short(top['sensor_cost'])}.",
    ]


def _advice(results: Dataset, unaided: float) -> str:
    best, second = text(results["best"]), text(results["runner_up"])
    own = results.sel(plan=best)
    advice = f"With a budget of {short(results['budget'])}, fit {_sensors(best)}."
    if best != "none":
        advice += (
            f" That costs {short(own['cost'])}, and cuts the variance left from {unaided:.1%} to "
            f"{float(own['remaining']):.1%}."
        )
    if second and not results["decisive"]:
        doubt = " within the simulation error" if error_of(results, "lead") > 0 else ""
        advice += f" The runner-up, {_sensors(second)}, does as well{doubt}."
    elif second:
        advice += f" The runner-up is really worse: it leaves {100 * float(results['lead']):.2g}% more."
    return advice


def _tables(results: Dataset) -> list[Table]:
    tables = []
    if "best" in results:
        real = where(results["runner_up"] == "", "", where(results["decisive"], "yes", "no"))
        columns = [Quantity.of(results, name, name.replace("_", "-")) for name in ("best", "runner_up", "lead")]
        tables.append(Table("best", "The best plan for each budget", [*columns, Quantity("lead is real", real)]))
    names = {"rank": "rank", "sensor_cost": "cost", "removed": "removed", "removed_per_cost": "removed ÷ cost"}
    single = results if results["rank"].ndim > 1 else results.sortby("rank")
    ranks = [Quantity.of(single, *pair) for pair in names.items()]
    on_front = results["on_front"].fillna(0).any([name for name in results["on_front"].dims if name != "plan"])
    front = results.isel(plan=on_front.values)
    front = front.sortby("cost") if front["cost"].ndim == 1 else front
    return [
        *tables,
        Table("ranking", "Single sensors, by the share of the variance removed for the cost", ranks),
        Table("front", "The plans on the front", [Quantity.of(front, name) for name in ("remaining", "cost")]),
        Table("loss", "Loss of each rate under each plan", [Quantity.of(results, "loss")], "transition", rate_name),
    ]


def _ranked(results: Dataset) -> tuple[Dataset, list[str]]:
    ranked = results.sortby("rank").isel(component=slice(_MOST_SENSORS))
    return ranked, [text(name) for name in ranked["component"].values]


def _front(results: Dataset, title: str, figure: "Figure") -> None:
    ranked, names = _ranked(results)
    front = ranked.isel(plan=(ranked["on_front"] == 1).values).sortby("cost")
    margins, lower = drawing.Margins(max(drawing.room_for(names), 0.95), top=0.4), 0.3 + 0.17 * len(names)
    grid = drawing.panels(figure, title, (2, 1), (2.6 + lower) / 2, margins, sharex=True, height_ratios=[2.6, lower])
    top, bottom = grid[:, 0]
    cost, left, error = front["cost"].values, front["remaining"].values, error_of(front, "remaining").values
    top.plot(results["cost"], results["remaining"], ".", color="0.7", markersize=3, label="other plans")
    top.fill_between(cost, left - 2 * error, left + 2 * error, step="post", color=drawing.COLOURS[0], alpha=0.25)
    top.step(cost, left, where="post", label="front", **drawing.series(0) | {"markersize": 3})
    plan, component = np.nonzero(front["watched"].transpose("plan", "component").values == 1)
    bottom.plot(cost[plan], component, "|", color=drawing.COLOURS[0], markersize=7, markeredgewidth=1.6)
    for budget in np.atleast_1d(results["budget"].values)[:20] if "budget" in results.coords else ():
        for axes in (top, bottom):
            axes.axvline(budget, color=drawing.COLOURS[1], linestyle="dashed", linewidth=0.8, label="budget")
    top.set_ylabel("remaining variance ÷ prior")
    bottom.set_yticks(range(len(names)), [drawing.clipped(name, 22) for name in names])
    bottom.set(xlabel="cost of the sensors", ylim=(len(names) - 0.4, -0.6))
    drawing.legend(figure, top)


def _ranking(results: Dataset, title: str, figure: "Figure") -> None:
    ranked, names = _ranked(results)
    margins = drawing.Margins(drawing.room_for(names), top=0.4, bottom=0.55)
    grid = drawing.panels(figure, title, (1, 2), 0.4 + 0.2 * len(names), margins, sharey=True)
    labels = {"removed_per_cost": "% removed for a unit of cost", "removed": "% of the variance removed"}
    for i, (axes, (name, label)) in enumerate(zip(grid[0], labels.items(), strict=True)):
        values = 100 * ranked[name].values
        drawing.bars(axes, names, np.where(np.isinf(values), 0, values), 100 * error_of(ranked, name).values, i)
        for place in np.flatnonzero(np.isinf(values)):
            axes.text(0, place, " free", va="center")
        axes.set_xlabel(label)


def _headline(results: Dataset) -> Headline:
    own = results.isel(
        {name: 0 for name in ("level",) if name in results.dims and name not in sweep_dimensions(results)}
    )
    what = "the share of the variance that a single sensor removes"
    return Headline(what, "variance removed ÷ prior", own["removed"], own.get("removed_se"), ".2%")


SECTIONS = {"plan": section}
