"""Checks, before any work, that a run may write to its results folder. A run replaces only what a run wrote."""

import errno
import os
import re
import stat
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from preposterior.engine.files.disk import TEMPORARY_ENDING
from preposterior.engine.files.folder import Folder
from preposterior.engine.store.last_run import LastRun
from preposterior.engine.store.manifest import MANIFEST_FILE, METADATA_FILE, Manifest
from preposterior.engine.store.publishing import store_of
from preposterior.engine.store.stores import has_lost_its_manifest, is_being_replaced
from preposterior.errors import InputError, RunError
from preposterior.shipped import workflows

# A file manager leaves these in any folder that it shows.
_DESKTOP_FILES = (".DS_Store", "Thumbs.db", "desktop.ini")
_WAY_OUT = "Move it, or write elsewhere with --out."


def check_can_be_folder(folder: Folder) -> None:
    """Raise InputError if a path on disk cannot be that of a folder."""
    for path in (folder.path, *folder.path.parents) if folder.path else ():
        try:
            is_file = not stat.S_ISDIR(path.stat().st_mode)
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ENOTDIR):
                continue
            raise InputError(f"{folder} cannot be a folder: {error.strerror}.") from None
        if is_file:
            raise InputError(f"{folder} cannot be a folder: {path} is a file.")


def study_name(file: Path | None, out: Folder) -> str:
    """Return the name by which a results folder remembers a study. It stays the same if both are moved together."""
    if file is None:
        return "a study given in Python"
    if file in workflows().values():
        return f"the workflow {file.stem}"
    if out.path is not None:
        # Windows has no relative path to another drive.
        with suppress(ValueError):
            return Path(os.path.relpath(file.resolve(), out.path.resolve())).as_posix()
    return str(file.resolve())


def check_replaceable(out: Folder, stages: Sequence[str], only_study: str | None) -> None:
    """Raise InputError if these stages' stores would replace the user's own files.

    If the user did not choose the folder, it must also hold no study but the `only_study`.
    """
    last_run = None
    # A damaged record is about to be replaced.
    with suppress(RunError):
        last_run = LastRun.read(out)
    if last_run and only_study and last_run.study != only_study:
        other = os.path.normpath(f"{out}/{last_run.study}") if last_run.study.startswith(".") else last_run.study
        raise InputError(
            f"{out} holds the results of another study, {other}. Give this one a folder of its own with --out, or "
            f"give --out {out} to replace them."
        )
    for stage in stages:
        _check_store(out, stage, last_run.content_keys if last_run else None)


def _check_store(out: Folder, stage: str, known_stages: Collection[str] | None) -> None:
    store = store_of(out, stage)
    if store.path is not None and store.path.is_file():
        raise InputError(f"{store} is not ours, and stages.{stage} would replace it. {_WAY_OUT}")
    if _foreign_part(out, stage, known_stages) is None or is_being_replaced(out, stage):
        return
    # Another run may have finished replacing the store between those two looks.
    foreign = _foreign_part(out, stage, known_stages)
    if foreign is not None:
        raise InputError(f"{foreign} is not ours, and stages.{stage} would replace it. {_WAY_OUT}")


def _foreign_part(out: Folder, stage: str, known_stages: Collection[str] | None) -> Folder | None:
    """Return what stands in a store's place and is not ours: the whole of it, or something that was added to it."""
    store = store_of(out, stage)
    manifest = Manifest.read(store)
    if manifest is None:
        names = [name for name in store.names() if not _is_incidental(name)]
        return store if names and not has_lost_its_manifest(out, stage, known_stages) else None
    added = [file for file in store.sizes().keys() - {MANIFEST_FILE, *manifest.files} if not _is_incidental(file)]
    if not added:
        return None
    array = min(added).partition("/")[0]
    return store / (min(added) if f"{array}/{METADATA_FILE}" in manifest.files else array)


def _is_incidental(file: str) -> bool:
    """Tell whether a file is one that a desktop leaves in any folder, or one that a run is writing."""
    return file.rpartition("/")[2] in _DESKTOP_FILES or bool(re.search(f"{TEMPORARY_ENDING}$", file))
