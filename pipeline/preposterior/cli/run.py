"""`preposterior run`."""

import json
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from preposterior.cli.completion import studies
from preposterior.errors import InputError, RunError, counted, printable

if TYPE_CHECKING:
    from preposterior.api.launch import Launch
    from preposterior.engine.execution import Summary

set_option = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter, or a key such as seed."
)


def parse_settings(settings: Sequence[str]) -> dict[str, Any]:
    """A value is read as TOML if it can be, and else is text."""
    parsed = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting} has no value. Write --set {setting}=VALUE.")
        parsed[name.strip()] = text
        with suppress(ValueError, RecursionError):
            parsed[name.strip()] = tomllib.loads(f"value = {text}")["value"]
    return parsed


@click.command()
@click.argument("study", shell_complete=studies)
@click.option("--out", metavar="DIR", help="Folder or URL for the results.  [default: results/<study>]")
@click.option("--stage", "stages", multiple=True, metavar="NAME", help="Run only this stage and those that it reads.")
@set_option
@click.option("--workers", type=click.IntRange(1, 4096), metavar="N", help="Threads to use here.  [default: all cores]")
@click.option("--processes", is_flag=True, help="Make those workers processes, which suits many cheap cells.")
@click.option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler.")
@click.option("--cluster", metavar="FILE", help="Start workers on the batch queue that this file describes.")
@click.option("--cache", metavar="DIR", help="Folder or URL for the cache.  [default: <out>/.cache]")
@click.option("--dry-run", is_flag=True, help="Say what would run and why, and write nothing.")
@click.option("--force", is_flag=True, help="Compute afresh, whatever is cached.")
@click.option("--no-report", is_flag=True, help="Make no tables, figures or report.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the tables.")
def run(study: str, **options: Any) -> None:
    """Compute what has changed in STUDY, a file or the name of a shipped workflow."""
    from preposterior.api.launch import Launch, choose_pool
    from preposterior.api.study import Study

    checked = Study(study, parameters=parse_settings(options["settings"]))
    pool = choose_pool(**{name: options[name] for name in ("workers", "processes", "scheduler", "cluster")})
    launch = Launch(checked, options["out"], options["cache"], options["stages"], force=options["force"])
    for note in checked._notes:
        click.echo(printable(f"Note: {note}"), err=True)
    if not options["dry_run"]:
        launch.run(pool, progress=True)
        _present(launch, report=not options["no_report"], quiet=options["as_json"])
    if options["as_json"]:
        stages = {name: _as_json(summary) for name, summary in launch.summaries.items()}
        click.echo(json.dumps({"stages": stages}))
    else:
        for name, summary in launch.summaries.items():
            click.echo(printable(f"{name}: {_sentence(summary, dry=options['dry_run'])}"))
        if not options["dry_run"]:
            click.echo(
                f"Results: {launch.out}" + ("" if options["no_report"] else f"\nReport: {launch.out}/report.html")
            )
    if launch.errors:
        raise RunError("\n".join([*launch.errors, "The other cells' work is in the cache."]))


def _present(launch: "Launch", *, report: bool, quiet: bool) -> None:
    """Where nothing has changed this opens no store, and so imports neither xarray nor Zarr."""
    from preposterior.engine.stores import attributes, stage_names
    from preposterior.report.index import ReportIndex

    stored = {name: attributes(launch.out, name) for name in launch.current_stages()}
    index = ReportIndex(launch.out, {name: each.get("key", "") for name, each in stored.items()})
    if not report and index.exists and not index.current:
        click.echo(printable(f"Note: the report and tables in {launch.out} are of an earlier run."), err=True)
    if report:
        from preposterior.report.terminal import print_stages

        summaries = index.summaries
        if not index.current:
            from preposterior.engine.reading import open_stages
            from preposterior.report.page import write_report

            summaries = write_report(open_stages(launch.out, list(stored)), launch.out)
        if not quiet and stored:
            print_stages(summaries[name] for name in launch.summaries if name in summaries)
    for name in launch.summaries if quiet or not report else ():
        for warning in stored.get(name, {}).get("warnings", ()):
            click.echo(printable(f"Warning: stages.{name}: {warning}"), err=True)
    if left := [name for name in stage_names(launch.out) if name not in launch.study.stages]:
        click.echo(
            printable(f"Note: {launch.out} also holds stages that are not in this study: {', '.join(left)}."), err=True
        )


def _as_json(summary: "Summary") -> dict[str, Any]:
    return {name: value for name, value in vars(summary).items() if name != "errors" or value}


def _sentence(summary: "Summary", *, dry: bool) -> str:
    cells = counted(summary.cells, "cell")
    if summary.errors:
        return f"failed, with {summary.cells_computed:,} of {cells} computed"
    if not summary.cells_computed:
        return f"{cells} up to date"
    samples = f", {summary.samples_computed:,} samples" if summary.samples_computed else ""
    return f"{'would compute' if dry else 'computed'} {summary.cells_computed:,} of {cells}{samples} ({summary.reason})"
