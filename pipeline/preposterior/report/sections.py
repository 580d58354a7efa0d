"""Which section each analysis gets."""

from collections.abc import Callable

from xarray import Dataset

from preposterior.report import autopsy, importance, losses, plans, posteriors
from preposterior.report.section import Section

_SECTIONS: dict[str, Callable[[Dataset], Section]] = {
    "posterior": posteriors.section,
    "inspection": losses.section,
    "random-inspection": losses.section,
    "critical-level": losses.section,
    "plan": plans.section,
    "importance": importance.section,
    "autopsy": autopsy.section,
}


def section(results: Dataset) -> Section:
    build = _SECTIONS.get(results.attrs.get("analysis", ""))
    return build(results) if build else Section()


def heading(name: str, results: Dataset) -> str:
    return f"{title} ({name})" if (title := results.attrs.get("title")) else name
