"""Tells a user's own modules from the libraries.

A user's own code is hashed, and is sent to the workers. A library is known by its name alone, and each worker must
have it installed.
"""

import importlib.metadata
import importlib.util
import sys
import sysconfig
from functools import cache, lru_cache
from pathlib import Path

from preposterior.engine.keys.fingerprint import PROJECT_PACKAGES, file_below

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def is_in_project(module: str) -> bool:
    return module.partition(".")[0] in PROJECT_PACKAGES


@lru_cache(maxsize=4096)
def is_installed(file: str) -> bool:
    """Return whether a file belongs to Python itself, or was installed by a package manager."""
    path = Path(file)
    return not _LIBRARY_FOLDERS.isdisjoint(path.parts) or path.is_relative_to(sysconfig.get_path("stdlib"))


def _location(module: str) -> str | None:
    """Return a module's file or folder, or None if it has none. Nothing is imported but its parent packages."""
    loaded = sys.modules.get(module)
    if loaded is not None:
        contents = getattr(loaded, "__dict__", {})
        return contents.get("__file__") or next(iter(contents.get("__path__") or ()), None)
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    return spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or ()), None)


def file_of(module: str) -> Path | None:
    """Return the file of a module without importing it, or None if it has none."""
    loaded_file = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    if loaded_file:
        return Path(loaded_file) if Path(loaded_file).is_file() else None
    package, *inner_names = module.split(".")
    location = None if package == "__main__" else _location(package)
    if location is None:
        return None
    root = Path(location)
    return file_below(root.parent if root.name == "__init__.py" else root, inner_names)


@cache
def _packages_installed_with(package: str) -> frozenset[str]:
    """Return the top-level packages of the distribution that installed this one."""
    distributions_of = importlib.metadata.packages_distributions()
    distributions = set(distributions_of.get(package, ()))
    siblings = {name for name, owners in distributions_of.items() if not distributions.isdisjoint(owners)}
    return frozenset({package, *siblings})


class OwnModules:
    """The modules that count as the user's own, for an analysis that is defined in the module `home`.

    They are `__main__`, all modules that are not installed, and those that were installed together with `home`.
    Compiled extensions are not among them, since they cannot be sent.
    """

    def __init__(self, home: str) -> None:
        package = home.partition(".")[0]
        location = _location(package)
        self._installed_with_home: frozenset[str] = frozenset()
        if package != "__main__" and location and is_installed(location):
            self._installed_with_home = _packages_installed_with(package)

    def __contains__(self, module: object) -> bool:
        if not isinstance(module, str):
            return True
        file = getattr(sys.modules.get(module), "__file__", None) or ""
        return self.includes_file_of(module) and not file.endswith((".so", ".pyd"))

    def includes_file_of(self, module: str) -> bool:
        """Tell whether a module is the user's own, even if it is a compiled one."""
        package = module.partition(".")[0]
        if package in PROJECT_PACKAGES or package in sys.builtin_module_names:
            return False
        location = None if package == "__main__" else _location(package)
        if location is None:
            # Its code was run from text, as in a notebook, or from a file that was never entered in `sys.modules`.
            return package not in sys.stdlib_module_names
        return not is_installed(location) or package in self._installed_with_home
