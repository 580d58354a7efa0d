"""Parses `structure` expressions. Nothing in them is ever run as code."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from preposterior.errors import suggestion
from preposterior.model.structure import Node, combine, component
from preposterior.study.checking import Problem, shown
from preposterior.study.parameters import look_up

MOST_NESTING = 100
MOST_TOKENS = 200_000
_FUNCTIONS = ("min", "max", "atleast")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*|`[^`]+`)|\$\w+|\S"
)


def parse(text: str, components: Collection[str], parameters: Mapping[str, Any]) -> Node:
    parser = _Parser(text, components, parameters)
    node = parser.sum(0)
    parser.expect("")
    return node


class _Parser:
    """sum = product {(+ | −) product};  product = factor {(* | /) factor}."""

    def __init__(self, text: str, components: Collection[str], parameters: Mapping[str, Any]) -> None:
        self._text, self._components, self._parameters = text, components, parameters
        self._tokens = enumerate(_TOKEN.finditer(text))
        self._match: re.Match[str] | None = None
        self._token = ""
        self._take()

    def _take(self) -> str:
        taken, (count, self._match) = self._token, next(self._tokens, (0, None))
        if count > MOST_TOKENS:
            raise Problem(f"is longer than the limit of {MOST_TOKENS:,} names, numbers and signs.")
        self._token = self._match[0] if self._match else ""
        return taken

    def _unexpected(self, wanted: str) -> Problem:
        if self._match is None:
            return Problem(f"ends where it needs {wanted}.")
        start = self._match.start()
        near = self._text[max(start - 15, 0) : start + 15].strip()
        return Problem(f"has {shown(self._token)} at character {start + 1} ({near!r}), where it needs {wanted}.")

    def expect(self, token: str) -> None:
        if self._token != token:
            raise self._unexpected(f"one of + - * /{f' or {token!r}' if token else ''}")
        self._take()

    def sum(self, depth: int) -> Node:
        terms: dict[str, list[Node]] = {"+": [self._product(depth)], "-": []}
        while self._token in terms:
            sign = self._take()
            terms[sign].append(self._product(depth))
        total = combine("add", terms["+"])
        return Node("subtract", (total, combine("add", terms["-"]))) if terms["-"] else total

    def _product(self, depth: int) -> Node:
        factors: dict[str, list[Node]] = {"*": [self._factor(depth)], "/": []}
        while self._token in factors:
            sign = self._take()
            factors[sign].append(self._factor(depth))
        product = combine("multiply", factors["*"])
        return Node("divide", (product, combine("multiply", factors["/"]))) if factors["/"] else product

    def _factor(self, depth: int) -> Node:
        if depth > MOST_NESTING:
            raise Problem(f"is nested more than {MOST_NESTING} deep.")
        kind = self._match.lastgroup if self._match else None
        if self._token in ("-", "+"):
            sign, operand = self._take(), self._factor(depth + 1)
            return operand if sign == "+" else Node("subtract", (_constant(0.0), operand))
        if self._token == "(":
            self._take()
            node = self.sum(depth + 1)
            self.expect(")")
            return node
        if kind == "number":
            return _constant(float(self._take()))
        if self._token.startswith("$") and len(self._token) > 1:
            return _constant(look_up(self._take()[1:], self._parameters))
        if kind != "name":
            raise self._unexpected("a component, a number or a bracket")
        name = self._take()
        return self._call(name, depth) if self._token == "(" else self._component(name.strip("`"))

    def _component(self, name: str) -> Node:
        if name in self._components:
            return component(name)
        odd = next((each for each in self._components if each.startswith(name) and not each.isidentifier()), None)
        hint = f"Put a name such as `{odd}` between backticks." if odd else suggestion(name, self._components)
        raise Problem(f"names {shown(name)}, which is not a component. {hint}")

    def _call(self, function: str, depth: int) -> Node:
        if function not in _FUNCTIONS:
            raise Problem(f"calls {shown(function)}, which is not a function. {suggestion(function, _FUNCTIONS)}")
        arguments: list[Node] = []
        while not arguments or self._token == ",":
            self._take()
            if arguments and self._token == ")":
                break
            arguments.append(self.sum(depth + 1))
        self.expect(")")
        if function != "atleast":
            return combine(function, arguments)
        k, *operands = arguments
        if k.operation != "constant" or not k.number.is_integer() or not 1 <= k.number <= len(operands):
            raise Problem(f"has atleast(k, …) of {len(operands)} values, so k must be a whole number from 1 to that.")
        return Node("atleast", tuple(operands), k.number)


def _constant(number: object) -> Node:
    if isinstance(number, bool) or not isinstance(number, int | float) or not math.isfinite(number):
        raise Problem(f"has the value {shown(number)} where it needs a finite number.")
    return Node("constant", number=float(number))
