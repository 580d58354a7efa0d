"""What each stage was when it last ran. It explains the next run, and tells `cache prune` what is in use."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass

from preposterior.engine.encoding import seal, unseal
from preposterior.engine.folder import Folder
from preposterior.engine.protocol import Label

NAME = re.compile(r"[0-9a-f]{16}-[0-9a-f]{16}\.record")


@dataclass(frozen=True)
class Record:
    """`inputs` has the checksums of the values that each input took, and `cells` the keys for each goal."""

    sweep: dict[str, list[Label]]
    inputs: dict[str, list[int]]
    cells: dict[str, list[str]]


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


class Records:
    """The records of one results folder. A cache inside that folder can move with it."""

    def __init__(self, cache: Folder, out: Folder) -> None:
        self._folder = cache / "records"
        self._prefix = _hashed("" if cache.identity == (out / ".cache").identity else out.identity)

    def _name(self, stage: str) -> str:
        return f"{self._prefix}-{_hashed(stage)}.record"

    def read(self, stage: str) -> Record | None:
        return read_record(self._folder, self._name(stage))

    def write(self, stage: str, record: Record) -> None:
        self._folder.write(self._name(stage), seal(vars(record)))

    def keep_only(self, stages: Iterable[str]) -> None:
        kept = {self._name(stage) for stage in stages}
        for name in self._folder.names():
            if NAME.fullmatch(name) and name.startswith(self._prefix) and name not in kept:
                self._folder.remove(name)


def read_record(folder: Folder, name: str) -> Record | None:
    content = unseal(folder.read(name))
    return None if content is None else Record(**content)
