"""Fills in `"$name"`."""

import re
from collections.abc import Mapping
from typing import Any

from preposterior.errors import suggestion
from preposterior.study.checking import Problem, within

NAME = re.compile(r"[^\W\d][\w-]*")
_WHOLE = re.compile(rf"\$({NAME.pattern})")
_INSIDE = re.compile(r"\$([^\W\d]\w*)")


def mentioned(value: object) -> set[str]:
    """Every parameter that the value may use, counting those inside expressions."""
    if isinstance(value, str):
        return {*_WHOLE.findall(value), *_INSIDE.findall(value)}
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return set().union(*map(mentioned, items))


def look_up(name: str, parameters: Mapping[str, Any]) -> Any:
    if name not in parameters:
        hint = suggestion(name, parameters) if parameters else "Add it there."
        raise Problem(f"uses ${name}, which is not in [parameters]. {hint}")
    return parameters[name]


def fill(value: object, parameters: Mapping[str, Any]) -> Any:
    if isinstance(value, str):
        return look_up(match[1], parameters) if (match := _WHOLE.fullmatch(value)) else value
    if isinstance(value, dict):
        return {key: _fill_at(key, item, parameters) for key, item in value.items()}
    if isinstance(value, list):
        return [_fill_at(i, item, parameters) for i, item in enumerate(value)]
    return value


def _fill_at(place: str | int, value: object, parameters: Mapping[str, Any]) -> Any:
    if isinstance(value, int | float):
        return value
    if isinstance(value, str) and value[:1] == "$" and value[1:] in parameters:
        return parameters[value[1:]]
    with within(place):
        return fill(value, parameters)
