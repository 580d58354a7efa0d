"""The section of a `cross-validate` stage: whether a fit predicts held-out units better than some baselines do."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import DataArray, Dataset

from preposterior.errors import counted
from preposterior.report.figures import drawing
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import select_cells
from preposterior.report.sources import FLEET_MODEL
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import in_brackets, prefix_place

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CELLS = 3
_METHOD = f"Random sets of units are held out, and are predicted from the others. The test follows {FLEET_MODEL}."
_HISTOGRAM_BINS = 30
# An advantage under this share of a baseline's score is no gain worth having, however many units prove it.
_LEAST_RELATIVE_ADVANTAGE = 0.01
_SCORES = {"brier": "Brier score", "log_score": "log score", "squared_error": "squared error"}
_BASELINES = {
    "uniform": "a uniform guess",
    "frequencies": "age-wise frequencies",
    "previous-reading": "a table of each reading given the one before",
}


def section(results: Dataset) -> Section:
    """Report some cells of the sweep in words and figures, and all of them in the tables."""
    findings = []
    charts = []
    for place, padded in select_cells(results, _MOST_CELLS):
        cell = padded.dropna("split", how="all", subset=["brier"])
        findings += [prefix_place(place, finding) for finding in (*_verdict(cell), _finding(cell))]
        caption = f"Each split's scores, in which lower is better{in_brackets(place)}."
        charts.append(Chart(f"scores-{place}", caption, partial(_draw_scores, cell, place)))
    return Section(findings, charts, _tables(results), method=_METHOD, headline=partial(_headline, results))


def _headline(results: Dataset) -> Headline:
    model = results.sel(set="test", predictor="model")
    description = "the model's Brier score on held-out units"
    return Headline(description, "Brier score", model["brier_mean"], model["brier_mean_se"])


def _baselines(results: Dataset | DataArray) -> dict[str, str]:
    """Return the description of each baseline that the store has."""
    return {name: description for name, description in _BASELINES.items() if name in results["predictor"].values}


def _verdict(cell: Dataset) -> list[str]:
    """Say whether the model or the table of previous readings wins, which is the hardest baseline to beat."""
    if "previous-reading" not in _baselines(cell):
        return []
    table = cell.sel(set="test", predictor="previous-reading")
    advantage = float(table["advantage"])
    error = float(table["advantage_se"])
    share = abs(advantage) / float(table["brier_mean"]) if table["brier_mean"] > 0 else 0.0
    margin = f"by {abs(advantage):.2g} ± {error:.1g}, or {share:.1%}"
    rival = _BASELINES["previous-reading"]
    if not abs(advantage) > 2 * error:
        return [f"Neither wins: the model and {rival} predict held-out units equally well, within the error."]
    if advantage > 0:
        return [f"The model wins against {rival}: its Brier score on held-out units is lower {margin}."]
    return [f"The model loses to {rival}: its Brier score on held-out units is higher {margin}."]


def _finding(cell: Dataset) -> str:
    held_out = cell.sel(set="test")
    comparisons = []
    for predictor, description in _baselines(cell).items():
        baseline = held_out.sel(predictor=predictor)
        verdict = "better" if _model_beats(baseline) else "no better"
        comparisons.append(f"{verdict} than {description} ({float(baseline['summed_brier_mean']):.3g})")
    model_score = float(held_out["summed_brier_mean"].sel(predictor="model"))
    return (
        f"On units that it has not seen, the model's summed Brier score is {model_score:.3g}: "
        f"{', and '.join(comparisons)}. "
        f"Of {counted(cell.sizes['split'], 'split')}, {int(cell['refits']):,} had to be fitted afresh."
    )


def _model_beats(baseline: Dataset) -> bool:
    """Tell whether the model's advantage over a baseline is beyond two standard errors, and large enough to matter."""
    least_significant = 2 * float(baseline["advantage_se"])
    least_useful = _LEAST_RELATIVE_ADVANTAGE * float(baseline["brier_mean"])
    return float(baseline["advantage"]) > max(least_significant, least_useful)


def _tables(results: Dataset) -> list[ReportTable]:
    headers = _SCORES | {"summed_brier": "summed Brier"}
    means = [Quantity.of(results, f"{score}_mean", header) for score, header in headers.items()]
    advantage = Quantity.of(results, "advantage", predictor=list(_baselines(results)))
    return [
        ReportTable("scores", "Mean scores over the splits: lower is better", means),
        ReportTable("advantage", "How much lower the model's Brier score is on held-out units", [advantage]),
    ]


def _draw_scores(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw a panel for each score, with its histograms over the splits."""
    margins = drawing.Margins(left=0.7, column_gap=0.5)
    grid = drawing.panels(figure, title, (1, len(_SCORES)), height=1.9, margins=margins)
    for axes, (score, label) in zip(grid.flat, _SCORES.items(), strict=True):
        _draw_histograms(axes, cell[score])
        axes.set_xlabel(label)
    drawing.label_left_panels(grid, "splits")
    drawing.legend(figure, grid[0, 0])


def _draw_histograms(axes: "Axes", scores: DataArray) -> None:
    """Fill the histogram of the model's held-out scores, and outline those of its training scores and the baselines."""
    held_out = scores.sel(set="test")
    edges = np.histogram_bin_edges(held_out.values, _HISTOGRAM_BINS)
    model_counts, _ = np.histogram(held_out.sel(predictor="model"), edges)
    axes.stairs(
        model_counts, edges, color=drawing.COLOURS[0], fill=True, alpha=0.5, linewidth=1.5, label="model, held out"
    )

    outlined = {"model, training": scores.sel(set="training", predictor="model")}
    for predictor, description in _baselines(scores).items():
        outlined[description] = held_out.sel(predictor=predictor)
    for series, (label, values) in enumerate(outlined.items(), start=1):
        counts, _ = np.histogram(values, edges)
        axes.stairs(counts, edges, color=drawing.series_colour(series), fill=False, alpha=1, linewidth=1.5, label=label)
    # A baseline can score almost alike in every split, and its spike must not set the scale.
    axes.set_ylim(0, 1.8 * model_counts.max())
