"""Files on a disk, which may be an NFS mount or belong to Windows. Either fails at times only because of a race."""

import errno
import hashlib
import os
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

Answer = TypeVar("Answer")

# A file is written under its name with this ending, and then renamed.
TEMPORARY_ENDING = r"\.[0-9a-f]{16}\.tmp"
# Disks take names of up to this many bytes. The shorter limit leaves room for any ending that this program adds.
MOST_NAME_BYTES = 255
MOST_STEM_BYTES = 200
# The pauses between tries double from 10 ms, and add up to 2.5 s.
_PAUSES = [0.01 * 2**attempt for attempt in range(8)]


def temporary_name(name: str) -> str:
    return f"{name}.{secrets.token_hex(8)}.tmp"


def shortened(name: str, most_bytes: int) -> str:
    """Return a name as it is if it fits in so many bytes, and otherwise its start and a hash of the whole."""
    encoded = name.encode(errors="replace")
    if len(encoded) <= most_bytes:
        return name
    ending = "-" + hashlib.sha256(encoded).hexdigest()[:8]
    return encoded[: most_bytes - len(ending)].decode(errors="ignore") + ending


def patiently(action: Callable[[], Answer]) -> Answer:
    """Do something to a file, and try again for a while if it fails in a way that passes.

    NFS reports a stale handle when another machine has replaced or removed a file, and the next try looks its name up
    afresh. Windows denies the right to rename or remove a file for as long as any program has it open.
    """
    for pause in _PAUSES:
        try:
            return action()
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno not in (errno.ESTALE, errno.EBUSY):
                raise
        time.sleep(pause)
    return action()


class Disk:
    """The operations of a `Folder` on a disk."""

    is_concurrent = False

    def read(self, path: str, start: int, end: int | None) -> bytes:
        def read_once() -> bytes:
            with Path(path).open("rb") as file:
                file.seek(start)
                return file.read() if end is None else file.read(end - start)

        return patiently(read_once)

    def write(self, path: str, pieces: Sequence[bytes]) -> None:
        target = Path(path)
        temporary = Path(temporary_name(path))

        def write_aside() -> None:
            target.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("wb") as file:
                file.writelines(pieces)

        try:
            patiently(write_aside)
            patiently(lambda: temporary.replace(target))
        finally:
            with suppress(OSError):
                temporary.unlink()

    def remove(self, path: str) -> None:
        patiently(Path(path).unlink)

    def remove_empty_folders(self, root: str) -> None:
        for parent, _, _ in os.walk(root, topdown=False):
            with suppress(OSError):
                Path(parent).rmdir()

    def names(self, root: str) -> list[str]:
        return patiently(lambda: [path.name for path in Path(root).iterdir()])

    def sizes(self, root: str) -> dict[str, int]:
        sizes = {}
        for parent, _, names in os.walk(root):
            for name in names:
                path = Path(parent, name)
                # Another run may remove a file after it was listed.
                with suppress(FileNotFoundError):
                    sizes[path.relative_to(root).as_posix()] = patiently(path.stat).st_size
        return sizes
