"""The commands that read a results folder: `report` and `show`."""

import codecs
from collections.abc import Mapping
from typing import TYPE_CHECKING

import click

from preposterior.cli.completion import folders
from preposterior.errors import InputError, printable, suggestion

if TYPE_CHECKING:
    from xarray import Dataset


@click.command()
@click.argument("folder", metavar="DIR", shell_complete=folders)
def report(folder: str) -> None:
    """Make the tables, figures and report again from the results in DIR."""
    from preposterior.engine.folder import Folder
    from preposterior.engine.reading import open_stages
    from preposterior.report.page import write_report

    out = Folder(folder)
    write_report(open_stages(out), out, force=True)
    click.echo(f"Report: {out}/report.html")


@click.command()
@click.argument("folder", metavar="DIR", shell_complete=folders)
@click.argument("stage", required=False)
@click.option("--table", metavar="NAME", help="Only this table, or this variable of the results.")
@click.option("--select", "--sel", multiple=True, metavar="NAME=LABEL", help="Only this label. May be repeated.")
@click.option("--csv", "as_csv", is_flag=True, help="Print one table, by default the first, whole and as CSV.")
def show(folder: str, stage: str | None, table: str | None, select: tuple[str, ...], as_csv: bool) -> None:
    """Print the tables of the results in DIR, or of one STAGE of them."""
    from preposterior.report.queries import select_tables
    from preposterior.report.terminal import print_stages, summarise_stage, summarise_tables

    results = _open_results(folder, stage)
    chooses_tables = bool(table or select or as_csv)
    if not chooses_tables:
        _note_mixed_versions(results)
        print_stages(summarise_stage(name, dataset) for name, dataset in results.items())
        return

    if len(results) > 1:
        raise InputError(f"Name a stage to choose from. {suggestion('', results)}")
    (name,) = results
    dataset = results[name]
    tables = select_tables(dataset, table, select)
    if as_csv:
        # A table's file has a byte order mark and CRLF line ends, which a terminal or a pipe does not want. It is
        # printed as bytes, and so stays UTF-8 whatever the pipe's encoding, which may lack some of its characters.
        content = tables[0].csv(whole=True).removeprefix(codecs.BOM_UTF8)
        click.echo(content.replace(b"\r\n", b"\n"), nl=False)
    else:
        print_stages([summarise_tables(name, dataset, tables)])


def _open_results(folder: str, stage: str | None) -> dict[str, "Dataset"]:
    """Open one stage of a results folder, or all of its stages if none is named."""
    from preposterior.engine.folder import Folder
    from preposterior.engine.reading import open_stages
    from preposterior.engine.stores import stage_names

    out = Folder(folder)
    if stage is None:
        return open_stages(out)
    names = stage_names(out)
    if not names:
        # The fault is in the folder and not in the stage's name, and this raises the error that says so.
        return open_stages(out)
    if stage not in names:
        raise InputError(f"{out} has no stage {stage!r}. {suggestion(stage, names)}")
    return open_stages(out, [stage])


def _note_mixed_versions(results: Mapping[str, "Dataset"]) -> None:
    """Tell the user if the stages were not all made from the same version of the study."""
    stages_by_version: dict[str, list[str]] = {}
    for name, dataset in results.items():
        version = dataset.attrs.get("study", "")
        stages_by_version.setdefault(version, []).append(name)
    if len(stages_by_version) > 1:
        groups = "; ".join(", ".join(names) for names in stages_by_version.values())
        click.echo(printable(f"Note: these stages come from different versions of the study: {groups}."), err=True)
