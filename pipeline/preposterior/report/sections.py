"""Which section each analysis gets."""

from collections.abc import Callable
from dataclasses import replace

from xarray import Dataset

from preposterior.report import (
    autopsy,
    campaigns,
    deterioration,
    importance,
    imputation,
    losses,
    plans,
    policies,
    posteriors,
    sweeps,
    validation,
)
from preposterior.report.section import Section
from preposterior.report.selection import sweep_dimensions

_SECTIONS: dict[str, Callable[[Dataset], Section]] = {
    "posterior": posteriors.section,
    "inspection": losses.section,
    "random-inspection": losses.section,
    "critical-level": losses.section,
    "plan": plans.section,
    "campaign": campaigns.section,
    "importance": importance.section,
    "autopsy": autopsy.section,
    "impute": imputation.section,
    "deterioration": deterioration.section,
    "cross-validate": validation.cross_validation,
    "calibration": validation.calibration,
    "policy": policies.section,
}


def section(results: Dataset) -> Section:
    build = _SECTIONS.get(results.attrs.get("analysis", ""))
    own = build(results) if build else Section()
    if own.headline is None or all(results.sizes[name] == 1 for name in sweep_dimensions(results)):
        return own
    headline = own.headline()
    findings, charts = sweeps.finding(results, headline), [sweeps.chart(results, headline)] if headline.axis else []
    return replace(own, findings=[*findings, *own.findings], charts=[*charts, *own.charts])


def heading(name: str, results: Dataset) -> str:
    return f"{title} ({name})" if (title := results.attrs.get("title")) else name
