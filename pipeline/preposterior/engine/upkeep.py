"""Measuring and pruning a cache. Only files with the names that the program gives are ever touched."""

import re
import time
from dataclasses import dataclass

from preposterior.engine import packs, records
from preposterior.engine.cache import Cache
from preposterior.engine.folder import Folder
from preposterior.engine.journal import PACK_BYTES
from preposterior.engine.packs import Entry, Snapshot, write_pack

_ASIDE = re.compile(rf"(?:{packs.NAME.pattern}|{records.NAME.pattern})\.[0-9a-f]{{16}}\.tmp")
_ABANDONED_SECONDS = 600


@dataclass(frozen=True)
class Usage:
    """`unused` cells belong to no stage as it last ran. `unfinished` ones can be resumed."""

    files: int
    bytes: int
    cells: int
    unfinished: int
    unused: int
    unused_bytes: int
    damaged_files: int


def _own_files(folder: Folder) -> dict[str, int]:
    return {
        f"{part}/{name}": size
        for part, pattern in (("packs", packs.NAME), ("records", records.NAME))
        for name, size in (folder / part).sizes().items()
        if pattern.fullmatch(name) or _ASIDE.fullmatch(name)
    }


def _in_use(folder: Folder, cache: Cache) -> list[Entry]:
    """The best whole entry for each cell of a recorded stage: its result, or else the most sums."""
    names = filter(records.NAME.fullmatch, (folder / "records").names())
    found = filter(None, (records.read_record(folder / "records", name) for name in names))
    wanted = sorted({(key, goal) for record in found for goal, keys in record.cells.items() for key in keys})

    def best(i: int) -> Entry | None:
        return cache.finished(*wanted[i]) or max(cache.entries(wanted[i][0]), key=lambda each: each.done, default=None)

    return list(dict.fromkeys(filter(None, cache.choose(len(wanted), best))))


def usage(folder: Folder) -> Usage:
    cache, files = Cache(folder), _own_files(folder)
    used = set(_in_use(folder, cache))
    unused = [entry for entry in cache.all() if entry not in used]
    finished = sum(entry.finished for entry in cache.all())
    sizes = len(files), sum(files.values())
    spare = len(unused), sum(entry.size for entry in unused)
    return Usage(*sizes, finished, len(cache.all()) - finished, *spare, len(cache.damaged))


def prune(folder: Folder, *, everything: bool = False) -> int:
    """Remove the entries that are damaged or that no stage used when it last ran. Returns the bytes freed."""
    before = _own_files(folder)
    doomed = set(before) if everything else _repack(folder) | {name for name in before if _abandoned(folder, name)}
    folder.each(folder.remove, doomed)
    return sum(before.values()) - sum(_own_files(folder).values())


def _repack(folder: Folder) -> set[str]:
    """Copy what is in use out of the packs that also hold what is not, and return those packs."""
    cache = Cache(folder)
    listed = cache.all()
    used = set(_in_use(folder, cache))
    mixed = cache.damaged | {entry.pack for entry in listed if entry not in used}
    moving = [entry for entry in cache.all() if entry in used and entry.pack in mixed]
    batch: list[Entry] = []
    size = 0
    for entry in moving:
        batch.append(entry)
        size += entry.size
        if size >= PACK_BYTES or entry is moving[-1]:
            parts = zip(batch, cache.read(batch, "sums"), cache.read(batch, "result"), strict=True)
            whole = [Snapshot(*each[:3], sums, result) for each, sums, result in parts if sums and result is not None]
            write_pack(cache.packs, whole)
            batch, size = [], 0
    return {f"packs/{name}" for name in mixed}


def _abandoned(folder: Folder, name: str) -> bool:
    """Whether this is a half-written file that no run is still writing."""
    if not folder.path or not name.endswith(".tmp"):
        return False
    try:
        return (folder.path / name).stat().st_mtime < time.time() - _ABANDONED_SECONDS
    except FileNotFoundError:
        return False
