"""Reads the results of a planned stage's cells from the cache."""

from collections.abc import Iterator, Sequence

from preposterior.engine.cache import Cache
from preposterior.engine.encoding import decode_result, header_of
from preposterior.engine.joining import join
from preposterior.engine.journal import PACK_BYTES
from preposterior.engine.plan import Plan
from preposterior.engine.protocol import Result
from preposterior.engine.stage import Stage
from preposterior.errors import RunError

_MOST_CELLS_PER_READ = 4096


class MissingResult(RunError):
    """A cell's result was removed from the cache during the run, or its job failed in another stage."""


def place_of(stage: Stage, cell: int) -> str:
    """Name a cell for a message, as in `stages.look at shape = 2`."""
    return f"stages.{stage.name} at {stage.describe(cell)}" if stage.sweep else f"stages.{stage.name}"


class CachedResults:
    """The results of a stage's cells. If they are `presented`, each has been through its cell's view."""

    def __init__(self, plan: Plan, cache: Cache, *, presented: bool) -> None:
        self._plan = plan
        self._cache = cache
        self._presented = presented

    def results(self, cells: Sequence[int]) -> Iterator[Result]:
        """Yield the result of each of these cells."""
        for cell, encoded in self._encoded(cells):
            yield self._decode(cell, encoded)

    def outlines(self, cells: Sequence[int]) -> Iterator[Result]:
        """Yield for each cell a result with its labels, shapes and warnings.

        Cells with the same headers and the same view share one result, so most cells of a sweep are not decoded.
        """
        outlines: dict[int, Result] = {}
        for cell, encoded in self._encoded(cells):
            kind = hash((*map(header_of, encoded), self._plan.stage.cells[cell].view))
            if kind not in outlines:
                outlines[kind] = self._decode(cell, encoded).without_values()
            yield outlines[kind]

    def _decode(self, cell: int, encoded: Sequence[bytes]) -> Result:
        _, view, joined_along = self._plan.stage.cells[cell]
        result = join([decode_result(data) for data in encoded], joined_along)
        return view(result) if view and self._presented else result

    def _encoded(self, cells: Sequence[int]) -> Iterator[tuple[int, list[bytes]]]:
        """Yield each cell with the encoded result of each of its jobs. They are read about a pack's worth at a time."""
        start = 0
        batch_size = 1
        while start < len(cells):
            batch = cells[start : start + batch_size]
            identities = [identity for cell in batch for identity in self._plan.identities[cell]]
            read = iter(self._cache.results(identities))
            for cell in batch:
                encoded = [self._required(next(read), cell) for _ in self._plan.identities[cell]]
                yield cell, encoded
            start += len(batch)
            cell_bytes = sum(map(len, encoded))
            batch_size = min(max(PACK_BYTES // cell_bytes, 1), _MOST_CELLS_PER_READ)

    def _required(self, data: bytes | None, cell: int) -> bytes:
        if data is None:
            raise MissingResult(f"{place_of(self._plan.stage, cell)} is no longer in the cache. Run again.")
        return data
