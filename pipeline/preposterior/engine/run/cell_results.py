"""Reads the results of a planned stage's cells from the cache."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from preposterior.engine.cache.entries import Cache
from preposterior.engine.encoding import decode_like_results, decode_result, decoded_size, header_of
from preposterior.engine.protocol import Result
from preposterior.engine.run.plan import Plan
from preposterior.engine.stage import View, takes_stacks
from preposterior.engine.store.joining import along, join
from preposterior.engine.store.layout import CELLS, Stack
from preposterior.errors import RunError

_MOST_CELLS_PER_READ = 4096
# A read of this size stays in the processor's cache, and its memory is used again by the next.
_BYTES_PER_READ = 2**22
# These are the encoded results of the jobs of one cell.
_Encoded = list[bytes]
_Kind = tuple[View | bytes | None, ...]


class MissingResult(RunError):
    """A cell's result was removed from the cache during the run."""


class CachedResults:
    """The results of a stage's cells. If they are `presented`, each has been through its cell's view."""

    def __init__(self, plan: Plan, cache: Cache, *, presented: bool) -> None:
        self._plan = plan
        self._cache = cache
        self._presented = presented

    def stacks(self, cells: Sequence[int]) -> Iterator[Stack]:
        """Yield the results of these cells. Like cells are decoded together, if their view allows that."""
        for start, batch in self._batches(cells):
            rows_by_kind = defaultdict[_Kind, list[int]](list)
            for row, encoded in enumerate(batch, start):
                rows_by_kind[self._kind(cells[row], encoded)].append(row)
            for rows in rows_by_kind.values():
                first_cell = cells[rows[0]]
                if takes_stacks(self._view(first_cell)):
                    by_job = zip(*(batch[row - start] for row in rows), strict=True)
                    results = [decode_like_results(encoded, CELLS) for encoded in by_job]
                    yield Stack(rows, self._joined_and_viewed(first_cell, results))
                else:
                    for row in rows:
                        yield Stack([row], along(CELLS, 0, self._decode(cells[row], batch[row - start])))

    def outlines(self, cells: Sequence[int]) -> Iterator[Result]:
        """Yield for each cell a result with its labels, shapes and warnings.

        Like cells share one result, so most cells of a sweep are not even read.
        """
        kinds = [self._known_kind(cell) for cell in cells]
        # The first cell of each kind stands for the others.
        first_cells: dict[object, int] = {}
        for kind, cell in zip(kinds, cells, strict=True):
            first_cells.setdefault(kind, cell)
        examples = list(first_cells.values())
        outlines = {}
        for start, batch in self._batches(examples):
            for row, encoded in enumerate(batch, start):
                outlines[examples[row]] = self._decode(examples[row], encoded).without_values()
        return (outlines[first_cells[kind]] for kind in kinds)

    def _known_kind(self, cell: int) -> object:
        """Return what like cells share. A cell with a result that the cache has not seen is of a kind of its own."""
        hashes = [self._cache.header_hashes.get(identity) for identity in self._plan.identities[cell]]
        return cell if None in hashes else (self._view(cell), *hashes)

    def _view(self, cell: int) -> View | None:
        return self._plan.stage.cells[cell].view if self._presented else None

    def _kind(self, cell: int, encoded: _Encoded) -> _Kind:
        """Cells are alike if they have the same headers and the same view."""
        return (self._view(cell), *map(header_of, encoded))

    def _decode(self, cell: int, encoded: _Encoded) -> Result:
        return self._joined_and_viewed(cell, [decode_result(data) for data in encoded])

    def _joined_and_viewed(self, cell: int, results: Sequence[Result]) -> Result:
        result = join(results, self._plan.stage.cells[cell].joined_along)
        view = self._view(cell)
        return view(result) if view else result

    def _batches(self, cells: Sequence[int]) -> Iterator[tuple[int, list[_Encoded]]]:
        """Read the cells a batch at a time. Yield the position of each batch's first cell, and the batch."""
        identities = self._plan.identities
        start = 0
        batch_size = 1
        while start < len(cells):
            batch_cells = cells[start : start + batch_size]
            read = iter(self._cache.results([identity for cell in batch_cells for identity in identities[cell]]))
            batch = [[self._required(next(read), cell) for _ in identities[cell]] for cell in batch_cells]
            yield start, batch
            start += len(batch)
            cell_bytes = sum(map(decoded_size, batch[-1]))
            batch_size = min(max(_BYTES_PER_READ // cell_bytes, 1), _MOST_CELLS_PER_READ)

    def _required(self, data: bytes | None, cell: int) -> bytes:
        if data is None:
            raise MissingResult(f"{self._plan.stage.place_of(cell)} is no longer in the cache. Run again.")
        return data
