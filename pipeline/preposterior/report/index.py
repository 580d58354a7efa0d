"""What the report's files were made from, so that a stage that has not changed costs nothing to report."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from preposterior.engine.encoding import seal, unseal
from preposterior.engine.folder import Folder

_FILE = ".report"
# By stage: the `key` of its store and of the report's code, its `files`, and its `summary` for the terminal.
Entries = dict[str, dict[str, Any]]


def _report_code() -> bytes:
    """Read the sources that decide what a report looks like: this package, and each family's `report`."""
    package = Path(__file__).parents[1]
    patterns = ("report/*.*", "analyses/*/report.py", "analyses/*/report/*.py")
    paths = sorted(path for pattern in patterns for path in package.glob(pattern) if path.is_file())
    return b"".join(path.read_bytes() for path in paths)


class ReportIndex:
    """`stores` has the key of each stage's store. `kept` are the stages whose files are as they should be."""

    def __init__(self, out: Folder, stores: Mapping[str, str], *, force: bool = False) -> None:
        code = _report_code()
        self._out, self.keys = (
            out,
            {name: hashlib.sha256(code + key.encode()).hexdigest() for name, key in stores.items()},
        )
        self.earlier: Entries = unseal(out.read(_FILE)) or {}
        present = {f"{part}/{name}" for part in ("tables", "figures") for name in (out / part).names()}
        self.kept = {
            name
            for name, made in self.earlier.items()
            if not force and made["key"] == self.keys.get(name) and present.issuperset(made["files"])
        }

    @property
    def current(self) -> bool:
        return self.kept == set(self.keys) == set(self.earlier) and "report.html" in self._out.names()

    def write(self, entries: Entries) -> None:
        self._out.write(_FILE, seal(entries))
