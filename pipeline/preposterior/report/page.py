"""Writes `tables/`, `figures/` and `report.html`. A stage that has not changed keeps its files."""

import base64
import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from xarray import Dataset

from preposterior.engine.encoding import seal, unseal
from preposterior.engine.folder import Folder
from preposterior.report import drawing
from preposterior.report.sections import heading, section
from preposterior.report.tables import LONG_CELL, MOST_CSV_ROWS, NOTATION

# For each stage, the key of the store and the code that its files were made from, and their names.
_LEDGER = ".report"
_OWN_FILE = re.compile(r"tables/[^/\\]+\.csv|figures/[^/\\]+\.png")
_MOST_ROWS, _SAMPLE_ROWS = 100, 30


def write_report(results: Mapping[str, Dataset], out: Folder, *, force: bool = False) -> None:
    code = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.*")) if path.is_file())
    keys = {name: hashlib.sha256(code + each.attrs["key"].encode()).hexdigest() for name, each in results.items()}
    earlier: dict[str, dict[str, Any]] = unseal(out.read(_LEDGER)) or {}
    present = {f"{part}/{name}" for part in ("tables", "figures") for name in (out / part).names()}
    kept = {
        name
        for name, made in earlier.items()
        if not force and made["key"] == keys.get(name) and present.issuperset(made["files"])
    }
    if kept == set(results) == set(earlier) and "report.html" in out.names():
        return
    # Until the new files are all there, the ledger vouches for none of those that change.
    out.write(_LEDGER, seal({name: made if name in kept else {**made, "key": ""} for name, made in earlier.items()}))
    stages = [_stage(name, dataset, out, reuse=name in kept) for name, dataset in results.items()]
    out.write("report.html", _page(stages, results).encode(errors="replace"))
    ledger = {stage["name"]: {"key": keys[stage["name"]], "files": stage["files"]} for stage in stages}
    current = {file for stage in stages for file in stage["files"]}
    for file in {file for made in earlier.values() for file in made["files"]} - current:
        if _OWN_FILE.fullmatch(file):
            out.remove(file)
    out.write(_LEDGER, seal(ledger))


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
        tables.append({"title": table.title, "whole": whole, **rendered._asdict()})
    own = {"name": name, "heading": heading(name, results), "warnings": results.attrs["warnings"], "files": files}
    return own | {
        "findings": content.findings,
        "charts": charts,
        "tables": tables,
        "advice": content.advice,
        "decides": content.decides,
    }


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
        advising=[stage for stage in stages if stage["advice"]] if any(stage["decides"] for stage in stages) else [],
        studies=[
            (names, json.dumps(json.loads(text), indent=1, ensure_ascii=False)) for text, names in studies.items()
        ],
        notation=NOTATION,
        long_cell=LONG_CELL,
    )
