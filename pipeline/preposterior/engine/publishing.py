"""Puts a stage's store in place so that at every moment a reader finds a whole one, old or new."""

import re
import secrets
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from preposterior.engine.folder import Folder
from preposterior.engine.manifest import FILE, STAGING, Manifest
from preposterior.errors import RunError

# A copy on its way in or out: the stage, the time in nanoseconds and a random number.
STAGED = re.compile(r"(.+)~([0-9a-f]{16})-[0-9a-f]{8}")
_ABANDONED = 24 * 3600 * 10**9
_ATTEMPTS = 8


def is_current(out: Folder, stage: str, key: str) -> bool:
    store = out / f"{stage}.zarr"
    manifest = Manifest.read(store)
    return manifest is not None and manifest.key == key and manifest.holds_for(store)


def publish(out: Folder, stage: str, key: str, build: Callable[[Path], None]) -> None:
    """Have `build` make the store in a folder aside, and then replace the old one."""
    staging, store = out / STAGING, out / f"{stage}.zarr"
    staged = staging / _name(stage)
    with out.failing("write", f"{stage}.zarr"):
        scratch = staged.path or Path(tempfile.mkdtemp(prefix="preposterior-"))
        try:
            build(scratch)
            built = Folder(scratch)
            manifest = Manifest.of(built, key)
            manifest.write(built)
            if store.path:
                _swap(scratch, store.path, stage)
            else:
                _upload(built, manifest, staged, store)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        for name in staging.names():
            if (match := STAGED.fullmatch(name)) and int(match[2], 16) < time.time_ns() - _ABANDONED:
                _clear(staging / name)


def _name(stage: str) -> str:
    return f"{stage}~{time.time_ns():016x}-{secrets.token_hex(4)}"


def _swap(new: Path, store: Path, stage: str) -> None:
    """Between the two renames, readers use the staged copy. Another run may slip its store in there."""
    for attempt in range(_ATTEMPTS):
        old = new.with_name(_name(stage))
        with suppress(FileNotFoundError):
            store.rename(old)
        try:
            new.rename(store)
        except OSError:
            if not store.exists():
                with suppress(OSError):
                    old.rename(store)
            if attempt == _ATTEMPTS - 1:
                raise
        else:
            return
        finally:
            if store.exists():
                shutil.rmtree(old, ignore_errors=True)


def _upload(built: Folder, manifest: Manifest, staged: Folder, store: Folder) -> None:
    """An object store cannot rename. A whole copy stands by for readers while the store is overwritten."""
    _copy(built, manifest, staged)
    for attempt in range(_ATTEMPTS):
        _copy(built, manifest, store)
        # Another run may have been writing there too. Either's store will do, but a mixture will not.
        if (found := Manifest.read(store)) and found.holds_for(store):
            _clear(staged)
            return
        time.sleep(secrets.randbelow(100 << attempt) / 1000)
    raise RunError(f"Another run keeps overwriting {store}.")


def _copy(source: Folder, manifest: Manifest, target: Folder) -> None:
    """The files that make a store open go first and come last."""
    last = ["zarr.json", FILE]
    if present := target.sizes():
        for name in reversed(last):
            target.remove(name)
        target.each(target.remove, set(present) - set(manifest.files))
    target.each(lambda name: target.write(name, source.read(name) or b""), set(manifest.files) - set(last))
    for name in last:
        target.write(name, source.read(name) or b"")


def _clear(folder: Folder) -> None:
    if folder.path:
        shutil.rmtree(folder.path, ignore_errors=True)
    else:
        folder.remove(FILE)
        folder.each(folder.remove, folder.sizes())
