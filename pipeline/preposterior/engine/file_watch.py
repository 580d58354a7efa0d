"""Notes the files that a user's code reads while it computes a cell.

Python announces each `open` to its audit hooks (PEP 578), whichever library calls it. A file that compiled code opens
by itself is not announced.
"""

import os
import stat
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self

from preposterior.engine.locality import is_installed

# The files of the system, of this program and of the libraries' own caches are not the user's data.
_FOREIGN_FOLDERS = (
    *(f"/{folder}/" for folder in ("proc", "sys", "etc", "bin", "lib", "usr/bin", "usr/lib", "usr/share")),
    *(f"{os.path.expanduser('~')}{os.sep}{folder}{os.sep}" for folder in (".cache", ".config")),  # noqa: PTH111
    f"{Path(__file__).parents[1]}{os.sep}",
)
_FOREIGN_NAMES = ("__pycache__", "preposterior_kernels", "preposterior-copies-")
_WRITING_FLAGS = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_LISTING_EVENTS = ("os.listdir", "os.scandir")
_EVENTS = frozenset({"open", "sqlite3.connect", "subprocess.Popen", "os.system", *_LISTING_EVENTS})
# A disk dates a file by a clock that may be this far behind.
_CLOCK_TICK_NANOSECONDS = 20_000_000
_THIS_THREAD = threading.local()


class FileRead(NamedTuple):
    """A file or a folder by the path that the code gave, with its `stamp` at that moment."""

    path: str
    stamp: str


def stamp_of(path: str) -> str:
    """Return a text that changes when a file does: its size and its time. A folder's is always the same."""
    try:
        details = os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return "missing"
    if stat.S_ISREG(details.st_mode):
        return f"{details.st_size} {details.st_mtime_ns}"
    return "folder" if stat.S_ISDIR(details.st_mode) else "device"


class FileWatch:
    """Watches this thread inside a `with` block. Afterwards `files` has what it read, less its own scratch files."""

    def __enter__(self) -> Self:
        _install_hook()
        self.files: list[FileRead] = []
        self._began = time.time_ns()
        self._folder = os.getcwd()  # noqa: PTH109
        self._read: dict[str, FileRead] = {}
        self._written: set[str] = set()
        self._has_started_program = False
        _THIS_THREAD.watch = self
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        _THIS_THREAD.watch = None
        self.files = [read for full_path, read in self._read.items() if not self._is_scratch(full_path, read)]

    def _is_scratch(self, full_path: str, read: FileRead) -> bool:
        """Tell whether the code made, changed or removed a file itself, or had another program do so."""
        if full_path in self._written or read.stamp == "device" or stamp_of(full_path) != read.stamp:
            return True
        if read.stamp == "missing":
            return False
        slack = _CLOCK_TICK_NANOSECONDS if self._has_started_program else 0
        return Path(full_path).stat().st_ctime_ns > self._began - slack

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        caller = sys._getframe(2).f_globals.get("__name__", "")
        if event == "open":
            # A traceback or a warning reads a source file only to quote it.
            if caller != "tokenize":
                self._note(arguments[0], is_written=bool(arguments[2] & _WRITING_FLAGS))
        elif event == "sqlite3.connect":
            self._note(arguments[0])
        elif event in _LISTING_EVENTS:
            # Python lists the folders on its path whenever it looks for a module.
            if "importlib" not in caller:
                self._note(arguments[0] or ".")
        else:
            self._has_started_program = True
            words = arguments[1] if event == "subprocess.Popen" else os.fsdecode(arguments[0]).split()
            for word in filter(os.path.isfile, words):
                self._note(word)

    def _note(self, written_path: object, *, is_written: bool = False) -> None:
        if not isinstance(written_path, str | bytes | os.PathLike):
            return
        path = os.fsdecode(written_path)
        if path.endswith(".pyc"):
            path = source_from_cache(path)
        full_path = os.path.abspath(path)  # noqa: PTH100
        if is_written:
            self._written.add(full_path)
        elif full_path not in self._read and not _is_foreign(full_path):
            has_moved = os.getcwd() != self._folder  # noqa: PTH109
            self._read[full_path] = FileRead(full_path if has_moved else path, stamp_of(full_path))


def _is_foreign(path: str) -> bool:
    return path.startswith(_FOREIGN_FOLDERS) or any(name in path for name in _FOREIGN_NAMES) or is_installed(path)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and (watch := getattr(_THIS_THREAD, "watch", None)) is not None:
        # An exception here would be raised in the user's code.
        with suppress(Exception):
            watch.hear(event, arguments)


@cache
def _install_hook() -> None:
    """A hook cannot be removed, so it is installed only when a user's code first runs."""
    sys.addaudithook(_hear)
