"""Hashes a user's class as it is in this process, with all the user's code and data that it can reach.

The class's files do not tell all. A notebook has none, a file may have been edited since it was imported, and a global
may have been read from elsewhere or changed at a prompt. So this walk follows the live objects. From a class it goes
to its bases and attributes. From a function it goes to its bytecode, its defaults, its closure, its globals and the
modules that it imports. A module of the user's own counts as a whole. A library counts by its name and its version.
"""

import dataclasses
import dis
import enum
import functools
import importlib
import importlib.util
import itertools
import os
import re
import sys
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import NamedTuple

import numpy as np

from preposterior.engine.keys.inputs import digest, keyed_fields
from preposterior.engine.keys.locality import is_in_project

_PLAIN_TYPES = (type(None), bool, int, float, complex, str, range, slice, type(Ellipsis))
# Python and pydantic keep these in a class for themselves, as they do most names that start with two underscores.
_CLASS_BOOKKEEPING = ("_abc_impl", "_is_protocol", "model_config", "model_post_init")
# A function that uses one of these names can reach a global without naming it, as `frame.query("age < @LIMIT")` does.
_INDIRECT_NAMES = {"globals", "vars", "eval", "exec", "evaluate", "query", "modules", "_getframe", "currentframe"}
_ENVIRONMENT_NAMES = {"environ", "getenv", "expandvars"}
# A text of this length that starts or ends a variable's name may be part of a name that the code puts together.
_SHORTEST_PART_OF_A_NAME = 4
# A notebook's namespace also holds its history, and objects such as figures and clients that no formula would use.
_DATA_PACKAGES = ("builtins", "functools", "numpy", "pandas", "scipy")
_NOTEBOOK_NAME = re.compile(r"In|Out|_+|_i*\d*|_[iod]h")
CACHED_FUNCTION = type(functools.cache(len))


class Reach(NamedTuple):
    """What a walk found.

    `digest` hashes it all. `modules` are the user's modules in which its definitions were written, and
    `project_modules` are the modules of this project that it uses. A pickle would miss the rest: the user's modules
    that a function imports when it is called, the globals that it can reach without naming them, and the subclasses
    that it can look up.
    """

    digest: str
    modules: frozenset[str]
    project_modules: frozenset[str]
    late_imports: dict[str, ModuleType]
    unnamed_globals: list[tuple[FunctionType, dict[str, object]]]
    subclasses: list[type]


def reach(root: object, own_modules: Container[str], stand_ins: Mapping[int, str] | None = None) -> Reach:
    """Walk from a class, a function or a value. `stand_ins` has the text to use for some objects, by their `id`."""
    while True:
        modules_before = len(sys.modules)
        walk = _Walk(root, own_modules, stand_ins or {})
        found = walk.reach()
        # Importing a module adds it to its package, which the walk may already have passed.
        if not found.late_imports or len(sys.modules) == modules_before:
            return found


def own_contents(module: ModuleType) -> dict[str, object]:
    """Return what a module defines, without what the import system has put there."""
    return {name: value for name, value in vars(module).items() if not _is_dunder(name) or name == "__getattr__"}


def _is_dunder(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


class _Walk:
    """One walk. Each function, class and module of the user's own gets a number when it is first met."""

    def __init__(self, root: object, own_modules: Container[str], stand_ins: Mapping[int, str]) -> None:
        self._root = root
        self._own_modules = own_modules
        self._project_modules: set[str] = set()
        self._late_imports: dict[str, ModuleType] = {}
        self._unnamed_globals: list[tuple[FunctionType, dict[str, object]]] = []
        self._definitions: list[FunctionType | type | ModuleType] = []
        self._numbers: dict[int, int] = {}
        # This memo is keyed by identity. It holds the object too, so that its identity cannot be used again.
        self._texts: dict[int, tuple[object, str]] = {identity: (None, text) for identity, text in stand_ins.items()}
        # These are the names that the functions use, and the strings that were met anywhere.
        self._names: set[str] = set()
        self._strings: set[str] = set()

    def reach(self) -> Reach:
        """Hash the root, and then each definition. Their list grows as they name more."""
        texts = [self._text(self._root)]
        subclasses: list[type] = []
        while len(texts) <= len(self._definitions):
            texts.append(self._definition(self._definitions[len(texts) - 1]))
            if len(texts) > len(self._definitions) and "__subclasses__" in self._names:
                bases = [kind for kind in self._definitions if isinstance(kind, type)]
                subclasses = list(itertools.chain.from_iterable(map(type.__subclasses__, bases)))
                self._text(subclasses)
        if self._names & _ENVIRONMENT_NAMES:
            texts.append(ascii([item for item in sorted(os.environ.items()) if self._may_name(item[0])]))
        modules = frozenset(map(_home, self._definitions))
        project_modules = frozenset(self._project_modules)
        hashed = digest("\n".join(texts))
        return Reach(hashed, modules, project_modules, self._late_imports, self._unnamed_globals, subclasses)

    def _may_name(self, variable: str) -> bool:
        """Tell whether some text in the code is the name of an environment variable, a part of it, or holds it."""
        parts = tuple(text for text in self._strings if len(text) >= _SHORTEST_PART_OF_A_NAME)
        if variable in self._strings or variable.startswith(parts) or variable.endswith(parts):
            return True
        return any(re.search(rf"\$\{{?{re.escape(variable)}\b", text) for text in parts if "$" in text)

    def _definition(self, definition: FunctionType | type | ModuleType) -> str:
        if isinstance(definition, FunctionType):
            return self._function(definition)
        if isinstance(definition, type):
            return self._class(definition)
        return self._named(own_contents(definition))

    def _text(self, value: object) -> str:
        if type(value) in _PLAIN_TYPES:
            if isinstance(value, str):
                self._strings.add(value)
            return ascii(value)
        if id(value) not in self._texts:
            self._texts[id(value)] = (value, "itself")
            if isinstance(value, FunctionType | type | ModuleType):
                text = self._mention(value)
            else:
                text = digest(f"{type(value).__name__} {self._contents(value)}")
            self._texts[id(value)] = (value, text)
        return self._texts[id(value)][1]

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
            self._project_modules.add(module)
        package = module.partition(".")[0]
        version = getattr(sys.modules.get(package), "__dict__", {}).get("__version__", "")
        if isinstance(definition, ModuleType):
            return f"{module} {version}"
        name = f"{package} {version} {definition.__qualname__}"
        if isinstance(definition, FunctionType) and "<locals>" in definition.__code__.co_qualname:
            # A library made this function, perhaps round one of the user's, as a decorator does.
            return f"{name}({self._named(_closure(definition))})"
        return name

    def _function(self, function: FunctionType) -> str:
        code = function.__code__
        names = {name for inner in _with_inner_code(code) for name in inner.co_names}
        self._names |= names
        self._strings.update(item for inner in _with_inner_code(code) for item in inner.co_consts if type(item) is str)
        loaded_names = _global_names(code)
        used_globals = {name: value for name, value in function.__globals__.items() if name in loaded_names}
        if names & _INDIRECT_NAMES:
            unnamed = {name: value for name, value in function.__globals__.items() if self._is_data(name, value)}
            self._unnamed_globals.append((function, unnamed))
            used_globals |= unnamed
        imported = [module for module in _imported_modules(function) if self._imports_own(module)]
        return " ".join(
            [
                _bytecode(code),
                self._text((function.__defaults__, function.__kwdefaults__, function.__dict__)),
                self._named(used_globals),
                self._named(_closure(function)),
                *(self._text(self._late_imports[module]) for module in imported),
            ]
        )

    def _is_data(self, name: str, value: object) -> bool:
        """Tell whether a global is one that a formula or a lookup by name might use."""
        if _is_dunder(name) or _NOTEBOOK_NAME.fullmatch(name):
            return False
        home = str(type(value).__module__)
        return isinstance(value, type) or home.partition(".")[0] in _DATA_PACKAGES or home in self._own_modules

    def _imports_own(self, module: str) -> bool:
        """Import a module if it is the user's own, and return whether it is. One that fails to import fails later."""
        if is_in_project(module):
            self._project_modules.add(module)
        if module in self._own_modules:
            with suppress(Exception):
                self._late_imports[module] = importlib.import_module(module)
        return module in self._late_imports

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
        """Return whether the user wrote an attribute of a class. The others are Python's or pydantic's."""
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
        if isinstance(value, CACHED_FUNCTION) and value.__module__ in self._own_modules:
            # What it remembers may have come from a global or a file that has changed since.
            value.cache_clear()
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


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a piece of code, and that of every function, class and comprehension inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)


def _instructions(code: CodeType) -> list[dis.Instruction]:
    steps = (step for inner in _with_inner_code(code) for step in dis.get_instructions(inner))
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
    for inner in _with_inner_code(code):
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
