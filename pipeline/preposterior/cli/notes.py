"""The notes that several commands print on standard error."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import click

from preposterior.errors import printable

if TYPE_CHECKING:
    from preposterior.engine.files.folder import Folder
    from preposterior.report.tables.summary import StageSummary


def note(text: str) -> None:
    click.echo(printable(f"Note: {text}"), err=True)


def note_stale(out: "Folder", stale: Sequence[str]) -> None:
    from preposterior.engine.store.stores import stale_note

    if stale:
        note(f"{stale_note(out, stale)} Only `show --stale` gives them.")


def note_large_tables(out: "Folder", summaries: Iterable["StageSummary"]) -> None:
    from preposterior.report.output.terminal import large_table_notes

    for text in large_table_notes(summaries, str(out)):
        note(text)
