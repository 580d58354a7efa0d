"""A stage as the engine is given it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from preposterior.engine.protocol import Job, Label, Result


class View(Protocol):
    """Rearranges a cached result for this study: the order of labels, say. Hashable, with a complete `repr`."""

    def __call__(self, result: Result, /) -> Result: ...


class Cell(NamedTuple):
    job: Job
    view: View | None = None
    reads: tuple[str, ...] = ()


@dataclass(frozen=True)
class Stage:
    """`cells` run over the `sweep`, its last parameter fastest. The store gets the `attributes` and `descriptions`."""

    name: str
    cells: Sequence[Cell]
    sweep: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)
    attributes: Mapping[str, str | int] = field(default_factory=dict)
    descriptions: Mapping[str, str] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.sweep.values())

    @property
    def reads(self) -> set[str]:
        return {name for cell in self.cells for name in cell.reads}

    def parameters(self, index: int) -> dict[str, Label]:
        position = np.unravel_index(index, self.shape) if self.sweep else ()
        return {name: values[i] for (name, values), i in zip(self.sweep.items(), position, strict=True)}

    def describe(self, index: int) -> str:
        """A cell's parameters, as in `shape = 2, rate = 0.5`."""
        return ", ".join(f"{name} = {value}" for name, value in self.parameters(index).items())
