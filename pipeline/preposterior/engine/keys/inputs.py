"""Derives what enters a job's key from the job's own fields.

The reader walks a frozen dataclass and all that it holds, and writes each value as text that is the same in every
process and version of Python. It files the texts under the names that the study file uses, so that a run can say which
setting changed. It also notes the module of each dataclass that it meets, since that code is part of the key too.

`preposterior.key_marks` has the marks that rename a field or leave it out. A class whose fields belong to a table of
their own, as a component's do, has a method `setting_name(field)`. One that calls code which its own module does not
import lists that code in `project_modules`.
"""

import dataclasses
import hashlib
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from preposterior.engine.protocol import Job
from preposterior.engine.upstream import Awaited
from preposterior.key_marks import DERIVED, OUTSIDE_KEY, Setting

# The classes of the jobs are filed under this name, since each method of an analysis is a class.
METHOD = "method"
CODE = "the code"
_PLAIN_TYPES = frozenset({type(None), bool, int, float, str})
_MOST_REMEMBERED = 4096
# A longer text is replaced by its hash.
_LONGEST_UNHASHED = 200


class Inputs(NamedTuple):
    """The text of each input by its name, and the modules of the types that hold them."""

    texts: dict[str, str]
    modules: frozenset[str]


class NamedValues(tuple[tuple[str, object], ...]):
    """Pairs of a setting's name and its value, for a job whose settings are not known until it is made."""


def digest(content: str | bytes) -> str:
    """Return 128 bits of the SHA-256 hash, in hexadecimal."""
    encoded = content if isinstance(content, bytes) else content.encode(errors="backslashreplace")
    return hashlib.sha256(encoded).hexdigest()[:32]


@cache
def keyed_fields(kind: type) -> tuple[tuple[str, str | None], ...]:
    """List the fields of a dataclass that are in a key, each with the name of its setting if it is marked with one."""
    keyed = []
    for field in dataclasses.fields(kind):
        marks = getattr(field.type, "__metadata__", ())
        if OUTSIDE_KEY in marks:
            continue
        setting = next((mark.name for mark in marks if isinstance(mark, Setting)), None)
        keyed.append((field.name, setting))
    return tuple(keyed)


def _is_dataclass(value: object) -> bool:
    return hasattr(type(value), "__dataclass_fields__")


def _holds_tables(value: object) -> bool:
    """Return whether a value is a tuple of things that name their own settings, such as components."""
    return isinstance(value, tuple) and len(value) > 0 and hasattr(value[0], "setting_name")


def _file_text(texts: dict[str, str], name: str, text: str) -> None:
    texts[name] = f"{texts[name]};{text}" if name in texts else text


class InputReader:
    """Reads the inputs of many jobs. The cells of a sweep share most of their objects, and each is read only once."""

    def __init__(self) -> None:
        # Both memos are keyed by identity. They hold the object too, so that its identity cannot be used again.
        self._inputs: dict[int, tuple[object, Inputs]] = {}
        self._texts: dict[int, tuple[object, str, set[str]]] = {}

    def read(self, holder: object) -> Inputs:
        """Return the inputs of a job, a view or any other dataclass."""
        remembered = self._inputs.get(id(holder))
        if remembered is not None:
            return remembered[1]
        if len(self._inputs) > _MOST_REMEMBERED:
            self._inputs.clear()
        inputs = self._read_fields(holder)
        self._inputs[id(holder)] = (holder, inputs)
        return inputs

    def _read_fields(self, holder: object) -> Inputs:
        kind: type = type(holder)
        texts = {METHOD if isinstance(holder, Job) else DERIVED.name: kind.__qualname__}
        modules = {kind.__module__, *getattr(holder, "project_modules", ())}

        setting_name = getattr(holder, "setting_name", None)
        for field, setting in keyed_fields(kind):
            value = getattr(holder, field)
            if setting is None and setting_name is not None:
                setting = setting_name(field)
            if setting is not None:
                _file_text(texts, setting, self._text(value, modules))
            elif type(value) in _PLAIN_TYPES:
                _file_text(texts, field, ascii(value))
            elif isinstance(value, NamedValues):
                for name, item in value:
                    _file_text(texts, name, self._text(item, modules))
            elif _is_dataclass(value):
                self._add_fields(value, texts, modules)
            elif isinstance(value, tuple) and value and isinstance(value[0], Awaited):
                for awaited in value:
                    self._add_fields(awaited, texts, modules)
            elif _holds_tables(value):
                _file_text(texts, field, ascii([table.name for table in value]))
                for table in value:
                    self._add_fields(table, texts, modules)
            else:
                _file_text(texts, field, self._text(value, modules))
        return Inputs(texts, frozenset(modules))

    def _add_fields(self, inner: object, texts: dict[str, str], modules: set[str]) -> None:
        inputs = self.read(inner)
        modules |= inputs.modules
        for name, text in inputs.texts.items():
            texts[name] = f"{texts[name]};{text}" if name in texts else text

    def _text(self, value: object, modules: set[str]) -> str:
        """Return the text of one value, and add the modules of the dataclasses in it to `modules`."""
        if type(value) in _PLAIN_TYPES:
            return ascii(value)
        remembered = self._texts.get(id(value))
        if remembered is not None:
            _, text, inner_modules = remembered
            modules |= inner_modules
            return text
        inner_modules = set()
        spelt_out = self._spelt_out(value, inner_modules)
        text = spelt_out if isinstance(spelt_out, str) and len(spelt_out) <= _LONGEST_UNHASHED else digest(spelt_out)
        if len(self._texts) > _MOST_REMEMBERED:
            self._texts.clear()
        self._texts[id(value)] = (value, text, inner_modules)
        modules.update(inner_modules)
        return text

    def _spelt_out(self, value: object, modules: set[str]) -> str | bytes:
        if _is_dataclass(value):
            kind: type = type(value)
            modules.add(kind.__module__)
            fields = [self._text(getattr(value, field), modules) for field, _ in keyed_fields(kind)]
            return f"{kind.__qualname__}({','.join(fields)})"
        if isinstance(value, bytes):
            return b"bytes" + value
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return f"{value.dtype.str}{value.shape}".encode() + value.tobytes()
        if isinstance(value, tuple):
            if _PLAIN_TYPES.issuperset(map(type, value)):
                return ascii(tuple(value))
            return f"({','.join([self._text(item, modules) for item in value])})"
        if isinstance(value, frozenset):
            return f"set({','.join(sorted(self._text(item, modules) for item in value))})"
        if isinstance(value, Mapping):
            return f"mapping{self._text(tuple(value.items()), modules)}"
        raise TypeError(f"A {type(value).__name__} cannot be part of a key. Use tuples, arrays and frozen dataclasses.")
