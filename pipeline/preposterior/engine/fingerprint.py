"""A hash of the code that computes a job: its modules and what they import from the project, less comments."""

import ast
import hashlib
import importlib.util
from functools import cache, lru_cache
from pathlib import Path

from preposterior.errors import RunError

_PROJECT = ("preposterior", "preposterior_kernels")


@cache
def _root(package: str) -> Path | None:
    """A top-level package's folder, or a top-level module's file."""
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:
        return None
    if spec is None or spec.origin is None:
        return None
    return Path(spec.origin).parent if spec.submodule_search_locations else Path(spec.origin)


def _file(module: str) -> Path | None:
    package, *rest = module.split(".")
    root = _root(package)
    if root is None or root.is_file():
        return None if rest else root
    path = root.joinpath(*rest)
    return next((each for each in (path / "__init__.py", path.with_suffix(".py")) if each.is_file()), None)


# The sources as they were when this process loaded the package, which is the code that it runs.
_loaded = {path: path.read_bytes() for package in _PROJECT if (root := _root(package)) for path in root.rglob("*.py")}


@lru_cache(maxsize=512)
def _parse(source: bytes) -> tuple[str, frozenset[str]]:
    """The code without comments, docstrings or layout, and every dotted name that it might import."""
    tree, imported = ast.parse(source), set[str]()
    statements: list[ast.AST] = [tree]
    for node in statements:
        # Imports and docstrings are statements, so there is no need to walk through the expressions.
        for part in ("body", "orelse", "handlers", "finalbody", "cases"):
            statements += getattr(node, part, ())
        if isinstance(node, ast.Import):
            imported.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            imported.update([node.module, *(f"{node.module}.{alias.name}" for alias in node.names)])
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [
                line for line in node.body if not (isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant))
            ]
    return ast.unparse(tree), frozenset(imported)


def fingerprint(modules: tuple[str, ...]) -> str:
    """Raises RunError if the files no longer hold the code that this process has loaded."""
    packages = {*_PROJECT, *(module.partition(".")[0] for module in modules)}
    code: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module in code or (path := _file(module)) is None:
            continue
        source = path.read_bytes()
        code[module], imported = _parse(source)
        if _parse(_loaded.setdefault(path, source))[0] != code[module]:
            raise RunError(f"{path} has been edited since this process loaded it. Restart the process.")
        waiting += [name for name in imported if name.partition(".")[0] in packages]
    return hashlib.sha256(repr(sorted(code.items())).encode()).hexdigest()[:16]
