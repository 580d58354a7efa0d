"""Files behind an fsspec URL. fsspec gives all its file systems the same methods, but they do not behave alike."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from preposterior.engine.files.disk import Disk, temporary_name
from preposterior.errors import InputError

_SFTP_PROTOCOLS = ("sftp", "ssh")
# A connection to a file server, which fsspec shares between its users, can serve only one thread at a time.
_server_lock = threading.RLock()


class Storage(Protocol):
    """The operations of a `Folder`. Each raises FileNotFoundError for what is missing.

    If the storage `is_concurrent`, several operations at once end sooner than one after another.
    """

    is_concurrent: bool

    def read(self, path: str, start: int, end: int | None) -> bytes: ...

    def write(self, path: str, pieces: Sequence[bytes]) -> None: ...

    def remove(self, path: str) -> None: ...

    def remove_empty_folders(self, root: str) -> None: ...

    def names(self, root: str) -> list[str]: ...

    def sizes(self, root: str) -> dict[str, int]: ...


class ObjectStore:
    """The operations of a `Folder` on a store such as S3, which has no real folders and writes a file atomically."""

    is_concurrent = True

    def __init__(self, filesystem: Any) -> None:
        self._filesystem = filesystem

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        yield self._filesystem

    def read(self, path: str, start: int, end: int | None) -> bytes:
        with self._connection() as filesystem:
            try:
                return bytes(filesystem.cat_file(path, start=start or None, end=end))
            except FileNotFoundError:
                raise
            except OSError:
                # An object store refuses a range that begins past the end of the file, where a disk returns nothing.
                if filesystem.size(path) <= start:
                    return b""
                raise

    def write(self, path: str, pieces: Sequence[bytes]) -> None:
        self._filesystem.pipe_file(path, b"".join(pieces))

    def remove(self, path: str) -> None:
        with self._connection() as filesystem:
            filesystem.rm_file(path)

    def remove_empty_folders(self, root: str) -> None:
        """An object store has no folder but the names of its files."""

    def names(self, root: str) -> list[str]:
        with self._connection() as filesystem:
            return [path.rstrip("/").rpartition("/")[2] for path in filesystem.ls(root, detail=False)]

    def sizes(self, root: str) -> dict[str, int]:
        with self._connection() as filesystem:
            listing = filesystem.find(root, detail=True)
        return {path[len(root) + 1 :]: details["size"] for path, details in listing.items()}


class FileServer(ObjectStore):
    """The operations on a server with real folders, which must be made, and on which a half-written file is seen."""

    is_concurrent = False

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        with _server_lock:
            yield self._filesystem

    def write(self, path: str, pieces: Sequence[bytes]) -> None:
        temporary = temporary_name(path)
        with self._connection() as filesystem:
            self._make_folder(path.rpartition("/")[0])
            try:
                filesystem.pipe_file(temporary, b"".join(pieces))
                filesystem.mv(temporary, path)
            except BaseException:
                with suppress(Exception):
                    filesystem.rm_file(temporary)
                raise

    def _make_folder(self, path: str) -> None:
        if not path or self._filesystem.isdir(path):
            return
        self._make_folder(path.rpartition("/")[0])
        try:
            self._filesystem.makedirs(path, exist_ok=True)
        except Exception:
            # Another run may have made it meanwhile.
            if not self._filesystem.isdir(path):
                raise

    def remove_empty_folders(self, root: str) -> None:
        with self._connection() as filesystem, suppress(OSError):
            folders = [parent for parent, _, _ in filesystem.walk(root)]
            for folder in reversed(folders):
                filesystem.rmdir(folder)


def open_url(url: str) -> tuple[Storage, str]:
    """Return the storage that a URL leads to, and the path in it."""
    import fsspec
    from fsspec.implementations.local import LocalFileSystem
    from fsspec.implementations.memory import MemoryFileSystem

    if url.partition("://")[0] in _SFTP_PROTOCOLS:
        return _open_sftp(url)
    if any(link.partition("://")[0] in _SFTP_PROTOCOLS for link in url.split("::")):
        raise InputError("An SFTP URL cannot be chained to another with ::, since its host would not be checked.")
    # Other runs change the folder too, so a remembered listing could be out of date.
    filesystem, path = fsspec.core.url_to_fs(url, use_listings_cache=False)
    if isinstance(filesystem, LocalFileSystem):
        return Disk(), path
    if filesystem.async_impl or isinstance(filesystem, MemoryFileSystem) or "::" in url:
        return ObjectStore(filesystem), path
    return FileServer(filesystem), path


def _open_sftp(url: str) -> tuple[Storage, str]:
    try:
        from preposterior.engine.files.sftp import open_sftp
    except ImportError:
        raise ImportError("install preposterior's `sftp` extra.") from None
    return open_sftp(url)
