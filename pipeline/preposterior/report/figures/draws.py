"""The tables, sentences and figures of posterior draws, which all fits share.

A fit stores the draws of a parameter such as `rate` with their summaries: `rate_mean`, `rate_sd`, and the ends
`rate_low` and `rate_high` of the 90% credible interval.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from xarray import Dataset

from preposterior.arrays import Floats
from preposterior.report.figures import drawing
from preposterior.report.tables.table import Quantity, ReportTable, named_quantities
from preposterior.report.wording import truncate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 40
_HISTOGRAM_BINS = 40
# A histogram runs between these quantiles, so that a long tail does not squeeze the rest.
_HISTOGRAM_QUANTILES = (0.001, 0.995)
# The header of each summary, by the suffix of its variable.
_SUMMARY_HEADERS = {"mean": "mean", "sd": "sd", "low": "5%", "high": "95%", "mle": "max. likelihood"}


class GammaPrior(NamedTuple):
    """A gamma distribution with the shape a and the rate parameter b, whose mean is a / b."""

    shape: float
    rate: float

    @classmethod
    def of(cls, results: Dataset) -> "GammaPrior":
        """Read the prior from the results of a single rate."""
        return cls(float(results["prior_shape"]), float(results["prior_rate"]))

    def density(self, x: Floats) -> Floats:
        """Return b (b x)^(a − 1) exp(−b x) / Γ(a), which is computed in logarithms."""
        with np.errstate(over="ignore"):
            log_power = (self.shape - 1) * np.log(self.rate * x.clip(1e-300))
            return np.asarray(self.rate * np.exp(log_power - self.rate * x - math.lgamma(self.shape)))


class Marginal(NamedTuple):
    """The posterior draws of one parameter, with its prior if that is a gamma distribution."""

    title: str
    draws: Floats
    prior: GammaPrior | None = None


def drop_padding(cell: Dataset) -> Dataset:
    """Drop from one cell of a fit the parameters and draws that only other cells of the sweep have."""
    for dimension in cell["rate"].dims:
        cell = cell.dropna(dimension, how="all", subset=["rate"])
    return cell


def drop_constants(marginals: Sequence[Marginal]) -> list[Marginal]:
    """Keep the parameters whose draws vary by more than rounding. If none does, keep the first."""
    varying = [marginal for marginal in marginals if np.ptp(marginal.draws) > 1e-9 * np.abs(marginal.draws).max()]
    return varying or list(marginals[:1])


def summary_table(results: Dataset, parameter: str, title: str) -> ReportTable:
    """Tabulate the summaries that a parameter has, with R-hat and the effective sample size if chains drew it."""
    columns = [
        Quantity.of(results, f"{parameter}_{suffix}", header)
        for suffix, header in _SUMMARY_HEADERS.items()
        if f"{parameter}_{suffix}" in results
    ]
    if f"{parameter}_rhat" in results:
        columns.append(Quantity("R-hat", results[f"{parameter}_rhat"].round(3)))
        columns.append(Quantity("effective", results[f"{parameter}_ess"].round()))
    return ReportTable(parameter, title, columns)


def interval_table(results: Dataset, variable: str, title: str) -> ReportTable:
    """Tabulate a variable that holds a posterior mean, with its 90% interval."""
    headers = {variable: "mean", f"{variable}_low": "5%", f"{variable}_high": "95%"}
    return ReportTable(variable.replace("_", "-"), title, named_quantities(results, headers))


def interval_text(results: Dataset, parameter: str) -> str:
    """Write the mean and the interval of a single parameter, as in `0.3 (90% interval 0.2 to 0.4)`."""
    mean = float(results[f"{parameter}_mean"])
    low = float(results[f"{parameter}_low"])
    high = float(results[f"{parameter}_high"])
    return f"{mean:.3g} (90% interval {low:.3g} to {high:.3g})"


def draw_marginals(marginals: Sequence[Marginal], x_label: str, title: str, figure: "Figure") -> None:
    """Draw a histogram of each of the first parameters, under the density of its prior."""
    shown = marginals[:_MOST_PANELS]
    # With these counts, rows of three leave fewer gaps than rows of four.
    columns = 3 if len(shown) in (5, 6, 9) else min(len(shown), 4)
    rows = math.ceil(len(shown) / columns)
    margins = drawing.Margins(left=0.45, bottom=0.95, row_gap=0.65)
    grid = drawing.panels(figure, title, (rows, columns), height=1.3, margins=margins)
    for axes, marginal in zip(grid.flat, shown, strict=False):
        _draw_histogram(axes, marginal)
    drawing.remove_spare_panels(grid, len(shown))
    drawing.label_bottom_panels(grid, len(shown), x_label)
    drawing.label_left_panels(grid, "density")
    drawing.legend(figure, *grid.flat[: len(shown)])


def _draw_histogram(axes: "Axes", marginal: Marginal) -> None:
    low, high = np.quantile(marginal.draws, _HISTOGRAM_QUANTILES)
    counts, edges = np.histogram(marginal.draws, _HISTOGRAM_BINS, (low, high + 1e-9 * abs(high)))
    # The draws outside the range count too, so that the heights can be compared with the prior's density.
    density = counts / marginal.draws.size / (edges[1] - edges[0])
    axes.stairs(density, edges, fill=True, color=drawing.COLOURS[0], alpha=0.75, label="posterior")
    if marginal.prior is not None:
        in_front: drawing.Style = drawing.PRIOR_STYLE | {"zorder": 3}
        axes.plot(edges, marginal.prior.density(edges), label="prior", **in_front)
    axes.set(title=truncate(marginal.title, 26), yticks=[], ylim=(0, 1.15 * density.max()))
    axes.locator_params("x", nbins=4)


def draw_band(axes: "Axes", results: Dataset, variable: str, along: str, series: int = 0, label: str = "") -> None:
    """Draw a posterior mean along a dimension, within the band of its 90% interval."""
    low = f"{variable}_low"
    high = f"{variable}_high"
    band = results[[variable, low, high]].sortby(along).dropna(along, how="all")
    axes.fill_between(band[along], band[low], band[high], color=drawing.series_colour(series), alpha=0.2, linewidth=0)
    mean = band[variable].values
    drawing.curve(axes, band[along].values, mean, np.zeros_like(mean), series, label)
