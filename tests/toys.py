"""An analysis for testing the engine, with a job of its own as a built-in analysis has.

`toy` adds up random numbers. It can read a file and another stage, be slow, log its chunks, leak and fail.
"""

import os
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated

import numpy as np

from preposterior.cli.main import main
from preposterior.engine.protocol import Job, Result, Variable
from preposterior.engine.stage import Cell
from preposterior.engine.upstream import Awaited, Known, Reference, job_from
from preposterior.key_marks import OUTSIDE_KEY
from preposterior.stage import registry
from preposterior.stage.analysis import Output
from preposterior.stage.built_in import BuiltIn
from preposterior.stage.sweep import catalogue

__all__ = ["main"]
_LEAKED = []


@dataclass(frozen=True)
class Toy(Job):
    scale: float
    chunks: Annotated[int, OUTSIDE_KEY]
    width: int
    pause: Annotated[float, OUTSIDE_KEY]
    data: bytes
    offset: float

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
        if os.environ.get("TOY_LEAKS") and not _LEAKED:
            _LEAKED.append(np.ones(int(os.environ["TOY_LEAKS"]), np.uint8))
        time.sleep(self.pause)
        if log := os.environ.get("TOY_LOG"):
            with Path(log).open("a") as file:
                print(os.getpid(), time.time(), file=file)
        return {"total": self.scale * np.random.default_rng(chunk).random(self.width) + sum(self.data) + self.offset}

    def finish(self, sums, done):
        return Result({"item": tuple(range(self.width))}, {"total": Variable(("item",), sums["total"])})


@dataclass(frozen=True)
class Total(Awaited):
    stage: Reference

    def references(self):
        return (self.stage,)

    def value(self, datasets):
        return float(datasets[self.stage].total.sum()) if datasets else 0.0


class ToyAnalysis(BuiltIn):
    name = "toy"
    dimensions = {"item": "item"}
    outputs = {"total": Output("total", ["item"])}

    scale: float = 1.0
    chunks: int = 1
    width: int = 3
    pause: float = 0.0
    data: str = ""
    reads: str = ""

    def cell(self, scope):
        data = Path(self.data).read_bytes() if self.data else b""
        offset = Total(Reference(self.reads)) if self.reads else Known(0.0)
        return Cell((job_from(partial(Toy, self.scale, self.chunks, self.width, self.pause, data), offset),))


def _with_toy(analysis, module):
    if analysis != "toy":
        return registry.family_module(analysis, module)
    return SimpleNamespace(ANALYSES=[ToyAnalysis])


# The toy joins the built-in analyses, but not the registry that the report reads, and so gets the default section.
catalogue.FAMILY_OF = {**registry.FAMILY_OF, "toy": ""}
catalogue.family_module = _with_toy


def toy(scales=(1.0,), **settings):
    return {"stages": {"main": {"analysis": "toy", "scale": "$x", "sweep": {"x": list(scales)}, **settings}}}


def totals(scales=(1.0,), chunks=1, width=3, **_):
    """What `toy` must give, bit for bit."""
    return np.array([sum(x * np.random.default_rng(k).random(width) for k in range(chunks)) for x in scales])


def logged(path):
    """The process and the time of each chunk computed so far."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [(int(line.split()[0]), float(line.split()[1])) for line in lines]
