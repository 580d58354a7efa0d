"""How many samples a simulation takes, and how they are cut into chunks."""

import math
from dataclasses import dataclass
from functools import cached_property


def power_below(number: float) -> int:
    """Return the greatest power of two that is at most a number, and at least 1."""
    return 1 << max(int(number).bit_length() - 1, 0)


def power_above(number: float) -> int:
    """Return the least power of two that is at least a number."""
    return 1 << max(math.ceil(number) - 1, 0).bit_length()


@dataclass(frozen=True)
class SampleSize:
    """A number of `samples`. With a `precision`, it is the most that may be taken to reach that relative error."""

    samples: int
    precision: float | None = None


@dataclass(frozen=True)
class ChunkSizes:
    """Chunks of `first`, `first`, 2 × `first`, 4 × `first`, … points in each replicate, and then all of `largest`.

    Both sizes are powers of two, so every power of two from `first` up is the end of a chunk. More samples therefore
    add the same chunks in the same order as a fresh run would, and give the same bits.
    """

    first: int
    largest: int

    @cached_property
    def _full_size(self) -> int:
        return max(self.largest, self.first)

    @cached_property
    def _growing_chunks(self) -> int:
        """The number of chunks before the full size. Together they hold as many points as one of that size."""
        return (self._full_size // self.first).bit_length()

    def points(self, chunks: int) -> int:
        """Return the number of points in each replicate of the first so many chunks."""
        if chunks == 0:
            return 0
        if chunks <= self._growing_chunks:
            return self.first << (chunks - 1)
        return (chunks - self._growing_chunks + 1) * self._full_size

    def span(self, chunk: int) -> range:
        """Return the numbers of the points that a chunk takes."""
        return range(self.points(chunk), self.points(chunk + 1))

    def chunks(self, points: int) -> int:
        """Return the fewest chunks that hold so many points."""
        if points <= self._full_size:
            return power_above(points / self.first).bit_length()
        return self._growing_chunks - 1 + math.ceil(points / self._full_size)
