"""A manifest lists the files of a stage's store with their checksums.

Zarr itself reads a missing chunk as NaN, so without a manifest a damaged store would open and give wrong numbers.
"""

import json
import zlib
from dataclasses import dataclass
from typing import NamedTuple, Self

from preposterior.engine.files.folder import Folder

MANIFEST_FILE = "checksums.json"
# This is Zarr's own file at the root of a store. It has the attributes and the consolidated metadata.
METADATA_FILE = "zarr.json"
FORMAT_VERSION = 1
# An array whose name is too long for a folder has a shorter one, and this attribute.
FULL_NAME = "full_name"


class StoreKey(NamedTuple):
    """What a store was made from.

    `content` hashes what its values are and mean, and decides whether it is stale. `details` hashes all else in it.
    """

    content: str
    details: str
    is_finished: bool

    def __str__(self) -> str:
        return "-".join(filter(None, [self.content, self.details, "" if self.is_finished else "unfinished"]))

    @classmethod
    def parse(cls, text: str) -> Self:
        content, details, mark, *_ = [*text.split("-"), "", ""]
        return cls(content, details, is_finished=not mark)


class Digest(NamedTuple):
    """A file's size in bytes and its CRC-32."""

    size: int
    checksum: int

    @classmethod
    def of(cls, data: bytes) -> Self:
        return cls(len(data), zlib.crc32(data))


@dataclass(frozen=True)
class Manifest:
    """A store's manifest. `key` names what the store was made from, and `files` has a digest for each relative path."""

    key: str
    files: dict[str, Digest]

    @classmethod
    def of(cls, store: Folder, key: str) -> Self:
        """Make the manifest of a store that has just been built, and that no other run can change."""
        files = {name: Digest.of(store.read(name) or b"") for name in sorted(store.sizes())}
        return cls(key, files)

    @classmethod
    def read(cls, store: Folder) -> Self | None:
        """Return the manifest that a store holds, or None if the manifest is missing or damaged."""
        try:
            content = json.loads(store.read(MANIFEST_FILE) or b"")
            files = {name: Digest(size, checksum) for name, (size, checksum) in content["files"].items()}
            return cls(str(content["key"]), files)
        except (ValueError, LookupError, TypeError, AttributeError):
            return None

    def write(self, store: Folder) -> None:
        content = {"key": self.key, "files": self.files}
        store.write(MANIFEST_FILE, json.dumps(content).encode())

    @property
    def size(self) -> int:
        """The bytes in all the listed files."""
        return sum(digest.size for digest in self.files.values())

    def read_checked(self, store: Folder, name: str) -> bytes | None:
        """Return a listed file of the store, or None if the file is missing or has changed."""
        data = store.read(name)
        if data is None or Digest.of(data) != self.files[name]:
            return None
        return data

    def matches(self, store: Folder) -> bool:
        """Tell whether every listed file is in the store, unchanged."""

        def is_intact(name: str) -> bool:
            return self.read_checked(store, name) is not None

        return all(store.map(is_intact, self.files))
