"""Writes checkpoints to the cache as work comes in, so that a killed run loses about a second of work."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from preposterior.engine.cache.entries import Cache
from preposterior.engine.cache.packs import Snapshot, write_pack
from preposterior.errors import RunError

# A pack is full once it holds this much.
PACK_BYTES = 2**25
_MOST_SMALL_PACKS = 128
_CHECKPOINT_SECONDS = 1.0
# The interval between checkpoints is at least this many times as long as a checkpoint takes.
_INTERVAL_PER_CHECKPOINT_TIME = 10


class Journal:
    """A journal saves the cells of one run.

    At each checkpoint, the cells that have finished since the last one go into a small pack. The small packs are later
    compacted into one. A further pack holds the sums of the cells under way, and is replaced when they advance.

    A pack is always written before those that it replaces are removed.
    """

    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._next_checkpoint = time.monotonic() + _CHECKPOINT_SECONDS
        # These are the cells finished since the last compaction. The first `_saved_count` are in the small packs.
        self._finished: list[Snapshot] = []
        self._finished_bytes = 0
        self._saved_count = 0
        self._small_packs: list[str] = []
        # These are the key, the goal and the chunks done of each cell in the pack of the cells under way.
        self._saved_progress: list[tuple[str, str, int]] = []
        self._progress_pack: str | None = None

    def add(self, snapshot: Snapshot) -> None:
        """Take a finished cell. It is saved at the next checkpoint, or at once if it fills a pack."""
        self._cache.note_result(snapshot.key, snapshot.goal, snapshot.result)
        self._finished.append(snapshot)
        self._finished_bytes += snapshot.size
        if self._finished_bytes >= PACK_BYTES:
            self._compact()

    def save_if_due(self, under_way: Callable[[], Sequence[Snapshot]]) -> None:
        """Make a checkpoint, but at most once a second and for at most a tenth of the time."""
        began = time.monotonic()
        if began < self._next_checkpoint:
            return
        if len(self._small_packs) >= _MOST_SMALL_PACKS:
            self._compact()
        elif self._has_unsaved_cells:
            self._small_packs.append(self._write(self._finished[self._saved_count :]))
            self._saved_count = len(self._finished)
        self._save_progress(under_way())
        seconds_taken = time.monotonic() - began
        self._next_checkpoint = began + max(_CHECKPOINT_SECONDS, _INTERVAL_PER_CHECKPOINT_TIME * seconds_taken)

    def close(self, under_way: Sequence[Snapshot]) -> None:
        """Save everything, and remove the progress of earlier runs that has since been overtaken."""
        self._compact()
        self._save_progress(under_way)
        self._remove_overtaken_packs()

    @property
    def _has_unsaved_cells(self) -> bool:
        return len(self._finished) > self._saved_count

    def _write(self, snapshots: Sequence[Snapshot]) -> str:
        self._cache.revisions.save()
        return write_pack(self._cache.packs, snapshots)

    def _discard(self, packs: Iterable[str]) -> None:
        """Remove packs that others have replaced. One that is held open or is another user's is left for `prune`."""
        with suppress(RunError):
            self._cache.packs.map(self._cache.packs.remove, packs)

    def _compact(self) -> None:
        """Leave all the finished cells in one pack, and start afresh."""
        if self._has_unsaved_cells or len(self._small_packs) > 1:
            self._write(self._finished)
            self._discard(self._small_packs)
        self._finished = []
        self._finished_bytes = 0
        self._saved_count = 0
        self._small_packs = []

    def _save_progress(self, under_way: Sequence[Snapshot]) -> None:
        """Replace the pack of the cells under way, unless it is up to date."""
        progress = [(snapshot.key, snapshot.goal, snapshot.done) for snapshot in under_way]
        if progress == self._saved_progress:
            return
        replaced_pack = self._progress_pack
        self._progress_pack = self._write(under_way) if under_way else None
        self._saved_progress = progress
        if replaced_pack is not None:
            self._discard([replaced_pack])

    def _remove_overtaken_packs(self) -> None:
        """Remove each pack that holds nothing but the progress of cells whose results are in the cache."""
        cache = self._cache
        cache.refresh()
        entries = cache.all_entries()
        finished_packs = {entry.pack for entry in entries if entry.finished}
        progress = [entry for entry in entries if entry.pack not in finished_packs]
        needed_packs = {entry.pack for entry in progress if cache.finished(entry.key, entry.goal) is None}
        self._discard({entry.pack for entry in progress} - needed_packs)
