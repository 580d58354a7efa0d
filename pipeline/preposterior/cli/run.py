"""`preposterior run`."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from preposterior.cli.completion import studies
from preposterior.cli.notes import note, note_large_tables, note_stale
from preposterior.cli.options import ARGUMENTS, plugin_option, read_study, set_option
from preposterior.errors import RunError, counted, printable

if TYPE_CHECKING:
    from preposterior.api.launch import Launch, Report
    from preposterior.engine.store.last_run import RunSummary


@click.command()
@click.argument("study", shell_complete=studies)
@click.option("--out", metavar="DIR", help="Folder or URL for the results.  [default: results/<study>]")
@click.option("--stage", "stages", multiple=True, metavar="NAME", help="Run only this stage and those that it reads.")
@set_option
@plugin_option
@click.option("--workers", type=click.IntRange(1, 4096), metavar="N", help="Threads to use here.  [default: all cores]")
@click.option("--processes", is_flag=True, help="Make those workers processes, which suits many cheap cells.")
@click.option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler.")
@click.option("--cluster", metavar="FILE", help="Start workers on the batch queue that this file describes.")
@click.option("--cache", metavar="DIR", help="Folder or URL for the cache.  [default: <out>/.cache]")
@click.option("--dry-run", is_flag=True, help="Say what would run and why, and write nothing.")
@click.option("--force", is_flag=True, help="Compute afresh, whatever is cached.")
@click.option("--cached-only", is_flag=True, help="Compute nothing: store and report the cells that are cached.")
@click.option("--no-report", is_flag=True, help="Make no tables, figures or report.")
@click.option("--tables", is_flag=True, help="Print all the findings and the tables, as show does.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the findings.")
def run(
    study: str,
    *,
    out: str | None,
    stages: Sequence[str],
    settings: Sequence[str],
    plugins: Sequence[Path],
    workers: int | None,
    processes: bool,
    scheduler: str | None,
    cluster: str | None,
    cache: str | None,
    dry_run: bool,
    force: bool,
    cached_only: bool,
    no_report: bool,
    tables: bool,
    as_json: bool,
) -> None:
    """Compute what has changed in STUDY, a file or the name of a shipped workflow."""
    from preposterior.api.launch import Launch, choose_pool

    if tables and (no_report or as_json or dry_run):
        raise click.UsageError("--tables cannot be given with --no-report, --json or --dry-run, which print no tables.")
    checked = read_study(study, settings, plugins)
    pool = choose_pool(workers=workers, processes=processes, scheduler=scheduler, cluster=cluster)
    command = ["preposterior", *click.get_current_context().meta[ARGUMENTS]]
    launch = Launch(
        checked, out, cache, stages, force=force, cached_only=cached_only, report=not no_report, command=command
    )
    for text in checked._notes:
        note(text)
    for warning in checked._warnings:
        click.echo(printable(f"Warning: {warning}"), err=True)
    if not dry_run:
        launch.run(pool, progress=True)
        _present(launch, quiet=as_json, tables=tables)
    if as_json:
        click.echo(json.dumps({"stages": {name: _as_json(summary) for name, summary in launch.summaries.items()}}))
    else:
        for name, summary in launch.summaries.items():
            click.echo(printable(f"{name}: {_sentence(summary, dry_run=dry_run)}"))
        if not dry_run:
            click.echo(f"Results: {launch.out}")
        if not dry_run and not no_report:
            click.echo(f"Report: {launch.out}/report.html")
    if launch.errors:
        raise RunError("\n".join([*launch.errors, "Every cell that did not fail is kept."]))


def _present(launch: "Launch", *, quiet: bool, tables: bool) -> None:
    """Print the stages' findings or at least their warnings, and notes on the results folder."""
    from preposterior.engine.store.stores import attributes, survey

    stored = survey(launch.out)
    if launch.report is not None and not quiet:
        _print_findings(launch, launch.report, tables=tables)
    else:
        for name in filter(stored.current.__contains__, launch.summaries):
            for warning in _warnings(launch, name, attributes(launch.out, name)):
                # Those about the study's settings were printed before the run.
                if warning not in launch.study._warnings:
                    click.echo(printable(f"Warning: stages.{name}: {warning}"), err=True)
    if launch.report is not None:
        note_large_tables(launch.out, launch.report.summaries.values())
    elif launch.has_withdrawn_report:
        note(f"the report in {launch.out} no longer agreed with the results, and is removed. `report` makes it again.")
    note_stale(launch.out, stored.stale)


def _warnings(launch: "Launch", name: str, attributes: Mapping[str, Any]) -> Sequence[str]:
    """Return a stage's warnings. Its store is opened only if that may give names to the moves in them."""
    stored: Sequence[str] = attributes.get("warnings", ())
    if not stored or "state_names" not in attributes:
        return stored
    from preposterior.engine.store.reading import open_stages
    from preposterior.report.sections import warnings

    return warnings(open_stages(launch.out, [name])[name])


def _print_findings(launch: "Launch", report: "Report", *, tables: bool) -> None:
    from preposterior.report.output.terminal import print_briefly, print_stages

    shown = [report.summaries[name] for name in launch.summaries if name in report.summaries]
    if tables:
        print_stages(shown, str(launch.out))
    else:
        # The warnings about the study's settings were printed before the run.
        printed = set(launch.study._warnings)
        briefs = [
            summary._replace(warnings=[text for text in summary.warnings if text not in printed]) for summary in shown
        ]
        print_briefly(briefs, unchanged=report.unchanged)


def _as_json(summary: "RunSummary") -> dict[str, object]:
    """The fields about unfinished cells are printed only if there are any."""
    optional = ("cells_failed", "cells_waiting", "errors")
    return {name: value for name, value in vars(summary).items() if value or name not in optional}


def _sentence(summary: "RunSummary", *, dry_run: bool) -> str:
    cells = counted(summary.cells, "cell")
    if summary.cells_failed or summary.cells_waiting:
        counts = {"failed": summary.cells_failed, "waiting": summary.cells_waiting}
        done = summary.cells - sum(counts.values())
        return ", ".join(
            [f"{done:,} of {cells} done", *(f"{count:,} {word}" for word, count in counts.items() if count)]
        )
    if summary.errors:
        return f"not stored, with {summary.cells_computed:,} of {cells} computed"
    if not summary.cells_computed:
        return f"{cells} up to date"
    verb = "would compute" if dry_run else "computed"
    samples = f", {summary.samples_computed:,} samples" if summary.samples_computed else ""
    return f"{verb} {summary.cells_computed:,} of {cells}{samples} ({summary.reason})"
