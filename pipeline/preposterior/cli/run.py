"""`preposterior run`."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from preposterior.cli.completion import studies
from preposterior.cli.options import plugin_option, read_study, set_option
from preposterior.errors import RunError, counted, printable

if TYPE_CHECKING:
    from preposterior.api.launch import Launch
    from preposterior.engine.execution import Summary
    from preposterior.report.index import ReportIndex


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
    launch = Launch(checked, out, cache, stages, force=force)
    for note in checked._notes:
        _note(note)
    for warning in checked._warnings:
        click.echo(printable(f"Warning: {warning}"), err=True)
    if not dry_run:
        launch.run(pool, progress=True)
        _present(launch, report=not no_report, quiet=as_json, tables=tables)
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
        raise RunError("\n".join([*launch.errors, "Any work that did not fail is in the cache."]))


def _note(text: str) -> None:
    click.echo(printable(f"Note: {text}"), err=True)


def _present(launch: "Launch", *, report: bool, quiet: bool, tables: bool) -> None:
    """Bring the report up to date, and print the stages' findings or at least their warnings.

    Where nothing has changed this opens no store, and so imports neither xarray nor Zarr.
    """
    from preposterior.engine.stores import attributes, stage_names
    from preposterior.report.index import ReportIndex

    attributes_by_stage = {name: attributes(launch.out, name) for name in launch.current_stages()}
    keys = {name: stored.get("key", "") for name, stored in attributes_by_stage.items()}
    index = ReportIndex(launch.out, keys)
    if report:
        _report(launch, index, keys, quiet=quiet, tables=tables)
    elif index.exists and not index.current:
        _note(f"the report and tables in {launch.out} are of an earlier run.")
    if quiet or not report:
        for name in launch.summaries:
            for warning in _warnings(launch, name, attributes_by_stage.get(name, {})):
                # Those about the study's settings were printed before the run.
                if warning not in launch.study._warnings:
                    click.echo(printable(f"Warning: stages.{name}: {warning}"), err=True)
    strangers = [name for name in stage_names(launch.out) if name not in launch.study.stages]
    if strangers:
        _note(f"{launch.out} also holds stages that are not in this study: {', '.join(strangers)}.")


def _warnings(launch: "Launch", name: str, attributes: Mapping[str, Any]) -> Sequence[str]:
    """Return a stage's warnings. Its store is opened only if that may give names to the moves in them."""
    stored: Sequence[str] = attributes.get("warnings", ())
    if not stored or "state_names" not in attributes:
        return stored
    from preposterior.engine.reading import open_stages
    from preposterior.report.sections import warnings

    return warnings(open_stages(launch.out, [name])[name])


def _report(launch: "Launch", index: "ReportIndex", keys: Mapping[str, str], *, quiet: bool, tables: bool) -> None:
    from preposterior.report.terminal import print_briefly, print_stages

    summaries = index.summaries
    if not index.current:
        from preposterior.engine.reading import open_stages
        from preposterior.report.page import write_report

        summaries = write_report(open_stages(launch.out, list(keys)), launch.out)
    if quiet or not keys:
        return
    shown = [summaries[name] for name in launch.summaries if name in summaries]
    if tables:
        print_stages(shown)
    else:
        # The warnings about the study's settings were printed before the run.
        printed = set(launch.study._warnings)
        briefs = [
            summary._replace(warnings=[text for text in summary.warnings if text not in printed]) for summary in shown
        ]
        print_briefly(briefs, unchanged=index.up_to_date)


def _as_json(summary: "Summary") -> dict[str, object]:
    content = dict(vars(summary))
    if not summary.errors:
        del content["errors"]
    return content


def _sentence(summary: "Summary", *, dry_run: bool) -> str:
    cells = counted(summary.cells, "cell")
    if summary.errors:
        return f"failed, with {summary.cells_computed:,} of {cells} computed"
    if not summary.cells_computed:
        return f"{cells} up to date"
    verb = "would compute" if dry_run else "computed"
    samples = f", {summary.samples_computed:,} samples" if summary.samples_computed else ""
    return f"{verb} {summary.cells_computed:,} of {cells}{samples} ({summary.reason})"
