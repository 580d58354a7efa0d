"""What the engine makes of a job's estimates of its cost. None of this ever affects a result."""

from preposterior.engine.protocol import Job, Sums

# A stage whose sums take no more than this in all keeps them, however quickly they could be computed again.
SMALL_STAGE_BYTES = 2**25
# Sums that are used again have been sent, written, compacted, checked and read, often on a shared disk.
_ROUND_TRIP_BYTES_PER_SECOND = 5e7


def expected_chunks(job: Job) -> int:
    """Return how many chunks a job is sure to need. A search knows its later ones without seeing any sums."""
    chunks = job.chunks_needed(None, 0)
    return max(chunks, job.chunks_needed(None, 1)) if job.is_adaptive() else chunks


def estimated_seconds(job: Job, start: int, stop: int | None = None) -> float:
    """Return the estimated cost of some chunks, by default up to the last that is sure to be needed."""
    if stop is None:
        stop = expected_chunks(job)
    return sum(map(job.estimated_seconds, range(start, stop)))


def is_worth_keeping(job: Job, sums: Sums, done: int, free_bytes: int) -> bool:
    """Tell whether to cache the sums of a finished job, so that one with a further goal can start from them.

    They are kept if they fit in the job's `free_bytes`, or if storing and reading them is quicker than computing them.
    """
    if not job.goal():
        return False
    size = sum(array.nbytes for array in sums.values())
    if size <= free_bytes or not job.knows_its_cost():
        return True
    return size / _ROUND_TRIP_BYTES_PER_SECOND < estimated_seconds(job, 0, done)
