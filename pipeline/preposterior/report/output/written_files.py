"""Remembers the files that reports have written, so that no other file is ever replaced or deleted.

The record is the file `.report-files` in a results folder: sealed JSON with the last few checksums of each name. A
checksum is recorded before its file is written. So a report that was killed, or two at once, leave no unknown file.
"""

import zlib
from collections.abc import Iterable, Mapping

from preposterior.engine.encoding import seal, unseal
from preposterior.engine.files.folder import Folder
from preposterior.engine.files.like_names import folded
from preposterior.errors import InputError

PAGE_FILE = "report.html"
_RECORD_FILE = ".report-files"
_CHECKSUMS_KEPT = 4
# A page that was copied without its record is known by its footer.
_PAGE_FOOTER = b"<p>Made with preposterior "


class WrittenFiles:
    """The report's files in one results folder.

    `listed` are those that the report's index names. In a folder with no record they count as ours. Nobody can tell
    there whether they were edited, so they are copied to the folder `earlier-report` before any is changed.
    """

    def __init__(self, out: Folder, listed: Iterable[str]) -> None:
        self._out = out
        self._listed = list(listed)
        self._checksums = self._read_record()

    def _read_record(self) -> dict[str, list[int]]:
        checksums: dict[str, list[int]] | None = unseal(self._out.read(_RECORD_FILE))
        if checksums is None:
            checksums = {folded(file): [zlib.crc32(data)] for file, data in self.contents(self._listed).items()}
        return checksums

    def _keep_unrecorded(self) -> None:
        if self._out.read(_RECORD_FILE) is None:
            for file, content in self.contents(self._listed).items():
                (self._out / "earlier-report").write(file, content)

    def contents(self, files: Iterable[str]) -> dict[str, bytes]:
        """Return those of the files that are there."""
        names = list(files)
        found = zip(names, self._out.map(self._out.read, names), strict=True)
        return {name: content for name, content in found if content is not None}

    def _is_ours(self, file: str, content: bytes) -> bool:
        if folded(file) not in self._checksums:
            return file == PAGE_FILE and _PAGE_FOOTER in content
        return zlib.crc32(content) in self._checksums[folded(file)]

    def refuse_others(self, present: Mapping[str, bytes]) -> None:
        """Raise InputError if one of these files is the user's own, or has been edited."""
        # A report that is being written at the same time records its files first.
        if not all(self._is_ours(file, content) for file, content in present.items()):
            self._checksums = self._read_record()
        for file, content in present.items():
            if not self._is_ours(file, content):
                cause = "has been changed since a report wrote it" if folded(file) in self._checksums else "is not ours"
                raise InputError(
                    f"{self._out}/{file} {cause}, and the report would replace it. Move it or delete it, or write "
                    "elsewhere with --out."
                )

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write all these files, or none if one would replace a file that is not ours."""
        present = self.contents(files)
        changed = [file for file, content in files.items() if present.get(file) != content]
        self.refuse_others({file: present[file] for file in changed if file in present})
        self._keep_unrecorded()
        self._checksums = self._read_record()
        for file, content in files.items():
            checksum = zlib.crc32(content)
            earlier = [other for other in self._checksums.get(folded(file), []) if other != checksum]
            self._checksums[folded(file)] = [*earlier, checksum][-_CHECKSUMS_KEPT:]
        self._out.write(_RECORD_FILE, seal(self._checksums))
        self._out.map(lambda file: self._out.write(file, files[file]), changed)

    def remove(self, files: Iterable[str]) -> None:
        """Delete those of the files that are still as we wrote them."""
        ours = [file for file, content in self.contents(files).items() if self._is_ours(file, content)]
        self._keep_unrecorded()
        self._out.map(self._out.remove, ours)
