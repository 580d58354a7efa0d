"""Counts the functions that Numba compiles in this process, a user's own included."""

import sys
from functools import cache
from typing import Any


def count() -> int:
    """Return a number that grows with each compilation. Reading a kernel from the disk is not one.

    Counting starts at the first call after Numba has been imported, so that a run which needs no kernel is spared that.
    """
    is_imported = hasattr(sys.modules.get("numba"), "njit")
    return int(_counter().compilations) if is_imported else 0


@cache
def _counter() -> Any:
    from numba.core import event

    class Counter(event.Listener):  # type: ignore[misc]
        compilations = 0

        def on_start(self, _event: object) -> None:
            pass

        def on_end(self, _event: object) -> None:
            self.compilations += 1

    counter = Counter()
    event.register("numba:compile", counter)
    return counter
