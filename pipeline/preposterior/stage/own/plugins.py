"""Imports the files that `--plugin` names, and finds the analyses in them."""

import importlib
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType

from preposterior.errors import InputError
from preposterior.stage.analysis import Analysis, Simulation
from preposterior.stage.own.jobs import own_traceback


@contextmanager
def loaded_plugins(files: Sequence[Path]) -> Iterator[list[type[Analysis]]]:
    """Give the analyses that these files define or import. Within the block, each file's folder can be imported from.

    Afterwards the modules from those folders are forgotten, so that a later command in this process reads them afresh.
    """
    search_path = list(sys.path)
    modules_before = set(sys.modules)
    writes_no_bytecode = sys.dont_write_bytecode
    # Python takes a file for unchanged if its size and its time in seconds are, and would then run its old bytecode.
    sys.dont_write_bytecode = True
    try:
        analyses = [kind for file in files for kind in _analyses_in(file)]
        yield list(dict.fromkeys(analyses))
    finally:
        _forget_modules([Path(folder) for folder in sys.path if folder not in search_path], modules_before)
        sys.path[:] = search_path
        sys.dont_write_bytecode = writes_no_bytecode


def _analyses_in(file: Path) -> list[type[Analysis]]:
    if not file.is_file():
        raise InputError(f"The plugin {file} is not a file. Give the Python file that defines the analysis.")
    try:
        module = _import(file.resolve())
    except (Exception, SystemExit) as error:
        raise InputError(f"The plugin {file} cannot be imported:\n{own_traceback(error).rstrip()}") from None
    classes = [value for value in vars(module).values() if isinstance(value, type) and issubclass(value, Analysis)]
    classes = [kind for kind in classes if kind not in (Analysis, Simulation)]
    # A class with no name that others derive from is only a base. Any other that lacks one gets the error it needs.
    analyses = [kind for kind in classes if hasattr(kind, "name") or not kind.__subclasses__()]
    if not analyses:
        raise InputError(f"The plugin {file} defines no subclass of preposterior.Analysis or preposterior.Simulation.")
    return analyses


def _import(file: Path) -> ModuleType:
    """Import a file, as a member of its package if it is in one, so that its relative imports work."""
    root = file.parent
    while (root / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    sys.path[:0] = [str(folder) for folder in dict.fromkeys([root, file.parent])]
    importlib.invalidate_caches()
    outermost, *inner_names = file.relative_to(root).parts
    if not inner_names:
        return _import_top_level(file, file.stem)
    package = _import_top_level(root / outermost / "__init__.py", outermost)
    inner_names[-1] = file.stem
    if file.suffix != ".py" or "." in "".join(inner_names):
        return _import_top_level(file, file.stem)
    return importlib.import_module(".".join([package.__name__, *inner_names]).removesuffix(".__init__"))


def _import_top_level(file: Path, name: str) -> ModuleType:
    """Import a module, or a package by its `__init__.py`.

    It gets another name if Python cannot import it by its own, or if that is taken, as `random` would be.
    """
    name_is_usable = file.suffix == ".py" and "." not in name
    if name_is_usable and name != "__main__":
        spec = importlib.util.find_spec(name)
        if spec is not None and spec.origin == str(file):
            return importlib.import_module(name)
    free_name = "plugin_" + name.replace(".", "_")
    while free_name in sys.modules:
        if getattr(sys.modules[free_name], "__file__", None) == str(file):
            return sys.modules[free_name]
        free_name += "_"
    loader = SourceFileLoader(free_name, str(file))
    spec = importlib.util.spec_from_file_location(free_name, file, loader=loader)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[free_name] = module
    loader.exec_module(module)
    return module


def _forget_modules(folders: Sequence[Path], kept: set[str]) -> None:
    """Remove the modules that were imported from these folders. A library installed somewhere below one stays."""
    for name in set(sys.modules) - kept:
        file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
        if file is None:
            continue
        path = Path(file)
        depth = name.count(".") + (path.name == "__init__.py")
        if depth < len(path.parents) and path.parents[depth] in folders:
            del sys.modules[name]
