"""Puts a stage's store in place, so that at every moment a reader finds a whole store, either old or new.

The new store is built aside. On disk it is then renamed into place, and at a URL it is copied over the old
one. Neither is a single atomic step, so in the meantime a whole copy stands by for readers in the staging folder.
"""

import re
import secrets
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from preposterior.engine.files.disk import MOST_STEM_BYTES, TEMPORARY_ENDING, patiently, shortened
from preposterior.engine.files.folder import Folder
from preposterior.engine.store.manifest import MANIFEST_FILE, METADATA_FILE, Manifest
from preposterior.errors import RunError

STORE_SUFFIX = ".zarr"
STAGING = ".staging"
# A copy on its way in or out is named by its stage, the time in nanoseconds and a random number.
STAGED_NAME = re.compile(r"(?P<stage>.+)~(?P<time>[0-9a-f]{16})-[0-9a-f]{8}")

_ABANDONED_NANOSECONDS = 24 * 3600 * 10**9
_ATTEMPTS = 8
_FIRST_BACKOFF_MILLISECONDS = 100


def store_of(out: Folder, stage: str) -> Folder:
    """Return the place of a stage's store in a results folder."""
    return out / f"{stage}{STORE_SUFFIX}"


def is_current(out: Folder, stage: str, key: str) -> bool:
    """Tell whether the stage's store is whole, and was made from what `key` names."""
    store = store_of(out, stage)
    manifest = Manifest.read(store)
    return manifest is not None and manifest.key == key and manifest.matches(store)


def publish(out: Folder, stage: str, key: str, build: Callable[[Path], bool]) -> None:
    """Have `build` write a store to a scratch folder on disk, and then replace the stage's store with that one.

    The old store stays if `build` returns False.
    """
    store = store_of(out, stage)
    staging = out / STAGING
    staged = staging / _new_staged_name(stage)
    with out.reporting_failure("write", f"{stage}{STORE_SUFFIX}"):
        # On disk the store is built in the staging folder, from where a rename can move it.
        scratch = staged.path or Path(tempfile.mkdtemp(prefix="preposterior-"))
        try:
            if not build(scratch):
                return
            built = Folder(scratch)
            manifest = Manifest.of(built, key)
            manifest.write(built)
            if store.path is None:
                _upload(built, manifest, staged, out, stage)
            else:
                _rename_into_place(scratch, store.path, stage)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        _remove_abandoned_copies(staging)


def _new_staged_name(stage: str) -> str:
    return f"{shortened(stage, MOST_STEM_BYTES)}~{time.time_ns():016x}-{secrets.token_hex(4)}"


def _rename_into_place(staged: Path, store: Path, stage: str) -> None:
    """Move the old store out to the staging folder, and the staged one in.

    Between the two renames, readers use a staged copy. Another run may slip its own store in at that moment, and then
    the second rename fails and both are tried again.
    """
    for attempt in range(_ATTEMPTS):
        retired = staged.with_name(_new_staged_name(stage))
        with suppress(FileNotFoundError):
            patiently(partial(store.rename, retired))
        try:
            patiently(partial(staged.rename, store))
            return
        except OSError:
            if not patiently(store.exists):
                with suppress(OSError):
                    retired.rename(store)
            if attempt == _ATTEMPTS - 1:
                raise
        finally:
            # The old store may go only if some store is in its place.
            if patiently(store.exists):
                shutil.rmtree(retired, ignore_errors=True)


def _upload(built: Folder, manifest: Manifest, staged: Folder, out: Folder, stage: str) -> None:
    """Overwrite a remote store, whose folder may be one that cannot be renamed, while a whole copy stands by in
    `staged`.
    """
    store = store_of(out, stage)
    _copy_store(built, manifest, staged)
    # A server that ignores case would keep the name `Look.zarr` for the store of a stage that is now `look`.
    if store.names() and f"{stage}{STORE_SUFFIX}" not in out.names():
        store.remove_all()
    for attempt in range(_ATTEMPTS):
        _copy_store(built, manifest, store)
        # Another run may have been writing there too. Either's store will do, but a mixture will not.
        stored_manifest = Manifest.read(store)
        if stored_manifest is not None and stored_manifest.matches(store):
            _remove_copy(staged)
            return
        # Exponential backoff with jitter lets one of the runs finish undisturbed.
        milliseconds = secrets.randbelow(_FIRST_BACKOFF_MILLISECONDS * 2**attempt)
        time.sleep(milliseconds / 1000)
    raise RunError(f"Another run keeps overwriting {store}.")


def _copy_store(source: Folder, manifest: Manifest, target: Folder) -> None:
    """Make `target` a copy of `source` that cannot be opened until it is whole.

    The two files without which a store does not open are removed first and written last.
    """

    def copy_file(name: str) -> None:
        target.write(name, source.read(name) or b"")

    old_files = set(target.sizes())
    new_files = set(manifest.files)
    if old_files:
        target.remove(MANIFEST_FILE)
        target.remove(METADATA_FILE)
        # A file with a temporary name is one that another run is writing.
        surplus = [name for name in old_files - new_files if not re.search(f"{TEMPORARY_ENDING}$", name)]
        target.map(target.remove, surplus)
    target.map(copy_file, new_files - {METADATA_FILE, MANIFEST_FILE})
    copy_file(METADATA_FILE)
    copy_file(MANIFEST_FILE)


def _remove_abandoned_copies(staging: Folder) -> None:
    """Remove the copies that are so old that the run that made them must have been killed."""
    cutoff = time.time_ns() - _ABANDONED_NANOSECONDS
    for name in staging.names():
        match = STAGED_NAME.fullmatch(name)
        if match and int(match["time"], 16) < cutoff:
            _remove_copy(staging / name)


def _remove_copy(copy: Folder) -> None:
    """Remove a copy if that is possible. One that is left does no harm, and a later run tries again."""
    with suppress(RunError):
        # Without its manifest, no reader takes the rest for a whole copy.
        copy.remove(MANIFEST_FILE)
        copy.remove_all()
