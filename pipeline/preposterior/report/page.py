"""Writes `tables/`, `figures/` and `report.html`. A stage that has not changed keeps its files."""

import base64
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from xarray import Dataset

from preposterior.engine.folder import Folder
from preposterior.report import drawing
from preposterior.report.index import Entries, ReportIndex
from preposterior.report.notation import LONG_CELL, NOTATION
from preposterior.report.sections import section
from preposterior.report.tables import MOST_CSV_ROWS, Rendered
from preposterior.report.terminal import summary

_OWN_FILE = re.compile(r"tables/[^/\\]+\.csv|figures/[^/\\]+\.png")
_MOST_ROWS, _SAMPLE_ROWS = 100, 30


def write_report(results: Mapping[str, Dataset], out: Folder, *, force: bool = False) -> Entries:
    index = ReportIndex(out, {name: each.attrs["key"] for name, each in results.items()}, force=force)
    if index.current:
        return index.earlier
    # Until the new files are all there, the ledger vouches for none of those that change.
    index.write({name: made if name in index.kept else {**made, "key": ""} for name, made in index.earlier.items()})
    stages = [_stage(name, dataset, out, reuse=name in index.kept) for name, dataset in results.items()]
    out.write("report.html", _page(stages, results).encode(errors="replace"))
    current = {file for stage in stages for file in stage["files"]}
    for file in {file for made in index.earlier.values() for file in made["files"]} - current:
        if _OWN_FILE.fullmatch(file):
            out.remove(file)
    entries = {x["name"]: {"key": index.keys[x["name"]], "files": x["files"], "summary": x["summary"]} for x in stages}
    index.write(entries)
    return entries


def _stage(name: str, results: Dataset, out: Folder, *, reuse: bool) -> dict[str, Any]:
    content, files, charts, tables = section(results), list[str](), [], []
    for chart in content.charts:
        stem = f"figures/{name}-" + re.sub(r"[^\w.]+", "-", chart.name, flags=re.ASCII).strip("-")[:100]
        taken = {file.casefold() for file in files}
        files.append(f"{stem}-{len(files)}.png" if f"{stem}.png".casefold() in taken else f"{stem}.png")
        picture = out.read(files[-1]) if reuse else None
        if picture is None:
            picture = drawing.png(chart.draw)
            out.write(files[-1], picture)
        charts.append({"caption": chart.caption, "data": base64.b64encode(picture).decode()})
    for table in content.tables:
        files.append(f"tables/{name}-{table.name}.csv")
        if not reuse:
            out.write(files[-1], table.csv())
        rendered = table.render(_MOST_ROWS, _SAMPLE_ROWS)
        whole = files[-1] if table.length <= MOST_CSV_ROWS else f"{name}.zarr"
        tables.append({"title": table.title, "whole": whole, "classes": _classes(rendered), **rendered._asdict()})
    own = summary(name, results, content=content)
    return own | {"summary": own, "files": files, "charts": charts, "tables": tables, "content": content}


def _classes(table: Rendered) -> list[str]:
    """The style of each column: long text wraps, labels stand left, and numbers right."""
    return [
        "long" if any(len(row[i]) > LONG_CELL for row in table.rows) else "label" if i < table.labels else ""
        for i in range(len(table.header))
    ]


def _page(stages: list[dict[str, Any]], results: Mapping[str, Dataset]) -> str:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    studies: dict[str, list[str]] = {}
    for name, dataset in results.items():
        studies.setdefault(dataset.attrs.get("study", "{}"), []).append(name)
    first = next(iter(results.values())).attrs if results else {}
    return template.render(
        title=first.get("study_title", "Results"),
        versions=first.get("versions", ""),
        stages=stages,
        advising=[stage for stage in stages if stage["content"].advice]
        if any(stage["content"].decides for stage in stages)
        else [],
        studies=[
            (names, json.dumps(json.loads(text), indent=1, ensure_ascii=False)) for text, names in studies.items()
        ],
        notation=NOTATION,
    )
