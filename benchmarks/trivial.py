"""A job that only multiplies two numbers."""

from dataclasses import dataclass

import numpy as np

from preposterior.engine.protocol import Job, Result, Variable


@dataclass(frozen=True)
class Product(Job):
    a: int
    b: int

    def inputs(self):
        return {"a": self.a, "b": self.b}

    def estimated_seconds(self, chunk):
        return 3e-5

    def compute_chunk(self, chunk, broadcast):
        return {"total": np.array(float(self.a * self.b))}

    def finish(self, sums, done):
        return Result({}, {"total": Variable((), sums["total"])})
