"""Prints the stages' findings, warnings and tables."""

from collections.abc import Mapping
from typing import Literal

from rich import box
from rich.console import Console
from rich.table import Table
from xarray import Dataset

from preposterior.report.sections import heading, section
from preposterior.report.tables import LONG_CELL, NOTATION

_MOST_ROWS, _SAMPLE_ROWS = 48, 12


def printable(text: str) -> str:
    """Users' text, less what a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)


def print_stages(results: Mapping[str, Dataset]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if hasattr(console.file, "reconfigure"):
        console.file.reconfigure(errors="replace")
    for name, dataset in results.items():
        content = section(dataset)
        console.rule(printable(heading(name, dataset)), align="left", style="dim")
        for finding in content.findings:
            console.print(printable(finding))
        for warning in dataset.attrs["warnings"]:
            console.print(printable(f"Warning: {warning}"), style="yellow")
        for table in content.tables:
            header, rows, labels, note = table.render(_MOST_ROWS, _SAMPLE_ROWS, 6)
            grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
            for i, head in enumerate(header):
                long = any(len(row[i]) > LONG_CELL for row in rows)
                side: Literal["left", "right"] = "left" if i < labels or long else "right"
                width = max(console.width // 3, LONG_CELL) if long else None
                grid.add_column(printable(head), justify=side, no_wrap=not long, max_width=width, overflow="fold")
            for row in rows:
                grid.add_row(*map(printable, row))
            # Numbers are never cut to fit: a table that is too wide wraps.
            grid.width = console.measure(grid, options=console.options.update_width(10_000)).maximum
            console.print(f"\n{table.title}", style="bold")
            console.print(grid, crop=False)
            if note:
                console.print(f"{note}See tables/{name}-{table.name}.csv.", style="dim")
        console.print()
    if results:
        console.print(NOTATION + "\n", style="dim")
