"""The options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from preposterior.errors import InputError

if TYPE_CHECKING:
    from preposterior.api.study import Study
    from preposterior.stage.analysis import Analysis

# The context's `meta` has the words of the command under this key.
ARGUMENTS = "preposterior.arguments"

set_option = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter, or a key such as seed."
)
plugin_option = click.option(
    "--plugin",
    "plugins",
    multiple=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Run this Python file, and use the analyses that it defines.",
)


def load_plugins(plugins: Sequence[Path]) -> "list[type[Analysis]]":
    """Return the analyses in the files that `--plugin` names. Their folders can be imported from until the end."""
    from preposterior.stage.own.plugins import loaded_plugins

    if not plugins:
        return []
    return click.get_current_context().with_resource(loaded_plugins(plugins))


def read_study(study: str, settings: Sequence[str], plugins: Sequence[Path]) -> "Study":
    """Check a study with the options `--set` and `--plugin`."""
    from preposterior.api.study import Study

    parameters = dict(map(_parse_setting, settings))
    return Study(study, parameters=parameters, analyses=load_plugins(plugins))


def _parse_setting(setting: str) -> tuple[str, object]:
    """Split `NAME=VALUE`. The value is read as TOML if it can be, and else is text."""
    from preposterior.study.source import parse_toml

    name, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"--set {setting} has no value. Write --set {setting}=VALUE.")
    try:
        return name.strip(), parse_toml(f"value = {text}", f"--set {name}")["value"]
    except InputError:
        raise
    except (ValueError, RecursionError):
        return name.strip(), text
