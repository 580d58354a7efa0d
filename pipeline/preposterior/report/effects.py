"""The sentences, tables and figure of a fit's covariates.

An effect β adds to a log rate, so it is shown as the ratio exp(β × step). The step is 1 for a level of a category, and
for a column of numbers it is the power of ten that is nearest to its standard deviation.
"""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import DataArray, Dataset

from preposterior.report.figures import drawing, draws
from preposterior.report.section import Chart
from preposterior.report.state_names import move_text
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import full_text, in_brackets, short_text, truncate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LISTED = 5
_MOST_DRAWN = 30
# A column of 0 and 1 has a smaller standard deviation than this, and is best compared as a whole step.
_LEAST_SD_OF_A_WHOLE_STEP = 0.1


def _steps(results: Dataset) -> DataArray:
    scale = results["covariate_scale"]
    is_like_a_flag = (
        (scale >= _LEAST_SD_OF_A_WHOLE_STEP) & (scale <= 0.5) & (abs(results["covariate_centre"] - 0.5) < 0.5)
    )
    steps = scale.copy(data=10 ** np.round(np.log10(scale.values)))
    return steps.where(~is_like_a_flag, 1.0)


def _ratios(results: Dataset) -> Dataset:
    """Return the ratio at the mean effect and at the ends of its interval.

    A shared effect loses the dimension `move`.
    """
    steps = _steps(results)
    ratios = Dataset()
    for name, summary in {"ratio": "mean", "ratio_low": "low", "ratio_high": "high"}.items():
        ratios[name] = np.exp(results[f"effect_{summary}"] * steps)
        ratios[f"{name}_se"] = ratios[name] * results[f"effect_{summary}_se"] * steps
    means = results["effect_mean"]
    if "move" not in means.dims:
        return ratios
    is_shared = not (means.max("move") > means.min("move")).any()
    return ratios.max("move") if is_shared else ratios


def _comparison(covariate: Dataset) -> tuple[str, str]:
    """Return what is compared with what, as in `pvc` and `clay`."""
    label = full_text(covariate["covariate"])
    baseline = full_text(covariate["covariate_baseline"])
    if baseline:
        return label.partition("=")[2], baseline
    return f"a unit whose {label} is {short_text(_steps(covariate))} more", ""


def _one_by_one(cell: Dataset) -> list[Dataset]:
    """List the ratios of one cell, each with its covariate's description and its move if it has its own."""
    ratios = _ratios(cell).merge(cell[["covariate_baseline", "covariate_scale", "covariate_centre"]])
    by_covariate = [ratios.isel(covariate=position) for position in range(ratios.sizes["covariate"])]
    if "move" in ratios.dims:
        by_covariate = [ratio.isel(move=move) for ratio in by_covariate for move in range(ratios.sizes["move"])]
    return [ratio for ratio in by_covariate if ratio["ratio"].notnull()]


def _certainty(ratio: Dataset) -> float:
    """Return how far a ratio is from 1, in widths of its interval."""
    width = math.log(float(ratio["ratio_high"]) / float(ratio["ratio_low"]))
    return abs(math.log(float(ratio["ratio"]))) / width if width else 0.0


def effect_findings(cell: Dataset) -> list[str]:
    """Give the ratios that differ from 1 most surely, and say for which unit the rates hold."""
    if "effect_mean" not in cell or cell["effect_mean"].isnull().all():
        return []
    ratios = sorted(_one_by_one(cell), key=_certainty, reverse=True)
    phrases = []
    for ratio in ratios[:_MOST_LISTED]:
        subject, baseline = _comparison(ratio)
        verb = f"moves from {move_text(cell, ratio['move'])}" if "move" in ratio.coords else "wears"
        than = f" as {baseline}" if baseline else ""
        middle, low, high = _ratio_texts(ratio)
        phrases.append(f"{subject} {verb} {middle} times as fast{than} (90% interval {low} to {high})")
    opening = "The effects are" if len(ratios) <= _MOST_LISTED else f"Of the {len(ratios)} effects, the clearest are"

    conditions: dict[str, None] = {}
    for ratio in _one_by_one(cell):
        column = full_text(ratio["covariate"]).partition("=")[0]
        baseline = full_text(ratio["covariate_baseline"])
        conditions[f"{column} {baseline or short_text(ratio['covariate_centre'])}"] = None
    return [f"The rates are those of a unit with {', '.join(conditions)}.", f"{opening}: {'; '.join(phrases)}."]


def _ratio_texts(ratio: Dataset) -> list[str]:
    """Write a ratio and the ends of its interval with two decimals, or with enough to tell those ends apart."""
    values = [float(ratio[name]) for name in ("ratio", "ratio_low", "ratio_high")]
    finest = min(values[2] - values[1], values[1])
    decimals = max(math.ceil(-math.log10(finest / 3)), 2) if finest > 0 else 2
    return [f"{value:.{decimals}f}" for value in values]


def effect_tables(results: Dataset) -> list[ReportTable]:
    if "effect_mean" not in results:
        return []
    ratios = _ratios(results)
    columns = [
        Quantity(header, ratios[name], ratios[f"{name}_se"])
        for name, header in {"ratio": "times as fast", "ratio_low": "5%", "ratio_high": "95%"}.items()
    ]
    columns += [Quantity("for a step of", _steps(results)), Quantity("compared with", results["covariate_baseline"])]
    return [
        ReportTable("ratio", "How much faster a unit moves with each covariate", columns),
        draws.summary_table(results, "effect", "The addition to the log rate, for one unit of each covariate"),
    ]


def effect_charts(cell: Dataset, place: str) -> list[Chart]:
    if "effect_mean" not in cell or cell["effect_mean"].isnull().all():
        return []
    caption = f"How many times as fast a unit moves with each covariate, with 90% intervals{in_brackets(place)}."
    return [Chart(f"effects-{place}", caption, partial(_draw_ratios, cell, place))]


def _draw_ratios(cell: Dataset, title: str, figure: "Figure") -> None:
    from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

    ratios = _one_by_one(cell)
    clearest = sorted(range(len(ratios)), key=lambda index: -_certainty(ratios[index]))[:_MOST_DRAWN]
    ratios = [ratios[index] for index in sorted(clearest)]
    labels = []
    for ratio in ratios:
        baseline = full_text(ratio["covariate_baseline"])
        label = full_text(ratio["covariate"])
        label = (
            f"{label.partition('=')[2]} against {baseline}" if baseline else f"{label} + {short_text(_steps(ratio))}"
        )
        move = f", {move_text(cell, ratio['move'])}" if "move" in ratio.coords else ""
        labels.append(truncate(label, 28) + truncate(move, 16))

    margins = drawing.Margins(left=0.3 + 0.075 * max(map(len, labels)), bottom=0.6)
    (axes,) = drawing.panels(figure, title, (1, 1), height=0.5 + 0.24 * len(ratios), margins=margins).flat
    rows = np.arange(len(ratios))
    middle, low, high = (
        np.array([float(ratio[name]) for ratio in ratios]) for name in ("ratio", "ratio_low", "ratio_high")
    )
    axes.axvline(1, color="0.4", linewidth=1)
    axes.hlines(rows, low, high, color=drawing.COLOURS[0], linewidth=2)
    axes.plot(middle, rows, "o", color=drawing.COLOURS[0])
    axes.set(xscale="log", xlabel="times as fast", ylim=(len(ratios) - 0.4, -0.6))
    axes.set_yticks(rows, labels)
    is_narrow = max(high.max(), 1) < 10 * min(low.min(), 1)
    axes.xaxis.set_major_locator(MaxNLocator(8) if is_narrow else LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())
