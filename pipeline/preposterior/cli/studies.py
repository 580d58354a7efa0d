"""The commands that work on a study without running it."""

import json
import re
import tomllib
from pathlib import Path

import click

from preposterior.cli.completion import studies, workflow_names
from preposterior.cli.run import parse_settings, set_option
from preposterior.errors import InputError, printable, suggestion
from preposterior.shipped import STARTER, workflows


@click.command()
@click.argument("study", shell_complete=studies)
@set_option
def check(study: str, settings: tuple[str, ...]) -> None:
    """Validate STUDY and its data, describe its system, and say how much work it is."""
    from preposterior.api.overview import overview
    from preposterior.api.study import Study

    for line in overview(Study(study, parameters=parse_settings(settings))):
        click.echo(printable(line))


@click.command()
@click.argument("workflow", required=False, shell_complete=workflow_names)
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FILE", help="The study to write.  [default: study.toml]"
)
def init(workflow: str | None, out: Path | None) -> None:
    """Write a short study to start from, or a copy of a shipped WORKFLOW with its data. Nothing is overwritten."""
    shipped, out = workflows(), out or Path("study.toml")
    if workflow is None:
        click.echo("The shipped workflows, for `preposterior run NAME` or `preposterior init NAME`:")
        for name, path in shipped.items():
            click.echo(f"  {name:<22}{tomllib.loads(path.read_text('utf-8'))['title']}")
    elif workflow not in shipped:
        raise InputError(f"{workflow} is not a shipped workflow. {suggestion(workflow, shipped)}")
    source = shipped[workflow or STARTER]
    data = sorted(set(re.findall(r"data/[\w-]+\.(?:csv|py)", source.read_text("utf-8"))))
    files = {out: source.read_bytes()} | {out.parent / name: (source.parent / name).read_bytes() for name in data}
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path} is already there. Move it, or write elsewhere with --out.")
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be written: {error.strerror}.") from None
    click.echo(f"Wrote {', '.join(map(str, files))}. Next: preposterior run {out}")


@click.command()
def schema() -> None:
    """Print the JSON Schema of the study file, for editors."""
    from preposterior.api.schema import study_schema

    click.echo(json.dumps(study_schema(), indent=1))
