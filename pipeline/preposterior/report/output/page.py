"""Writes `tables/`, `figures/` and `report.html`. A stage that has not changed keeps its files."""

import base64
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import NamedTuple

from xarray import Dataset

from preposterior.engine.files.disk import MOST_STEM_BYTES, shortened
from preposterior.engine.files.folder import Folder
from preposterior.engine.files.like_names import folded
from preposterior.report.figures import drawing, fonts
from preposterior.report.output.index import IndexEntry, ReportIndex
from preposterior.report.output.terminal import summarise_stage, where_to_find
from preposterior.report.section import Chart
from preposterior.report.sections import section
from preposterior.report.tables.notation import LONG_CELL, notation_of
from preposterior.report.tables.summary import RenderedTable, StageSummary
from preposterior.report.tables.table import ReportTable

# The page shows a table whole if it has at most _MOST_ROWS rows, and otherwise about _SAMPLE_ROWS of them.
_MOST_ROWS = 100
_SAMPLE_ROWS = 30
_MOST_COLUMNS = 8
# The first page has up to so many warnings of each stage.
_MOST_WARNINGS = 3
_LONGEST_CHART_NAME = 100


class _PageFigure(NamedTuple):
    """A picture, which the page embeds so that it needs no other file."""

    caption: str
    png_base64: str


class _PageTable(NamedTuple):
    """A table on the page. `whereabouts` says where to find all its rows."""

    whereabouts: str
    rendered: RenderedTable
    column_classes: list[str]


@dataclass(frozen=True)
class _PageStage:
    """All that `page.html` shows of one stage."""

    summary: StageSummary
    files: dict[str, bytes]
    figures: list[_PageFigure]
    tables: list[_PageTable]
    advice: Sequence[str]
    facts: Sequence[tuple[str, str]]
    decides: bool
    # How each of its tables of records was read.
    records: Sequence[str]
    method: str

    @property
    def notation(self) -> str:
        return notation_of(table.rendered for table in self.tables)


class _StudyVersion(NamedTuple):
    """One version of the study as indented JSON, and the stages that were stored from it."""

    stages: list[str]
    text: str


def write_report(
    results: Mapping[str, Dataset],
    out: Folder,
    stale: Sequence[str] = (),
    *,
    force: bool = False,
    vector_format: str | None = None,
) -> dict[str, StageSummary]:
    """Bring the report of these stages up to date, and return each stage's summary for the terminal.

    The page names the `stale` stages, which it leaves out. With `force`, every file is made again. Each figure is
    also written in any `vector_format`, with its caption beside it. Those files last until their stage changes.
    """
    store_keys = {name: dataset.attrs["key"] for name, dataset in results.items()}
    index = ReportIndex(out, store_keys, stale, force=force)
    if index.is_current:
        return index.summaries

    names = _FileNames()
    stages = {}
    for name, dataset in results.items():
        earlier_files = index.up_to_date[name].files if name in index.up_to_date else {}
        stages[name] = _page_stage(name, dataset, names, earlier_files, vector_format)
    page = _render_page(list(stages.values()), results, stale).encode(errors="replace")
    index.commit({name: IndexEntry(stage.files, stage.summary) for name, stage in stages.items()}, page)
    return {name: stage.summary for name, stage in stages.items()}


class _FileNames:
    """Gives out the paths of a report's files. No two are the same, even on a disk that ignores case."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, folder: str, stage: str, name: str, suffix: str) -> str:
        """Return `<stage>-<name>`, with more hyphens between them if another file has that path."""
        paths = (f"{folder}/{shortened(stage + '-' * hyphens + name, MOST_STEM_BYTES)}{suffix}" for hyphens in count(1))
        path = next(path for path in paths if folded(path) not in self._taken)
        self._taken.add(folded(path))
        return path


def _page_stage(
    name: str, results: Dataset, names: _FileNames, earlier_files: Mapping[str, bytes], vector_format: str | None
) -> _PageStage:
    """Make a stage's part of the page and its files. The `earlier_files` are up to date, if they keep their paths."""
    content = section(results)
    safe_names = [re.sub(r"[^\w.]+", "-", chart.name, flags=re.ASCII).strip("-") for chart in content.charts]
    figure_files = [names.new("figures", name, safe[:_LONGEST_CHART_NAME], ".png") for safe in safe_names]
    written_tables = [table for table in content.tables if table.fits_spreadsheet]
    table_files = [names.new("tables", name, table.name, ".csv") for table in written_tables]
    files = dict(earlier_files)
    lacking = ""
    if [file for file in files if file.endswith((".png", ".csv"))] != figure_files + table_files:
        pictures = [drawing.render(chart.draw) for chart in content.charts]
        lacking = "".join(sorted({character for picture in pictures for character in picture.lacking}))
        contents = [picture.content for picture in pictures] + [table.csv() for table in written_tables]
        files = dict(zip(figure_files + table_files, contents, strict=True))
        if vector_format:
            for chart, file in zip(content.charts, figure_files, strict=True):
                files |= _for_a_paper(chart, file.removesuffix(".png"), vector_format)

    file_of = {table.name: "" for table in content.tables}
    file_of |= {table.name: file for table, file in zip(written_tables, table_files, strict=True)}
    summary = summarise_stage(name, results, content)._replace(table_files=file_of)
    if lacking:
        summary = summary._replace(warnings=[*summary.warnings, fonts.advice(lacking)])
    figures = [
        _PageFigure(chart.caption, base64.b64encode(files[file]).decode())
        for chart, file in zip(content.charts, figure_files, strict=True)
    ]
    tables = [block for table in content.tables for block in _table_blocks(table, summary)]
    records = results.attrs.get("records", "").splitlines()
    return _PageStage(
        summary, files, figures, tables, content.advice, content.facts, content.decides, records, content.method
    )


def _for_a_paper(chart: Chart, stem: str, vector_format: str) -> dict[str, bytes]:
    picture = drawing.render(chart.draw, vector_format)
    caption = chart.caption if picture.title.rstrip("…") in chart.caption else f"{picture.title}. {chart.caption}"
    return {f"{stem}.{vector_format}": picture.content, f"{stem}.txt": f"{caption.strip()}\n".encode(errors="replace")}


def _table_blocks(table: ReportTable, summary: StageSummary) -> list[_PageTable]:
    """Return the blocks in which the page shows a table."""
    blocks = []
    for rendered in table.render(_MOST_ROWS, _SAMPLE_ROWS, _MOST_COLUMNS):
        column_classes = [_column_class(rendered, column) for column in range(len(rendered.header))]
        blocks.append(_PageTable(where_to_find(table.name, summary, "."), rendered, column_classes))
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


def _render_page(stages: Sequence[_PageStage], results: Mapping[str, Dataset], stale: Sequence[str]) -> str:
    """Fill the template `page.html`, which escapes all text."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    attributes = next(iter(results.values())).attrs if results else {}
    has_decision = any(stage.decides for stage in stages)
    has_advice = any(stage.advice for stage in stages)
    advice_warnings = [text for stage in stages if stage.advice for text in stage.summary.warnings[:_MOST_WARNINGS]]
    return template.render(
        title=attributes.get("study_title", "Results"),
        versions=attributes.get("versions", f"preposterior {version('preposterior')}"),
        stages=stages,
        stale=stale,
        advice_warnings=list(dict.fromkeys(advice_warnings)),
        most_warnings=_MOST_WARNINGS,
        has_recommendation=has_decision and has_advice,
        studies=_study_versions(results),
    )
