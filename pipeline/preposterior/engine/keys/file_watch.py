"""Notes the files that a user's code reads while it computes a cell.

Python announces each `open` to its audit hooks (PEP 578), whichever library calls it. A file that compiled code opens
by itself is not announced.
"""

import os
import re
import shlex
import stat
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from importlib.resources import files
from importlib.util import source_from_cache
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from preposterior.engine.keys.locality import is_installed

# The files of the system, of this program and of the libraries' own settings are not the user's data.
_FOREIGN_FOLDERS = (
    *(f"/{folder}/" for folder in ("proc", "sys", "etc", "bin", "lib", "usr/bin", "usr/lib", "usr/share")),
    f"{files('preposterior')}{os.sep}",
)
_FOREIGN_NAMES = re.compile(
    r"__pycache__|preposterior_kernels|preposterior-copies-|\.(cache|config).(matplotlib|fontconfig|dask|numba|arviz)"
)
_OVERWRITING_FLAGS = os.O_WRONLY | os.O_TRUNC | os.O_EXCL
# A file's name may be a whole word of a command, or stand between these characters in one.
_WORD_PARTS = re.compile(r"[^\s=<>|;&'\"(),]+")
_LISTING_EVENTS = ("os.listdir", "os.scandir")
_EVENTS = frozenset(
    {"open", "sqlite3.connect", "subprocess.Popen", "os.system", "os.mkdir", "os.rename", *_LISTING_EVENTS}
)
# A disk dates a file by a clock that may be this far behind.
_CLOCK_TICK_NANOSECONDS = 11_000_000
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
        # These were given to something that may write to them unannounced, such as a database or another program.
        self._entrusted: set[str] = set()
        _THIS_THREAD.watch = self
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        _THIS_THREAD.watch = None
        self.files = [read for full_path, read in self._read.items() if not self._is_scratch(full_path, read)]

    def _is_scratch(self, full_path: str, read: FileRead) -> bool:
        """Tell whether the code made, changed or removed a file itself, or had another program do so.

        Any other change is an edit during the run, which the driver finds by the file's stamp.
        """
        stamp = stamp_of(full_path)
        if full_path in self._written or read.stamp == "device":
            return True
        if stamp != read.stamp:
            return full_path in self._entrusted or "missing" in (stamp, read.stamp)
        if stamp in ("missing", "folder"):
            return False
        return Path(full_path).stat().st_ctime_ns > self._began

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        caller = sys._getframe(2).f_globals.get("__name__", "")
        if event == "open" and not isinstance(arguments[0], int):
            path = os.fsdecode(arguments[0])
            if arguments[2] & _OVERWRITING_FLAGS:
                self._written.add(_absolute(path))
            # A traceback or a warning reads a source file only to quote it.
            elif caller != "tokenize" or not path.endswith(".py"):
                self._note(path, may_change=bool(arguments[2] & os.O_RDWR))
        elif event in ("os.mkdir", "os.rename"):
            made = os.fsdecode(arguments[0] if event == "os.mkdir" else arguments[1])
            if event == "os.rename" or stamp_of(made) == "missing":
                self._written.add(_absolute(made))
        elif event == "sqlite3.connect":
            path = os.fsdecode(arguments[0])
            path = unquote(urlsplit(path).path) if path.startswith("file:") else path
            # The latest changes to a database may be in its write-ahead log.
            for name in (path, f"{path}-wal"):
                self._note(name, may_change=True)
        elif event in _LISTING_EVENTS:
            # Python lists the folders on its path whenever it looks for a module.
            if "importlib" not in caller:
                self._note(os.fsdecode(arguments[0] or "."))
        elif event == "os.system":
            self._note_command([arguments[0]], "")
        elif event == "subprocess.Popen":
            self._note_command(arguments[1], os.fsdecode(arguments[2] or ""))

    def _note_command(self, arguments: list[Any], folder: str) -> None:
        """Note the files that a command names. A shell's whole command is one of its arguments."""
        # After this pause, whatever the program writes is dated later than the start of the watch.
        time.sleep(max(self._began + _CLOCK_TICK_NANOSECONDS - time.time_ns(), 0) / 1e9)
        for argument in map(os.fsdecode, arguments):
            words = {argument, *_WORD_PARTS.findall(argument)}
            with suppress(ValueError):
                words.update(shlex.split(argument))
            for path in sorted(os.path.join(folder, word) for word in words):  # noqa: PTH118
                if os.path.isfile(path):  # noqa: PTH113
                    self._note(path, may_change=True)

    def _note(self, path: str, *, may_change: bool = False) -> None:
        if path.endswith(".pyc"):
            path = source_from_cache(path)
        full_path = _absolute(path)
        if may_change:
            self._entrusted.add(full_path)
        if full_path not in self._read and not _is_foreign(full_path):
            has_moved = os.getcwd() != self._folder  # noqa: PTH109
            self._read[full_path] = FileRead(full_path if has_moved else path, stamp_of(full_path))


def _absolute(path: str) -> str:
    return os.path.abspath(path)  # noqa: PTH100


def _is_foreign(path: str) -> bool:
    return path.startswith(_FOREIGN_FOLDERS) or bool(_FOREIGN_NAMES.search(path)) or is_installed(path)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and (watch := getattr(_THIS_THREAD, "watch", None)) is not None:
        # An exception here would be raised in the user's code.
        with suppress(Exception):
            watch.hear(event, arguments)


@cache
def _install_hook() -> None:
    """A hook cannot be removed, so it is installed only when a user's code first runs."""
    sys.addaudithook(_hear)
