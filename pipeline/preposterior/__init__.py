"""What will inspecting or monitoring a multistate system teach us, and is it worth the cost?

The names in `__all__` are the whole Python interface. Every module below this one is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from preposterior.api.contract import check_analysis
    from preposterior.api.policy import Policy
    from preposterior.api.running import dry_run, last_run, open_results, run
    from preposterior.api.study import Study
    from preposterior.engine.store.last_run import RunSummary
    from preposterior.errors import InputError, RunError
    from preposterior.stage.analysis import Analysis, Output, Simulation
    from preposterior.stage.fields import Components, File, Results, Structure
    from preposterior.study.grids import Grid

__all__ = [
    "Analysis",
    "Components",
    "File",
    "Grid",
    "InputError",
    "Output",
    "Policy",
    "Results",
    "RunError",
    "RunSummary",
    "Simulation",
    "Structure",
    "Study",
    "check_analysis",
    "dry_run",
    "last_run",
    "open_results",
    "run",
]
_MODULE_OF = {
    "Analysis": "stage.analysis",
    "Components": "stage.fields",
    "File": "stage.fields",
    "Grid": "study.grids",
    "InputError": "errors",
    "Output": "stage.analysis",
    "Policy": "api.policy",
    "Results": "stage.fields",
    "RunError": "errors",
    "RunSummary": "engine.store.last_run",
    "Simulation": "stage.analysis",
    "Structure": "stage.fields",
    "Study": "api.study",
    "check_analysis": "api.contract",
    "dry_run": "api.running",
    "last_run": "api.running",
    "open_results": "api.running",
    "run": "api.running",
}


def __getattr__(name: str) -> object:
    """Import each name only when it is used, so that the command starts at once."""
    if name == "__version__":
        return import_module("importlib.metadata").version("preposterior")
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
