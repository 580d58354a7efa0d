"""Hashes a user's class as it is in this process, with all the user's code and data that it can reach.

The class may come from a script, a notebook or a plugin, so the walk follows live objects and not files. From a class
it goes to its bases and attributes. From a function it goes to its defaults, its closure, the globals that it names and
the modules that it imports. A module of the user's own counts as a whole. A library's code counts by its name alone.

A function counts by its source, so comments, docstrings and the version of Python make no difference. Where the source
is not to be had, it counts by its bytecode.
"""

import dataclasses
import dis
import enum
import functools
import importlib
import importlib.util
import sys
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import NamedTuple

import numpy as np

from preposterior.engine.function_sources import definition_of, with_inner_code
from preposterior.engine.inputs import digest, keyed_fields
from preposterior.engine.locality import is_in_project

_PLAIN_TYPES = (type(None), bool, int, float, complex, str, range, slice, type(Ellipsis))
# Python and pydantic keep these in a class for themselves, as they do most names that start with two underscores.
_CLASS_BOOKKEEPING = ("_abc_impl", "_is_protocol", "model_config", "model_post_init")


class Reach(NamedTuple):
    """What a walk found.

    `digest` hashes it all. `project_modules` are the modules of this project that it uses. `late_imports` are the
    user's modules that some function imports when it is called.
    """

    digest: str
    project_modules: frozenset[str]
    late_imports: dict[str, ModuleType]


def reach(root: object, own_modules: Container[str], stand_ins: Mapping[int, str] | None = None) -> Reach:
    """Walk from a class, a function or a value. `stand_ins` has the text to use for some objects, by their `id`."""
    while True:
        modules_before = len(sys.modules)
        walk = _Walk(root, own_modules, stand_ins or {})
        texts = walk.texts()
        # Importing a module adds it to its package, which the walk may already have passed.
        if not walk.late_imports or len(sys.modules) == modules_before:
            return Reach(digest("\n".join(texts)), frozenset(walk.project_modules), walk.late_imports)


def own_contents(module: ModuleType) -> dict[str, object]:
    """Return what a module defines, without what the import system has put there."""
    return {name: value for name, value in vars(module).items() if not _is_dunder(name) or name == "__getattr__"}


def _is_dunder(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


class _Walk:
    """One walk. Each function, class and module of the user's own gets a number when it is first met."""

    def __init__(self, root: object, own_modules: Container[str], stand_ins: Mapping[int, str]) -> None:
        self.project_modules: set[str] = set()
        self.late_imports: dict[str, ModuleType] = {}
        self._root = root
        self._own_modules = own_modules
        self._stand_ins = stand_ins
        self._definitions: list[FunctionType | type | ModuleType] = []
        self._numbers: dict[int, int] = {}
        self._values_under_way: set[int] = set()

    def texts(self) -> list[str]:
        """Return the text of the root, and then that of each definition. The list grows as they name more."""
        texts = [self._text(self._root)]
        for definition in self._definitions:
            if isinstance(definition, FunctionType):
                texts.append(self._function(definition))
            elif isinstance(definition, type):
                texts.append(self._class(definition))
            else:
                texts.append(self._named(own_contents(definition)))
        return texts

    def _text(self, value: object) -> str:
        if id(value) in self._stand_ins:
            return self._stand_ins[id(value)]
        if type(value) in _PLAIN_TYPES:
            return ascii(value)
        if id(value) in self._values_under_way:
            return "itself"
        self._values_under_way.add(id(value))
        try:
            if isinstance(value, FunctionType | type | ModuleType):
                return self._mention(value)
            return digest(f"{type(value).__name__} {self._contents(value)}")
        finally:
            self._values_under_way.remove(id(value))

    def _named(self, values: Mapping[str, object]) -> str:
        return " ".join(f"{name}={self._text(values[name])}" for name in sorted(values))

    def _mention(self, definition: FunctionType | type | ModuleType) -> str:
        """Return the number of a definition of the user's own, or else its name."""
        module = _home(definition)
        if module in self._own_modules:
            if id(definition) not in self._numbers:
                self._numbers[id(definition)] = len(self._definitions)
                self._definitions.append(definition)
            return f"#{self._numbers[id(definition)]}"
        if is_in_project(module) and definition not in getattr(self._root, "__mro__", ()):
            self.project_modules.add(module)
        if isinstance(definition, ModuleType):
            return module
        # Libraries move things between their private modules, so only the package is named.
        name = f"{module.partition('.')[0]}.{definition.__qualname__}"
        if isinstance(definition, FunctionType) and "<locals>" in definition.__code__.co_qualname:
            # A library made this function, perhaps round one of the user's, as a decorator does.
            return f"{name}({self._named(_closure(definition))})"
        return name

    def _function(self, function: FunctionType) -> str:
        code = function.__code__
        definition = definition_of(code)
        names = _global_names(code)
        used_globals = {name: value for name, value in function.__globals__.items() if name in names}
        imported = [module for module in _imported_modules(function) if self._imports_own(module)]
        return " ".join(
            [
                definition.meaning() if definition else _bytecode(code),
                self._text((function.__defaults__, function.__kwdefaults__, function.__dict__)),
                self._named(used_globals),
                self._named(_closure(function)),
                *(self._text(self.late_imports[module]) for module in imported),
            ]
        )

    def _imports_own(self, module: str) -> bool:
        """Import a module if it is the user's own, and return whether it is. One that fails to import fails later."""
        if is_in_project(module):
            self.project_modules.add(module)
        if module in self._own_modules:
            with suppress(Exception):
                self.late_imports[module] = importlib.import_module(module)
        return module in self.late_imports

    def _class(self, kind: type) -> str:
        attributes = {name: value for name, value in vars(kind).items() if self._is_written(kind, name, value)}
        for name, private in vars(kind).get("__private_attributes__", {}).items():
            attributes[name] = _default_of(private)
        if issubclass(kind, enum.Enum):
            attributes |= {name: member.value for name, member in kind.__members__.items()}
        # The root's own fields enter the key by their values, so a default that is not used changes nothing.
        if kind not in getattr(self._root, "__mro__", ()):
            fields = vars(kind).get("__pydantic_fields__") or vars(kind).get("__dataclass_fields__") or {}
            attributes["fields"] = [(name, _default_of(field)) for name, field in fields.items()]
        return f"{self._text(kind.__bases__)} {self._named(attributes)}"

    def _is_written(self, kind: type, name: str, value: object) -> bool:
        """Return whether the user wrote an attribute of a class. The others differ between versions of Python."""
        function = getattr(value, "__func__", value)
        if isinstance(function, FunctionType) and (_is_dunder(name) or name in _CLASS_BOOKKEEPING):
            is_generated = function.__code__.co_qualname.startswith("__create_fn__")
            return _home(function) in self._own_modules and not is_generated
        if issubclass(kind, enum.Enum) and name.startswith("_") and name.endswith("_"):
            return False
        return not _is_dunder(name) and name not in _CLASS_BOOKKEEPING

    def _contents(self, value: object) -> str:
        """Return the text of what any other value holds."""
        kind = type(value)
        if kind in (bytes, bytearray, memoryview):
            return digest(bytes(value))  # type: ignore[call-overload]
        if kind in (tuple, list):
            return " ".join(map(self._text, value))  # type: ignore[call-overload]
        if kind is dict:
            return self._text(list(value.items()))  # type: ignore[attr-defined]
        if isinstance(value, set | frozenset):
            return " ".join(sorted(map(self._text, value)))
        if isinstance(value, np.ndarray | np.generic) and kind.__module__ == "numpy":
            contents = self._text(value.tolist()) if value.dtype.hasobject else digest(value.tobytes())
            return f"{value.dtype} {value.shape} {contents}"
        if isinstance(value, PurePath):
            return str(value)
        if isinstance(value, enum.Enum):
            return f"{self._text(kind)} {value.name}"
        return self._text(self._ingredients(value))

    def _ingredients(self, value: object) -> object:
        """Return the simpler values that an object is made from."""
        kind = type(value)
        if isinstance(value, property):
            return (value.fget, value.fset)
        if isinstance(value, functools.cached_property):
            return value.func
        if isinstance(value, MethodType):
            return (value.__self__, value.__func__)
        if dataclasses.is_dataclass(kind) and is_in_project(kind.__module__):
            return [getattr(value, field) for field, _ in keyed_fields(kind)]
        if kind.__module__ not in self._own_modules:
            # Numba's functions, and those that functools caches, hold state that changes as they are called.
            with suppress(Exception):
                return value.__wrapped__  # type: ignore[attr-defined]
            name = _name_in_library(value)
            if name is not None:
                return name
        try:
            # This is what pickle would store: a function that rebuilds the object, its arguments, and its state.
            recipe = value.__reduce_ex__(4)
        except Exception:
            # What cannot be pickled, such as a lock or an open file, has no contents to compare.
            return kind
        if isinstance(recipe, str):
            return recipe
        return [list(item) if isinstance(item, Iterator) else item for item in recipe]


def _home(definition: FunctionType | type | ModuleType) -> str:
    """Return the module in which something was written. A decorator can copy a function's `__module__` to another."""
    if isinstance(definition, ModuleType):
        return definition.__name__
    if isinstance(definition, FunctionType):
        return str(definition.__globals__.get("__name__", "__main__"))
    return definition.__module__


def _name_in_library(value: object) -> str | None:
    """Name an object that a library makes once, such as `scipy.stats.norm` or NumPy's global random state."""
    if isinstance(value, np.random.RandomState):
        home = sys.modules["numpy.random.mtrand"]
    else:
        home = sys.modules.get(type(value).__module__, np)
    return next((name for name, item in list(vars(home).items()) if item is value), None)


def _default_of(field: object) -> object:
    """Return the default of a field of a dataclass or of a pydantic model, with the function that makes one."""
    return (getattr(field, "default", None), getattr(field, "default_factory", None))


def _closure(function: FunctionType) -> dict[str, object]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            values[name] = cell.cell_contents
    return values


def _instructions(code: CodeType) -> list[dis.Instruction]:
    steps = (step for inner in with_inner_code(code) for step in dis.get_instructions(inner))
    return [step for step in steps if step.opname != "EXTENDED_ARG"]


def _global_names(code: CodeType) -> set[str]:
    return {step.argval for step in _instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}


def _imported_modules(function: FunctionType) -> list[str]:
    """List the modules that the import statements inside a function may load, each after its packages."""
    steps = _instructions(function.__code__)
    modules: list[str] = []
    for position, step in enumerate(steps):
        if step.opname != "IMPORT_NAME":
            continue
        # The two instructions before an import load its number of leading dots, and the names that follow `import`.
        dots = "." * steps[position - 2].argval
        imported_names = steps[position - 1].argval or ()
        with suppress(ImportError):
            module = importlib.util.resolve_name(dots + step.argval, function.__globals__.get("__package__"))
            names = module.split(".")
            modules += [".".join(names[: count + 1]) for count in range(len(names))]
            modules += [f"{module}.{name}" for name in imported_names]
    return modules


def _bytecode(code: CodeType) -> str:
    """Return the text of a function's bytecode, without its line numbers or the name of its file."""
    texts = []
    for inner in with_inner_code(code):
        constants = [_constant(item) for item in inner.co_consts]
        signature = (inner.co_argcount, inner.co_posonlyargcount, inner.co_kwonlyargcount, inner.co_varnames)
        names = (inner.co_names, inner.co_freevars, inner.co_cellvars)
        texts.append(ascii((inner.co_code, inner.co_exceptiontable, inner.co_flags, constants, signature, names)))
    return " ".join(texts)


def _constant(constant: object) -> str:
    if isinstance(constant, CodeType):
        return "code"
    if isinstance(constant, frozenset):
        return ascii(sorted(map(ascii, constant)))
    return ascii(constant)
