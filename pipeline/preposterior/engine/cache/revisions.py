"""Keeps what enters a job's key although it is in no study: forced runs, and the files that a user's code reads.

A forced run gives its jobs new keys, so whatever was computed from their old results is computed again too.

The files that a class reads are known only once it has run. Each is recorded with the checksum that it had at first,
and enters the class's keys whenever it has another. So finding a file changes no key, and editing it changes them all.
A file is recorded for each of the class's source files, since two classes may share a function that reads it only once.

All of this is sealed JSON in the cache's folder `revisions`. A run that adds to it writes one new file with all that
it has read, and then removes those that it read.
"""

import hashlib
import os
import re
import secrets
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from preposterior.engine.encoding import seal, unseal
from preposterior.engine.files.folder import Folder
from preposterior.engine.keys.file_watch import FileRead, stamp_of
from preposterior.engine.keys.inputs import digest
from preposterior.errors import RunError, printable

REVISION_NAME = re.compile(r"[0-9a-f]{16}\.revision")
# These name the source files of a user's class.
Sources = tuple[str, ...]
FirstChecksums = dict[str, dict[str, list[str]]]


class Revisions:
    """The revisions in one cache."""

    def __init__(self, cache: Folder) -> None:
        self._folder = cache / "revisions"
        # This is the mark of the latest forced run of each key. Marks sort in the order of their runs.
        self._marks: dict[str, str] = {}
        # These are the first checksums of the files by source. Runs at the same time may each have seen another.
        self._first_checksums: dict[str, dict[str, set[str]]] = {}
        self._present: dict[str, tuple[str, str]] = {}
        self._edits: dict[Sources, dict[str, str]] = {}
        self._names_read: set[str] = set()
        self._damaged: set[str] = set()
        self._has_news = False
        self._read()
        forced_runs = int(max(self._marks.values(), default="0").partition("-")[0])
        self._new_mark = f"{forced_runs + 1:08d}-{secrets.token_hex(4)}"
        # Nobody can tell which keys a damaged file revised, so it revises them all.
        self._damage = "".join(sorted(self._damaged))

    def _read(self) -> None:
        """Read all the files. If one vanishes meanwhile, another run has written a newer one."""
        while names := set(filter(REVISION_NAME.fullmatch, self._folder.names())) - self._names_read - self._damaged:
            for name in names:
                data = self._folder.read(name)
                content = unseal(data)
                if content is not None:
                    self._merge(content)
                (self._names_read if content is not None or data is None else self._damaged).add(name)

    def _merge(self, content: Any) -> None:
        for mark, keys in content["forced"].items():
            self._marks.update((key, mark) for key in keys if mark > self._marks.get(key, ""))
        self.adopt(content["files"])

    def adopt(self, first_checksums: FirstChecksums) -> None:
        """Take over what another record knows. A results folder keeps a copy, which outlasts its cache."""
        for source, files in first_checksums.items():
            for path, checksums in files.items():
                self._first_checksums.setdefault(source, {}).setdefault(path, set()).update(checksums)

    def first_checksums(self, sources: Iterable[str]) -> FirstChecksums:
        """Return what is known of the files that the code in some sources reads."""
        return {
            source: {path: sorted(checksums) for path, checksums in self._first_checksums[source].items()}
            for source in sorted(self._first_checksums.keys() & sources)
        }

    def revised(self, key: str, *, force: bool) -> str:
        """Return the key under which a job is cached. With `force`, that is one that no run has used."""
        if force:
            self._marks[key] = self._new_mark
            self._has_news = True
        revision = self._marks.get(key, "") + self._damage
        return digest(key + revision) if revision else key

    def checksums(self, sources: Sources) -> dict[str, str]:
        """Return the present checksum of each file that a class is known to read."""
        paths = {path for source in sources for path in self._first_checksums.get(source, ())}
        return {path: self._look_at(path)[1] for path in sorted(paths)}

    def edited_files(self, sources: Sources) -> dict[str, str]:
        """Return those of the `checksums` that are not the first, each under a name for a run's reasons."""
        if sources not in self._edits:
            known = self.first_checksums(sources).values()
            self._edits[sources] = {
                f"the file {printable(path)}": checksum
                for path, checksum in self.checksums(sources).items()
                if any(files.get(path, [checksum]) != [checksum] for files in known)
            }
        return self._edits[sources]

    def note_files(self, sources: Sources, files: Iterable[FileRead]) -> None:
        """Record the files that a class has read. Raises RunError if the worker saw another file than this process."""
        for path, stamp in files:
            own_stamp, checksum = self._look_at(path)
            if stamp != own_stamp:
                raise RunError(
                    f"It reads {path}, which changed during the run, or is not the same file for the worker and for "
                    "this process. Give it in a field of the type preposterior.File, which sends each worker a copy."
                )
            known = [self._first_checksums.setdefault(source, {}) for source in sources]
            first = next((files[path] for files in known if path in files), {checksum})
            for files_of_source in known:
                self._has_news |= path not in files_of_source
                files_of_source.setdefault(path, set(first))

    def _look_at(self, path: str) -> tuple[str, str]:
        """Return the stamp and the checksum that a file had when this run first looked."""
        if path not in self._present:
            self._present[path] = (stamp_of(path), _checksum(path))
        return self._present[path]

    def save(self) -> None:
        """Write any news. That must come before any result that depends on it is written."""
        if not self._has_news:
            return
        forced: dict[str, list[str]] = {}
        for key, mark in self._marks.items():
            forced.setdefault(mark, []).append(key)
        files = self.first_checksums(self._first_checksums)
        name = f"{secrets.token_hex(8)}.revision"
        self._folder.write(name, seal({"forced": forced, "files": files}))
        with suppress(RunError):
            self._folder.map(self._folder.remove, self._names_read)
        self._names_read = {name}
        self._has_news = False


def _checksum(path: str) -> str:
    """Return the SHA-256 of a file, or of the names in a folder."""
    try:
        if Path(path).is_dir():
            return hashlib.sha256(ascii(sorted(os.listdir(path))).encode()).hexdigest()  # noqa: PTH208
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return "missing"
