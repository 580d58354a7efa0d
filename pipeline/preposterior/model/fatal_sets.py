"""Fatal and critical sets, and whom to watch, in a small monotone system of binary components.

The terms, and the rule of Corollary 5.4, are those of Gåsemyr and Natvig.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from preposterior.model.system import System, with_rounding

MOST_COMPONENTS = 12
Members = frozenset[int]


class Instruction(NamedTuple):
    """With these known to have `failed` and these still `watched`, start to watch those in `add`."""

    failed: Members
    watched: Members
    add: Members


def _order(members: Members) -> tuple[int, list[int]]:
    return len(members), sorted(members)


class BinarySystem:
    def __init__(self, system: System, level: float) -> None:
        count = len(system.names)
        states = np.arange(2**count)[:, None] >> np.arange(count) & 1
        works = system.evaluate(states) > with_rounding(level)
        self._everything = frozenset(range(count))
        self._works = {frozenset(np.flatnonzero(row).tolist()) for row in states[works]}

    def fatal_sets(self) -> dict[Members, Members]:
        """Each set that can be found failed when the system fails, with those of it that can have been the last."""
        found: dict[Members, set[int]] = {}
        for working in self._works:
            for k in working:
                if working - {k} not in self._works:
                    found.setdefault(self._everything - working | {k}, set()).add(k)
        return {fatal: frozenset(found[fatal]) for fatal in sorted(found, key=_order)}

    def watching_rule(self) -> Iterator[Instruction]:
        """Always watch a working path set, so that the system cannot fail unseen, and add as few as possible."""
        paths = [each for each in self._works if not any(each - {k} in self._works for k in each)]
        waiting = [(Members(), Members())]
        seen = set(waiting)
        for failed, watched in waiting:
            additions = [path - watched for path in paths if not path & failed]
            if not additions:
                continue
            add = min(additions, key=_order)
            yield Instruction(failed, watched, add)
            following = [(failed | {k}, (watched | add) - {k}) for k in sorted(watched | add)]
            waiting += [each for each in following if each not in seen]
            seen.update(following)
