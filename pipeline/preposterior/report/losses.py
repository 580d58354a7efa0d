"""The section of an `inspection`, `random-inspection` or `critical-level` stage."""

import numpy as np
from xarray import Dataset

from preposterior.report.loss_charts import charts
from preposterior.report.section import Section
from preposterior.report.selection import rate_name, short, slices, sweep_dimensions, text
from preposterior.report.tables import Quantity, Table

_MOST_FINDINGS = 4


def section(results: Dataset) -> Section:
    axis = {"inspection": "time", "critical-level": "level"}.get(results.attrs["analysis"], "")
    return Section(_findings(results, axis), charts(results, axis), _tables(results, axis))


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


def _findings(results: Dataset, axis: str) -> list[str]:
    """For each component, the rate and the inspection that its state says the most about."""
    if not {"state", "monitored"} <= set(results["observation"].values):
        return []
    findings = []
    for label, part in slices(
        results, [*(name for name in sweep_dimensions(results) if name != axis), "component"], _MOST_FINDINGS
    ):
        share = (part["value"] / part["prior_loss"]).compute()
        found = share.sel(observation="state")
        best = share.isel(dict(zip(found.dims, np.unravel_index(np.nanargmax(found.values), found.shape), strict=True)))
        state, monitored = (max(float(best.sel(observation=each)), 0) for each in ("state", "monitored"))
        when = f"at {axis} {short(best[axis])}" if axis else "at the random time"
        choice = f", more than for any other rate{f' or {axis}' if axis in part.dims else ''}" if found.size > 1 else ""
        findings.append(
            f"{label}: an inspection {when} removes {state:.1%} of the variance of {rate_name(best['transition'])}"
            f"{choice if state else ''}. Monitoring until then removes {monitored:.1%}."
        )
        if "all-states-and-time" in best["observation"].values:
            timed = float(best.sel(observation="all-states-and-time"))
            findings[-1] += f" With no sensor, recording the time and all the states removes {timed:.1%}."
    return findings
