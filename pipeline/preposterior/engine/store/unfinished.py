"""The cells of a stage that have no result, and the marks that a store gives them."""

import hashlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from preposterior.caveats import Caveat
from preposterior.engine.failure import Failure
from preposterior.engine.stage import Stage
from preposterior.errors import counted

if TYPE_CHECKING:
    from xarray import Dataset, DataTree

STATUS = "cell_status"
ERROR = "cell_error"
DONE = "done"
DESCRIPTIONS = {STATUS: "whether the cell is done, has failed or is waiting", ERROR: "why the cell failed"}
# An array of whole numbers or booleans must be stored as floats to hold NaN. This attribute then has its own type.
FINISHED_TYPE = "finished_dtype"
_MOST_FAILURES_LISTED = 5
_LONGEST_STORED_MESSAGE = 1000


class Unfinished:
    """The cells of a `stage` that have no result. `causes` has the failure of each, or None if it is only waiting."""

    def __init__(self, stage: Stage, causes: Mapping[int, Failure | None]) -> None:
        self.causes = causes
        self.failures = {cell: failure for cell in sorted(causes) if (failure := causes[cell]) is not None}
        self._stage = stage

    @property
    def waiting_count(self) -> int:
        return len(self.causes) - len(self.failures)

    def digest(self) -> str:
        """Hash all that the store says of these cells."""
        messages = sorted((cell, failure and failure.message) for cell, failure in self.causes.items())
        return hashlib.sha256(ascii(messages).encode()).hexdigest()

    def marks(self, cells: NDArray[Any]) -> dict[str, NDArray[np.object_]]:
        """Return the status and the message of each of an array of cells."""
        statuses = np.full(cells.size, DONE, object)
        messages = np.full(cells.size, "", object)
        for position, cell in enumerate(cells.ravel().tolist()):
            if cell in self.causes:
                failure = self.causes[cell]
                statuses[position] = "failed" if failure else "waiting"
                messages[position] = _stored_message(failure) if failure else ""
        return {STATUS: statuses.reshape(cells.shape), ERROR: messages.reshape(cells.shape)}

    def warnings(self) -> list[Caveat]:
        """Return the sentences that a store's warnings begin with."""
        stage = self._stage
        cells = counted(len(stage.cells), "cell")
        sentences = []
        if self.failures:
            first, failure = next(iter(self.failures.items()))
            message = _stored_message(failure)
            if stage.sweep:
                sentences.append(
                    Caveat(
                        "failed-cells",
                        "{count:,} of {cells} failed, and so gave no values. The first is at {first_cell}: {message}",
                        count=len(self.failures),
                        cells=cells,
                        first_cell=stage.describe(first),
                        message=message,
                    )
                )
            else:
                sentences.append(
                    Caveat("failed-stage", "The stage failed, and so gave no values: {message}", message=message)
                )
        if self.waiting_count:
            sentences.append(
                Caveat(
                    "waiting-cells",
                    "The stage is unfinished, with {count:,} of {cells} still to compute.",
                    count=self.waiting_count,
                    cells=cells,
                )
            )
        return sentences

    def errors(self) -> list[str]:
        """Return a line for each of the first ways in which cells failed, and the traceback of the very first."""
        stage = self._stage
        cells_by_message: dict[str, list[int]] = {}
        for cell, failure in self.failures.items():
            cells_by_message.setdefault(failure.message, []).append(cell)
        lines = []
        unlisted = len(self.failures)
        for message, (first, *others) in list(cells_by_message.items())[:_MOST_FAILURES_LISTED]:
            lines.append(f"{stage.place_of(first)} failed: {message}")
            if others:
                points = "; ".join(map(stage.describe, others[:_MOST_FAILURES_LISTED]))
                lines.append(f"  So did {counted(len(others), 'more cell')}, starting with {points}.")
            unlisted -= 1 + len(others)
        if unlisted:
            lines.append(f"{counted(unlisted, 'more cell')} failed in other ways.")
        tracebacks = (failure.traceback.rstrip() for failure in self.failures.values() if failure.traceback)
        return [*lines, *filter(None, [next(tracebacks, "")])]


def _stored_message(failure: Failure) -> str:
    return failure.message[:_LONGEST_STORED_MESSAGE].encode(errors="backslashreplace").decode()


def is_unfinished(results: "Dataset | DataTree") -> bool:
    """Tell whether a store has cells with no result. A finished one may have an output named `cell_status`."""
    return "cells_unfinished" in results.attrs


def with_finished_types(results: "Dataset") -> "Dataset":
    """Give the arrays of some finished cells of an unfinished store the types that they would have in a whole one."""
    restored = results.copy()
    for name, variable in results.variables.items():
        if FINISHED_TYPE in variable.attrs:
            # A whole store has 0 where a cell lacks a label that another has.
            restored[name] = variable.fillna(0).astype(variable.attrs[FINISHED_TYPE])
    return restored.set_coords(list(results.coords))
