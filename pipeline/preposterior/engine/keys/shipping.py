"""Pickles a user's class for workers that lack the user's files.

cloudpickle does the work, and stores all the user's own modules by value. This module adds what it leaves out:

- A function carries the lines of its file, so that a worker's tracebacks show them.
- It also carries the globals and the subclasses that it can reach without naming them.
- An import inside a function finds the user's modules in the pickle, without touching the worker's `sys.modules`.
  So two versions of one module can run on a worker at once.
- Modules that import each other, and the caches of `functools`, can be pickled.
"""

import builtins
import functools
import importlib.util
import io
import linecache
import marshal
import pickle
import sys
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from preposterior.engine.keys.live_code import CACHED_FUNCTION, Reach, own_contents
from preposterior.errors import RunError


def pack(value: object, own_modules: Container[str], reached: Reach) -> bytes:
    """Pickle a value with the user's code that it needs. `reached` is what a walk from its class has found."""

    def pickled(content: object) -> bytes:
        file = io.BytesIO()
        importer = _Importer()
        _Pickler(file, own_modules, importer).dump((importer, content))
        return file.getvalue()

    def can_be_pickled(content: object) -> bool:
        with suppress(Exception):
            return bool(pickled(content))
        return False

    with _pickled_by_value(own_modules):
        # The code is unlikely to use a global that it does not name and that cannot be pickled.
        unnamed_globals = [
            (function, {name: item for name, item in items.items() if can_be_pickled(item)})
            for function, items in reached.unnamed_globals
        ]
        return pickled((value, reached.late_imports, unnamed_globals, reached.subclasses))


def unpack(package: bytes) -> tuple[object, list[type]]:
    """Return the value that `pack` was given, and the subclasses that it needs. Python forgets those unless held."""
    importer, (value, late_imports, unnamed_globals, subclasses) = pickle.loads(package)
    importer.modules.update(late_imports)
    for function, items in unnamed_globals:
        function.__globals__.update(items)
    return value, subclasses


@contextmanager
def _pickled_by_value(own_modules: Container[str]) -> Iterator[None]:
    already_registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name in own_modules and name not in already_registered and getattr(module, "__name__", None) == name
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Importer:
    """Stands in for `__import__` in the functions that were unpickled. `modules` are the user's, by name."""

    def __init__(self) -> None:
        self.modules: dict[str, ModuleType] = {}

    def __call__(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        full_name = importlib.util.resolve_name("." * level + name, (globals or {}).get("__package__"))
        if full_name not in self.modules:
            return builtins.__import__(name, globals, locals, fromlist, level)
        # `import a.b` gives the package a, and `from a.b import c` gives the module a.b.
        return self.modules[full_name if fromlist else full_name.partition(".")[0]]


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, own_modules: Container[str], importer: _Importer) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._own_modules = own_modules
        self._importer = importer

    def reducer_override(self, value: object) -> object:
        if isinstance(value, CodeType):
            linecache.checkcache(value.co_filename)
            lines = linecache.getlines(value.co_filename)
            return (_from_bytecode, (marshal.dumps(value), sys.version_info[:2], lines))
        if isinstance(value, ModuleType) and value.__name__ in self._own_modules:
            # The contents are the state, and not an argument, so they may refer back to the module.
            contents = {**own_contents(value), "__file__": getattr(value, "__file__", None)}
            return (ModuleType, (value.__name__,), contents)
        if isinstance(value, functools.cached_property):
            return (functools.cached_property, (value.func,), {"attrname": value.attrname})
        if isinstance(value, CACHED_FUNCTION) and value.__module__ in self._own_modules:
            return (_with_cache, (value.__wrapped__, value.cache_parameters()))
        if isinstance(value, type) and vars(value).get("__pydantic_complete__"):
            # Pydantic keeps the variables of the function that defined a class, but a complete class needs none.
            value.__pydantic_parent_namespace__ = None  # type: ignore[attr-defined]
        recipe = super().reducer_override(value)
        if isinstance(value, FunctionType) and recipe is not NotImplemented:
            _, arguments, *state = recipe
            return (_function_with_importer, (self._importer, *arguments), *state)
        return recipe


def _from_bytecode(bytecode: bytes, version: tuple[int, int], lines: list[str]) -> CodeType:
    if version != sys.version_info[:2]:
        raise RunError(
            f"A worker has Python {sys.version_info[0]}.{sys.version_info[1]}, and this process has "
            f"{version[0]}.{version[1]}. Your own code needs the same version of Python on both."
        )
    code: CodeType = marshal.loads(bytecode)
    # This lets tracebacks show the lines of a file that this machine lacks. An entry with no time is never refreshed.
    linecache.cache[code.co_filename] = (sum(map(len, lines)), None, lines, code.co_filename)
    return code


def _function_with_importer(
    importer: _Importer, code: CodeType, namespace: dict[str, Any], *others: Any
) -> FunctionType:
    """Make a function as cloudpickle does. It keeps the builtins that its globals have at this moment."""
    namespace["__builtins__"] = {**vars(builtins), "__import__": importer}
    return FunctionType(code, namespace, *others)


def _with_cache(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)
