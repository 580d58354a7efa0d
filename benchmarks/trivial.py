"""The command, with an analysis whose cells only multiply two numbers."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from preposterior.cli.main import main
from preposterior.engine.protocol import Job, Result, Variable
from preposterior.engine.stage import Cell
from preposterior.study.stages.analyses import ANALYSES
from preposterior.study.stages.settings import Settings

__all__ = ["main"]


@dataclass(frozen=True)
class Product(Job):
    a: int
    b: int

    def inputs(self):
        return {"a": self.a, "b": self.b}

    def seconds(self, chunk):
        return 3e-5

    def compute(self, chunk, brief):
        return {"total": np.array(float(self.a * self.b))}

    def finish(self, sums, done):
        return Result({}, {"total": Variable((), sums["total"])})


class ProductSettings(Settings):
    first: int
    second: int

    names: ClassVar = ("total",)

    def cell(self, scope):
        return Cell(Product(self.first, self.second))


ANALYSES["product"] = ProductSettings
