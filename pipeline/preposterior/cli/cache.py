"""The `preposterior cache` commands, which measure and prune caches."""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from preposterior.errors import InputError

if TYPE_CHECKING:
    from preposterior.engine.cache.pruning import CacheUsage
    from preposterior.engine.files.folder import Folder

_FEWEST_BYTES_SHOWN_AS_MB = 10**5


@click.group()
def cache() -> None:
    """Look at or prune a cache.

    DIR is a cache or a results folder. Without one, these act on the caches in results/*/.cache.
    """


def _takes_folder(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take its folder either as an argument or as an option."""
    add_option = click.option("--cache", "--out", "folder_option", metavar="DIR", help="The same as the argument DIR.")
    add_argument = click.argument("folder_argument", metavar="[DIR]", required=False)
    return add_argument(add_option(command))


@cache.command()
@_takes_folder
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def info(folder_argument: str | None, folder_option: str | None, as_json: bool) -> None:
    """Say how much is cached, and how much of it prune would remove."""
    from preposterior.engine.cache import pruning as upkeep

    usages = {str(folder): upkeep.usage(folder) for folder in _find_caches(folder_argument, folder_option)}
    if as_json:
        caches = {location: asdict(usage) for location, usage in usages.items()}
        click.echo(json.dumps({"caches": caches}))
    else:
        for location, usage in usages.items():
            click.echo(_describe_usage(location, usage))


@cache.command()
@_takes_folder
@click.option("--all", "everything", is_flag=True, help="Remove the cells in use too.")
def prune(folder_argument: str | None, folder_option: str | None, everything: bool) -> None:
    """Remove the cells that are damaged, or that no stage used when it last ran."""
    from preposterior.engine.cache import pruning as upkeep

    for folder in _find_caches(folder_argument, folder_option):
        # A run that writes to the cache meanwhile can make the difference negative.
        bytes_freed = max(upkeep.prune(folder, everything=everything), 0)
        click.echo(f"{folder}: freed {_format_size(bytes_freed)}")


def _find_caches(folder_argument: str | None, folder_option: str | None) -> list["Folder"]:
    """Return the cache that the user named, or else all those in `results/`."""
    from preposterior.engine.files.folder import Folder

    if folder_argument and folder_option:
        raise InputError(f"Both {folder_argument} and {folder_option} are given. Give one folder.")
    location = folder_argument or folder_option
    if location:
        return [_cache_at(Folder(location))]
    paths = sorted(Path("results").glob("*/.cache"))
    if not paths:
        click.echo("There is no cache in results/. Name a results folder or a cache.", err=True)
    return [Folder(path) for path in paths]


def _cache_at(folder: "Folder") -> "Folder":
    """Return the cache inside a results folder. Any other folder is taken to be a cache itself."""
    if folder.path is not None and not folder.path.is_dir():
        raise InputError(f"{folder} is not a folder.")
    names = folder.names()
    if ".cache" in names:
        return folder / ".cache"
    if names and "packs" not in names and "records" not in names:
        click.echo(f"Note: {folder} is neither a cache nor a results folder with one.", err=True)
    return folder


def _describe_usage(location: str, usage: "CacheUsage") -> str:
    return (
        f"{location}: {_format_size(usage.bytes)} in {usage.files:,} files, {usage.damaged_files:,} of them damaged\n"
        f"  finished cells: {usage.cells:,}\n"
        f"  unfinished cells: {usage.unfinished:,}\n"
        f"  not used by the last run of any stage: {usage.unused:,} ({_format_size(usage.unused_bytes)})"
    )


def _format_size(byte_count: int) -> str:
    if byte_count >= _FEWEST_BYTES_SHOWN_AS_MB:
        return f"{byte_count / 1e6:,.1f} MB"
    return f"{byte_count / 1e3:.1f} kB"
