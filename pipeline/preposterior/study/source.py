"""Gets a study's content as plain data: from a TOML file, however an editor saved it, or from Python objects."""

import datetime
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from preposterior.errors import InputError, suggestion
from preposterior.records.reading import Frame
from preposterior.shipped import workflows
from preposterior.study.checking import Place, Problem
from preposterior.study.grids import MOST_POINTS

MOST_BYTES = 2**23
MOST_DEPTH = 20
# Some old programs end a text file with Ctrl-Z.
_END_OF_FILE_MARK = "\x1a"
# Common slips in a line that is not valid TOML: a pattern that finds each one, and the advice to give.
_SYNTAX_HINTS = [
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
# A list of numbers that are parted by a comma and a space, and may have decimal commas too, such as [0,5, 1,5].
_SPACED_NUMBER_LIST = r"\[\s*+-?\d++(?:,\d++)?+(?:\s*+,\s++-?\d++(?:,\d++)?+)++[\s,]*+\]"
# A token is a comment, a string of several lines, a key with too many parts, such a list, a word or a string.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"?+|'[^'\n]*+'?+)"""
_TOKEN = re.compile(
    r"#.*|" + r'"{3}(?:[^"\\]|\\[\s\S]|"(?!""))*+"*|' + r"'{3}(?:[^']|'(?!''))*+'*|"
    rf"(?P<deep_key>(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MOST_DEPTH + 1}}})|(?P<numbers>{_SPACED_NUMBER_LIST})|{_KEY_PART}"
)
_COMMA_BETWEEN_DIGITS = re.compile(r"\d,\d")


def locate(study: str | os.PathLike[str]) -> Path:
    """Return the file of a study that is given by its path, or by the name of a shipped workflow. Raises InputError."""
    path = Path(study)
    if os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises for a name that is too long)
        return path
    name = str(study)
    shipped = workflows()
    if name in shipped:
        return shipped[name]
    files_here = [file.name for file in Path().glob("*.toml")]
    raise InputError(f"{study} is neither a file nor a shipped workflow. {suggestion(name, [*shipped, *files_here])}")


def read_toml(path: Path) -> dict[str, Any]:
    """Return a TOML file's content. Raises InputError."""
    lines = _read_lines(path)
    try:
        return parse_toml("\n".join(lines), str(path))
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{path} is nested more than {MOST_DEPTH} deep.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {_explain_syntax_error(error, lines)}") from None


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Parse the TOML from some `source`.

    Raises RecursionError for a key with too many parts, which takes tomllib quadratic time. Raises InputError for a
    list such as [0,5, 1,5], which TOML reads as four numbers where two may be meant.
    """
    needs_tokens = text.count(".") > MOST_DEPTH or _COMMA_BETWEEN_DIGITS.search(text)
    for token in _TOKEN.finditer(text) if needs_tokens else ():
        if token["deep_key"]:
            raise RecursionError
        if token["numbers"] and _COMMA_BETWEEN_DIGITS.search(token["numbers"]):
            line_number = text.count("\n", 0, token.start()) + 1
            raise InputError(
                f"{source}: line {line_number} has {' '.join(token['numbers'].split())[:60]}, which may have decimal "
                "commas. Write decimals with a point, or put a space after every comma."
            )
    return tomllib.loads(text)


def _read_lines(path: Path) -> list[str]:
    """Return the lines of a Unicode text file, whichever line endings it has."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_BYTES >> 20} MB.")
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line_number = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line_number} is not UTF-8 or UTF-16 text. Save the file as UTF-8.") from None
    return re.split("\r\n|\r|\n", text.rstrip(_END_OF_FILE_MARK))


def _explain_syntax_error(error: ValueError, lines: list[str]) -> str:
    """Return the parser's message, with the line that it names and advice on any common slip in that line."""
    # An error at the end of the document names no line.
    line_number = re.search(r"line (\d+)", str(error))
    line = lines[int(line_number[1]) - 1] if line_number else lines[-1]
    hints = [hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)]
    return " ".join([f"{error}, in {line[:100]!r}.", *hints])


def plain_data(value: object, place: Place = ()) -> Any:
    """Return a copy of a value that is made of dicts, lists, strings and Python's numbers, as TOML would give it.

    Arrays, ranges and Series become lists, paths and dates become strings, and a DataFrame becomes a `Frame`. A key
    whose value is None is left out. `place` is where the value stands in the study, for the Problem that anything else
    raises.
    """
    if len(place) > MOST_DEPTH:
        raise Problem(f"is nested more than {MOST_DEPTH} deep.", *place[:3])
    if isinstance(value, np.ndarray | range) and _has_too_many_points(value):
        raise Problem(f"has more than the limit of {MOST_POINTS:,} points.", *place)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()

    if isinstance(value, Mapping):
        return {str(key): plain_data(entry, (*place, str(key))) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple | range):
        return [plain_data(entry, (*place, index)) for index, entry in enumerate(value)]
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        raise Problem("is an integer of more than 64 bits. Write it with an exponent, as in 1e20.", *place)
    if isinstance(value, str | int | float | Frame):
        return value
    # A DataFrame and a Series are known by their attributes, because importing pandas is slow.
    if hasattr(value, "iloc") and hasattr(value, "columns"):
        return Frame(value)
    if hasattr(value, "to_numpy") and getattr(value, "ndim", 0) == 1:
        return plain_data(value.to_numpy(), place)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise Problem(f"is {value!r:.60}, but should be a number, a string, a list or a table.", *place)


def _has_too_many_points(points: NDArray[np.generic] | range) -> bool:
    if isinstance(points, range):
        # The length of a huge range overflows, but that of a slice of it does not.
        return len(points[: MOST_POINTS + 1]) > MOST_POINTS
    return points.size > MOST_POINTS
