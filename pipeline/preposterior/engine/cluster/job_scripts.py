"""Quotes the text that goes into a job's script. dask-jobqueue writes it there as it is."""

import re
import shlex
from collections.abc import Iterable
from pathlib import Path

_VARIABLE = re.compile(r"(\$\w+|\$\{\w+(?::-[\w./-]*)?\})")
# dask-jobqueue writes these directives from a name or a path: those of the job, its logs, its queue and its account.
_NAMING_DIRECTIVE = re.compile(r'(#\S+ -[JNeopqAP]) ([^"]*)')


def shell_word(text: str) -> str:
    """Quote a text as one word of a command. The node still fills in a leading `~` and variables such as `$TMPDIR`."""
    pieces = _VARIABLE.split(re.sub(r"^~(?=/|$)", "$HOME", text))
    words = [f'"{piece}"' if _VARIABLE.fullmatch(piece) else shlex.quote(piece) for piece in pieces if piece]
    return "".join(words) or "''"


def python_command(python: str) -> str:
    """Quote the path of a Python, or each word of a command that starts one, as `apptainer exec image python` does."""
    is_one_path = Path(python).is_file() or (python.startswith("/") and not Path(python.split()[0]).is_file())
    return " ".join(map(shell_word, [python] if is_one_path else shlex.split(python)))


def argument_words(arguments: Iterable[str]) -> list[str]:
    """Return the words of a worker's arguments. An item is one word, unless it is quoted or is `--option value`."""
    words = []
    for argument in arguments:
        is_shell_text = re.match(r"--?[\w-]+\s|--[\w-]+=['\"]|['\"]", argument)
        words += shlex.split(argument) if is_shell_text else [argument]
    return words


def quoted_header(job_header: str, extra_directives: int) -> str:
    """Quote the names and paths in a script's directives. The last ones are the user's own, and stay as written."""
    lines = job_header.split("\n")
    for position in range(len(lines) - extra_directives):
        directive = _NAMING_DIRECTIVE.fullmatch(lines[position])
        if directive and shlex.quote(directive[2]) != directive[2]:
            lines[position] = f'{directive[1]} "{directive[2]}"'
    return "\n".join(lines)
