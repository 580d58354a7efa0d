"""The section of an `inspection`, `random-inspection` or `critical-level` stage."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from xarray import DataArray, Dataset

from preposterior.analyses.inspection.report.loss_charts import charts
from preposterior.report.section import Headline, Section
from preposterior.report.selection import about, declared, rate_name, short, slices, sweep_dimensions, text, timed
from preposterior.report.tables import Quantity, Table

_MOST_FINDINGS = 6
_BESIDE = {
    "all-states-and-time": "with the time and all the states it removes {:.1%}",
    "monitored": "a sensor would remove {:.1%} by then",
}


def section(results: Dataset) -> Section:
    axis = {"inspection": "time", "critical-level": "level"}.get(results.attrs["analysis"], "")
    findings, favoured = _findings(results, axis)
    advice = [each for each in findings if axis == "time" and each.startswith("Inspect ")]
    tables = [replace(each, favoured=favoured) for each in _tables(results, axis)]
    return Section(findings, charts(results, axis), tables, advice, headline=partial(_headline, results, axis))


def _tables(results: Dataset, axis: str) -> list[Table]:
    def by_rate(name: str, title: str, *quantities: Quantity) -> Table:
        return Table(name, title, quantities, "transition", rate_name)

    observations = [text(each) for each in results["observation"].values]
    losses = [Quantity.of(results, "loss", each, observation=each) for each in observations]
    if {"state", "monitored"} <= set(observations):
        losses.append(Quantity.of(results, "monitoring_gain", "state − monitored"))
    priors = [
        Quantity.of(results, f"prior_{end}", name)
        for end, name in (("shape", "shape"), ("rate", "rate"), ("loss", "variance"))
    ]
    probability = Quantity.of(results, "probability")
    tables = [
        by_rate("loss", "Loss: the expected posterior variance of each rate", *losses),
        by_rate("value", "Value: the variance that the observation removes", Quantity.of(results, "value")),
        Table("probability", "Probability of finding each state", [probability], "state", lambda x: f"state {text(x)}"),
    ]
    if "variance" in results:
        tables.append(
            by_rate("variance", "Posterior variance, given the state found", Quantity.of(results, "variance"))
        )
    # Monitoring only ever gains by waiting.
    looks = [each for each in observations if each != "monitored"]
    if looks and axis in results.dims and axis not in sweep_dimensions(results):
        best = Quantity.of(results, f"best_{axis}", observation=looks)
        tables.append(by_rate(f"best-{axis}", f"The {axis} with the least loss", best))
    if "time_mean" in results:
        moments = [Quantity.of(results, f"time_{name}", name) for name in ("mean", "variance")]
        tables.append(Table("time", "The time of the inspection", moments))
    return [*tables, by_rate("prior", "Gamma priors", *priors)]


def _shares(results: Dataset) -> DataArray:
    """Of the variance that is removed, on average over a component's rates."""
    return (results["value"] / results["prior_loss"]).mean("transition")


def _headline(results: Dataset, axis: str) -> Headline:
    share = _shares(results).isel(observation=0)
    best = share.max(axis) if axis in share.dims and axis not in sweep_dimensions(results) else share
    return Headline("the share of the variance that can be removed", "", best.clip(0), form=".1%")


def _findings(results: Dataset, axis: str) -> tuple[list[str], dict[str, list[int]]]:
    """For each component, the inspection whose state removes the most. Also the positions of those inspections."""
    findings, places = [], list[int]()
    others = [*(name for name in sweep_dimensions(results) if name != axis), "component"]
    for label, part in slices(results[["value", "prior_loss"]], others, 3 if others[1:] else _MOST_FINDINGS):
        share = _shares(part).compute().dropna("observation", how="all")
        if not share.size:
            continue
        main = "state" if "state" in share["observation"] else text(share["observation"][0])
        first, name = share.sel(observation=main, drop=True), text(part["component"])
        place = {axis: int(np.nanargmax(first.values))} if first.ndim else {}
        places += place.values()
        grid = first.dropna(axis)[axis].values if first.ndim else np.zeros(1)
        sentence = _sentence(results, name, share.isel(place), main, axis, grid)
        findings.append(about(label.removesuffix(name).removesuffix(", "), sentence))
    return findings, {**declared(results), axis: places}


def _sentence(results: Dataset, name: str, best: DataArray, main: str, axis: str, grid: NDArray[np.float64]) -> str:
    removed = {text(each["observation"]): max(float(each), 0) for each in best}
    if axis == "time" and len(grid) > 1 and removed[main] < 0.0005:
        return f"At none of these times does {name} show anything. Are the times and its prior in the same unit?"
    when = "at the random time"
    if axis:
        when = (
            f"when the system falls to level {short(best[axis])}"
            if axis == "level"
            else f"at {_time(results, best[axis])}"
        )
    opening = f"Inspect {name} {when}: that" if len(grid) > 1 else f"Inspecting {name} {when}"
    if main == "monitored":
        opening = f"A sensor on {name}, read {when},"
    parts = [f"{opening} removes {removed[main]:.1%} of the variance of its rates"]
    parts += [words.format(removed[each]) for each, words in _BESIDE.items() if each in removed and each != main]
    edge = ""
    if axis == "time" and len(grid) > 2 and main != "monitored" and best[axis] in (grid[grid > 0].min(), grid.max()):
        side = "a later" if best[axis] == grid.max() else "an earlier"
        edge = f" That is the end of the grid, so {side} time may be better."
    return ", and ".join(parts) + "." + edge


def _time(results: Dataset, time: object) -> str:
    return timed(results, time) if "time_unit" in results.attrs else f"time {short(time)}"
