"""The settings of a user's own analysis, as they travel to a worker.

They travel as the table that the study has, and are validated again on the worker. So the user's validators and private
attributes work there as they do anywhere.
"""

import tempfile
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from preposterior.engine.keys.inputs import NamedValues
from preposterior.engine.upstream import Awaited, Datasets, Reference
from preposterior.key_marks import DERIVED, OUTSIDE_KEY, Setting
from preposterior.model.component import Component
from preposterior.stage.fields import Structure
from preposterior.structure.system import System

if TYPE_CHECKING:
    from xarray import Dataset

    from preposterior.stage.analysis import Analysis

_WRITING = threading.Lock()


@dataclass(frozen=True)
class FileCopy:
    """The bytes of a file that a study names as `written`. The analysis can see its `name`, but not its folder."""

    written: Annotated[str, OUTSIDE_KEY]
    name: str
    digest: str
    content: Annotated[bytes, OUTSIDE_KEY]

    def path(self) -> Path:
        """Return the path of a read-only copy on this machine, which lasts as long as the process."""
        path = Path(_folder_for_copies().name, self.digest, self.name)
        with _WRITING:
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(self.content)
                path.chmod(0o444)
        return path


@cache
def _folder_for_copies() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="preposterior-copies-")


@dataclass(frozen=True)
class AwaitedResults(Awaited[Mapping[str, "Dataset"]]):
    """The results of the stages that a user's own analysis names. Their stand-in has none."""

    stages: Annotated[tuple[Reference, ...], DERIVED]

    def references(self) -> tuple[Reference, ...]:
        return self.stages

    def value(self, datasets: Datasets) -> Mapping[str, "Dataset"]:
        return {reference.stage: dataset for reference, dataset in datasets.items()}


@dataclass(frozen=True)
class OwnSettings:
    """A stage's `table`, with all that it names. It is the `Supplier` of the fields on a worker.

    The key has the checked `values` in place of the table, so another way to write the same value reruns nothing.
    """

    values: NamedValues
    table: Annotated[Mapping[str, object], OUTSIDE_KEY]
    named_components: tuple[Component, ...]
    whole_system: Annotated[System | None, Setting("system")]
    files: Annotated[tuple[FileCopy, ...], DERIVED]
    results_by_stage: Annotated[Mapping[str, "Dataset"], OUTSIDE_KEY]

    def instance(self, kind: type[Any]) -> "Analysis":
        """Make the analysis that has these settings. This runs on a worker."""
        # The table is copied, since the analysis could change a list in it that other cells share.
        analysis: Analysis = kind.model_validate(_copied(self.table), context=self)
        return analysis

    def file(self, name: str) -> Path:
        return next(file for file in self.files if file.written == name).path()

    def results(self, stage: str) -> "Dataset":
        return self.results_by_stage[stage].copy(deep=False)

    def components(self, names: Sequence[str]) -> list[Component]:
        by_name = {component.name: component for component in self.named_components}
        return [by_name[name] for name in names]

    def system(self) -> Structure:
        assert self.whole_system is not None
        return Structure.of(self.whole_system, self.components(self.whole_system.names))


def _copied(value: object) -> object:
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_copied(item) for item in value]
    return value
