"""The commands that work on a study without running it."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path

import click

from preposterior.cli.completion import studies, workflow_names
from preposterior.cli.options import load_plugins, plugin_option, read_study, set_option
from preposterior.errors import InputError, printable, suggestion
from preposterior.shipped import STARTER, workflows


@click.command()
@click.argument("study", shell_complete=studies)
@set_option
@plugin_option
def check(study: str, settings: Sequence[str], plugins: Sequence[Path]) -> None:
    """Validate STUDY and its data, describe its system, and say how much work it is."""
    from preposterior.api.overview import overview

    for line in overview(read_study(study, settings, plugins)):
        click.echo(printable(line))


@click.command()
@click.argument("workflow", required=False, shell_complete=workflow_names)
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FILE", help="The study to write.  [default: study.toml]"
)
def init(workflow: str | None, out: Path | None) -> None:
    """Write a short study to start from, or a copy of a shipped WORKFLOW with its data. Nothing is overwritten."""
    shipped = workflows()
    out = out or Path("study.toml")
    if workflow is None:
        click.echo("The shipped workflows, for `preposterior run NAME` or `preposterior init NAME`:")
        for name, path in shipped.items():
            click.echo(f"  {name:<22}{tomllib.loads(path.read_text('utf-8'))['title']}")
    elif workflow not in shipped:
        raise InputError(f"{workflow} is not a shipped workflow. {suggestion(workflow, shipped)}")
    source = shipped[workflow or STARTER]
    files = {out: source.read_bytes()}
    for data_file in sorted(set(re.findall(r"data/[\w-]+\.(?:csv|py)", source.read_text("utf-8")))):
        files[out.parent / data_file] = (source.parent / data_file).read_bytes()
    _write_new(files)
    click.echo(f"Wrote {', '.join(map(str, files))}. Next: preposterior run {out}")


def _write_new(files: Mapping[Path, bytes]) -> None:
    """Write all these files, or none if one is already there with other content."""
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path} is already there. Move it, or write elsewhere with --out.")
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be written: {error.strerror}.") from None


@click.command()
@plugin_option
def schema(plugins: Sequence[Path]) -> None:
    """Print the JSON Schema of the study file, for editors."""
    from preposterior.api.schema import study_schema

    click.echo(json.dumps(study_schema(load_plugins(plugins)), indent=1))
