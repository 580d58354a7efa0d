"""Which section each analysis gets."""

from dataclasses import replace

from xarray import Dataset

from preposterior.report import sweeps
from preposterior.report.section import Section
from preposterior.report.selection import sweep_dimensions
from preposterior.stage.registry import FAMILY_OF, family_module


def section(results: Dataset) -> Section:
    analysis = results.attrs.get("analysis", "")
    own: Section = family_module(analysis, "report").SECTIONS[analysis](results) if analysis in FAMILY_OF else Section()
    if own.headline is None or all(results.sizes[name] == 1 for name in sweep_dimensions(results)):
        return own
    headline = own.headline()
    findings, charts = sweeps.finding(results, headline), [sweeps.chart(results, headline)] if headline.axis else []
    return replace(own, findings=[*findings, *own.findings], charts=[*charts, *own.charts])


def heading(name: str, results: Dataset) -> str:
    return f"{title} ({name})" if (title := results.attrs.get("title")) else name
