"""The commands that read a results folder: `report`, `show` and `diff`."""

import codecs
from typing import TYPE_CHECKING

import click

from preposterior.cli.completion import folders
from preposterior.cli.notes import note_large_tables, note_stale
from preposterior.errors import InputError, printable, suggestion

if TYPE_CHECKING:
    from xarray import Dataset

    from preposterior.engine.files.folder import Folder


@click.command()
@click.argument("folder", metavar="DIR", shell_complete=folders)
@click.option("--figures", type=click.Choice(["svg", "pdf"]), help="Also write each figure in this vector format.")
def report(folder: str, figures: str | None) -> None:
    """Make the tables, figures and report again from the results in DIR."""
    from preposterior.engine.files.folder import Folder
    from preposterior.engine.store.reading import open_folder
    from preposterior.report.figures import fonts
    from preposterior.report.output.page import write_report

    out = Folder(folder)
    results, stale = open_folder(out)
    summaries = write_report(results, out, stale, force=True, vector_format=figures)
    for warning in {text for summary in summaries.values() for text in summary.warnings if text.startswith(fonts.LACK)}:
        click.echo(printable(f"Warning: {warning}"), err=True)
    note_stale(out, stale)
    note_large_tables(out, summaries.values())
    click.echo(printable(f"Report: {out}/report.html"))


@click.command()
@click.argument("folder", metavar="DIR", shell_complete=folders)
@click.argument("stage", required=False)
@click.option("--table", metavar="NAME", help="Only this table, or this variable of the results.")
@click.option("--select", "--sel", multiple=True, metavar="NAME=LABEL", help="Only this label. May be repeated.")
@click.option("--csv", "as_csv", is_flag=True, help="Print one table, by default the first, whole and as CSV.")
@click.option("--latex", "as_latex", is_flag=True, help="Print one table whole, for LaTeX's package booktabs.")
@click.option("--stale", is_flag=True, help="Also show stages that the study of the last run would not give.")
def show(
    folder: str,
    stage: str | None,
    table: str | None,
    select: tuple[str, ...],
    as_csv: bool,
    as_latex: bool,
    stale: bool,
) -> None:
    """Print the tables of the results in DIR, or of one STAGE of them."""
    from preposterior.engine.files.folder import Folder
    from preposterior.report.output.queries import select_tables
    from preposterior.report.output.terminal import print_stages, summarise_stage, summarise_tables
    from preposterior.report.sections import warnings
    from preposterior.report.tables.latex import latex

    if as_csv and as_latex:
        raise InputError("Give either --csv or --latex.")
    out = Folder(folder)
    results = _open_results(out, stage, stale=stale)
    chooses_tables = bool(table or select or as_csv or as_latex)
    if not chooses_tables:
        print_stages((summarise_stage(name, dataset) for name, dataset in results.items()), str(out))
        return

    if len(results) != 1:
        raise InputError(f"Name a stage to choose from. {suggestion('', results)}")
    (name,) = results
    dataset = results[name]
    tables = select_tables(dataset, table, select)
    if as_csv or as_latex:
        # A table's file has a byte order mark and CRLF line ends, which a terminal or a pipe does not want. It is
        # printed as bytes, and so stays UTF-8 whatever the pipe's encoding, which may lack some of its characters.
        content = latex(tables[0]).encode() if as_latex else tables[0].csv().removeprefix(codecs.BOM_UTF8)
        click.echo(content.replace(b"\r\n", b"\n"), nl=False)
        for warning in warnings(dataset):
            click.echo(printable(f"Warning: {warning}"), err=True)
    else:
        print_stages([summarise_tables(name, dataset, tables)], str(out))


@click.command()
@click.argument("old", shell_complete=folders)
@click.argument("new", shell_complete=folders)
def diff(old: str, new: str) -> None:
    """Say how the results in the folder NEW differ from those in OLD."""
    from preposterior.engine.files.folder import Folder
    from preposterior.report.output.comparison import compare

    for line in compare(*(_open_results(Folder(folder), None, stale=False) for folder in (old, new))):
        click.echo(printable(line))


def _open_results(out: "Folder", stage: str | None, *, stale: bool) -> dict[str, "Dataset"]:
    """Open one stage of a results folder, or all of its stages if none is named."""
    from preposterior.engine.store.reading import marked_stale, open_folder, open_stage
    from preposterior.engine.store.stores import survey

    stored = survey(out)
    names = [*stored.current, *stored.stale]
    if stage is None or not names:
        results, left_out = open_folder(out, stale=stale)
        note_stale(out, left_out)
        return results
    if stage not in names:
        raise InputError(f"{out} has no stage {stage!r}. {suggestion(stage, names)}")
    if stage in stored.current:
        return {stage: open_stage(out, stage)}
    if not stale:
        raise InputError(
            f"The stage {stage!r} in {out} is stale: the study of the last run would not give it. Run it again, or "
            "give --stale to show it as it is."
        )
    return {stage: marked_stale(open_stage(out, stage))}
