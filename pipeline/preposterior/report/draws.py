"""Tables and figures that all fits share."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from xarray import Dataset

from preposterior.report import drawing
from preposterior.report.tables import Quantity, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 16
_COLUMNS = {"mean": "mean", "sd": "sd", "low": "5%", "high": "95%", "mle": "max. likelihood"}


class Marginal(NamedTuple):
    """One parameter's draws, with the shape and rate of its gamma prior if it has one."""

    title: str
    draws: NDArray[np.float64]
    prior: tuple[float, float] | None = None


def summary(results: Dataset, name: str, title: str) -> Table:
    columns = [
        Quantity.of(results, f"{name}_{end}", label) for end, label in _COLUMNS.items() if f"{name}_{end}" in results
    ]
    if f"{name}_rhat" in results:
        columns += [
            Quantity("R-hat", results[f"{name}_rhat"].round(3)),
            Quantity("effective", results[f"{name}_ess"].round()),
        ]
    return Table(name, title, columns)


def with_interval(results: Dataset, name: str, title: str, label: str = "mean") -> Table:
    columns = {name: label, f"{name}_low": "5%", f"{name}_high": "95%"}
    return Table(name.replace("_", "-"), title, [Quantity.of(results, *pair) for pair in columns.items()])


def in_words(results: Dataset, name: str) -> str:
    """A single parameter's mean and interval."""
    mean, low, high = (float(results[f"{name}_{end}"]) for end in ("mean", "low", "high"))
    return f"{mean:.3g} (90% interval {low:.3g} to {high:.3g})"


def gamma_density(prior: tuple[float, float], x: NDArray[np.float64]) -> NDArray[np.float64]:
    shape, rate = prior
    with np.errstate(over="ignore"):
        return np.asarray(rate * np.exp((shape - 1) * np.log(rate * x.clip(1e-300)) - rate * x - math.lgamma(shape)))


def marginals(parameters: Sequence[Marginal], label: str, title: str, figure: "Figure") -> None:
    shown = parameters[:MOST_PANELS]
    columns = min(len(shown), 3 if len(shown) in (5, 6, 9) else 4)
    margins = drawing.Margins(left=0.45, bottom=0.95, between=(0.65, 0.3))
    grid = drawing.panels(figure, title, (math.ceil(len(shown) / columns), columns), 1.3, margins)
    for axes, (name, draws, prior) in zip(grid.flat, shown, strict=False):
        low, high = np.quantile(draws, [0.001, 0.995])
        heights, edges = np.histogram(draws, 40, (low, high + 1e-9 * abs(high)))
        heights = heights / draws.size / (edges[1] - edges[0])
        axes.stairs(heights, edges, fill=True, color=drawing.COLOURS[0], alpha=0.75, label="posterior")
        if prior:
            axes.plot(edges, gamma_density(prior, edges), label="prior", **drawing.PRIOR | {"zorder": 3})
        axes.set(title=drawing.clipped(name, 26), yticks=[], ylim=(0, 1.15 * heights.max()))
        axes.locator_params("x", nbins=4)
    for axes in grid.flat[len(shown) :]:
        axes.remove()
    for axes in grid.flat[max(len(shown) - columns, 0) : len(shown)]:
        axes.set_xlabel(label)
    for axes in grid[:, 0]:
        axes.set_ylabel("density")
    drawing.legend(figure, *grid.flat[: len(shown)])


def band(axes: "Axes", results: Dataset, name: str, along: str, index: int = 0, label: str = "") -> None:
    """A posterior mean within its 90% interval."""
    own = results[[name, f"{name}_low", f"{name}_high"]].sortby(along).dropna(along, how="all")
    colour: Any = drawing.COLOURS[index % drawing.MOST_SERIES]
    axes.fill_between(own[along], own[f"{name}_low"], own[f"{name}_high"], color=colour, alpha=0.2, linewidth=0)
    drawing.curve(axes, own[along].values, own[name].values, 0 * own[name].values, index, label)


def prior_of(results: Dataset) -> tuple[float, float]:
    return float(results["prior_shape"]), float(results["prior_rate"])


def own_draws(results: Dataset) -> Dataset:
    """One cell, without the padding for the other cells of a sweep."""
    for name in results["rate"].dims:
        results = results.dropna(name, how="all", subset=["rate"])
    return results


def varying(parameters: Sequence[Marginal]) -> list[Marginal]:
    return [each for each in parameters if np.ptp(each.draws) > 1e-9 * np.abs(each.draws).max()] or list(parameters[:1])
