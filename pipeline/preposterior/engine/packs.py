"""The cache's files. A pack holds many cells, is written once under a new name, and is never changed.

Its layout: a sealed JSON index, every entry's result, and every entry's sums. The index has each part's checksum.
"""

import re
import secrets
import time
import zlib
from collections.abc import Sequence
from typing import Literal, NamedTuple

from preposterior.engine.encoding import seal, sealed_size, unseal
from preposterior.engine.folder import Folder

# The time of writing in nanoseconds and a random number.
NAME = re.compile(r"([0-9a-f]{16})-[0-9a-f]{16}\.pack")
_FIRST_READ = 2**16
Part = Literal["result", "sums"]


class Snapshot(NamedTuple):
    """A cell after `done` chunks on the way to `goal` (as JSON). `result` is empty until the cell is finished."""

    key: str
    goal: str
    done: int
    sums: bytes
    result: bytes = b""

    @property
    def size(self) -> int:
        return len(self.sums) + len(self.result)


class Span(NamedTuple):
    start: int
    end: int
    checksum: int


class Entry(NamedTuple):
    """Where a snapshot is."""

    key: str
    goal: str
    done: int
    pack: str
    result: Span
    sums: Span

    @property
    def finished(self) -> bool:
        return self.result.end > self.result.start

    @property
    def size(self) -> int:
        return self.result.end - self.result.start + self.sums.end - self.sums.start


def write_pack(folder: Folder, snapshots: Sequence[Snapshot]) -> str:
    name = f"{time.time_ns():016x}-{secrets.token_hex(8)}.pack"
    index = [
        (
            each.key,
            each.goal,
            each.done,
            len(each.result),
            zlib.crc32(each.result),
            len(each.sums),
            zlib.crc32(each.sums),
        )
        for each in snapshots
    ]
    folder.write(name, seal(index), *(each.result for each in snapshots), *(each.sums for each in snapshots))
    return name


def read_index(folder: Folder, name: str) -> list[Entry] | None:
    """A pack's entries: none if it has gone, and None if its index is damaged."""
    data = folder.read(name, 0, _FIRST_READ)
    if data is not None and sealed_size(data) > len(data) == _FIRST_READ:
        data = folder.read(name, 0, sealed_size(data))
    if data is None:
        return []
    if (index := unseal(data)) is None:
        return None
    result_at = sealed_size(data)
    sums_at, entries = result_at + sum(row[3] for row in index), []
    for key, goal, done, result_size, result_checksum, sums_size, sums_checksum in index:
        result = Span(result_at, result_at + result_size, result_checksum)
        sums = Span(sums_at, sums_at + sums_size, sums_checksum)
        entries.append(Entry(key, goal, done, name, result, sums))
        result_at, sums_at = result.end, sums.end
    return entries


def read_parts(folder: Folder, entries: Sequence[Entry], part: Part) -> list[bytes | None]:
    """One part of each of these entries of one pack, in one read. None where it is missing or damaged."""
    spans: list[Span] = [getattr(entry, part) for entry in entries]
    first, last = min(span.start for span in spans), max(span.end for span in spans)
    data = (folder.read(entries[0].pack, first, last) if last > first else None) or b""
    parts = (data[span.start - first : span.end - first] for span in spans)
    return [
        found if (len(found), zlib.crc32(found)) == (span.end - span.start, span.checksum) else None
        for found, span in zip(parts, spans, strict=True)
    ]
