"""What will inspecting or monitoring a multistate system teach us, and is it worth the cost?

The names in `__all__` are the whole Python interface. Every module below this one is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from preposterior.api.running import open_results, run
    from preposterior.api.study import Study
    from preposterior.errors import InputError, RunError

__all__ = ["InputError", "RunError", "Study", "open_results", "run"]
_HOMES = {
    "InputError": "errors",
    "RunError": "errors",
    "Study": "api.study",
    "open_results": "api.running",
    "run": "api.running",
}


def __getattr__(name: str) -> object:
    """Import late, so that the command starts at once."""
    if name == "__version__":
        return import_module("importlib.metadata").version("preposterior")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
