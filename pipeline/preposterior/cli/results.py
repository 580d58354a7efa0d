"""The commands that read a results folder."""

from typing import Any

import click

from preposterior.cli.completion import folders
from preposterior.errors import InputError, printable, suggestion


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
def show(folder: str, stage: str | None, **options: Any) -> None:
    """Print the tables of the results in DIR, or of one STAGE of them."""
    from preposterior.engine.folder import Folder
    from preposterior.engine.reading import open_stages
    from preposterior.engine.stores import stage_names
    from preposterior.report.queries import select_tables
    from preposterior.report.terminal import print_stages, summarise_stage, summarise_tables

    out = Folder(folder)
    if stage is not None and (names := stage_names(out)) and stage not in names:
        raise InputError(f"{out} has no stage {stage!r}. {suggestion(stage, names)}")
    results = open_stages(out, [stage] if stage is not None and names else None)
    if len(results) > 1 and any(options.values()):
        raise InputError(f"Name a stage to choose from. {suggestion('', results)}")
    studies: dict[str, list[str]] = {}
    for name, each in results.items():
        studies.setdefault(each.attrs.get("study", ""), []).append(name)
    if len(studies) > 1:
        groups = "; ".join(", ".join(names) for names in studies.values())
        click.echo(printable(f"Note: these stages come from different versions of the study: {groups}."), err=True)
    if not any(options.values()):
        print_stages(summarise_stage(name, each) for name, each in results.items())
        return
    ((name, dataset),) = results.items()
    tables = select_tables(dataset, options["table"], options["select"])
    if options["as_csv"]:
        click.echo(tables[0].csv(whole=True).decode("utf-8-sig").replace("\r\n", "\n"), nl=False)
    else:
        print_stages([summarise_tables(name, dataset, tables)])
