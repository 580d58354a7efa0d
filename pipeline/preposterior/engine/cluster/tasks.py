"""What runs on a worker. It reads and writes no file, so a cluster needs no shared disk."""

import ctypes
import pickle
import time
from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from preposterior.engine.cluster import compilations
from preposterior.engine.encoding import decoded_size, encode_like_results, encode_result, encode_sums
from preposterior.engine.estimates import is_worth_keeping
from preposterior.engine.failure import Failure
from preposterior.engine.keys.file_watch import FileRead, FileWatch
from preposterior.engine.keys.fingerprint import fingerprint
from preposterior.engine.protocol import Job, Sums
from preposterior.errors import RunError

# These are glibc's options M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, with the sizes to give them.
_MALLOC_OPTIONS = {-1: 2**25, -3: 2**23}
# A batch is large enough to hide the calls that it takes, and small enough for its sums to stay in the CPU's cache.
_BATCH_RESULT_BYTES = 2**18
_MOST_JOBS_IN_A_BATCH = 256


class Piece(NamedTuple):
    """Some consecutive chunks of one job.

    If the piece `merges`, its chunks follow on from `sums`, and the worker merges them too. If that finishes the
    job, `free_bytes` is how large its sums may be and yet be kept whatever they cost.
    """

    job: Job
    chunks: range
    broadcast: Sums
    merges: bool
    sums: Sums | None
    free_bytes: int


class Finished(NamedTuple):
    """A job that is complete after `done` chunks, with its encoded result, and its sums if they are kept."""

    done: int
    sums: bytes
    result: bytes


# A piece that merges gives a list of one merged Sums, or the finished job. Any other gives the Sums of each chunk.
Outcome = Finished | Failure | list[Sums]


class TaskReport(NamedTuple):
    """The outcome of each piece of a task, and the time that they took together.

    That time says nothing of the work if the process `has_compiled` a kernel meanwhile, on any thread.
    `files_read` has the files that a user's code has read, by the position of the piece.
    """

    outcomes: list[Outcome]
    seconds: float
    has_compiled: bool
    files_read: dict[int, list[FileRead]]


def conclude(job: Job, sums: Sums, done: int, free_bytes: int) -> Finished:
    """Finish a job whose chunks are all merged."""
    kept_sums = encode_sums(sums) if is_worth_keeping(job, sums, done, free_bytes) else b""
    return Finished(done, kept_sums, encode_result(job.finish(sums, done)))


def _outcome(piece: Piece) -> Outcome:
    job = piece.job
    if not piece.merges:
        return [job.compute_chunk(chunk, piece.broadcast) for chunk in piece.chunks]
    sums = job.add_chunks(piece.sums, piece.chunks, piece.broadcast)
    done = piece.chunks.stop
    if job.chunks_needed(sums, done) == done:
        return conclude(job, sums, done, piece.free_bytes)
    return [sums]


def _outcome_or_failure(piece: Piece) -> Outcome:
    try:
        return _outcome(piece)
    except Exception as error:
        return Failure.of(error)


def _batch_key(piece: Piece) -> Hashable | None:
    """Return what a piece has in common with those that can be computed beside it. Only whole jobs can be."""
    key = piece.job.batch_key() if piece.merges and piece.sums is None else None
    return None if key is None else (key, piece.chunks)


def _like_outcomes(pieces: Sequence[Piece]) -> list[Outcome]:
    """Compute pieces that have one batch key. A batch gives no sums, so the first piece shows if any are needed."""
    first = _outcome_or_failure(pieces[0])
    if not isinstance(first, Finished) or first.sums:
        return [first, *map(_outcome_or_failure, pieces[1:])]
    outcomes: list[Outcome] = [first]
    size = max(min(_BATCH_RESULT_BYTES // decoded_size(first.result), _MOST_JOBS_IN_A_BATCH), 1)
    for start in range(1, len(pieces), size):
        batch = pieces[start : start + size]
        try:
            values = pieces[0].job.compute_batch([piece.job for piece in batch])
        except Exception:
            # Computed one by one, only the job that is at fault fails.
            outcomes += map(_outcome_or_failure, batch)
            continue
        results = encode_like_results(first.result, len(batch), values)
        outcomes += [Finished(first.done, b"", result) for result in results]
    return outcomes


def carry_out(pieces: Sequence[Piece]) -> TaskReport:
    """Compute each piece. One that raises fails alone."""
    began = time.perf_counter()
    compiled_before = compilations.count()
    positions_by_key = defaultdict[Hashable, list[int]](list)
    outcomes: dict[int, Outcome] = {}
    files_read = {}
    for position, piece in enumerate(pieces):
        key = _batch_key(piece)
        if key is not None:
            positions_by_key[key].append(position)
        elif piece.job.own_code():
            with FileWatch() as watch:
                outcomes[position] = _outcome_or_failure(piece)
            if watch.files:
                files_read[position] = watch.files
        else:
            outcomes[position] = _outcome_or_failure(piece)
    for positions in positions_by_key.values():
        like_pieces = [pieces[position] for position in positions]
        outcomes.update(zip(positions, _like_outcomes(like_pieces), strict=True))
    in_order = [outcomes[position] for position in range(len(pieces))]
    return TaskReport(in_order, time.perf_counter() - began, compilations.count() > compiled_before, files_read)


@cache
def refusal(modules: tuple[str, ...], drivers_code: str) -> str:
    """Say why this process may not run the driver's tasks, or return "" if its `modules` have the same fingerprint."""
    try:
        workers_code = fingerprint(modules)
    except RunError as error:
        return str(error)
    if workers_code == drivers_code:
        return ""
    return (
        f"it runs other code than this process ({workers_code}, not {drivers_code}). "
        "Install the same preposterior there, and restart it."
    )


@cache
def _prepare_process(drivers_code: str) -> None:
    """Tune this process for tasks. It is done again for other code, which may have loaded other libraries."""
    from threadpoolctl import threadpool_limits

    # Tasks already fill the cores, and a product's rounding can depend on the number of threads.
    threadpool_limits(1)
    # Dask has its worker processes hand memory back at once, and every block of samples then pays for fresh pages.
    with suppress(OSError, AttributeError, TypeError):
        for option, size in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, size)


def run_task(modules: tuple[str, ...], drivers_code: str, pieces: bytes) -> TaskReport:
    """Run one Dask task. A worker may join at any time, so the pieces stay pickled until its code is checked."""
    from distributed import get_worker

    cause = refusal(modules, drivers_code)
    if cause:
        raise RunError(f"Worker {get_worker().name} is refused: {cause}")
    _prepare_process(drivers_code)
    return carry_out(pickle.loads(pieces))
