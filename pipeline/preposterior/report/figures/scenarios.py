"""Sums up a sweep over many scenarios by its parameters, since the scenarios' own numbers mean nothing."""

import json
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import DataArray, Dataset

from preposterior.arrays import Flags, Floats
from preposterior.report.figures import drawing
from preposterior.report.section import Chart
from preposterior.report.selection import base_case_positions, evenly_spaced, scenario_dimensions
from preposterior.report.tables.money import amount
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import in_brackets, place_of, truncate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Up to so many listed scenarios are shown one by one, as other labels are.
_FEW_SCENARIOS = 12
_MOST_PANELS = 6
_MOST_POINTS = 2000
# A parameter says where something holds only if one threshold of it explains this share of the variance.
_LEAST_EXPLAINED = 0.1


def many_scenarios(results: Dataset) -> str | None:
    """Return the longest dimension of scenarios, if it is drawn or is too long to show each."""
    kinds = json.loads(results.attrs.get("scenarios", "{}"))
    long = [
        name for name in scenario_dimensions(results) if kinds[name] == "drawn" or results.sizes[name] > _FEW_SCENARIOS
    ]
    return max(long, key=results.sizes.__getitem__, default=None)


def parameters_along(results: Dataset, dimension: str) -> dict[str, Floats]:
    """Return the values of each parameter of some scenarios that is a number and varies."""
    along = {str(name): each.values for name, each in results.coords.items() if each.dims == (dimension,)}
    return {
        name: values
        for name, values in along.items()
        if name != dimension and values.dtype.kind in "iuf" and np.isfinite(values).all() and np.ptp(values) > 0
    }


def tables(results: Dataset) -> list[ReportTable]:
    """Return a table of the parameters of each set of scenarios."""
    found = []
    for dimension in scenario_dimensions(results):
        names = [name for name, each in results.coords.items() if each.dims == (dimension,) and name != dimension]
        columns = [Quantity(str(name), results[name].reset_coords(drop=True)) for name in names]
        found.append(ReportTable(f"scenarios-{dimension}", f"The parameters of each {dimension}", columns))
    return found


def in_base_case(results: Dataset, values: DataArray, dimension: str) -> tuple[DataArray, str]:
    """Return some values along one dimension alone, with the labels at which the others are held."""
    base_case = base_case_positions(results)
    held = {str(name): size for name, size in values.sizes.items() if name != dimension}
    positions = {name: evenly_spaced(size, 1, base_case.get(name, [size - 1]))[0] for name, size in held.items()}
    line = values.isel(positions).compute()
    return line, place_of(line, [name for name in held if name in line.coords])


def where_true(results: Dataset, dimension: str, holds: Flags) -> str:
    """Say by the one threshold of one parameter where something holds most, or return an empty text if none does."""
    best_explained = _LEAST_EXPLAINED * holds.var()
    words = ""
    below = np.arange(1, len(holds))
    for name, values in parameters_along(results, dimension).items():
        order = np.argsort(values, kind="stable")
        share_below = holds[order].cumsum()[:-1] / below
        share_above = (holds.sum() - share_below * below) / below[::-1]
        explained = (share_below - share_above) ** 2 * below * below[::-1] / len(holds) ** 2
        cut = int(np.argmax(explained * (np.diff(values[order]) > 0)))
        if explained[cut] > best_explained:
            best_explained = explained[cut]
            least, most = sorted([share_below[cut], share_above[cut]])
            side = "above" if share_above[cut] > share_below[cut] else "below"
            threshold = amount(float(values[order][cut : cut + 2].mean()), 2)
            words = f"in {most:.0%} of those with {name} {side} about {threshold}, and in {least:.0%} of the rest"
    return words


def charts(results: Dataset, name: str, values: DataArray, axis: str) -> list[Chart]:
    """Chart some values against each of the parameters that they follow most, if there are `many_scenarios`."""
    dimension = many_scenarios(results)
    if dimension is None or dimension not in values.dims or not parameters_along(results, dimension):
        return []
    line, place = in_base_case(results, values, dimension)
    if np.isfinite(line).sum() < 2:
        return []
    caption = f"Each scenario's {axis}, against the parameters that it follows most{in_brackets(place)}."
    if line.size > _MOST_POINTS:
        caption += f" The first {_MOST_POINTS:,} of the {line.size:,} scenarios are shown."
    draw = partial(_draw_scatter, parameters_along(results, dimension), line.values.astype(float), axis, place)
    return [Chart(f"scenarios-{name}", caption, draw)]


def _draw_scatter(parameters: dict[str, Floats], values: Floats, axis: str, title: str, figure: "Figure") -> None:
    is_finite = np.isfinite(values)
    ranks = values[is_finite].argsort().argsort()

    def spread_of_means(name: str) -> float:
        in_order = ranks[np.argsort(parameters[name][is_finite], kind="stable")]
        return float(np.var([part.mean() for part in np.array_split(in_order, min(8, len(ranks)))]))

    names = sorted(parameters, key=spread_of_means, reverse=True)[:_MOST_PANELS]
    columns = min(len(names), 3)
    margins = drawing.Margins(top=0.4, bottom=0.6, row_gap=0.65, column_gap=0.5)
    grid = drawing.panels(figure, title, (-(-len(names) // columns), columns), 1.6, margins, sharey=True)
    style = {"markersize": 4 if len(values) < 100 else 2, "alpha": 0.6, "color": drawing.COLOURS[0], "rasterized": True}
    for axes, name in zip(grid.flat, names, strict=False):
        axes.plot(parameters[name][:_MOST_POINTS], values[:_MOST_POINTS], ".", **style)
        axes.set_xlabel(name)
        drawing.money_axis(axes, "x")
        drawing.money_axis(axes, "y")
    drawing.remove_spare_panels(grid, len(names))
    drawing.label_left_panels(grid, truncate(axis, 26))
