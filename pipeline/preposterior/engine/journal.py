"""Writing to the cache as work comes in, so that a killed run loses about a second of it."""

import time
from collections.abc import Callable, Sequence

from preposterior.engine.cache import Cache
from preposterior.engine.packs import Snapshot, write_pack

PACK_BYTES = 2**25
_MOST_SMALL_PACKS = 128
_SECONDS = 1.0


class Journal:
    """Finished cells go to small packs, which are then joined. One more pack has the cells under way.

    A pack is always written before those that it replaces are removed.
    """

    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._finished: list[Snapshot] = []
        self._saved = self._bytes = 0
        self._small_packs: list[str] = []
        self._under_way: list[tuple[str, str, int]] = []
        self._under_way_pack: str | None = None
        self._due = time.monotonic() + _SECONDS

    def add(self, snapshot: Snapshot) -> None:
        self._finished.append(snapshot)
        self._bytes += snapshot.size
        if self._bytes >= PACK_BYTES:
            self._join()

    def save_if_due(self, under_way: Callable[[], Sequence[Snapshot]]) -> None:
        """Save at most once a second, and for at most a tenth of the time."""
        began = time.monotonic()
        if began < self._due:
            return
        if len(self._small_packs) >= _MOST_SMALL_PACKS:
            self._join()
        elif len(self._finished) > self._saved:
            self._small_packs.append(self._write(self._finished[self._saved :]))
            self._saved = len(self._finished)
        self._save_progress(under_way())
        self._due = began + max(_SECONDS, 10 * (time.monotonic() - began))

    def close(self, under_way: Sequence[Snapshot]) -> None:
        """Save everything, and remove the progress of earlier runs that has since been overtaken."""
        self._join()
        self._save_progress(under_way)
        cache = self._cache
        cache.refresh()
        needed = {entry.pack for entry in cache.all() if entry.finished or not cache.finished(entry.key, entry.goal)}
        cache.packs.each(cache.packs.remove, {entry.pack for entry in cache.all()} - needed)

    def _write(self, snapshots: Sequence[Snapshot]) -> str:
        return write_pack(self._cache.packs, snapshots)

    def _join(self) -> None:
        if len(self._finished) > self._saved or len(self._small_packs) > 1:
            self._write(self._finished)
            self._cache.packs.each(self._cache.packs.remove, self._small_packs)
        self._finished, self._small_packs, self._saved, self._bytes = [], [], 0, 0

    def _save_progress(self, snapshots: Sequence[Snapshot]) -> None:
        state = [(each.key, each.goal, each.done) for each in snapshots]
        if state != self._under_way:
            earlier, self._under_way_pack = self._under_way_pack, self._write(snapshots) if snapshots else None
            self._under_way = state
            if earlier:
                self._cache.packs.remove(earlier)
