"""Writes and reads packs, the files of the cache.

A pack holds many cells. It is written once under a new name, and is never changed. Its layout is

    a sealed JSON index | every cell's result | every cell's sums

The index has a row for each cell, with the size and the checksum of both of the cell's parts.
"""

import re
import secrets
import time
import zlib
from collections.abc import Sequence
from typing import Literal, NamedTuple

from preposterior.engine.encoding import seal, sealed_size, unseal
from preposterior.engine.files.folder import Folder

# A pack is named by the time of writing in nanoseconds and by a random number.
PACK_NAME = re.compile(r"[0-9a-f]{16}-[0-9a-f]{16}\.pack")
# Most indexes are shorter than this, and so take one read.
_FIRST_READ_BYTES = 2**16

Part = Literal["result", "sums"]


class Snapshot(NamedTuple):
    """A snapshot is a cell after `done` chunks on the way to `goal`, which is given as JSON.

    `sums` and `result` are encoded, and `result` is empty until the cell is finished. The `sums` of a finished cell
    are empty if they were not worth keeping.
    """

    key: str
    goal: str
    done: int
    sums: bytes
    result: bytes = b""

    @property
    def size(self) -> int:
        return len(self.sums) + len(self.result)


class Extent(NamedTuple):
    """A range of bytes in a pack, with the CRC-32 that those bytes should have."""

    start: int
    end: int
    checksum: int

    @property
    def size(self) -> int:
        return self.end - self.start


class Entry(NamedTuple):
    """An entry says where a snapshot is: in which pack, and where in that pack its two parts are."""

    key: str
    goal: str
    done: int
    pack: str
    result: Extent
    sums: Extent

    @property
    def finished(self) -> bool:
        return self.result.end > self.result.start

    @property
    def size(self) -> int:
        return self.result.size + self.sums.size


class _IndexRow(NamedTuple):
    """A row is stored as a JSON list, so the order of these fields is part of the format."""

    key: str
    goal: str
    done: int
    result_size: int
    result_checksum: int
    sums_size: int
    sums_checksum: int


def write_pack(folder: Folder, snapshots: Sequence[Snapshot]) -> str:
    """Write the snapshots as a new pack, and return the pack's name."""
    name = f"{time.time_ns():016x}-{secrets.token_hex(8)}.pack"
    index = [
        _IndexRow(key, goal, done, len(result), zlib.crc32(result), len(sums), zlib.crc32(sums))
        for key, goal, done, sums, result in snapshots
    ]
    all_results = [snapshot.result for snapshot in snapshots]
    all_sums = [snapshot.sums for snapshot in snapshots]
    folder.write(name, seal(index), *all_results, *all_sums)
    return name


def read_index(folder: Folder, name: str) -> list[Entry] | None:
    """Return a pack's entries. The list is empty if the pack has gone, and None stands for a damaged index."""
    data = _read_through_index(folder, name)
    if data is None:
        return []
    index = unseal(data)
    if index is None:
        return None

    rows = [_IndexRow._make(row) for row in index]
    result_start = sealed_size(data)
    sums_start = result_start + sum(row.result_size for row in rows)
    entries = []
    for row in rows:
        result = Extent(result_start, result_start + row.result_size, row.result_checksum)
        sums = Extent(sums_start, sums_start + row.sums_size, row.sums_checksum)
        entries.append(Entry(row.key, row.goal, row.done, name, result, sums))
        result_start = result.end
        sums_start = sums.end
    return entries


def _read_through_index(folder: Folder, name: str) -> bytes | None:
    """Return the beginning of a pack, at least to the end of its index, or None if the pack has gone."""
    data = folder.read(name, 0, _FIRST_READ_BYTES)
    if data is None:
        return None
    pack_may_go_on = len(data) == _FIRST_READ_BYTES
    if pack_may_go_on and sealed_size(data) > len(data):
        return folder.read(name, 0, sealed_size(data))
    return data


def read_parts(folder: Folder, entries: Sequence[Entry], part: Part) -> list[bytes | None]:
    """Return one part of each entry, or None where the part is missing or damaged.

    The entries must all be in the same pack, because a single read fetches them.
    """
    spans: list[Extent] = [getattr(entry, part) for entry in entries]
    start = min(span.start for span in spans)
    end = max(span.end for span in spans)
    data = b""
    if end > start:
        data = folder.read(entries[0].pack, start, end) or b""

    contents: list[bytes | None] = []
    for span_start, span_end, checksum in spans:
        content = data[span_start - start : span_end - start]
        is_intact = len(content) == span_end - span_start and zlib.crc32(content) == checksum
        contents.append(content if is_intact else None)
    return contents
