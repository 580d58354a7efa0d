"""The section of an `autopsy` stage."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.errors import counted
from preposterior.report import drawing, draws
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import about, cells, is_axis, text
from preposterior.report.tables import Quantity, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 3


def section(results: Dataset) -> Section:
    findings, charts = [], []
    for label, whole in cells(results, _MOST_CELLS):
        part, place = draws.own_draws(whole), f" ({label})" if label else ""
        findings.append(about(label, _finding(part)))
        caption = f"The posterior of each lifetime's parameters, beside the prior{place}."
        charts.append(Chart(f"posterior-{label}", caption, partial(draws.marginals, _marginals(part), "value", label)))
        if "joint_density" in part and part["joint_density"].notnull().all():
            caption = f"The joint density of the two rates, before and after the records{place}. Note the two scales."
            charts.append(Chart(f"joint-{label}", caption, partial(_joint, part, label)))
        if is_axis(part, "time"):
            caption = f"The predicted survival of a new system, in a 90% interval{place}."
            charts.append(Chart(f"survival-{label}", caption, partial(_survival, part, label)))
    tables = [draws.summary(results, "rate", "The rate λ of each component")]
    if "shape_sd" in results:
        tables.append(draws.summary(results, "shape", "The Weibull shape k of each component"))
    causes = [Quantity.of(results, "probable_cause", "probable cause")]
    causes += [Quantity("probability", results["cause_probability"].max("component").round(3))]
    tables += [
        Table("correlation", "Correlations of the rates", [Quantity.of(results, "correlation")], "other_component"),
        Table("causes", "What stopped each system", causes),
        draws.with_interval(results, "survival", "Predicted survival of a new system"),
    ]
    return Section(findings, charts, tables, headline=partial(_headline, results))


def _finding(results: Dataset) -> str:
    worst = results.isel(results["rate_mean"].argmax(...))
    finding = f"{text(worst['component'])} has the highest failure rate, {draws.in_words(worst, 'rate')}."
    causes = results["cause_probability"].sum("record")
    if failures := round(float(causes.sum())):
        name = text(causes["component"][int(np.argmax(causes.values))])
        finding += f" The commonest cause is {name}, with about {causes.max():.3g} of {counted(failures, 'failure')}."
    if is_axis(results, "time"):
        curve = results["survival"].dropna("time").sortby("time", ascending=False)
        if curve[0] < 0.5 < curve[-1]:
            finding += f" A new system has an even chance of lasting until {np.interp(0.5, curve, curve['time']):.3g}."
    return finding


def _marginals(results: Dataset) -> list[draws.Marginal]:
    found = []
    for name in results["component"].values:
        own = results.sel(component=name)
        found.append(draws.Marginal(f"rate of {name}", own["rate"].values, draws.prior_of(own)))
        if "shape_sd" in own and own["shape_sd"] > 0:
            found.append(draws.Marginal(f"shape of {name}", own["shape"].values))
    return found


def _joint(results: Dataset, title: str, figure: "Figure") -> None:
    margins = drawing.Margins(left=0.7, right=0.4, bottom=0.55, between=(0, 1.1))
    grid = drawing.panels(figure, title, (1, 2), 2.8, margins)[0]
    priors = [draws.prior_of(results.isel(component=k)) for k in (0, 1)]
    wide = np.outer([(shape + 3.5 * np.sqrt(shape)) / rate for shape, rate in priors], np.linspace(0.005, 1, 80))
    before = np.outer(*(draws.gamma_density(*pair) for pair in zip(priors, wide, strict=True)))
    after = results["rate_grid"].transpose("component", "point").values, results["joint_density"].values
    for axes, name, (rates, density) in zip(grid, ("prior", "posterior"), ((wide, before), after), strict=True):
        figure.colorbar(
            axes.contourf(rates[0], rates[1], density.T, 12, cmap=drawing.SURFACE_COLOURS), ax=axes, label="density"
        )
        names = [f"rate of {drawing.clipped(text(each), 22)}" for each in results["component"].values]
        axes.set(title=name, xlabel=names[0], ylabel=names[1])


def _survival(results: Dataset, title: str, figure: "Figure") -> None:
    axes = drawing.panels(figure, title, (1, 1), 2.2, drawing.Margins(top=0.4, bottom=0.55))[0, 0]
    draws.band(axes, results, "survival", "time")
    axes.set(xlabel="time", ylabel="P(the system still works)", ylim=(0, 1.02))


def _headline(results: Dataset) -> Headline:
    return Headline("the mean rate", "rate", results["rate_mean"], results.get("rate_mean_se"))


SECTIONS = {"autopsy": section}
