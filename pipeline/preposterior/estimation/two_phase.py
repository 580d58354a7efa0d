"""A job that does some chunks of its own, and then those of another."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from preposterior.engine.protocol import Goal, Job, Result, Sums


@dataclass(frozen=True, kw_only=True)
class TwoPhaseJob(Job):
    """The `main` job keeps its goal, so adding samples to it repeats nothing."""

    main: Job
    seed: int = 0

    chunks: ClassVar[int] = 1

    def own_seconds(self) -> float:
        return 0.0

    def own_chunk(self, chunk: int) -> Sums:
        return {}

    def inputs(self) -> Mapping[str, object]:
        return {**self.main.inputs(), "main": type(self.main).__qualname__, "seed": self.seed}

    def modules(self) -> tuple[str, ...]:
        return *super().modules(), *self.main.modules()

    def goal(self) -> Goal:
        return self.main.goal()

    def is_adaptive(self) -> bool:
        return self.main.is_adaptive()

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return self.chunks + self.main.chunks_needed(sums if done > self.chunks else None, max(done - self.chunks, 0))

    def can_resume_from(self, goal: Goal, done: int) -> bool:
        return self.main.can_resume_from(goal, done - self.chunks)

    def broadcast(self, sums: Sums) -> Sums:
        return self.main.broadcast(sums)

    def samples(self, done: int) -> int:
        return self.main.samples(max(done - self.chunks, 0))

    def estimated_seconds(self, chunk: int) -> float:
        return self.own_seconds() if chunk < self.chunks else self.main.estimated_seconds(chunk - self.chunks)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        return self.own_chunk(chunk) if chunk < self.chunks else self.main.compute_chunk(chunk - self.chunks, broadcast)

    def finish(self, sums: Sums, done: int) -> Result:
        return self.main.finish(sums, done - self.chunks)
