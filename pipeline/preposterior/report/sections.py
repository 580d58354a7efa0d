"""Which section each analysis gets."""

from collections.abc import Callable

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
    validation,
)
from preposterior.report.section import Section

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
    return build(results) if build else Section()


def heading(name: str, results: Dataset) -> str:
    return f"{title} ({name})" if (title := results.attrs.get("title")) else name
