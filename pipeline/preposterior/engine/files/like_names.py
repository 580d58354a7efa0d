"""Finds names that a disk would take for one.

Those of macOS and Windows ignore case, and some ignore Unicode's form.
"""

import secrets
import unicodedata
from collections.abc import Iterable

from preposterior.engine.files.folder import Folder


def folded(name: str) -> str:
    """Return a form that two names share if any common disk confuses them."""
    return unicodedata.normalize("NFD", name.upper().casefold())


def confused_pair(folder: Folder, names: Iterable[str]) -> tuple[str, str] | None:
    """Return two of the names that this folder cannot tell apart, if there are any.

    Only the disk can say, so a file is written under one name and sought under the other. That is done only for names
    that are alike.
    """
    earlier_by_form: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        alike = earlier_by_form.setdefault(folded(name), [])
        for earlier in alike:
            if _are_confused(folder, earlier, name):
                return earlier, name
        alike.append(name)
    return None


def _are_confused(folder: Folder, first: str, second: str) -> bool:
    prefix = f".{secrets.token_hex(4)}-"
    folder.write(prefix + first, b"")
    try:
        return folder.read(prefix + second) is not None
    finally:
        folder.remove(prefix + first)
