"""A folder on disk or behind an fsspec URL, with the few operations that are safe on both."""

import copy
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from preposterior.engine.files.disk import Disk
from preposterior.engine.files.remote import Storage, open_url
from preposterior.errors import InputError, RunError, hide_passwords_in_value

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_CONCURRENT_REQUESTS = 8


class Folder:
    """A folder that need not exist yet. A failure of its storage raises RunError.

    `location` is the folder's path or URL as text, without any password. `path` is the folder on disk, or None if the
    folder is remote.
    """

    def __init__(self, location: str | os.PathLike[str]) -> None:
        text = os.fspath(location).removeprefix("file://")
        self.path: Path | None = None
        self._storage: Storage = Disk()
        self._root = text
        if "://" in text:
            self._open(text.rstrip("/"))
        if isinstance(self._storage, Disk):
            self.path = Path(os.path.expanduser(self._root))  # noqa: PTH111  (Path's raises for ~name of no user)
            self._root = str(self.path)
            self.location = self._root

    def _open(self, url: str) -> None:
        self.location = hide_passwords_in_value(url)
        with self.reporting_failure("open"):
            try:
                self._storage, self._root = open_url(url)
            except InputError:
                raise
            except (ImportError, ValueError) as error:
                cause = str(error)
                if isinstance(error, ValueError) and self.location != url:
                    # A parser that fails may quote a piece of the password.
                    cause = "check its protocol and its port, and write any / ? # [ ] in its password as %XX."
                raise InputError(f"{self.location} cannot be opened: {cause}") from None

    def __truediv__(self, name: str) -> "Folder":
        if self.path is not None:
            return Folder(self.path / name)
        inner = copy.copy(self)
        inner.location = f"{self.location}/{name}"
        inner._root = self._full_path(name)
        return inner

    def __str__(self) -> str:
        return self.location

    @property
    def identity(self) -> str:
        """The location in a form that is the same for every path that leads to the folder."""
        if self.path is None:
            return self.location
        return str(self.path.resolve())

    @contextmanager
    def reporting_failure(self, action: str, name: str = "") -> Iterator[None]:
        """Turn a failure of the storage into a RunError that names the action and the file."""
        try:
            yield
        except (RunError, InputError):
            raise
        except Exception as error:
            # A disk fails with OSError. Each remote file system has exceptions of its own, with no common base.
            if self.path is not None and not isinstance(error, OSError):
                raise
            cause = str(getattr(error, "strerror", None) or error).rstrip(".") or type(error).__name__
            if isinstance(error, PermissionError) and os.name == "nt":
                cause += ". Close any program that has it open"
            place = f"{self.location}/{name}" if name else self.location
            raise RunError(f"Cannot {action} {place}: {cause}. Earlier results are unharmed.") from error

    def read(self, name: str, start: int = 0, end: int | None = None) -> bytes | None:
        """Return a file's bytes from `start` up to `end`, or fewer if it is shorter, or None if there is no file."""
        with self.reporting_failure("read", name), suppress(FileNotFoundError, NotADirectoryError):
            return self._storage.read(self._full_path(name), start, end)
        return None

    def write(self, name: str, *pieces: bytes) -> None:
        """Write the pieces as one file, atomically: readers see the file complete or not at all."""
        with self.reporting_failure("write", name):
            self._storage.write(self._full_path(name), pieces)

    def remove(self, name: str) -> None:
        """Remove a file, if it is there."""
        with self.reporting_failure("remove", name), suppress(FileNotFoundError):
            self._storage.remove(self._full_path(name))

    def remove_all(self) -> None:
        """Remove the folder with all that it holds."""
        self.map(self.remove, self.sizes())
        with self.reporting_failure("remove"):
            self._storage.remove_empty_folders(self._root)

    def names(self) -> list[str]:
        """Return the sorted names of the files and folders that are directly in this folder."""
        with self.reporting_failure("list"), suppress(FileNotFoundError, NotADirectoryError):
            return sorted(set(self._storage.names(self._root)))
        return []

    def sizes(self) -> dict[str, int]:
        """Return the size in bytes of every file in this folder or below it, by the file's relative path."""
        with self.reporting_failure("list"), suppress(FileNotFoundError):
            return self._storage.sizes(self._root)
        return {}

    def map(self, action: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        """Return `action(item)` for each item. Behind a URL, several actions run at once."""
        if not self._storage.is_concurrent:
            return [action(item) for item in items]
        with ThreadPoolExecutor(_CONCURRENT_REQUESTS) as pool:
            return list(pool.map(action, items))

    def _full_path(self, name: str) -> str:
        return f"{self._root}/{name}"
