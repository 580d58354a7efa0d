"""The fatal and critical sets of a small monotone system of binary components, and which components to watch.

The terms are those of Gåsemyr and Natvig, and the rule for watching is their Corollary 5.4. Everything is found by
listing all 2ⁿ states of the n components.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from preposterior.structure.system import System, with_rounding

MOST_COMPONENTS = 12
# A set of components, by their positions in `System.names`.
Members = frozenset[int]


class Instruction(NamedTuple):
    """One step of the watching rule: when those in `failed` have failed and `watched` are still watched, `add` more."""

    failed: Members
    watched: Members
    add: Members


class BinarySystem:
    """A system that works while φ is above a level, held as its path sets: the sets of components that keep it so."""

    def __init__(self, system: System, level: float) -> None:
        count = len(system.names)
        # Row i holds the binary digits of i.
        states = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        works = system.evaluate(states) > with_rounding(level)
        self._components = frozenset(range(count))
        self._path_sets = {frozenset(np.flatnonzero(row).tolist()) for row in states[works]}

    def fatal_sets(self) -> dict[Members, Members]:
        """Return each fatal set with its critical set, the smallest fatal sets first.

        A fatal set is a set of components that can be found failed at the moment when the system fails. Its critical
        set holds those of its members that can have been the last to fail.
        """
        critical_sets: dict[Members, set[int]] = {}
        for working in self._path_sets:
            already_failed = self._components - working
            for k in working:
                if working - {k} not in self._path_sets:
                    critical_sets.setdefault(already_failed | {k}, set()).add(k)
        return {fatal: frozenset(critical_sets[fatal]) for fatal in sorted(critical_sets, key=_size_then_members)}

    def watching_rule(self) -> Iterator[Instruction]:
        """Yield what to start watching at first, and then after each sequence of failures, breadth first.

        The rule always watches a path set of working components, so that the system cannot fail unseen. When one of
        them fails, it adds as few components as will complete another path set.
        """
        minimal_path_sets = [path_set for path_set in self._path_sets if self._is_minimal(path_set)]
        # A situation is the set that is known to have failed, and the set that is still watched.
        start = (Members(), Members())
        queue = deque([start])
        seen = {start}
        while queue:
            failed, watched = queue.popleft()
            completions = [path_set - watched for path_set in minimal_path_sets if path_set.isdisjoint(failed)]
            if not completions:
                # The system has failed.
                continue
            added = min(completions, key=_size_then_members)
            yield Instruction(failed, watched, added)

            all_watched = watched | added
            for k in sorted(all_watched):
                situation = (failed | {k}, all_watched - {k})
                if situation not in seen:
                    seen.add(situation)
                    queue.append(situation)

    def _is_minimal(self, path_set: Members) -> bool:
        return all(path_set - {k} not in self._path_sets for k in path_set)


def _size_then_members(members: Members) -> tuple[int, list[int]]:
    """Return a sort key that puts small sets first, and breaks ties in the same way on every run."""
    return len(members), sorted(members)
