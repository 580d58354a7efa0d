"""Finds and reads TOML files, however an editor saved them."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from preposterior.errors import InputError, suggestion
from preposterior.records.decoding import unicode_encoding
from preposterior.records.reading import Frame
from preposterior.shipped import workflows
from preposterior.study.checking import Place, Problem
from preposterior.study.grids import MOST_POINTS

MOST_BYTES = 2**23
MOST_DEPTH = 20
_SLIPS = [
    ("[“”„‘’]", "Replace the typographic quotes with plain ones."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, and thousands with _ or nothing, in place of the comma."),
    ("[\u00a0\u2007\u202f\u200b]", "It holds a no-break or invisible space: replace that with a plain one."),
    ("[−–]", "Replace the typographic dash with a plain minus."),
    (r'"[^"]*\\[^"\\]', "Put a Windows path between single quotes, or write / for each backslash."),
    (r"[=\[,]\s*-?\.\d", "Write a 0 before the decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"=\s*\[?\s*(?!(?:true|false|inf|nan)\b)(?!True|False)[^\W\d]", 'Put text between quotes, as in "pump".'),
    (r"^\s*\[[^\]\"']*\w \w", 'Put a name with a space between quotes, as in [components."main pump"].'),
    (r"\{[^}]*$", "A table in { } must stay on one line."),
]
_COMMA_LIST = re.compile(r"\[ ?-?\d+(?:,\d+)?(?:, -?\d+(?:,\d+)?)+ ?\]")


def locate(study: str | os.PathLike[str]) -> Path:
    path, shipped = Path(study), workflows()
    if os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises for a name that is too long)
        return path
    if str(study) in shipped:
        return shipped[str(study)]
    known = [*shipped, *(each.name for each in Path().glob("*.toml"))]
    raise InputError(f"{study} is neither a file nor a shipped workflow. {suggestion(str(study), known)}")


def read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """Also returns notes on what is valid but looks like a slip."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_BYTES >> 20} MB.")
    lines = re.split("\r\n|\r|\n", _decode(path, data).rstrip("\x1a"))
    try:
        content = tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InputError(f"{path} is nested more than {MOST_DEPTH} deep.") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = lines[int(found[1]) - 1 if found else -1]
        hints = [hint for pattern, hint in _SLIPS if re.search(pattern, line)]
        raise InputError(" ".join([f"{path} is not valid TOML: {error}, in {line[:100]!r}.", *hints])) from None
    return content, [
        f"line {number} has {found[0][:60]}, in which every comma parts two numbers. Write decimal commas as points."
        for number, line in enumerate(lines, 1)
        if (found := _COMMA_LIST.search(line.partition("#")[0])) and re.search(r"\d,\d", found[0])
    ][:5]


def _decode(path: Path, data: bytes) -> str:
    try:
        return data.decode(unicode_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 or UTF-16 text. Save the file as UTF-8.") from None


def plain_data(value: object, place: Place = ()) -> Any:
    """A copy made of dicts, lists, strings and Python's numbers, as TOML gives them. None means absent."""
    if len(place) > MOST_DEPTH:
        raise Problem(f"is nested more than {MOST_DEPTH} deep.", *place[:3])
    if (
        isinstance(value, np.ndarray | range)
        and (value.size if isinstance(value, np.ndarray) else len(value[: MOST_POINTS + 1])) > MOST_POINTS
    ):
        raise Problem(f"has more than the limit of {MOST_POINTS:,} points.", *place)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_data(item, (*place, str(key))) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [plain_data(item, (*place, i)) for i, item in enumerate(value)]
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        raise Problem("is an integer of more than 64 bits. Write it with an exponent, as in 1e20.", *place)
    if isinstance(value, str | int | float | Frame):
        return value
    if hasattr(value, "iloc") and hasattr(value, "columns"):
        return Frame(value)
    if hasattr(value, "to_numpy") and getattr(value, "ndim", 0) == 1:
        return plain_data(value.to_numpy(), place)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise Problem(f"is {value!r:.60}, but should be a number, a string, a list or a table.", *place)
