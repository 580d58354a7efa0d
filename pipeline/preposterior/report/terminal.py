"""Prints the stages' findings, warnings and tables. It needs no results, only their summaries, and so starts fast."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console

from preposterior.errors import printable
from preposterior.report.notation import LONG_CELL, NOTATION

if TYPE_CHECKING:
    from xarray import Dataset

    from preposterior.report.section import Section
    from preposterior.report.tables import Table

# Plain data, so that the report can keep it for a run in which nothing has changed.
Summary = dict[str, Any]
_MOST_ROWS, _SAMPLE_ROWS, _CHOSEN_ROWS = 48, 12, 2000
_GAP = "  "
# For a terminal without Unicode.
_SPELT = str.maketrans(
    {"λ": "rate", "─": "-", "−": "-", "÷": "/", **dict(zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True))}
)


def summary(name: str, results: "Dataset", chosen: Sequence["Table"] = (), content: "Section | None" = None) -> Summary:
    """Of the whole stage, or only of the `chosen` tables."""
    from preposterior.report.sections import heading, section

    own = {"name": name, "heading": heading(name, results), "warnings": results.attrs["warnings"]}
    if chosen:
        return own | {
            "findings": [],
            "tables": [[x.name, x.title, *x.render(_CHOSEN_ROWS, _CHOSEN_ROWS, 50)] for x in chosen],
        }
    content = content or section(results)
    tables = [[each.name, each.title, *each.render(_MOST_ROWS, _SAMPLE_ROWS, 6)] for each in content.tables]
    return own | {"findings": list(content.findings), "tables": tables}


def _folded(cell: str, width: int) -> list[str]:
    import textwrap

    return [cell] if cell_len(cell) <= width else textwrap.wrap(cell, width) or [""]


def _lines(header: list[str], rows: list[list[str]], labels: int, room: int) -> Iterator[str]:
    """Long text wraps. Numbers are never cut: columns that do not fit follow below, with the labels again."""
    columns = [[printable(cell) for cell in column] for column in zip(header, *rows, strict=True)]
    widths = [max(map(cell_len, column)) for column in columns]
    left = [i < labels or width > LONG_CELL for i, width in enumerate(widths)]
    widths = [min(width, max(room // 3, LONG_CELL)) for width in widths]
    while labels and sum(widths[:labels]) + 2 * labels + max(widths[labels:]) > room and max(widths[:labels]) > 4:
        widths[widths.index(max(widths[:labels]))] -= 1
    parts: list[list[int]] = []
    for i in range(labels, len(columns)):
        if not parts or sum(widths[j] + len(_GAP) for j in parts[-1]) + widths[i] > room:
            parts.append(list(range(labels)))
        parts[-1].append(i)
    for part in parts:
        yield from [""] * (part is not parts[0])
        for row in range(len(rows) + 1):
            cells = [_folded(columns[i][row], widths[i]) for i in part]
            for line in range(max(map(len, cells))):
                texts = [cell[line] if line < len(cell) else "" for cell in cells]
                pads = [" " * (widths[i] - cell_len(text)) for i, text in zip(part, texts, strict=True)]
                yield _GAP.join(
                    x + pad if left[i] else pad + x for i, x, pad in zip(part, texts, pads, strict=True)
                ).rstrip()
            yield from ["─" * (sum(widths[i] + len(_GAP) for i in part) - len(_GAP))] * (not row)


def print_stages(summaries: Iterable[Summary]) -> None:
    """Into a pipe, nothing is wrapped, unless COLUMNS asks for it. With NO_COLOR, nothing is styled."""
    console = Console(
        markup=False, highlight=False, emoji=False, color_system=None if os.environ.get("NO_COLOR") else "auto"
    )
    wraps = console.is_terminal or "COLUMNS" in os.environ
    if hasattr(console.file, "reconfigure"):
        console.file.reconfigure(errors="replace")

    spelt = {} if console.encoding.startswith("utf") else _SPELT

    def say(text: str, style: str | None = None) -> None:
        console.print(printable(text).translate(spelt), style=style, soft_wrap=not wraps)

    for stage in summaries:
        say(f"── {stage['heading']} ──", "bold")
        for finding in stage["findings"]:
            say(finding)
        for warning in stage["warnings"]:
            say(f"Warning: {warning}", "yellow")
        for name, title, header, rows, labels, note in stage["tables"]:
            console.line()
            say(title, "bold")
            header = [each.translate(spelt) for each in header]
            rows = [[cell.translate(spelt) for cell in row] for row in rows]
            console.out(
                "\n".join(_lines(header, rows, labels, console.width if wraps else 240)).translate(spelt),
                highlight=False,
            )
            if note:
                say(f"{note}See tables/{stage['name']}-{name}.csv.", "dim")
        console.line()
    say(NOTATION, "dim")
    console.line()
