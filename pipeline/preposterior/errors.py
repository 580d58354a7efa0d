"""The errors that end in a message in place of a traceback, and the wording that messages share."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_MOST_NAMES_LISTED = 20
# A password runs from the colon after a URL's user to the last @. A number and a slash after that colon are a port.
# A URL that was taken for a path has lost one of its first two slashes.
_PASSWORD = re.compile(r"(://?[^\s/:\"]*:)(?!\d+/)[^\s\"]*@")
# A query or a database's connection string gives a password as a setting.
_PASSWORD_SETTING = re.compile(
    r"""(?ix) ((?:password|passwd|pwd) (?:\s*=\s*|%3D|["']\s*:\s*)) ("[^"]*" | '[^']*' | \{[^}]*\} | [^\s&;"']+)"""
)
# A URL in quotes may have spaces in its password. Oracle's driver parts the user from the password by a slash.
_OTHER_PASSWORD = re.compile(r"(\"[\w+.:-]+://[^\s/:\"]*:(?!\d+/)|:thin:\w+/)[^\"]*@")
_WHOLE_URL = re.compile(r"[\w+.:-]+://")


def hide_passwords(text: str) -> str:
    """Replace the password of every URL in a text by asterisks."""
    for pattern in (_OTHER_PASSWORD, _PASSWORD):
        text = pattern.sub(r"\1***@", text)
    return _PASSWORD_SETTING.sub(r"\1***", text)


def hide_passwords_in_value(text: str) -> str:
    """Hide the passwords in one value. If the value is a URL, its password may hold spaces and quotes."""
    if not _WHOLE_URL.match(text):
        return hide_passwords(text)
    return hide_passwords(text.replace(" ", "\0").replace('"', "\1")).replace("\0", " ").replace("\1", '"')


class _Error(Exception):
    """An error whose message shows no password, whatever it quotes."""

    def __init__(self, *parts: object) -> None:
        super().__init__(*(hide_passwords(part) if isinstance(part, str) else part for part in parts))


class InputError(_Error, ValueError):
    """The study or an option is wrong. Nothing was computed."""


class RunError(_Error, RuntimeError):
    """The run could not finish. What it had computed is in the cache."""


class TooLargeError(RunError):
    """A computation would pass one of its limits on size. The caller tries another method, or names the limit."""


class AnalysisError(RunError):
    """The code of an analysis raised an exception. `traceback` shows it from the analysis's own lines onward."""

    def __init__(self, message: str, traceback: str = "") -> None:
        super().__init__(message)
        self.traceback = hide_passwords(traceback)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of the known names, or else lists them."""
    names = list(known)
    if not names:
        return "There are none."
    lower_case_names = [known_name.lower() for known_name in names]
    nearest = get_close_matches(name.lower(), lower_case_names, n=1)
    if nearest:
        return f"Did you mean {names[lower_case_names.index(nearest[0])]!r}?"
    choices = ", ".join(names[:_MOST_NAMES_LISTED])
    if len(names) > _MOST_NAMES_LISTED:
        choices += ", …"
    return f"Choose from {choices}."


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 cell" and "2,000 cells"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def listed(names: Sequence[object], most: int = _MOST_NAMES_LISTED) -> str:
    """Return the first of some names, as in "a, b and 3 more"."""
    text = ", ".join(map(str, names[:most]))
    if len(names) > most:
        text += f" and {len(names) - most:,} more"
    return text


def printable(text: str) -> str:
    """Replace the characters of a user's text that a terminal would obey, and hide any password in a URL."""
    return "".join(character if character.isprintable() else "?" for character in hide_passwords(text))
