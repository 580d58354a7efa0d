"""Measures and prunes a cache. Only files with the names that this program gives are ever touched."""

import re
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from preposterior.engine.cache.entries import Cache
from preposterior.engine.cache.history import HISTORY_NAME, read_history
from preposterior.engine.cache.journal import PACK_BYTES
from preposterior.engine.cache.packs import PACK_NAME, Entry, Snapshot, write_pack
from preposterior.engine.cache.revisions import REVISION_NAME
from preposterior.engine.files.disk import TEMPORARY_ENDING
from preposterior.engine.files.folder import Folder

_TEMPORARY_NAME = re.compile(
    f"(?:{PACK_NAME.pattern}|{HISTORY_NAME.pattern}|{REVISION_NAME.pattern}){TEMPORARY_ENDING}"
)
_ABANDONED_SECONDS = 600


@dataclass(frozen=True)
class CacheUsage:
    """What a cache holds. The names of the fields are the keys that `cache info --json` prints."""

    files: int
    bytes: int
    cells: int  # the finished cells
    unfinished: int  # the cells that can be resumed
    unused: int  # the cells that belong to no stage as it last ran
    unused_bytes: int
    damaged_files: int


def usage(folder: Folder) -> CacheUsage:
    """Measure the cache in a folder."""
    cache = Cache(folder)
    file_sizes = _cache_file_sizes(folder)
    in_use = _entries_in_use(folder, cache)
    entries = cache.all_entries()
    finished = [entry for entry in entries if entry.finished]
    unused = [entry for entry in entries if entry not in in_use]
    return CacheUsage(
        files=len(file_sizes),
        bytes=sum(file_sizes.values()),
        cells=len(finished),
        unfinished=len(entries) - len(finished),
        unused=len(unused),
        unused_bytes=sum(entry.size for entry in unused),
        damaged_files=len(cache.damaged),
    )


def prune(folder: Folder, *, everything: bool = False) -> int:
    """Remove the entries that are damaged or that no stage used when it last ran, and return the bytes freed."""
    sizes_before = _cache_file_sizes(folder)
    if everything:
        to_remove = set(sizes_before)
    else:
        to_remove = {f"packs/{name}" for name in _repack(folder)}
        to_remove.update(name for name in sizes_before if _is_abandoned(folder, name))
    # The packs go first, since an old result would pass for current without its revision.
    folder.map(folder.remove, sorted(to_remove))
    sizes_after = _cache_file_sizes(folder)
    return sum(sizes_before.values()) - sum(sizes_after.values())


def _cache_file_sizes(folder: Folder) -> dict[str, int]:
    """Return the sizes of the cache's files, whole or half written, by their paths in the cache."""
    sizes = {}
    for subfolder, pattern in (("packs", PACK_NAME), ("records", HISTORY_NAME), ("revisions", REVISION_NAME)):
        for name, size in (folder / subfolder).sizes().items():
            if pattern.fullmatch(name) or _TEMPORARY_NAME.fullmatch(name):
                sizes[f"{subfolder}/{name}"] = size
    return sizes


def _recorded_cells(folder: Folder) -> list[tuple[str, str]]:
    """Return the key and the goal of every cell that some stage had when it last ran."""
    records = folder / "records"
    cells: set[tuple[str, str]] = set()
    for name in records.names():
        if not HISTORY_NAME.fullmatch(name):
            continue
        record = read_history(records, name)
        if record is None:
            continue
        for goal, keys in record.cells.items():
            cells.update((key, goal) for key in keys)
    return sorted(cells)


def _entries_in_use(folder: Folder, cache: Cache) -> set[Entry]:
    """Return the best readable entry for each recorded cell: the cell's result, or else its furthest sums."""
    cells = _recorded_cells(folder)

    def best_entry(position: int) -> Entry | None:
        key, goal = cells[position]
        finished = cache.finished(key, goal)
        if finished is not None:
            return finished
        return max(cache.entries(key), key=lambda entry: entry.done, default=None)

    return {entry for entry in cache.choose(len(cells), best_entry) if entry is not None}


def _repack(folder: Folder) -> set[str]:
    """Copy what is in use out of the packs that also hold unused or damaged entries, and return those packs' names."""
    cache = Cache(folder)
    # Finding what is in use may refresh the cache. A pack that another run adds meanwhile must not be judged.
    entries_at_start = cache.all_entries()
    in_use = _entries_in_use(folder, cache)
    stale_packs = cache.damaged | {entry.pack for entry in entries_at_start if entry not in in_use}
    to_move = [entry for entry in cache.all_entries() if entry in in_use and entry.pack in stale_packs]
    for batch in _batches_of_pack_size(to_move):
        write_pack(cache.packs, _readable_snapshots(cache, batch))
    return stale_packs


def _batches_of_pack_size(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    batch = []
    batch_bytes = 0
    for entry in entries:
        batch.append(entry)
        batch_bytes += entry.size
        if batch_bytes >= PACK_BYTES:
            yield batch
            batch = []
            batch_bytes = 0
    if batch:
        yield batch


def _readable_snapshots(cache: Cache, entries: Sequence[Entry]) -> list[Snapshot]:
    """Read the entries' snapshots, and leave out those that have a part missing or damaged."""
    all_sums = cache.read(entries, "sums")
    all_results = cache.read(entries, "result")
    snapshots = []
    for entry, sums, result in zip(entries, all_sums, all_results, strict=True):
        # An empty part is sound: an unfinished cell has no result, and a finished one may not have kept its sums.
        if sums is not None and result is not None:
            snapshots.append(Snapshot(entry.key, entry.goal, entry.done, sums, result))
    return snapshots


def _is_abandoned(folder: Folder, name: str) -> bool:
    """Tell whether this is a half-written file that no run is still writing."""
    if folder.path is None or not name.endswith(".tmp"):
        return False
    try:
        last_written = (folder.path / name).stat().st_mtime
    except FileNotFoundError:
        return False
    return last_written < time.time() - _ABANDONED_SECONDS
