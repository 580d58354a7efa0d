"""The record of what the report's files were made from, so that a stage that has not changed costs nothing to report.

The record is the file `.report` in a results folder. It is sealed JSON with one entry for each stage, and one for the
page. Any version of the package may have written it, so every version must keep an entry's `key` and `files` as they
are. The rest of an entry is read only if its key matches, which shows that the same code wrote it.
"""

import hashlib
import re
import zlib
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from preposterior.engine.encoding import seal, unseal
from preposterior.engine.files.folder import Folder
from preposterior.engine.files.like_names import confused_pair, folded
from preposterior.report.output.written_files import PAGE_FILE, WrittenFiles
from preposterior.report.tables.summary import RenderedTable, StageSummary

_INDEX_FILE = ".report"
# No stage can have this name.
_PAGE_ENTRY = ""
# Only such files are ever deleted, whatever an index lists.
_REPORT_FILE = re.compile(r"tables/[^/\\]+\.csv|figures/[^/\\]+\.png")


class IndexEntry(NamedTuple):
    """What has been made for one stage. The `files` are given by their paths in the results folder."""

    files: dict[str, bytes]
    summary: StageSummary


def _read_entries(out: Folder) -> dict[str, Any]:
    return unseal(out.read(_INDEX_FILE)) or {}


def _stage_files(entries: Mapping[str, Any], stages: Collection[str]) -> list[str]:
    listed = (file for stage, entry in entries.items() if stage in stages for file in entry["files"])
    return list(filter(_REPORT_FILE.fullmatch, listed))


def refuse_foreign_files(out: Folder, stages: Collection[str]) -> None:
    """Raise InputError if a report of these stages is already known to need a file that is not ours."""
    entries = _read_entries(out)
    written = WrittenFiles(out, _stage_files(entries, entries))
    written.refuse_others(written.contents([PAGE_FILE, *_stage_files(entries, stages)]))


def withdraw(out: Folder, stage: str) -> bool:
    """Delete the page and a stage's files, which are about to disagree with its store. Return whether it had any."""
    entries = _read_entries(out)
    if stage not in entries:
        return False
    WrittenFiles(out, _stage_files(entries, entries)).remove([PAGE_FILE, *_stage_files(entries, [stage])])
    out.write(_INDEX_FILE, seal({name: entry for name, entry in entries.items() if name != stage}))
    return True


class ReportIndex:
    """The index of a results folder, compared with the stores that the report should show.

    `store_keys` has the key of each stage's store, and `stale` names the stages that are left out. With `force`,
    nothing counts as up to date.

    Attributes:
        up_to_date: The entries of the stages whose files are as the same code made them from the same store.
        is_current: Whether the page and all the stages are up to date.
    """

    def __init__(
        self, out: Folder, store_keys: Mapping[str, str], stale: Sequence[str] = (), *, force: bool = False
    ) -> None:
        code = hashlib.sha256(_report_code()).hexdigest()
        sources = {**store_keys, _PAGE_ENTRY: ascii([sorted(store_keys.items()), sorted(stale)])}
        self._out = out
        self._keys = {name: hashlib.sha256((code + key).encode()).hexdigest() for name, key in sources.items()}
        self._entries = _read_entries(out)
        self._written = WrittenFiles(out, _stage_files(self._entries, self._entries))
        self.up_to_date: dict[str, IndexEntry] = {}
        for stage in () if force else store_keys:
            files = self._unchanged_files(stage)
            if files is not None:
                fields = self._entries[stage]["summary"]
                tables = [RenderedTable(*table) for table in fields["tables"]]
                self.up_to_date[stage] = IndexEntry(files, StageSummary(**fields)._replace(tables=tables))
        self.is_current = len(self.up_to_date) == len(store_keys) and self._unchanged_files(_PAGE_ENTRY) is not None

    def _unchanged_files(self, name: str) -> dict[str, bytes] | None:
        """Return the files of an entry, or None if it is out of date or one of them is missing or has changed."""
        entry = self._entries.get(name)
        if entry is None or entry["key"] != self._keys[name]:
            return None
        files = self._written.contents(entry["files"])
        return files if list(map(zlib.crc32, files.values())) == entry["checksums"] else None

    @property
    def summaries(self) -> dict[str, StageSummary]:
        """The summaries of the stages that are up to date."""
        return {stage: entry.summary for stage, entry in self.up_to_date.items()}

    def commit(self, entries: Mapping[str, IndexEntry], page: bytes) -> None:
        """Write the page and the stages' files, delete those that only the earlier report had, and store the index."""
        files = {file: content for entry in entries.values() for file, content in entry.files.items()}
        self._written.write({**files, PAGE_FILE: page})
        earlier_files = set(_stage_files(self._entries, self._entries)) - files.keys()
        self._written.remove(file for file in earlier_files if not self._is_another_name(file, files))
        stored = {
            stage: {**self._entry(stage, entry.files), "summary": entry.summary._asdict()}
            for stage, entry in entries.items()
        }
        self._out.write(_INDEX_FILE, seal({**stored, _PAGE_ENTRY: self._entry(_PAGE_ENTRY, {PAGE_FILE: page})}))

    def _is_another_name(self, file: str, files: Collection[str]) -> bool:
        """Where the disk ignores case, a file of the stage `Look` may just have become one of the stage `look`."""
        like_names = [PurePosixPath(name).name for name in files if folded(name) == folded(file)]
        return confused_pair(self._out, [PurePosixPath(file).name, *like_names]) is not None

    def _entry(self, name: str, files: Mapping[str, bytes]) -> dict[str, object]:
        return {"key": self._keys[name], "files": list(files), "checksums": list(map(zlib.crc32, files.values()))}


def _report_code() -> bytes:
    """Read the sources that decide what a report looks like: this package, and each family's `report`."""
    package = Path(__file__).parents[2]
    patterns = ("report/**/*.py", "report/output/page.html", "analyses/*/report.py", "analyses/*/report/*.py")
    paths = sorted(path for pattern in patterns for path in package.glob(pattern) if path.is_file())
    return b"".join(path.read_bytes() for path in paths)
