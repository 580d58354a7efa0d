"""Finds cells in the cache, and reads them back.

The cache is a folder of packs (see `packs.py`) that several runs may share. There are no locks, so any file may vanish
or be damaged at any moment. What such a file held counts as absent.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from preposterior.engine.cache.packs import PACK_NAME, Entry, Part, read_index, read_parts
from preposterior.engine.cache.revisions import Revisions
from preposterior.engine.encoding import header_of
from preposterior.engine.files.folder import Folder

_READ_ATTEMPTS = 3


class Cache:
    """A cache holds the indexes of all packs in memory, and checks whatever it reads from the packs.

    `packs` is the folder of the packs, and `damaged` has the names of those in which damage was found.
    `header_hashes` has, by key and goal, the hash of the header of each result that this process has read or written.
    """

    def __init__(self, folder: Folder) -> None:
        self.packs = folder / "packs"
        self.revisions = Revisions(folder)
        self.damaged: set[str] = set()
        self.header_hashes: dict[tuple[str, str], int] = {}
        self._entries_by_pack: dict[str, list[Entry]] = {}
        self._entries_by_key: dict[str, list[Entry]] = {}
        self._unreadable: set[Entry] = set()
        self.refresh()

    def refresh(self) -> None:
        """Read the indexes of the packs that have appeared, and forget the packs that have gone."""
        names = [name for name in self.packs.names() if PACK_NAME.fullmatch(name)]
        new_names = [name for name in names if name not in self._entries_by_pack]
        new_indexes = self.packs.map(partial(read_index, self.packs), new_names)
        for name, index in zip(new_names, new_indexes, strict=True):
            if index is None:
                self.damaged.add(name)
                self._entries_by_pack[name] = []
            else:
                self._entries_by_pack[name] = index

        # The names are sorted and begin with the time of writing, so this puts the newest pack first.
        self._entries_by_pack = {name: self._entries_by_pack[name] for name in reversed(names)}
        self._entries_by_key = defaultdict(list)
        for entry in self.all_entries():
            self._entries_by_key[entry.key].append(entry)

    @property
    def is_empty(self) -> bool:
        return not self._entries_by_key

    def all_entries(self) -> list[Entry]:
        """Return the entries of all packs, newest first."""
        return [entry for index in self._entries_by_pack.values() for entry in index]

    def entries(self, key: str) -> list[Entry]:
        """Return the entries that have this key, newest first, without those that proved unreadable."""
        entries = self._entries_by_key.get(key, [])
        return [entry for entry in entries if entry not in self._unreadable] if self._unreadable else entries

    def finished(self, key: str, goal: str) -> Entry | None:
        """Return the newest entry that holds the result for this key and goal, if there is one."""
        for entry in self.entries(key):
            if entry.finished and entry.goal == goal:
                return entry
        return None

    def read(self, entries: Sequence[Entry], part: Part) -> list[bytes | None]:
        """Return one part of each entry, or None where the part is missing or damaged.

        An entry that could not be read is not offered again by `entries` or `finished`.
        """
        contents: list[bytes | None] = [None] * len(entries)
        for positions in _positions_by_pack(entries):
            pack_entries = [entries[position] for position in positions]
            for position, data in zip(positions, read_parts(self.packs, pack_entries, part), strict=True):
                contents[position] = data
                if data is None:
                    self._unreadable.add(entries[position])
                elif data and part == "result":
                    self.note_result(entries[position].key, entries[position].goal, data)
        return contents

    def note_result(self, key: str, goal: str, result: bytes) -> None:
        """Remember the header of an encoded result, so that like cells can be told without reading them again."""
        self.header_hashes[key, goal] = hash(header_of(result))

    def choose(self, count: int, pick: Callable[[int], Entry | None]) -> list[Entry | None]:
        """Return `pick(i)` for each i below `count`, having checked that every entry picked can be read.

        Where an entry proves unreadable, `pick` is asked again, until it returns a sound entry or None.
        """
        chosen: list[Entry | None] = [None] * count
        pending = list(range(count))
        while pending:
            picked = []
            for position in pending:
                entry = pick(position)
                chosen[position] = entry
                if entry is not None:
                    picked.append(entry)
            self._verify(picked)
            if not self._unreadable:
                break
            pending = [position for position in pending if chosen[position] in self._unreadable]
            if pending:
                # A pack that has gone was moved or pruned by another run. Only one that is still there is damaged.
                self.refresh()
                self.damaged.update(entry.pack for entry in self._unreadable if entry.pack in self._entries_by_pack)
        return chosen

    def _verify(self, entries: Sequence[Entry]) -> None:
        """Read the entries through, one pack at a time, so that the unreadable ones become known."""
        for positions in _positions_by_pack(entries):
            pack_entries = [entries[position] for position in positions]
            self.read(pack_entries, "result")
            self.read(pack_entries, "sums")

    def results(self, wanted: Sequence[tuple[str, str]]) -> list[bytes | None]:
        """Return the encoded result for each pair of a key and a goal, or None where there is none.

        If another run has just moved a result to another pack, the result is followed there.
        """
        results: list[bytes | None] = [None] * len(wanted)
        for _ in range(_READ_ATTEMPTS):
            positions = []
            entries = []
            for position, (key, goal) in enumerate(wanted):
                if results[position] is not None:
                    continue
                entry = self.finished(key, goal)
                if entry is not None:
                    positions.append(position)
                    entries.append(entry)
            for position, data in zip(positions, self.read(entries, "result"), strict=True):
                results[position] = data
            if None not in results:
                break
            self.refresh()
        return results


def _positions_by_pack(entries: Sequence[Entry]) -> list[list[int]]:
    groups: dict[str, list[int]] = defaultdict(list)
    for position, entry in enumerate(entries):
        groups[entry.pack].append(position)
    return list(groups.values())
