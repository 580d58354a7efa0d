"""The record of what the report's files were made from, so that a stage that has not changed costs nothing to report.

The record is the file `.report` in a results folder. It is sealed JSON with one entry for each stage. Any version of
the package may have written it, so every version must keep an entry's `key` and `files` as they are. An entry's
`summary` is read only if its key matches, which shows that the same code wrote it.
"""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from preposterior.engine.encoding import seal, unseal
from preposterior.engine.folder import Folder
from preposterior.engine.like_names import confused_pair, folded
from preposterior.report.summary import RenderedTable, StageSummary

PAGE_FILE = "report.html"
_INDEX_FILE = ".report"
# Only such files are ever deleted, whatever an index lists.
_REPORT_FILE = re.compile(r"tables/[^/\\]+\.csv|figures/[^/\\]+\.png")


class IndexEntry(NamedTuple):
    """What has been made for one stage. The paths of the `files` are relative to the results folder."""

    files: list[str]
    summary: StageSummary


class ReportIndex:
    """The index of a results folder, compared with the stores that the report should show.

    `store_keys` has the key of each stage's store. With `force`, no stage counts as up to date.

    Attributes:
        up_to_date: The entries of the stages whose files are all there, and were made from the same store by the same
            code.
    """

    def __init__(self, out: Folder, store_keys: Mapping[str, str], *, force: bool = False) -> None:
        code = _report_code()
        self._out = out
        self._keys = {stage: hashlib.sha256(code + key.encode()).hexdigest() for stage, key in store_keys.items()}
        self._listed_files: dict[str, list[str]] = {}
        self.up_to_date: dict[str, IndexEntry] = {}

        stored_entries = unseal(out.read(_INDEX_FILE)) or {}
        present_files = {f"{folder}/{name}" for folder in ("tables", "figures") for name in (out / folder).names()}
        for stage, stored in stored_entries.items():
            self._listed_files[stage] = stored["files"]
            if not force and stored["key"] == self._keys.get(stage) and present_files.issuperset(stored["files"]):
                tables = [RenderedTable(*fields) for fields in stored["summary"]["tables"]]
                summary = StageSummary(**stored["summary"])._replace(tables=tables)
                self.up_to_date[stage] = IndexEntry(stored["files"], summary)

    @property
    def exists(self) -> bool:
        """Whether the folder has an index that lists some stage."""
        return bool(self._listed_files)

    @property
    def current(self) -> bool:
        """Whether the page is there, and the report shows exactly these stages as they are stored."""
        same_stages = set(self.up_to_date) == set(self._keys) == set(self._listed_files)
        return same_stages and PAGE_FILE in self._out.names()

    @property
    def summaries(self) -> dict[str, StageSummary]:
        """The summaries of the stages that are up to date."""
        return {stage: entry.summary for stage, entry in self.up_to_date.items()}

    def invalidate_stale_entries(self) -> None:
        """Store the index without the keys of the stale stages, before any of their files is overwritten.

        An interrupted report then leaves no entry that vouches for a changed file. The stale stages keep their lists
        of files, so that a later report can still delete them.
        """
        stale = {stage: {"key": "", "files": files} for stage, files in self._listed_files.items()}
        self._out.write(_INDEX_FILE, seal({**stale, **self._as_json(self.up_to_date)}))

    def commit(self, entries: Mapping[str, IndexEntry]) -> None:
        """Delete the files that only the earlier report had, and store these entries as the whole index."""
        earlier_files = {file for files in self._listed_files.values() for file in files}
        current_files = {file for entry in entries.values() for file in entry.files}
        for file in earlier_files - current_files:
            # Where the disk ignores case, a file of the stage `Look` has just become one of the stage `look`.
            names = [PurePosixPath(name).name for name in current_files if folded(name) == folded(file)]
            if _REPORT_FILE.fullmatch(file) and not confused_pair(self._out, [PurePosixPath(file).name, *names]):
                self._out.remove(file)
        self._out.write(_INDEX_FILE, seal(self._as_json(entries)))

    def _as_json(self, entries: Mapping[str, IndexEntry]) -> dict[str, object]:
        return {
            stage: {"key": self._keys[stage], "files": entry.files, "summary": entry.summary._asdict()}
            for stage, entry in entries.items()
        }


def _report_code() -> bytes:
    """Read the sources that decide what a report looks like: this package, and each family's `report`."""
    package = Path(__file__).parents[1]
    patterns = ("report/*.*", "analyses/*/report.py", "analyses/*/report/*.py")
    paths = sorted(path for pattern in patterns for path in package.glob(pattern) if path.is_file())
    return b"".join(path.read_bytes() for path in paths)
