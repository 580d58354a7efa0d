"""`preposterior cache`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from preposterior.errors import InputError

if TYPE_CHECKING:
    from preposterior.engine.folder import Folder


@click.group()
def cache() -> None:
    """Look at or prune a cache.

    DIR is a cache or a results folder. Without one, these act on the caches in results/*/.cache.
    """


def _located(command: Callable[..., None]) -> Callable[..., None]:
    command = click.option("--cache", "--out", "option", metavar="DIR", help="The same as the argument DIR.")(command)
    return click.argument("argument", metavar="[DIR]", required=False)(command)


def _caches(argument: str | None, option: str | None) -> list["Folder"]:
    from preposterior.engine.folder import Folder

    if argument and option:
        raise InputError(f"Both {argument} and {option} are given. Give one folder.")
    if location := argument or option:
        folder = Folder(location)
        if folder.path and not folder.path.is_dir():
            raise InputError(f"{folder} is not a folder.")
        names = folder.names()
        if names and not {".cache", "packs", "records"} & set(names):
            click.echo(f"Note: {folder} is neither a cache nor a results folder with one.", err=True)
        return [folder / ".cache" if ".cache" in names else folder]
    if not (found := sorted(Path("results").glob("*/.cache"))):
        click.echo("There is no cache in results/. Name a results folder or a cache.", err=True)
    return [Folder(path) for path in found]


def _size(count: int) -> str:
    return f"{count / 1e6:,.1f} MB" if count >= 10**5 else f"{count / 1e3:.1f} kB"


@cache.command()
@_located
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def info(argument: str | None, option: str | None, as_json: bool) -> None:
    """Say how much is cached, and how much of it prune would remove."""
    from preposterior.engine.upkeep import usage

    found = {str(folder): usage(folder) for folder in _caches(argument, option)}
    if as_json:
        click.echo(json.dumps({"caches": {location: vars(each) for location, each in found.items()}}))
        return
    for location, each in found.items():
        click.echo(
            f"{location}: {_size(each.bytes)} in {each.files:,} files, {each.damaged_files:,} of them damaged\n"
            f"  finished cells: {each.cells:,}\n  unfinished cells: {each.unfinished:,}\n"
            f"  not used by the last run of any stage: {each.unused:,} ({_size(each.unused_bytes)})"
        )


@cache.command()
@_located
@click.option("--all", "everything", is_flag=True, help="Remove the cells in use too.")
def prune(argument: str | None, option: str | None, everything: bool) -> None:
    """Remove the cells that are damaged, or that no stage used when it last ran."""
    from preposterior.engine import upkeep

    for folder in _caches(argument, option):
        click.echo(f"{folder}: freed {_size(max(upkeep.prune(folder, everything=everything), 0))}")
