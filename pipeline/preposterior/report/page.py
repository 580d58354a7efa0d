"""Writes `tables/`, `figures/` and `report.html`. A stage that has not changed keeps its files."""

import base64
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from xarray import Dataset

from preposterior.engine.folder import Folder
from preposterior.report import drawing
from preposterior.report.index import PAGE_FILE, IndexEntry, ReportIndex
from preposterior.report.notation import LONG_CELL, notation_of
from preposterior.report.section import Chart
from preposterior.report.sections import section
from preposterior.report.summary import RenderedTable, StageSummary
from preposterior.report.tables import MOST_CSV_ROWS, Table
from preposterior.report.terminal import summarise_stage

# The page shows a table whole if it has at most _MOST_ROWS rows, and otherwise about _SAMPLE_ROWS of them.
_MOST_ROWS = 100
_SAMPLE_ROWS = 30
_MOST_COLUMNS = 8
_LONGEST_CHART_NAME = 100


class _PageFigure(NamedTuple):
    """A picture, which the page embeds so that it needs no other file."""

    file: str
    caption: str
    png_base64: str


class _PageTable(NamedTuple):
    """A table on the page. `complete_file` has all its rows: the CSV `file`, or the store if they are too many."""

    file: str
    complete_file: str
    rendered: RenderedTable
    column_classes: list[str]


@dataclass(frozen=True)
class _PageStage:
    """All that `page.html` shows of one stage."""

    summary: StageSummary
    figures: list[_PageFigure]
    tables: list[_PageTable]
    advice: Sequence[str]
    decides: bool
    # How each of its tables of records was read.
    records: Sequence[str]
    method: str

    @property
    def notation(self) -> str:
        return notation_of(table.rendered for table in self.tables)

    @property
    def index_entry(self) -> IndexEntry:
        figure_files = [figure.file for figure in self.figures]
        table_files = list(dict.fromkeys(table.file for table in self.tables))
        return IndexEntry(figure_files + table_files, self.summary)


class _StudyVersion(NamedTuple):
    """One version of the study as indented JSON, and the stages that were stored from it."""

    stages: list[str]
    text: str


def write_report(results: Mapping[str, Dataset], out: Folder, *, force: bool = False) -> dict[str, StageSummary]:
    """Bring the report of these stages up to date, and return each stage's summary for the terminal.

    With `force`, every file is made again.
    """
    store_keys = {name: dataset.attrs["key"] for name, dataset in results.items()}
    index = ReportIndex(out, store_keys, force=force)
    if index.current:
        return index.summaries

    index.invalidate_stale_entries()
    stages = {
        name: _write_stage(name, dataset, out, reuse=name in index.up_to_date) for name, dataset in results.items()
    }
    page = _render_page(list(stages.values()), results)
    out.write(PAGE_FILE, page.encode(errors="replace"))
    index.commit({name: stage.index_entry for name, stage in stages.items()})
    return {name: stage.summary for name, stage in stages.items()}


def _write_stage(name: str, results: Dataset, out: Folder, *, reuse: bool) -> _PageStage:
    """Write a stage's figures and tables, unless `reuse` says that the files are up to date."""
    content = section(results)
    figures: list[_PageFigure] = []
    for chart in content.charts:
        file = _figure_file(name, chart, [figure.file for figure in figures])
        figures.append(_write_figure(chart, file, out, reuse=reuse))
    tables = []
    for table in content.tables:
        tables += _write_table(name, table, out, reuse=reuse)
    summary = summarise_stage(name, results, content)
    records = results.attrs.get("records", "").splitlines()
    return _PageStage(summary, figures, tables, content.advice, content.decides, records, content.method)


def _figure_file(stage: str, chart: Chart, taken: Sequence[str]) -> str:
    """Choose a safe path for a chart, which differs from those `taken` even on a file system that ignores case."""
    safe_name = re.sub(r"[^\w.]+", "-", chart.name, flags=re.ASCII).strip("-")
    stem = f"figures/{stage}-{safe_name[:_LONGEST_CHART_NAME]}"
    if f"{stem}.png".casefold() in {file.casefold() for file in taken}:
        return f"{stem}-{len(taken)}.png"
    return f"{stem}.png"


def _write_figure(chart: Chart, file: str, out: Folder, *, reuse: bool) -> _PageFigure:
    png = out.read(file) if reuse else None
    if png is None:
        png = drawing.render_png(chart.draw)
        out.write(file, png)
    return _PageFigure(file, chart.caption, base64.b64encode(png).decode())


def _write_table(stage: str, table: Table, out: Folder, *, reuse: bool) -> list[_PageTable]:
    """Write a table's one CSV file, and return the blocks in which the page shows it."""
    file = f"tables/{stage}-{table.name}.csv"
    if not reuse:
        out.write(file, table.csv())
    complete_file = file if table.csv_row_count <= MOST_CSV_ROWS else f"{stage}.zarr"
    blocks = []
    for rendered in table.render(_MOST_ROWS, _SAMPLE_ROWS, _MOST_COLUMNS):
        column_classes = [_column_class(rendered, column) for column in range(len(rendered.header))]
        blocks.append(_PageTable(file, complete_file, rendered, column_classes))
    return blocks


def _column_class(table: RenderedTable, column: int) -> str:
    """Choose a column's CSS class. Long text wraps, labels stand on the left, and numbers need no class."""
    if any(len(row[column]) > LONG_CELL for row in table.rows):
        return "long"
    if column < table.label_columns:
        return "label"
    return ""


def _study_versions(results: Mapping[str, Dataset]) -> list[_StudyVersion]:
    """Group the stages by the study that they were stored from. A run of only some stages can leave several."""
    stages_by_study: dict[str, list[str]] = {}
    for name, dataset in results.items():
        study = dataset.attrs.get("study", "{}")
        stages_by_study.setdefault(study, []).append(name)
    return [
        _StudyVersion(stages, json.dumps(json.loads(study), indent=1, ensure_ascii=False))
        for study, stages in stages_by_study.items()
    ]


def _render_page(stages: Sequence[_PageStage], results: Mapping[str, Dataset]) -> str:
    """Fill the template `page.html`, which escapes all text."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    attributes = next(iter(results.values())).attrs if results else {}
    has_decision = any(stage.decides for stage in stages)
    has_advice = any(stage.advice for stage in stages)
    return template.render(
        title=attributes.get("study_title", "Results"),
        versions=attributes.get("versions", ""),
        stages=stages,
        has_recommendation=has_decision and has_advice,
        studies=_study_versions(results),
    )
