"""The sections of `cross-validate` and `calibration` stages."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.errors import counted
from preposterior.report import drawing, draws
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import about, cells, listed, text
from preposterior.report.tables import Quantity, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 3
_SCORES = {"brier": "Brier score", "log_score": "log score", "squared_error": "squared error"}
_BASELINES = {"uniform": "a uniform guess", "frequencies": "age-wise frequencies"}


def cross_validation(results: Dataset) -> Section:
    findings, charts = [], []
    for label, whole in cells(results, _MOST_CELLS):
        part = whole.dropna("split", how="all", subset=["brier"])
        findings.append(about(label, _verdict(part)))
        caption = f"Each split's scores, in which lower is better{f' ({label})' if label else ''}."
        charts.append(Chart(f"scores-{label}", caption, partial(_scores, part, label)))
    means = [
        Quantity.of(results, f"{name}_mean", title)
        for name, title in (_SCORES | {"summed_brier": "summed Brier"}).items()
    ]
    advantage = Quantity.of(results, "advantage", predictor=list(_BASELINES))
    tables = [
        Table("scores", "Mean scores over the splits: lower is better", means),
        Table("advantage", "How much lower the model's Brier score is on held-out units", [advantage]),
    ]
    return Section(findings, charts, tables, headline=partial(_headline, results))


def _verdict(results: Dataset) -> str:
    test, verdicts = results.sel(set="test"), []
    for name, words in _BASELINES.items():
        own = test.sel(predictor=name)
        # Under 1% is no gain worth having, however many units prove it.
        better = own["advantage"] > max(2 * float(own["advantage_se"]), 0.01 * float(own["brier_mean"]))
        verdicts.append(f"{'better' if better else 'no better'} than {words} ({float(own['summed_brier_mean']):.3g})")
    return (
        f"On units that it has not seen, the model's summed Brier score is "
        f"{float(test['summed_brier_mean'].sel(predictor='model')):.3g}: {', and '.join(verdicts)}. "
        f"Of {counted(results.sizes['split'], 'split')}, {int(results['refits']):,} had to be fitted afresh."
    )


def _scores(results: Dataset, title: str, figure: "Figure") -> None:
    grid = drawing.panels(figure, title, (1, len(_SCORES)), 1.9, drawing.Margins(left=0.7, between=(0, 0.5)))[0]
    for axes, (name, label) in zip(grid, _SCORES.items(), strict=True):
        test = results[name].sel(set="test")
        edges = np.histogram_bin_edges(test.values, 30)
        lines = {
            "model, held out": test.sel(predictor="model"),
            "model, training": results[name].sel(set="training", predictor="model"),
        }
        lines |= {words: test.sel(predictor=each) for each, words in _BASELINES.items()}
        counts = [np.histogram(each, edges)[0] for each in lines.values()]
        for i, (words, own) in enumerate(zip(lines, counts, strict=True)):
            axes.stairs(
                own, edges, color=drawing.COLOURS[i], fill=not i, alpha=1 if i else 0.5, linewidth=1.5, label=words
            )
        axes.set(xlabel=label, ylim=(0, 1.8 * counts[0].max()))
    grid[0].set_ylabel("splits")
    drawing.legend(figure, grid[0])


def calibration(results: Dataset) -> Section:
    findings, charts = [], []
    for label, whole in cells(results, _MOST_CELLS):
        part = whole.dropna("parameter", subset=["p_value"]).sortby("p_value")
        least, fleets = float(part["p_value"][0]), counted(int(part["histogram"][0].sum()), "simulated fleet")
        if part["calibrated"]:
            finding = f"The fit is calibrated: over {fleets} the ranks of the truth pass for uniform"
        else:
            worst = [text(each) for each in part["parameter"].values[part["p_value"].values < max(0.001, 2 * least)]]
            finding = f"The fit is not calibrated: over {fleets} the ranks are not uniform for {listed(worst, 3)}"
        tests = f"the least of {part.sizes['parameter']} p-values is {least:.1g}"
        findings.append(about(label, f"{finding} ({tests})."))
        caption = (
            f"The rank of the true value among the draws, least uniform first{f' ({label})' if label else ''}. "
            "A bar should end in the grey band 99 times in 100. A U means too narrow intervals, and a slope a bias."
        )
        charts.append(Chart(f"ranks-{label}", caption, partial(_ranks, part, label)))
    return Section(
        findings, charts, [Table("uniformity", "Tests of the ranks for uniformity", [Quantity.of(results, "p_value")])]
    )


def _ranks(results: Dataset, title: str, figure: "Figure") -> None:
    from scipy.special import bdtrik

    shown = min(results.sizes["parameter"], draws.MOST_PANELS - 4)
    margins = drawing.Margins(left=0.7, bottom=0.55, between=(0.4, 0.3))
    grid = drawing.panels(figure, title, (math.ceil(shown / 3), 3), 1.15, margins, sharex=True, sharey=True)
    for axes, counts in zip(grid.flat[:shown], results["histogram"].transpose("parameter", "bin"), strict=False):
        low, high = np.ceil(np.nan_to_num(bdtrik([0.005, 0.995], int(counts.sum()), 1 / counts.size)))
        axes.axhspan(low, high, color="0.87")
        axes.stairs(counts, np.linspace(0, 100, counts.size + 1), fill=True, color=drawing.COLOURS[0], alpha=0.7)
        axes.set_title(drawing.clipped(text(counts["parameter"]), 36), fontsize=9)
    for axes in grid.flat[shown:]:
        axes.remove()
    for axes in grid.flat[max(shown - 3, 0) : shown]:
        axes.set_xlabel("rank")
    for axes in grid[:, 0]:
        axes.set_ylabel("fleets")


def _headline(results: Dataset) -> Headline:
    own = results.sel(set="test", predictor="model")
    return Headline("the model's Brier score on held-out units", "Brier score", own["brier_mean"], own["brier_mean_se"])
