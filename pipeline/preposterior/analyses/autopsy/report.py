"""The section of an `autopsy` stage: the fitted lifetimes of the components, and what stopped each system."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.arrays import Floats
from preposterior.errors import counted
from preposterior.report import effects
from preposterior.report.figures import drawing, draws
from preposterior.report.like import sharing_sentences, without_repeats
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import is_numeric_axis, select_cells
from preposterior.report.tables.money import amount
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import (
    full_text,
    in_brackets,
    join_names,
    label_texts,
    prefix_place,
    short_text,
    time_axis_label,
    time_with_unit,
    truncate,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CELLS = 3
_MOST_LIVES_IN_WORDS = 4
_METHOD = "It follows Gåsemyr and Natvig, “Bayesian estimation of component lifetimes based on autopsy data”."
# The prior's density is drawn up to this many standard deviations above its mean.
_PRIOR_REACH = 3.5
_PRIOR_POINTS = 80


def section(results: Dataset) -> Section:
    """Report some cells of the sweep in words and figures, and all of them in the tables."""
    findings = []
    charts = []
    for place, padded in select_cells(results, _MOST_CELLS):
        cell = draws.drop_padding(padded)
        kinds = without_repeats(cell)
        own_findings = [_lifetime_finding(kinds), _cause_finding(cell), *effects.effect_findings(cell)]
        findings += [prefix_place(place, finding) for finding in own_findings]
        charts += effects.effect_charts(cell, place) + _charts(kinds, place)
    findings += sharing_sentences(results)
    return Section(findings, charts, _tables(results), method=_METHOD, headline=partial(_headline, results))


def _headline(results: Dataset) -> Headline:
    return Headline("the mean rate", "rate", results["rate_mean"], results.get("rate_mean_se"))


def _median_lives(results: Dataset) -> Dataset:
    """Return the posterior median of each component's median life (log 2)^(1/k) / λ, and its 5% and 95% points."""
    lives = (np.log(2) ** (1 / results.get("shape", 1)) / results["rate"]).compute()
    quantiles = {"median life": 0.5, "5%": 0.05, "95%": 0.95}
    by_name = {
        name: lives.quantile(level, ["chain", "draw"]).drop_vars("quantile") for name, level in quantiles.items()
    }
    return Dataset(by_name, attrs=results.attrs)


def _lifetime_finding(cell: Dataset) -> str:
    """Give the median lives of the components, from the shortest, and that of a new system."""
    lives = _median_lives(cell).sortby("median life")
    phrases: list[str] = []
    for position in range(min(lives.sizes["component"], _MOST_LIVES_IN_WORDS)):
        life = lives.isel(component=position)
        median, low, high = (float(f"{float(life[name]):.3g}") for name in life.data_vars)
        interval = f"{'' if phrases else '90% interval '}{short_text(low)} to {short_text(high)}"
        phrases.append(f"{time_with_unit(cell, median)} for {full_text(life['component'])} ({interval})")
    if lives.sizes["component"] == 1:
        return f"The median life is {phrases[0]}."
    subject = "median lives" if len(phrases) == lives.sizes["component"] else "shortest median lives"
    sentence = f"The {subject} are {join_names(phrases)}."
    median_life = _median_life(cell)
    if median_life is not None:
        sentence += f" That of a new system is {time_with_unit(cell, float(f'{median_life:.3g}'))}."
    return sentence


def _cause_finding(cell: Dataset) -> str:
    """Count the failures, and name the commonest cause."""
    # The probabilities of the causes of one failure add up to 1, so their grand total counts the failures.
    # In a sweep, a cell whose table has no counts has NaN for them.
    systems = cell["record_count"].fillna(1) if "record_count" in cell else 1
    failures_caused = (systems * cell["cause_probability"]).sum("record")
    failure_count = round(float(failures_caused.sum()))
    sentence = f"The table has {counted(failure_count, 'failure')}."
    if cell.sizes["component"] == 1 or failure_count == 0:
        return sentence
    commonest = full_text(failures_caused["component"][int(np.argmax(failures_caused.values))])
    share = float(failures_caused.max()) / failure_count
    if failure_count == 1:
        return f"{sentence} Its likeliest cause is {commonest}, with probability {share:.0%}."
    return f"{sentence} The commonest cause is {commonest}, which stopped about {share:.0%} of those systems."


def _median_life(cell: Dataset) -> float | None:
    """Interpolate the time at which the predicted survival is 1/2. Return None if the stored times do not span it."""
    if not is_numeric_axis(cell, "time"):
        return None
    # Interpolation needs the survival to rise, so the times must fall.
    survival = cell["survival"].dropna("time").sortby("time", ascending=False)
    if survival[0] < 0.5 < survival[-1]:
        return float(np.interp(0.5, survival, survival["time"]))
    return None


def _three_digits(value: str | float, error: float) -> str:
    return amount(float(value), 3)


def _tables(results: Dataset) -> list[ReportTable]:
    tables = [draws.summary_table(results, "rate", "The failure rate of each component")]
    if "shape_sd" in results:
        tables.append(draws.summary_table(results, "shape", "The Weibull shape k of each component"))
    lives = _median_lives(results)
    columns = [Quantity(str(name), values, written=_three_digits) for name, values in lives.items()]
    tables.append(
        ReportTable("life", time_axis_label(results, "The median life of each component, from the draws"), columns)
    )
    correlation = Quantity.of(results, "correlation")
    probable_cause = Quantity.of(results, "probable_cause", "probable cause")
    probability = Quantity("probability", results["cause_probability"].max("component").round(3))
    cause_columns = [probable_cause, probability]
    if "record_count" in results:
        cause_columns.append(Quantity("systems", results["record_count"]))
    return [
        *tables,
        *effects.effect_tables(results),
        ReportTable("correlation", "Correlations of the rates", [correlation], across="other_component"),
        ReportTable("causes", "What stopped each system", cause_columns),
        draws.interval_table(results, "survival", "Predicted survival of a new system"),
    ]


def _charts(cell: Dataset, place: str) -> list[Chart]:
    where = in_brackets(place)
    caption = f"The posterior of each lifetime's parameters, beside the prior{where}."
    charts = [Chart(f"posterior-{place}", caption, partial(draws.draw_marginals, _marginals(cell), "value", place))]
    if "joint_density" in cell and cell["joint_density"].notnull().all():
        caption = f"The joint density of the two rates, before and after the records{where}. Note the two scales."
        charts.append(Chart(f"joint-{place}", caption, partial(_draw_joint_density, cell, place)))
    if is_numeric_axis(cell, "time"):
        caption = f"The predicted survival of a new system, in a 90% interval{where}."
        charts.append(Chart(f"survival-{place}", caption, partial(_draw_survival, cell, place)))
    return charts


def _marginals(cell: Dataset) -> list[draws.Marginal]:
    """Gather the draws of each component's rate, and of its Weibull shape unless that is fixed."""
    marginals = []
    for name in cell["component"].values:
        component = cell.sel(component=name)
        marginals.append(draws.Marginal(f"rate of {name}", component["rate"].values, draws.GammaPrior.of(component)))
        if "shape_sd" in component and component["shape_sd"] > 0:
            marginals.append(draws.Marginal(f"shape of {name}", component["shape"].values))
    return marginals


def _draw_joint_density(cell: Dataset, title: str, figure: "Figure") -> None:
    """Draw the prior and the posterior density of the rates of two components, side by side."""
    margins = drawing.Margins(left=0.7, right=0.5, bottom=0.55, column_gap=1.2)
    prior_axes, posterior_axes = drawing.panels(figure, title, (1, 2), height=2.0, margins=margins).flat

    priors = [draws.GammaPrior.of(cell.isel(component=position)) for position in (0, 1)]
    highest_rates = [(prior.shape + _PRIOR_REACH * np.sqrt(prior.shape)) / prior.rate for prior in priors]
    prior_rates = np.outer(highest_rates, np.linspace(0.005, 1, _PRIOR_POINTS))
    # The two rates are independent before the records.
    prior_density = np.outer(priors[0].density(prior_rates[0]), priors[1].density(prior_rates[1]))
    posterior_rates = cell["rate_grid"].transpose("component", "point").values

    x_label, y_label = (f"rate of {truncate(name, 22)}" for name in label_texts(cell, "component"))
    _draw_contours(figure, prior_axes, prior_rates, prior_density)
    prior_axes.set(title="prior", xlabel=x_label, ylabel=y_label)
    _draw_contours(figure, posterior_axes, posterior_rates, cell["joint_density"].values)
    posterior_axes.set(title="posterior", xlabel=x_label, ylabel=y_label)


def _draw_contours(figure: "Figure", axes: "Axes", rates: Floats, density: Floats) -> None:
    """Draw a density of the shape (first rate, second rate). `rates` has the shape (component, point)."""
    contours = axes.contourf(rates[0], rates[1], density.T, 12, cmap=drawing.SURFACE_COLOURS)
    figure.colorbar(contours, ax=axes, label="density")


def _draw_survival(cell: Dataset, title: str, figure: "Figure") -> None:
    margins = drawing.Margins(top=0.4, bottom=0.55)
    axes = drawing.panels(figure, title, (1, 1), height=2.2, margins=margins)[0, 0]
    draws.draw_band(axes, cell, "survival", along="time")
    axes.set(xlabel=time_axis_label(cell, "time"), ylabel="P(the system still works)", ylim=(0, 1.02))


SECTIONS = {"autopsy": section}
