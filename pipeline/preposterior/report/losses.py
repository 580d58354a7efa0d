"""The section of an `inspection`, `random-inspection` or `critical-level` stage."""

from xarray import Dataset

from preposterior.report.loss_charts import charts
from preposterior.report.section import Section
from preposterior.report.selection import about, rate_name, short, slices, sweep_dimensions, text, timed
from preposterior.report.tables import Quantity, Table

_MOST_FINDINGS = 4
_BESIDE = {"all-states-and-time": "with the time and all the states it removes", "monitored": "a sensor would remove"}


def section(results: Dataset) -> Section:
    axis = {"inspection": "time", "critical-level": "level"}.get(results.attrs["analysis"], "")
    findings = _findings(results, axis)
    advice = [each for each in findings if axis == "time" and each.startswith("Inspect ")]
    return Section(findings, charts(results, axis), _tables(results, axis), advice)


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
    """For each component, the inspection whose state removes the most, on average over its rates."""
    observations = [text(each) for each in results["observation"].values]
    findings, others = [], [*(name for name in sweep_dimensions(results) if name != axis), "component"]
    for label, part in slices(results[["value", "prior_loss"]], others, _MOST_FINDINGS):
        share = (part["value"] / part["prior_loss"]).compute().mean("transition")
        if share.isnull().all():
            continue
        main = "state" if "state" in observations else observations[0]
        first = share.sel(observation=main, drop=True)
        best = share.isel(first.argmax(...)) if first.ndim else share
        removed = {each: f"{max(float(best.sel(observation=each)), 0):.1%}" for each in observations}
        name, chosen = text(part["component"]), first.ndim and first.size > 1
        when = "at the random time"
        if axis:
            when = (
                f"when the system falls to level {short(best[axis])}"
                if axis == "level"
                else f"at {_time(results, best[axis])}"
            )
        opening = f"Inspect {name} {when}: that" if chosen else f"Inspecting {name} {when}"
        parts = [f"{opening} removes {removed[main]} of the variance of its rates"]
        parts += [f"{words} {removed[each]}" for each, words in _BESIDE.items() if each in removed and each != main]
        findings.append(about(label.removesuffix(name).removesuffix(", "), ", and ".join(parts) + "."))
    return findings


def _time(results: Dataset, time: object) -> str:
    return timed(results, time) if "time_unit" in results.attrs else f"time {short(time)}"
