"""A record says what a stage was when it last ran.

The next run compares the stage with its record to explain why cells are computed, and `cache prune` reads the records
to learn which cells are in use. Each record is a file of sealed JSON in the cache.
"""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from preposterior.engine.encoding import seal, unseal
from preposterior.engine.files.folder import Folder
from preposterior.engine.protocol import Label

# A record is named by a hash of its results folder and a hash of its stage's name.
HISTORY_NAME = re.compile(r"[0-9a-f]{16}-[0-9a-f]{16}\.record")
_HASH_DIGITS = 16


@dataclass(frozen=True)
class StageHistory:
    """One stage's record. The names of the fields are part of the stored format."""

    sweep: dict[str, list[Label]]  # the labels of each swept parameter
    inputs: dict[str, list[int]]  # for each input, the checksums of the values that it took
    cells: dict[str, list[str]]  # for each goal, the keys of the cells that had it
    failures: dict[str, str] = field(default_factory=dict)  # the message of each job that failed, by its key


class StageHistories:
    """The records of the stages of one results folder. Several results folders may share a cache."""

    def __init__(self, cache: Folder, out: Folder) -> None:
        self._folder = cache / "records"
        if cache.identity == (out / ".cache").identity:
            # A cache inside the results folder can move with it, so the folder's location must not name the records.
            self._prefix = _short_hash("")
        else:
            self._prefix = _short_hash(out.identity)

    def read(self, stage: str) -> StageHistory | None:
        return read_history(self._folder, self._file_name(stage))

    def write(self, stage: str, record: StageHistory) -> None:
        self._folder.write(self._file_name(stage), seal(vars(record)))

    def keep_only(self, stages: Iterable[str]) -> None:
        """Remove this results folder's records of all other stages."""
        kept = {self._file_name(stage) for stage in stages}
        for name in self._folder.names():
            if HISTORY_NAME.fullmatch(name) and name.startswith(self._prefix) and name not in kept:
                self._folder.remove(name)

    def _file_name(self, stage: str) -> str:
        return f"{self._prefix}-{_short_hash(stage)}.record"


def read_history(folder: Folder, name: str) -> StageHistory | None:
    """Return the record in a file, or None if the file is missing or damaged."""
    content = unseal(folder.read(name))
    if content is None:
        return None
    return StageHistory(**content)


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:_HASH_DIGITS]
