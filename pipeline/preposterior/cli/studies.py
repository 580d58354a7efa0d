"""The commands that work on a study without running it."""

import click

from preposterior.cli.run import parse_settings, set_option


@click.command()
@click.argument("study")
@set_option
def check(study: str, settings: tuple[str, ...]) -> None:
    """Validate STUDY and its data, describe its system, and say how much work it is."""
    from preposterior.report.terminal import printable
    from preposterior.study.overview import overview
    from preposterior.study.study import Study

    for line in overview(Study(study, parameters=parse_settings(settings))):
        click.echo(printable(line))
