"""The jobs that are a single call, whose answer is checked against the outputs that the analysis declares."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from preposterior.caveats import Caveat, from_json, quoted, to_json
from preposterior.engine.protocol import Job, Result, Sums, Variable
from preposterior.errors import hide_passwords
from preposterior.stage.returned import ERROR_SUFFIX, Declaration, check_returned, stored_labels

if TYPE_CHECKING:
    from xarray import Dataset


class OneCallJob(Job):
    """A job whose only chunk holds the values, the labels and the warnings that `call` gives."""

    declaration: Declaration

    @abstractmethod
    def call(self) -> object:
        """Return an array for each output, by name, or an xarray dataset."""

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        returned = self.call()
        arrays, labels = check_returned(returned, self.declaration, "compute")
        sums = {f"values.{name}": array for name, array in arrays.items()}
        declared_labels = dict(self.declaration.labels)
        found = {name: values for name, values in labels.items() if name not in declared_labels}
        if found:
            stored = stored_labels(self.declaration, found)
            sums |= {f"labels.{name}": np.array(stored[name]) for name in found}
        warnings = getattr(returned, "attrs", {}).get("warnings", ())
        if warnings:
            given = warnings if isinstance(warnings, list | tuple) else np.array(warnings, ndmin=1).tolist()
            own = quoted("own", (hide_passwords(str(each)) for each in given if not isinstance(each, Caveat)))
            sums["warnings"] = np.array(to_json(own or given))
        return sums

    def finish(self, sums: Sums, done: int) -> Result:
        labels = stored_labels(self.declaration, {})
        variables = {}
        for name, dimensions in self.declaration.dimensions:
            for dimension in dimensions:
                if dimension not in labels:
                    labels[dimension] = tuple(sums[f"labels.{dimension}"].tolist())
            for variable in (name, name + ERROR_SUFFIX):
                if f"values.{variable}" in sums:
                    variables[variable] = Variable(dimensions, sums[f"values.{variable}"])
        warnings = from_json(sums["warnings"].item()) if "warnings" in sums else ()
        return Result(labels, variables, warnings=warnings)


class Question(Protocol):
    """All that the method of a `Computed` analysis reads. It is a frozen dataclass, and its fields make the key."""

    def estimated_seconds(self) -> float: ...

    def answer(self) -> "Dataset": ...


@dataclass(frozen=True)
class QuestionJob(OneCallJob):
    """The job of a `Computed` analysis."""

    question: Question
    declaration: Declaration

    def estimated_seconds(self, chunk: int) -> float:
        return self.question.estimated_seconds()

    def call(self) -> object:
        return self.question.answer()
