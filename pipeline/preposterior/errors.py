"""The two ways in which a run fails with a message in place of a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The study or an option is wrong. Nothing was computed."""


class RunError(RuntimeError):
    """The run could not finish. What it had computed is in the cache."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known names, or else lists them."""
    names = list(known)
    if nearest := get_close_matches(name.lower(), [each.lower() for each in names], 1):
        return f"Did you mean {next(each for each in names if each.lower() == nearest[0])!r}?"
    if not names:
        return "There are none."
    return f"Choose from {', '.join(names[:20])}{', …' if len(names) > 20 else ''}."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def printable(text: str) -> str:
    """Users' text, less what a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)
