"""A stage as the engine is given it: a cell for each point of a sweep."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from preposterior.engine.protocol import Job, Label, Result
from preposterior.engine.upstream import Deferred, Reference, planned, references_of


class View(Protocol):
    """A cheap change to a cached result, made when it is stored: the order of its labels, say, or a price.

    A view is a frozen dataclass. It is not in the key of any job, so changing it computes nothing again. One that
    only rearranges values, by the names of their dimensions, may have a true attribute `takes_stacks`. It is then given
    many like cells at once, along a first dimension of every variable.
    """

    def __call__(self, result: Result, /) -> Result: ...


def takes_stacks(view: View | None) -> bool:
    """Tell whether many like cells can go through a view at once."""
    return view is None or getattr(view, "takes_stacks", False)


class Cell(NamedTuple):
    """The work for one point of a sweep.

    Most cells have one job. A cell whose result falls into independent parts has a job for each, so that each is
    cached alone. Their results are then joined along the dimension `joined_along`.
    """

    jobs: tuple[Job | Deferred, ...]
    view: View | None = None
    joined_along: str = ""

    @property
    def planned_jobs(self) -> list[Job]:
        return [planned(job) for job in self.jobs]


@dataclass(frozen=True)
class Stage:
    """A stage's `cells` run over its `sweep`, with the last parameter changing fastest.

    The store gets the `attributes`, and each array gets its entry in `descriptions` as its `long_name`. Where the
    cells have different labels, the store has them all. The gaps in arrays of whole numbers and of booleans then hold
    0, unless `gaps_are_nan` turns those arrays into floats. The store also records the checksums of the files of
    data and of the user's code.
    """

    name: str
    cells: Sequence[Cell]
    sweep: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)
    # Each has the dimension of the sweep along which it runs, and its values there.
    coordinates: Mapping[str, tuple[str, tuple[Label, ...]]] = field(default_factory=dict)
    attributes: Mapping[str, str | int] = field(default_factory=dict)
    descriptions: Mapping[str, str] = field(default_factory=dict)
    gaps_are_nan: bool = False
    data_checksums: Mapping[str, str] = field(default_factory=dict)
    code_checksums: Mapping[str, str] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.sweep.values())

    @cached_property
    def reads(self) -> set[str]:
        """The names of the stages whose results this one needs."""
        return {reference.stage for cell in self.cells for job in cell.jobs for reference in references_of(job)}

    @cached_property
    def _positions(self) -> dict[str, dict[Label, int]]:
        return {name: {label: i for i, label in enumerate(labels)} for name, labels in self.sweep.items()}

    def parameters(self, cell: int) -> dict[str, Label]:
        """Return the label of each swept parameter at a cell."""
        position = np.unravel_index(cell, self.shape) if self.sweep else ()
        return {name: labels[i] for (name, labels), i in zip(self.sweep.items(), position, strict=True)}

    def describe(self, cell: int) -> str:
        """Return a cell's parameters as text, as in `shape = 2, rate = 0.5`."""
        return ", ".join(f"{name} = {label}" for name, label in self.parameters(cell).items())

    def place_of(self, cell: int) -> str:
        """Name a cell for a message, as in `stages.look at shape = 2`."""
        return f"stages.{self.name} at {self.describe(cell)}" if self.sweep else f"stages.{self.name}"

    def select(self, reference: Reference) -> tuple[list[int], dict[str, tuple[Label, ...]]]:
        """Return the numbers of the cells that a reference picks, and the part of the sweep that they run over."""
        fixed = dict(reference.at)
        cells = [0]
        for name, labels in self.sweep.items():
            positions = [self._positions[name][fixed[name]]] if name in fixed else range(len(labels))
            cells = [cell * len(labels) + position for cell in cells for position in positions]
        remaining_sweep = {name: labels for name, labels in self.sweep.items() if name not in fixed}
        return cells, remaining_sweep

    def coordinates_along(self, dimensions: Collection[str]) -> dict[str, tuple[str, tuple[Label, ...]]]:
        return {name: coordinate for name, coordinate in self.coordinates.items() if coordinate[0] in dimensions}
