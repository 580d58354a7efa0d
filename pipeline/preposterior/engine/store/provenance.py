"""Says where a store came from: when it was made, by which command, and from what."""

import datetime
import json
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

from preposterior.errors import hide_passwords, hide_passwords_in_value

# A store records the versions of these packages.
_PACKAGES = ("preposterior", "numpy", "scipy", "numba", "xarray", "zarr", "distributed")
_GIT_SECONDS = 10


@dataclass(frozen=True)
class Provenance:
    """What a run knows of its own origin.

    `study` is the name by which a results folder remembers the study, and `file` is the study's file if it has one.
    `command` has the words that started the run. By default they are those that started Python.
    """

    study: str = ""
    file: Path | None = None
    command: Sequence[str] = ()

    def attributes(self, sources: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
        """Return the attributes of a store that is made now, from these checksums and keys."""
        return {
            "made_at": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "command": shlex.join(map(_without_password, self.command or sys.orig_argv)),
            "made_from": json.dumps({**sources, **self._git}),
            "versions": ", ".join(f"{package} {version(package)}" for package in _PACKAGES),
        }

    @cached_property
    def _git(self) -> dict[str, object]:
        """The commit that is checked out, if the study's file is in it, and whether the file has been edited since."""
        if self.file is None:
            return {}
        git = ["git", "--no-optional-locks", "--literal-pathspecs", "-C", str(self.file.parent)]

        def answer(*words: str) -> str:
            return subprocess.run(
                [*git, *words], capture_output=True, text=True, errors="replace", check=True, timeout=_GIT_SECONDS
            ).stdout

        try:
            commit = answer("rev-parse", "HEAD", f"HEAD:./{self.file.name}").split()[0]
            is_edited = bool(answer("status", "--porcelain", "--", self.file.name))
        except (OSError, subprocess.SubprocessError):
            return {}
        return {"git_commit": commit, "edited_since_commit": is_edited}


def _without_password(word: str) -> str:
    """Hide the passwords in one word of a command. A URL may follow an option or a name, and an equals sign."""
    name, equals, value = word.partition("=")
    hidden = hide_passwords_in_value(word) if "://" in name else name + equals + hide_passwords_in_value(value)
    return hide_passwords(hidden).encode(errors="backslashreplace").decode()
