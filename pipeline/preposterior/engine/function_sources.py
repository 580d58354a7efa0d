"""Finds the source that a live function was compiled from.

Bytecode differs between versions of Python, and source does not. But a file may have been edited since it was imported,
and a function typed at a prompt has no file. So a source counts only if compiling it gives the very code that is live.
"""

import ast
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

from preposterior.engine.syntax import canonical_text


class Definition(NamedTuple):
    """Where a function is in a file's text. `position` tells apart those of one name that start on one line."""

    text: str
    filename: str
    name: str
    first_line: int
    position: int

    def compiled(self) -> CodeType:
        """Compile the function with this process's Python."""
        return _functions_on_line(self.text, self.filename, self.name, self.first_line)[self.position]

    def meaning(self) -> str:
        """Return the function's text without its comments, docstrings or layout."""
        return f"{self.position} {_meaning(self.text, self.name, self.first_line)}"


def text_of_file(filename: str) -> str:
    """Return what a file or a notebook's cell holds now, or "" if there is none."""
    linecache.checkcache(filename)
    return _interned("".join(linecache.getlines(filename)))


def definition_of(code: CodeType) -> Definition | None:
    """Return the source that this code was compiled from, or None if it is not to be had."""
    text = text_of_file(code.co_filename)
    candidates = _functions_on_line(text, code.co_filename, code.co_name, code.co_firstlineno)
    if code not in candidates or not _meaning(text, code.co_name, code.co_firstlineno):
        return None
    return Definition(text, code.co_filename, code.co_name, code.co_firstlineno, candidates.index(code))


def with_inner_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a piece of code, and that of every function, class and comprehension inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_inner_code(constant)


@lru_cache(maxsize=64)
def _interned(text: str) -> str:
    """Return one object for equal texts, so that a pickle holds each file once."""
    return text


@lru_cache(maxsize=64)
def _all_code(text: str, filename: str) -> tuple[CodeType, ...]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return tuple(with_inner_code(compile(text, filename, "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return ()


def _functions_on_line(text: str, filename: str, name: str, line: int) -> list[CodeType]:
    return [code for code in _all_code(text, filename) if code.co_name == name and code.co_firstlineno == line]


@lru_cache(maxsize=64)
def _function_nodes(text: str) -> dict[tuple[str, int], list[ast.AST]]:
    """Return the functions of a file by their name and their first line, which is that of any decorator."""
    nodes: dict[tuple[str, int], list[ast.AST]] = {}
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Lambda):
            nodes.setdefault(("<lambda>", node.lineno), []).append(node)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            first_line = min(piece.lineno for piece in [node, *node.decorator_list])
            nodes.setdefault((node.name, first_line), []).append(node)
    return nodes


def _meaning(text: str, name: str, line: int) -> str:
    return " ".join(map(canonical_text, _function_nodes(text).get((name, line), ())))
