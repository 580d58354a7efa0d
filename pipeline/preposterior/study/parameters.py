"""Substitutes the values of `[parameters]` for the references to them, which are written `"$name"`."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from preposterior.errors import suggestion
from preposterior.study.checking import Problem, within

NAME = re.compile(r"[^\W\d][\w-]*")
_REFERENCE = re.compile(rf"\$({NAME.pattern})")
# Within an expression a hyphen is a minus sign, and so ends the name.
_REFERENCE_IN_EXPRESSION = re.compile(r"\$([^\W\d]\w*)")


def mentioned(value: object) -> set[str]:
    """Return the name of every parameter that a value may use, at any depth, counting those inside expressions."""
    if isinstance(value, str):
        return {*_REFERENCE.findall(value), *_REFERENCE_IN_EXPRESSION.findall(value)}
    if isinstance(value, dict):
        return _mentioned_in_any(value.values())
    if isinstance(value, list):
        return _mentioned_in_any(value)
    return set()


def _mentioned_in_any(values: Iterable[object]) -> set[str]:
    names: set[str] = set()
    for value in values:
        names |= mentioned(value)
    return names


def look_up(name: str, parameters: Mapping[str, object]) -> object:
    """Return a parameter's value. Raises Problem if there is no such parameter."""
    if name not in parameters:
        hint = suggestion(name, parameters) if parameters else "Add it there."
        raise Problem(f"uses ${name}, which is not in [parameters]. {hint}")
    return parameters[name]


def fill(value: object, parameters: Mapping[str, object]) -> Any:
    """Return a copy of a value in which every string that is a whole reference is replaced, at any depth.

    A reference inside a longer string is left for the parser of expressions. Raises Problem for an unknown parameter.
    """
    if isinstance(value, str):
        reference = _REFERENCE.fullmatch(value)
        return look_up(reference[1], parameters) if reference else value
    if isinstance(value, dict):
        return {key: _fill_at(key, entry, parameters) for key, entry in value.items()}
    if isinstance(value, list):
        return [_fill_at(index, entry, parameters) for index, entry in enumerate(value)]
    return value


def _fill_at(place: str | int, value: object, parameters: Mapping[str, object]) -> object:
    """Fill in the value at one key or index, and name that place in any Problem."""
    # The two commonest cases cannot fail, so they are spared the cost of `within`, which a long sweep would repeat.
    if isinstance(value, int | float):
        return value
    if isinstance(value, str) and value.startswith("$") and value[1:] in parameters:
        return parameters[value[1:]]
    with within(place):
        return fill(value, parameters)
