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
_REQUESTS = 8


class Folder:
    """`path` is the folder on disk, or None if it is remote."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        text = os.fspath(location).removeprefix("file://")
        self.path = None if "://" in text else Path(text).expanduser()
        self.location = text.rstrip("/") if self.path is None else str(self.path)
        self._remote: Any = None
        self._root = ""
        if self.path is None:
            from fsspec.core import url_to_fs

            try:
                self._remote, self._root = url_to_fs(self.location, use_listings_cache=False)
            except (ImportError, ValueError) as error:
                raise InputError(f"{text} cannot be opened: {error}") from None

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.location}/{name}")

    def __str__(self) -> str:
        return self.location

    @property
    def identity(self) -> str:
        return str(self.path.resolve()) if self.path else self.location

    @contextmanager
    def failing(self, action: str, name: str = "") -> Iterator[None]:
        """Turn any failure of the storage into a RunError."""
        try:
            yield
        except Exception as error:
            # Each remote file system has exceptions of its own, with no common base.
            if isinstance(error, RunError | InputError) or (self.path and not isinstance(error, OSError)):
                raise
            cause = getattr(error, "strerror", None) or error
            place = self.location + (f"/{name}" if name else "")
            raise RunError(f"Cannot {action} {place}: {cause}. Earlier results are unharmed.") from error

    def read(self, name: str, start: int = 0, end: int | None = None) -> bytes | None:
        """These bytes of a file, fewer if it is shorter, or None if there is no such file."""
        with self.failing("read", name), suppress(FileNotFoundError, NotADirectoryError):
            if self.path is None:
                return self._read_remote(name, start, end)
            with (self.path / name).open("rb") as file:
                file.seek(start)
                return file.read(-1 if end is None else end - start)
        return None

    def _read_remote(self, name: str, start: int, end: int | None) -> bytes:
        path = f"{self._root}/{name}"
        try:
            return bytes(self._remote.cat_file(path, start=start or None, end=end))
        except OSError:
            if self._remote.size(path) <= start:
                return b""
            raise

    def write(self, name: str, *parts: bytes) -> None:
        """Write a whole file, which readers see complete or not at all."""
        with self.failing("write", name):
            if self.path is None:
                self._remote.pipe_file(f"{self._root}/{name}", b"".join(parts))
                return
            target = self.path / name
            target.parent.mkdir(parents=True, exist_ok=True)
            aside = target.with_name(f"{target.name}.{secrets.token_hex(8)}.tmp")
            try:
                with aside.open("wb") as file:
                    file.writelines(parts)
                aside.replace(target)
            finally:
                aside.unlink(missing_ok=True)

    def remove(self, name: str) -> None:
        with self.failing("remove", name), suppress(FileNotFoundError):
            if self.path is None:
                self._remote.rm_file(f"{self._root}/{name}")
            else:
                (self.path / name).unlink()

    def names(self) -> list[str]:
        """The files and folders directly in it."""
        with self.failing("list"), suppress(FileNotFoundError, NotADirectoryError):
            if self.path is None:
                listed = self._remote.ls(self._root, detail=False)
                return sorted({each.rstrip("/").rpartition("/")[2] for each in listed})
            return sorted(each.name for each in self.path.iterdir())
        return []

    def sizes(self) -> dict[str, int]:
        """The size of every file in it or below it."""
        sizes: dict[str, int] = {}
        with self.failing("list"), suppress(FileNotFoundError):
            if self.path is None:
                found = self._remote.find(self._root, detail=True)
                return {name[len(self._root) + 1 :]: details["size"] for name, details in found.items()}
            for parent, _, files in os.walk(self.path):
                for path in (Path(parent, file) for file in files):
                    with suppress(FileNotFoundError):
                        sizes[path.relative_to(self.path).as_posix()] = path.stat().st_size
        return sizes

    def each(self, action: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        """Do something for each item: several at once if the folder is remote."""
        if self.path:
            return [action(item) for item in items]
        with ThreadPoolExecutor(_REQUESTS) as pool:
            return list(pool.map(action, items))
