"""A job that computes some chunks of its own, and then those of another job."""

from dataclasses import dataclass
from typing import ClassVar

from preposterior.engine.protocol import Goal, Job, Result, Sums


@dataclass(frozen=True, kw_only=True)
class TwoPhaseJob(Job):
    """The first phase has `first_phase_chunks` chunks, and the second is the `main` job.

    The goal is that of the main job, so adding samples to it repeats nothing.
    """

    main: Job

    first_phase_chunks: ClassVar[int] = 1

    def compute_first_phase(self, chunk: int) -> Sums:
        """Compute one chunk of the first phase."""
        return {}

    def first_phase_seconds(self) -> float:
        """Return the rough cost of one chunk of the first phase."""
        return 0.0

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        if chunk < self.first_phase_chunks:
            return self.compute_first_phase(chunk)
        return self.main.compute_chunk(chunk - self.first_phase_chunks, broadcast)

    def estimated_seconds(self, chunk: int) -> float:
        if chunk < self.first_phase_chunks:
            return self.first_phase_seconds()
        return self.main.estimated_seconds(chunk - self.first_phase_chunks)

    def finish(self, sums: Sums, done: int) -> Result:
        return self.main.finish(sums, done - self.first_phase_chunks)

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        if done <= self.first_phase_chunks:
            return self.first_phase_chunks + self.main.chunks_needed(None, 0)
        return self.first_phase_chunks + self.main.chunks_needed(sums, done - self.first_phase_chunks)

    def is_adaptive(self) -> bool:
        return self.main.is_adaptive()

    def broadcast(self, sums: Sums) -> Sums:
        return self.main.broadcast(sums)

    def goal(self) -> Goal:
        return self.main.goal()

    def can_resume_from(self, goal: Goal, done: int) -> bool:
        return self.main.can_resume_from(goal, done - self.first_phase_chunks)

    def samples(self, done: int) -> int:
        return self.main.samples(max(done - self.first_phase_chunks, 0))
