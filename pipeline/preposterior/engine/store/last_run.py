"""What a results folder remembers of its last run. That decides which of its stores are stale."""

from dataclasses import asdict, dataclass, field
from typing import Self

from preposterior.engine.encoding import seal, unseal
from preposterior.engine.files.folder import Folder
from preposterior.errors import RunError

_FILE = ".last-run"


@dataclass
class RunSummary:
    """What a stage did in a run, or in a dry run would do. The command's `--json` prints the same fields.

    Attributes:
        cells: The number of cells in its sweep.
        cells_computed: The number that were computed, and not found in the cache.
        samples_computed: The number of samples that were computed. A dry run gives None if only they can tell.
        reason: Why any cell was computed, or else "up to date".
        cells_failed: The number of cells that raised an error, or that read a cell that did.
        cells_waiting: The number of cells that a run with `cached_only` did not find in the cache.
        errors: The messages about what failed.
    """

    cells: int
    cells_computed: int
    samples_computed: int | None
    reason: str
    cells_failed: int = 0
    cells_waiting: int = 0
    errors: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class LastRun:
    """The last run that began or ended in a folder. It is a file of sealed JSON, with these fields.

    `study` names the study's file. `content_keys` has, for every stage of that study, the content key that its store
    should have. `summaries` has those of the stages that the run got through. `files_read` is a copy of what
    the cache knows of the files that the user's code reads. Those are in the content keys only once they are edited.
    """

    study: str
    content_keys: dict[str, str]
    summaries: dict[str, RunSummary]
    files_read: dict[str, dict[str, list[str]]]

    @classmethod
    def read(cls, out: Folder) -> Self | None:
        """Return a folder's record, or None if it has none. Raises RunError if it is damaged."""
        data = out.read(_FILE)
        if data is None:
            return None
        content = unseal(data)
        if content is None:
            raise RunError(f"{out}/{_FILE} is damaged, so nobody can tell which stages are stale. Run the study again.")
        summaries = {stage: RunSummary(**fields) for stage, fields in content["summaries"].items()}
        return cls(content["study"], content["content_keys"], summaries, content["files_read"])

    def write(self, out: Folder) -> None:
        data = seal(asdict(self))
        if out.read(_FILE) != data:
            out.write(_FILE, data)
