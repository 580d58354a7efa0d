"""Hashes the files of a user's own code, each as a whole."""

import ast
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from preposterior.engine.keys.fingerprint import imported_names
from preposterior.engine.keys.inputs import digest
from preposterior.engine.keys.locality import OwnModules, file_of


def read_files(modules: Iterable[str], own_modules: OwnModules) -> dict[Path, bytes]:
    """Return the files of these modules, and of all the user's modules that they import anywhere, as they are now."""
    contents: dict[Path, bytes] = {}
    waiting = list(modules)
    seen = set()
    while waiting:
        module = waiting.pop()
        if module in seen or not own_modules.includes_file_of(module):
            continue
        seen.add(module)
        path = file_of(module)
        if path is None:
            continue
        contents[path] = path.read_bytes()
        parent = module.rpartition(".")[0]
        _, imports = _parsed(contents[path], module if path.stem == "__init__" else parent)
        waiting += filter(None, [parent, *imports])
    return contents


def meaning(content: bytes) -> str:
    """Hash a file without its comments and its layout."""
    return _parsed(content, "")[0]


@lru_cache(maxsize=512)
def _parsed(content: bytes, package: str) -> tuple[str, tuple[str, ...]]:
    """Return a file's hash and the names that it imports. A compiled module counts by its bytes."""
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):
        return digest(content), ()
    return digest(ast.dump(tree)), tuple(imported_names(tree, package))
