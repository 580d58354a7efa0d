"""How a simulation is cut into chunks, and when it has had enough of them."""

from dataclasses import dataclass

import numpy as np


def power_below(number: float) -> int:
    return 1 << max(int(number).bit_length() - 1, 0)


def power_above(number: float) -> int:
    return 1 << max(int(np.ceil(number)) - 1, 0).bit_length()


@dataclass(frozen=True)
class SampleSize:
    """A number of samples, or a relative standard error to reach within that number."""

    samples: int
    precision: float | None = None


@dataclass(frozen=True)
class ChunkSizes:
    """Chunks of `first`, `first`, 2 `first`, … points in each replicate, and then of `largest`.

    Every power of two is a boundary. So more samples add to the same chunks in the same order as a fresh run
    would, and give the same bits.
    """

    first: int
    largest: int

    @property
    def _doublings(self) -> int:
        return max(self.largest // self.first, 1).bit_length()

    def points(self, chunks: int) -> int:
        if chunks <= self._doublings:
            return (self.first << chunks) // 2 if chunks else 0
        return (chunks - self._doublings + 1) * max(self.largest, self.first)

    def span(self, chunk: int) -> range:
        return range(self.points(chunk), self.points(chunk + 1))

    def chunks(self, points: int) -> int:
        """The fewest chunks that hold so many points."""
        if points <= max(self.largest, self.first):
            return power_above(points / self.first).bit_length()
        return self._doublings - 1 - (-points // max(self.largest, self.first))
