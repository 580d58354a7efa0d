"""Summarises stages, and prints their findings, warnings and tables.

Printing needs only the summaries and no results, so this module imports nothing heavy until it is asked to summarise.
"""

import os
import re
import shlex
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

from rich.console import Console

from preposterior.errors import printable
from preposterior.report.output.text_table import table_lines
from preposterior.report.tables.notation import notation_of
from preposterior.report.tables.summary import RenderedTable, StageSummary

if TYPE_CHECKING:
    from xarray import Dataset

    from preposterior.report.section import Section
    from preposterior.report.tables.table import ReportTable

# A stage's summary shows a table whole if it has at most _MOST_ROWS rows, and otherwise about _SAMPLE_ROWS of them.
_MOST_ROWS = 48
_SAMPLE_ROWS = 12
_MOST_COLUMNS = 6
_MOST_BRIEF_FINDINGS = 2
# A table that the user has asked for gets more room.
_MOST_REQUESTED_ROWS = 2000
_MOST_REQUESTED_COLUMNS = 50

_PIPE_WIDTH = 240
_ASCII_SPELLINGS = str.maketrans("₀₁₂₃₄₅₆₇₈₉ⱼ─−÷“”", '0123456789j--/""')
# A λ is the symbol for a rate, unless it is a letter of a Greek word.
_RATE_SYMBOL = re.compile(r"(?<![\u0370-\u03ff])λ(?![\u0370-\u03ff])")


def summarise_stage(name: str, results: "Dataset", content: "Section | None" = None) -> StageSummary:
    """Summarise a whole stage. Pass its section as `content` if that has been made already."""
    from preposterior.report.sections import heading, is_built_in, section, warnings

    if content is None:
        content = section(results)
    tables = []
    for table in content.tables:
        tables += table.render(_MOST_ROWS, _SAMPLE_ROWS, _MOST_COLUMNS)
    # The first finding of a user's own stage is only its description.
    brief = list(content.advice[:_MOST_BRIEF_FINDINGS] or content.findings[: 1 if is_built_in(results) else 2])
    if len(content.advice) > _MOST_BRIEF_FINDINGS:
        brief[-1] += " The report has more advice."
    return StageSummary(
        name, heading(name, results), warnings(results), content.findings, tables, brief, content.decides
    )


def summarise_tables(name: str, results: "Dataset", tables: Sequence["ReportTable"]) -> StageSummary:
    """Summarise only the tables that the user has asked for, with the stage's warnings but not its findings."""
    from preposterior.report.sections import heading, warnings

    rendered = []
    for table in tables:
        rendered += table.render(_MOST_REQUESTED_ROWS, _MOST_REQUESTED_ROWS, _MOST_REQUESTED_COLUMNS)
    return StageSummary(name, heading(name, results), warnings(results), findings=[], tables=rendered)


def where_to_find(table: str, stage: StageSummary, folder: str) -> str:
    """Say where the whole of a table is: in its file, or else in what a command prints."""
    if stage.table_files.get(table):
        return f"All of it is in {stage.table_files[table]}."
    return (
        f"This prints all of it: {shlex.join(['preposterior', 'show', folder, stage.name, '--table', table, '--csv'])}"
    )


def large_table_notes(summaries: Iterable[StageSummary], folder: str) -> list[str]:
    """Say which tables have no CSV file, and how to get them."""
    return [
        f"The table {table} of {stage.name} is too large for a spreadsheet, and has no CSV file. "
        + where_to_find(table, stage, folder)
        for stage in summaries
        for table, file in stage.table_files.items()
        if not file
    ]


def print_stages(summaries: Iterable[StageSummary], folder: str) -> None:
    """Print the summaries of the stages in a folder, and then a key to the notation.

    Nothing is wrapped in a pipe, unless COLUMNS asks for it. With NO_COLOR, nothing is styled.
    """
    printer = _Printer(folder)
    tables: list[RenderedTable] = []
    for summary in summaries:
        printer.print_stage(summary)
        tables += summary.tables
    if notation := notation_of(tables):
        printer.print_text(notation, "dim")
        printer.console.line()


def print_briefly(summaries: Iterable[StageSummary], unchanged: Collection[str]) -> None:
    """Print each stage's main finding and its warnings. Of the `unchanged` stages, only decisions repeat it."""
    printer = _Printer()
    for summary in summaries:
        findings = summary.brief if summary.decides or summary.name not in unchanged else ()
        if findings or summary.warnings:
            printer.print_stage(summary._replace(findings=findings, tables=()))


class _Printer:
    """Prints to standard output, within its width and its encoding."""

    def __init__(self, folder: str = "") -> None:
        self._folder = folder
        self.console = Console(
            markup=False, highlight=False, emoji=False, color_system=None if os.environ.get("NO_COLOR") else "auto"
        )
        self._wraps = self.console.is_terminal or "COLUMNS" in os.environ
        self._has_unicode = self.console.encoding.startswith("utf")

    def print_stage(self, summary: StageSummary) -> None:
        self.print_text(f"── {summary.heading} ──", "bold")
        for finding in summary.findings:
            self.print_text(finding)
        for warning in summary.warnings:
            self.print_text(f"Warning: {warning}", "yellow")
        for table in summary.tables:
            self.console.line()
            self._print_table(summary, table)
        self.console.line()

    def print_text(self, text: str, style: str | None = None) -> None:
        self.console.print(self._spell(printable(text)), style=style, soft_wrap=not self._wraps)

    def _print_table(self, stage: StageSummary, table: RenderedTable) -> None:
        self.print_text(table.title, "bold")
        # Spelling changes the width of a cell, so it comes before the layout. It is repeated for the layout's rules.
        header = [self._spell(cell) for cell in table.header]
        rows = [[self._spell(cell) for cell in row] for row in table.rows]
        width = self.console.width if self._wraps else _PIPE_WIDTH
        lines = table_lines(header, rows, table.label_columns, width)
        self.console.out(self._spell("\n".join(lines)), highlight=False)
        if table.note:
            self.print_text(table.note + where_to_find(table.name, stage, self._folder), "dim")

    def _spell(self, text: str) -> str:
        """If the terminal has no Unicode, spell the report's symbols in ASCII and escape what else it lacks."""
        if self._has_unicode:
            return text
        spelled = _RATE_SYMBOL.sub("rate", text.translate(_ASCII_SPELLINGS))
        return spelled.encode(self.console.encoding, "backslashreplace").decode(self.console.encoding)
