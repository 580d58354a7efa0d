"""A store's list of files with their checksums. Zarr itself reads a missing chunk as NaN."""

import json
import zlib
from dataclasses import dataclass
from typing import Self

from preposterior.engine.folder import Folder

FILE = "checksums.json"
FORMAT_VERSION = 1
STAGING = ".staging"


@dataclass(frozen=True)
class Manifest:
    """`key` names what the store was made from. `files` has each file's size and CRC-32."""

    key: str
    files: dict[str, list[int]]

    @classmethod
    def of(cls, store: Folder, key: str) -> Self:
        return cls(key, {name: _summary(store.read(name)) for name in sorted(store.sizes())})

    @classmethod
    def read(cls, store: Folder) -> Self | None:
        try:
            content = json.loads(store.read(FILE) or b"")
            return cls(str(content["key"]), {name: [size, crc] for name, (size, crc) in content["files"].items()})
        except (ValueError, LookupError, TypeError, AttributeError):
            return None

    def write(self, store: Folder) -> None:
        store.write(FILE, json.dumps(vars(self)).encode())

    @property
    def size(self) -> int:
        return sum(size for size, _ in self.files.values())

    def checked(self, store: Folder, name: str) -> bytes | None:
        """A file of the store, or None if it is missing or has changed."""
        data = store.read(name)
        return data if _summary(data) == self.files[name] else None

    def holds_for(self, store: Folder) -> bool:
        return all(store.each(lambda name: self.checked(store, name) is not None, self.files))


def _summary(data: bytes | None) -> list[int]:
    return [] if data is None else [len(data), zlib.crc32(data)]
