"""A folder on disk or behind an fsspec URL, with the few operations that are safe on both."""

import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from preposterior.errors import InputError, RunError

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# A file on disk is written under its name with this ending, and then renamed.
TEMPORARY_ENDING = r"\.[0-9a-f]{16}\.tmp"
_CONCURRENT_REQUESTS = 8


class Folder:
    """A folder that need not exist yet. A failure of its storage raises RunError.

    `location` is the folder's path or URL as text. `path` is the folder on disk, or None if the folder is remote.
    """

    def __init__(self, location: str | os.PathLike[str]) -> None:
        text = os.fspath(location).removeprefix("file://")
        self.path: Path | None = None
        self._filesystem: Any = None
        self._remote_root = ""
        if "://" in text:
            from fsspec.core import url_to_fs

            self.location = text.rstrip("/")
            try:
                # Other runs change the folder too, so a remembered listing could be out of date.
                self._filesystem, self._remote_root = url_to_fs(self.location, use_listings_cache=False)
            except (ImportError, ValueError) as error:
                raise InputError(f"{text} cannot be opened: {error}") from None
        else:
            self.path = Path(text).expanduser()
            self.location = str(self.path)

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.location}/{name}")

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
            cause = getattr(error, "strerror", None) or error
            place = f"{self.location}/{name}" if name else self.location
            raise RunError(f"Cannot {action} {place}: {cause}. Earlier results are unharmed.") from error

    def read(self, name: str, start: int = 0, end: int | None = None) -> bytes | None:
        """Return a file's bytes from `start` up to `end`, or fewer if it is shorter, or None if there is no file."""
        with self.reporting_failure("read", name), suppress(FileNotFoundError, NotADirectoryError):
            if self.path is None:
                return self._read_remote(name, start, end)
            with (self.path / name).open("rb") as file:
                file.seek(start)
                if end is None:
                    return file.read()
                return file.read(end - start)
        return None

    def _read_remote(self, name: str, start: int, end: int | None) -> bytes:
        path = self._remote_path(name)
        try:
            return bytes(self._filesystem.cat_file(path, start=start or None, end=end))
        except OSError:
            # An object store refuses a range that begins past the end of the file, where a disk returns nothing.
            if self._filesystem.size(path) <= start:
                return b""
            raise

    def write(self, name: str, *pieces: bytes) -> None:
        """Write the pieces as one file, atomically: readers see the file complete or not at all."""
        with self.reporting_failure("write", name):
            if self.path is None:
                self._filesystem.pipe_file(self._remote_path(name), b"".join(pieces))
            else:
                _write_and_rename(self.path / name, pieces)

    def remove(self, name: str) -> None:
        """Remove a file, if it is there."""
        with self.reporting_failure("remove", name), suppress(FileNotFoundError):
            if self.path is None:
                self._filesystem.rm_file(self._remote_path(name))
            else:
                (self.path / name).unlink()

    def names(self) -> list[str]:
        """Return the sorted names of the files and folders that are directly in this folder."""
        with self.reporting_failure("list"), suppress(FileNotFoundError, NotADirectoryError):
            if self.path is None:
                remote_paths = self._filesystem.ls(self._remote_root, detail=False)
                return sorted({path.rstrip("/").rpartition("/")[2] for path in remote_paths})
            return sorted(path.name for path in self.path.iterdir())
        return []

    def sizes(self) -> dict[str, int]:
        """Return the size in bytes of every file in this folder or below it, by the file's relative path."""
        with self.reporting_failure("list"), suppress(FileNotFoundError):
            if self.path is None:
                listing = self._filesystem.find(self._remote_root, detail=True)
                prefix_length = len(self._remote_root) + 1
                return {path[prefix_length:]: details["size"] for path, details in listing.items()}
            return _sizes_on_disk(self.path)
        return {}

    def map(self, action: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        """Return `action(item)` for each item. If the folder is remote, several actions run at once."""
        if self.path is not None:
            return [action(item) for item in items]
        with ThreadPoolExecutor(_CONCURRENT_REQUESTS) as pool:
            return list(pool.map(action, items))

    def _remote_path(self, name: str) -> str:
        return f"{self._remote_root}/{name}"


def _write_and_rename(target: Path, pieces: Iterable[bytes]) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f"{target.name}.{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("wb") as file:
            file.writelines(pieces)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _sizes_on_disk(root: Path) -> dict[str, int]:
    sizes = {}
    for parent, _, names in os.walk(root):
        for name in names:
            path = Path(parent, name)
            # Another run may remove a file after it was listed.
            with suppress(FileNotFoundError):
                sizes[path.relative_to(root).as_posix()] = path.stat().st_size
    return sizes
