"""Writes Python code as a text that holds its meaning alone.

Comments, docstrings and layout are left out. The text is the same under every version of Python, which that of
`ast.dump` and of `ast.unparse` is not: versions add fields to the syntax tree, cut f-strings differently, and choose
other quotes and brackets.
"""

import ast
from functools import cache

# These fields say nothing about what the code does.
_IGNORED_FIELDS = ("ctx", "kind", "type_comment", "type_ignores")


def canonical_text(tree: ast.AST) -> str:
    """Return the text of a module, a function or any other piece of syntax."""
    words: list[str] = []
    _write(tree, words)
    return " ".join(words)


def is_type_checking_block(statement: ast.AST) -> bool:
    """Return whether a statement is `if TYPE_CHECKING:` with no `else`, and so never runs."""
    if not isinstance(statement, ast.If) or statement.orelse:
        return False
    return isinstance(statement.test, ast.Name) and statement.test.id == "TYPE_CHECKING"


@cache
def _meaningful(fields: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted(field for field in fields if field not in _IGNORED_FIELDS))


def _write(node: object, words: list[str]) -> None:
    if type(node) is ast.Name:
        words.append(node.id)
    elif type(node) is ast.Constant:
        words.append(ascii(node.value))
    elif type(node) is list:
        words.append("[")
        for item in node:
            if not _does_nothing(item):
                _write(item, words)
        words.append("]")
    elif type(node) is ast.JoinedStr:
        _write_f_string(node, words)
    elif isinstance(node, ast.AST):
        words.append(f"{type(node).__name__}(")
        for field in _meaningful(node._fields):
            value = getattr(node, field, None)
            # A field that a later version has added is empty in code that an earlier version can run.
            if value is not None and value != []:
                words.append(f"{field}=")
                _write(value, words)
        words.append(")")
    else:
        words.append(ascii(node))


def _does_nothing(statement: object) -> bool:
    """Return whether a statement is a docstring or another bare constant, or is only for a type checker."""
    if type(statement) is ast.Expr:
        return type(statement.value) is ast.Constant
    return type(statement) is ast.If and is_type_checking_block(statement)


def _write_f_string(node: ast.JoinedStr, words: list[str]) -> None:
    """Write an f-string with its neighbouring literal pieces joined."""
    words.append("f(")
    literal = ""
    for piece in node.values:
        if isinstance(piece, ast.Constant):
            literal += str(piece.value)
        else:
            words.append(ascii(literal))
            literal = ""
            _write(piece, words)
    words += [ascii(literal), ")"]
