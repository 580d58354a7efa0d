"""What runs on a worker. It reads and writes nothing, so a cluster needs no shared disk."""

import ctypes
import pickle
import traceback
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from preposterior.engine.encoding import encode_result, encode_sums
from preposterior.engine.fingerprint import fingerprint
from preposterior.engine.protocol import Job, Sums
from preposterior.errors import RunError

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD.
_KEEP_MEMORY = {-1: 2**25, -3: 2**23}


class Piece(NamedTuple):
    """Some chunks of one cell. If it `carries`, they follow on from `sums` and the worker merges them too."""

    job: Job
    chunks: range
    broadcast: Sums
    carries: bool
    sums: Sums | None


class Finished(NamedTuple):
    done: int
    sums: bytes
    result: bytes


class Failure(NamedTuple):
    message: str
    traceback: str = ""

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, RunError):
            return cls(str(error))
        return cls(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))


# A piece that carries gives one merged Sums, or the finished cell. Any other gives the Sums of each chunk.
Outcome = Finished | Failure | list[Sums]


def conclude(job: Job, sums: Sums, done: int) -> Finished:
    return Finished(done, encode_sums(sums), encode_result(job.finish(sums, done)))


def _outcome(piece: Piece) -> Outcome:
    job, sums, done = piece.job, piece.sums, piece.chunks.stop
    if not piece.carries:
        return [job.compute_chunk(chunk, piece.broadcast) for chunk in piece.chunks]
    for chunk in piece.chunks:
        latest = job.compute_chunk(chunk, piece.broadcast)
        sums = latest if sums is None else job.merge(sums, latest)
    assert sums is not None
    return conclude(job, sums, done) if job.chunks_needed(sums, done) == done else [sums]


def carry_out(pieces: Sequence[Piece]) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for piece in pieces:
        try:
            outcomes.append(_outcome(piece))
        except Exception as error:
            outcomes.append(Failure.of(error))
    return outcomes


@cache
def check_worker(modules: tuple[str, ...], code: str, worker: str) -> None:
    """Raises RunError unless this process runs the driver's code."""
    from threadpoolctl import threadpool_limits

    try:
        own = fingerprint(modules)
    except RunError as error:
        raise RunError(f"Worker {worker} is refused: {error}") from None
    if own != code:
        raise RunError(
            f"Worker {worker} is refused: it runs other code than this process ({own}, not {code}). "
            "Install the same preposterior there, and restart it."
        )
    # Tasks already fill the cores, and a product's rounding can depend on the number of threads.
    threadpool_limits(1)
    # Dask has its worker processes hand memory back at once, and every block of samples then pays for fresh pages.
    with suppress(OSError, AttributeError, TypeError):
        for option, size in _KEEP_MEMORY.items():
            ctypes.CDLL(None).mallopt(option, size)


def run_task(modules: tuple[str, ...], code: str, pieces: bytes) -> list[Outcome]:
    """The pieces stay pickled until the code is known to match: a worker may join at any time."""
    from distributed import get_worker

    check_worker(modules, code, str(get_worker().name))
    return carry_out(pickle.loads(pieces))
