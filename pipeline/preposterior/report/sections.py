"""Finds the section of a stage: its family's if the analysis is built in, and otherwise the default one."""

from dataclasses import replace

from xarray import Dataset

from preposterior.caveats import stored_caveats
from preposterior.engine.store.unfinished import is_unfinished
from preposterior.report.default.section import default_section
from preposterior.report.figures import scenarios, sweeps
from preposterior.report.section import Section
from preposterior.report.selection import sweep_dimensions
from preposterior.report.state_names import StateNames
from preposterior.report.unfinished import unfinished_section
from preposterior.stage.registry import FAMILY_OF, family_module


def is_built_in(results: Dataset) -> bool:
    """Tell whether a built-in analysis made these results.

    Only the store of a user's own stage has a `description`. That still marks it if a later version builds in an
    analysis of the same name.
    """
    return results.attrs.get("analysis") in FAMILY_OF and "description" not in results.attrs


def section(results: Dataset) -> Section:
    """Return the sentences, figures and tables of a stage."""
    section_of = _family_section if is_built_in(results) else default_section
    if is_unfinished(results):
        content = unfinished_section(results, section_of, takes_gaps=not is_built_in(results))
    else:
        content = section_of(results)
    return replace(content, tables=[*content.tables, *scenarios.tables(results)])


def _family_section(results: Dataset) -> Section:
    analysis = results.attrs["analysis"]
    content: Section = family_module(analysis, "report").SECTIONS[analysis](results)
    names = state_names(results)
    tables = [replace(table, state_names=names, recommended=content.recommended) for table in content.tables]
    return _with_sweep_summary(replace(content, tables=tables), results)


def heading(name: str, results: Dataset) -> str:
    """Return a stage's heading, which is its name after its title if it has one."""
    title = results.attrs.get("title")
    return f"{title} ({name})" if title else name


def state_names(results: Dataset) -> StateNames:
    """Return the names for a stage's moves. A user's own stage gets none, since its labels may mean anything."""
    return StateNames.of(results) if is_built_in(results) else StateNames()


def warnings(results: Dataset) -> list[str]:
    """Return a stage's warnings, with the states and the moves in them named."""
    names = state_names(results)
    return [caveat.worded(names.reworded) for caveat in stored_caveats(results.attrs)]


def _with_sweep_summary(content: Section, results: Dataset) -> Section:
    """Give a sweep of several cells the range of its main result, after any advice, and a figure of that."""
    has_several_cells = any(results.sizes[parameter] > 1 for parameter in sweep_dimensions(results))
    if content.headline is None or not has_several_cells:
        return content
    headline = content.headline()
    findings = sweeps.finding(results, headline)
    if scenarios.many_scenarios(results):
        charts = scenarios.charts(results, "sweep", headline.value, headline.axis or headline.description)
        position = len(content.advice)
    else:
        charts = sweeps.charts(results, headline) if headline.axis else []
        position = 1 if content.advice else 0
    findings = [*content.findings[:position], *findings, *content.findings[position:]]
    return replace(content, findings=findings, charts=[*charts, *content.charts])
