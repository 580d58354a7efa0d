"""An analysis for testing the engine, which is also the shortest example of adding one.

`toy` adds up random numbers. It can read a file and another stage, be slow, log its chunks, and fail.
"""

import os
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from preposterior.cli.main import main
from preposterior.engine.protocol import Job, Result, Variable
from preposterior.engine.stage import Cell
from preposterior.stage.catalogue import ANALYSES
from preposterior.stage.settings import Settings

__all__ = ["main"]


@dataclass(frozen=True)
class Toy(Job):
    scale: float
    chunks: int
    width: int
    pause: float
    data: bytes
    offset: float = 0.0

    def inputs(self):
        return {"scale": self.scale, "width": self.width, "data": self.data}

    def with_upstream(self, upstream):
        return replace(self, offset=float(upstream[0].total.sum()))

    def goal(self):
        return {"chunks": self.chunks}

    def chunks_needed(self, sums, done):
        return self.chunks

    def samples(self, done):
        return done

    def estimated_seconds(self, chunk):
        return self.pause + 1e-4

    def compute_chunk(self, chunk, broadcast):
        if os.environ.get("TOY_RAISES") == str(self.scale):
            raise ZeroDivisionError("the toy broke")
        if os.environ.get("TOY_DIES") == str(self.scale):
            os._exit(1)
        time.sleep(self.pause)
        if log := os.environ.get("TOY_LOG"):
            with Path(log).open("a") as file:
                print(os.getpid(), time.time(), file=file)
        return {"total": self.scale * np.random.default_rng(chunk).random(self.width) + sum(self.data) + self.offset}

    def finish(self, sums, done):
        return Result({"item": tuple(range(self.width))}, {"total": Variable(("item",), sums["total"])})


class ToySettings(Settings):
    scale: float = 1.0
    chunks: int = 1
    width: int = 3
    pause: float = 0.0
    data: str = ""
    reads: str = ""

    names: ClassVar = ("total", "item")

    def cell(self, scope):
        data = Path(self.data).read_bytes() if self.data else b""
        return Cell(Toy(self.scale, self.chunks, self.width, self.pause, data), reads=(self.reads,) * bool(self.reads))


ANALYSES["toy"] = ToySettings


def toy(scales=(1.0,), **settings):
    return {"stages": {"main": {"analysis": "toy", "scale": "$x", "sweep": {"x": list(scales)}, **settings}}}


def totals(scales=(1.0,), chunks=1, width=3, **_):
    """What `toy` must give, bit for bit."""
    return np.array([sum(x * np.random.default_rng(k).random(width) for k in range(chunks)) for x in scales])


def logged(path):
    """The process and the time of each chunk computed so far."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [(int(line.split()[0]), float(line.split()[1])) for line in lines]
