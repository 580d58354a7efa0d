"""Hashes the project's code that a job runs: some modules, and all that they import from the project.

A user's own code is hashed by `engine.keys.class_code`.
"""

import ast
import importlib.util
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from pathlib import Path

from preposterior.engine.keys.inputs import digest
from preposterior.errors import RunError

PROJECT_PACKAGES = ("preposterior", "preposterior_kernels")
# The fields of a statement that hold more statements.
_BLOCKS = ("body", "orelse", "handlers", "finalbody", "cases")


@cache
def _root(package: str) -> Path | None:
    """Return the folder of a top-level package, or the file of a top-level module."""
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:
        return None
    if spec is None or spec.origin is None:
        return None
    return Path(spec.origin).parent if spec.submodule_search_locations else Path(spec.origin)


@cache
def _file(module: str) -> Path | None:
    """Return the source file of a module, or None if the dotted name is not that of a module."""
    package, *inner_names = module.split(".")
    root = _root(package)
    return None if root is None else file_below(root, inner_names)


def file_below(root: Path, inner_names: Sequence[str]) -> Path | None:
    """Return the source file that some names lead to, from the folder of a package or the file of a module."""
    if root.is_file():
        return None if inner_names else root
    path = root.joinpath(*inner_names)
    for candidate in (path / "__init__.py", path.with_suffix(".py")):
        if candidate.is_file():
            return candidate
    return None


def _read_project() -> dict[Path, bytes]:
    roots = filter(None, map(_root, PROJECT_PACKAGES))
    return {path: path.read_bytes() for root in roots for path in root.rglob("*.py")}


# These are the sources as they were when this process loaded the package, which is the code that it runs.
_LOADED_SOURCES = _read_project()


def imported_names(tree: ast.Module, package: str) -> Iterator[str]:
    """Yield the dotted names that a module of `package` imports. Only statements are searched, which is quicker."""
    statements: list[ast.AST] = [tree]
    for statement in statements:
        if isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING" and not statement.orelse:
            continue
        for block in _BLOCKS:
            statements += getattr(statement, block, ())
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            if statement.level > len(package.split(".")) or (statement.level and not package):
                continue
            origin = importlib.util.resolve_name("." * statement.level + (statement.module or ""), package)
            yield origin
            yield from (f"{origin}.{alias.name}" for alias in statement.names)


@lru_cache(maxsize=512)
def _imports(source: bytes, package: str) -> frozenset[str]:
    return frozenset(imported_names(ast.parse(source), package))


def fingerprint(modules: Iterable[str]) -> str:
    """Hash the files of these modules, with all that they import from the project or from their own packages.

    Raises RunError if the files no longer hold the code that this process has loaded.
    """
    waiting = list(modules)
    packages = {*PROJECT_PACKAGES, *(module.partition(".")[0] for module in waiting)}
    digests: dict[str, str] = {}
    while waiting:
        module = waiting.pop()
        path = _file(module)
        if path is None or module in digests:
            continue
        source = path.read_bytes()
        if source != _LOADED_SOURCES.setdefault(path, source):
            raise RunError(f"{path} has been edited since this process loaded it. Restart the process.")
        # A checkout on Windows may have other line ends.
        digests[module] = digest(source.replace(b"\r\n", b"\n"))
        imports = _imports(source, module if path.name == "__init__.py" else module.rpartition(".")[0])
        waiting += [name for name in imports if name.partition(".")[0] in packages]
    return digest(ascii(sorted(digests.items())))[:16]
