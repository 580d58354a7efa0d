"""The commands that read a results folder."""

import click


@click.command()
@click.argument("folder", metavar="DIR")
def report(folder: str) -> None:
    """Make the tables, figures and report again from the results in DIR."""
    from preposterior.engine.folder import Folder
    from preposterior.engine.reading import open_stages
    from preposterior.report.page import write_report

    out = Folder(folder)
    write_report(open_stages(out), out, force=True)
    click.echo(f"Report: {out}/report.html")
