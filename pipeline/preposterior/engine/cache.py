"""Finding cells in the cache. It has no locks: any file may vanish or be damaged, and then counts as absent."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from preposterior.engine.folder import Folder
from preposterior.engine.packs import NAME, Entry, Part, read_index, read_parts

_ATTEMPTS = 3


class Cache:
    """The index of all packs, and checked reads from them."""

    def __init__(self, folder: Folder) -> None:
        self.packs = folder / "packs"
        self.damaged: set[str] = set()
        self._indexes: dict[str, list[Entry]] = {}
        self._by_key: dict[str, list[Entry]] = {}
        self._bad: set[Entry] = set()
        self.refresh()

    def refresh(self) -> None:
        names = [name for name in self.packs.names() if NAME.fullmatch(name)]
        new = [name for name in names if name not in self._indexes]
        for name, index in zip(new, self.packs.each(lambda name: read_index(self.packs, name), new), strict=True):
            self._indexes[name] = index or []
            if index is None:
                self.damaged.add(name)
        self._indexes = {name: self._indexes[name] for name in reversed(names)}
        self._by_key = defaultdict(list)
        for entry in self.all():
            self._by_key[entry.key].append(entry)

    def all(self) -> list[Entry]:
        """Newest first."""
        return [entry for index in self._indexes.values() for entry in index]

    def entries(self, key: str) -> list[Entry]:
        """Newest first, less those found to be bad."""
        return [entry for entry in self._by_key.get(key, ()) if entry not in self._bad]

    def finished(self, key: str, goal: str) -> Entry | None:
        return next((entry for entry in self.entries(key) if entry.finished and entry.goal == goal), None)

    def read(self, entries: Sequence[Entry], part: Part) -> list[bytes | None]:
        """None where the part is missing or damaged. Such an entry is not offered again."""
        found: dict[Entry, bytes | None] = {}
        for group in _by_pack(entries):
            found.update(zip(group, read_parts(self.packs, group, part), strict=True))
        self._bad.update(entry for entry, data in found.items() if data is None)
        return [found[entry] for entry in entries]

    def choose(self, count: int, pick: Callable[[int], Entry | None]) -> list[Entry | None]:
        """`pick(i)` for each i, read through to check it, and picked again for as long as it turns out bad."""
        chosen: list[Entry | None] = [None] * count
        waiting = list(range(count))
        while waiting:
            for i in waiting:
                chosen[i] = pick(i)
            picked = [entry for i in waiting if (entry := chosen[i])]
            for group in _by_pack(picked):
                self.read(group, "result")
                self.read(group, "sums")
            waiting = [i for i in waiting if chosen[i] in self._bad]
            if waiting:
                self.refresh()
                self.damaged.update(entry.pack for entry in self._bad if entry.pack in self._indexes)
        return chosen

    def results(self, wanted: Sequence[tuple[str, str]]) -> list[bytes | None]:
        """The encoded result for each key and goal, followed to another pack if another run has just moved it."""
        found: list[bytes | None] = [None] * len(wanted)
        for _ in range(_ATTEMPTS):
            places = {i: entry for i, data in enumerate(found) if data is None and (entry := self.finished(*wanted[i]))}
            for i, data in zip(places, self.read(list(places.values()), "result"), strict=True):
                found[i] = data
            if None not in found:
                break
            self.refresh()
        return found


def _by_pack(entries: Iterable[Entry]) -> list[list[Entry]]:
    groups: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        groups[entry.pack].append(entry)
    return list(groups.values())
