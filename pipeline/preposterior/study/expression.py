"""Parses a `structure` expression into a tree, by recursive descent. Nothing in an expression is ever run as code.

The grammar is as follows, where braces mean any number of repeats and square brackets mean an option:

    sum     = product {("+" | "-") product}
    product = factor {("*" | "/") factor}
    factor  = ("+" | "-") factor | "(" sum ")" | number | $parameter | component | call
    call    = function "(" sum {"," sum} [","] ")"
"""

import math
import re
from collections.abc import Collection, Mapping

from preposterior.errors import suggestion
from preposterior.structure.tree import Node, combine, component
from preposterior.study.checking import Problem, shown
from preposterior.study.parameters import look_up

MOST_NESTING = 100
MOST_TOKENS = 200_000
_FUNCTIONS = ("min", "max", "atleast")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*|`[^`]+`)"  # Backticks allow any characters in a name.
    r"|(?P<parameter>\$\w+)"
    r"|\S"  # Any other character is a token by itself.
)
# The token after the last one.
_END = ""
# A message quotes this many characters on each side of a mistake.
_CONTEXT_CHARACTERS = 15


def parse(text: str, components: Collection[str], parameters: Mapping[str, object]) -> Node:
    """Return the tree of an expression, which may name these components and parameters. Raises Problem."""
    tokens = _Tokens(text)
    node = _Parser(tokens, components, parameters).sum(depth=0)
    tokens.expect(_END)
    return node


class _Tokens:
    """The tokens of an expression, read one at a time. `current` is the next one that the parser has to deal with."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._matches = _TOKEN.finditer(text)
        self._match = next(self._matches, None)
        self._taken_count = 0
        self.current = self._match[0] if self._match else _END

    @property
    def kind(self) -> str | None:
        """What the current token is: "number", "name" or "parameter", or None for a sign and for the end."""
        return self._match.lastgroup if self._match else None

    def take(self) -> str:
        """Return the current token, and move on to the next."""
        taken = self.current
        self._taken_count += 1
        self._match = next(self._matches, None)
        if self._match and self._taken_count > MOST_TOKENS:
            raise Problem(f"is longer than the limit of {MOST_TOKENS:,} names, numbers and signs.")
        self.current = self._match[0] if self._match else _END
        return taken

    def expect(self, closing: str) -> None:
        """Take the token that must close a sum. An operator could have come in its place, so a Problem offers both."""
        if self.current == closing:
            self.take()
        elif closing == _END:
            raise self.unexpected("one of + - * /")
        else:
            raise self.unexpected(f"one of + - * / or {closing!r}")

    def unexpected(self, needed: str) -> Problem:
        """Return the Problem that the current token is not what the grammar needs."""
        if self._match is None:
            return Problem(f"ends where it needs {needed}.")
        start = self._match.start()
        context = self._text[max(start - _CONTEXT_CHARACTERS, 0) : start + _CONTEXT_CHARACTERS].strip()
        return Problem(f"has {shown(self.current)} at character {start + 1} ({context!r}), where it needs {needed}.")


class _Parser:
    """A parser with one method for each rule of the grammar. `depth` counts the brackets and signs around a rule."""

    def __init__(self, tokens: _Tokens, components: Collection[str], parameters: Mapping[str, object]) -> None:
        self._tokens = tokens
        self._components = components
        self._parameters = parameters

    def sum(self, depth: int) -> Node:
        """Parse a − b + c − d as (a + c) − (b + d), so that a long sum makes a shallow tree."""
        added = [self._product(depth)]
        subtracted = []
        while self._tokens.current in ("+", "-"):
            sign = self._tokens.take()
            if sign == "+":
                added.append(self._product(depth))
            else:
                subtracted.append(self._product(depth))
        total = combine("add", added)
        if not subtracted:
            return total
        return Node("subtract", (total, combine("add", subtracted)))

    def _product(self, depth: int) -> Node:
        """Parse a / b * c / d as (a * c) / (b * d), so that a long product makes a shallow tree."""
        factors = [self._factor(depth)]
        divisors = []
        while self._tokens.current in ("*", "/"):
            sign = self._tokens.take()
            if sign == "*":
                factors.append(self._factor(depth))
            else:
                divisors.append(self._factor(depth))
        product = combine("multiply", factors)
        if not divisors:
            return product
        return Node("divide", (product, combine("multiply", divisors)))

    def _factor(self, depth: int) -> Node:
        if depth > MOST_NESTING:
            raise Problem(f"is nested more than {MOST_NESTING} deep.")
        tokens = self._tokens
        if tokens.current == "+":
            tokens.take()
            return self._factor(depth + 1)
        if tokens.current == "-":
            tokens.take()
            return Node("subtract", (_constant(0.0), self._factor(depth + 1)))
        if tokens.current == "(":
            tokens.take()
            node = self.sum(depth + 1)
            tokens.expect(")")
            return node
        match tokens.kind:
            case "number":
                return _constant(float(tokens.take()))
            case "parameter":
                name = tokens.take().removeprefix("$")
                return _constant(look_up(name, self._parameters))
            case "name":
                name = tokens.take()
                if tokens.current == "(":
                    return self._call(name, depth)
                return self._component(name.strip("`"))
        raise tokens.unexpected("a component, a number or a bracket")

    def _call(self, function: str, depth: int) -> Node:
        """Parse the arguments of a function, from the opening bracket after its name."""
        if function not in _FUNCTIONS:
            raise Problem(f"calls {shown(function)}, which is not a function. {suggestion(function, _FUNCTIONS)}")
        self._tokens.take()
        arguments = [self.sum(depth + 1)]
        while self._tokens.current == ",":
            self._tokens.take()
            if self._tokens.current == ")":
                break
            arguments.append(self.sum(depth + 1))
        self._tokens.expect(")")
        if function == "atleast":
            return _at_least(arguments)
        return combine(function, arguments)

    def _component(self, name: str) -> Node:
        if name in self._components:
            return component(name)
        # Without backticks, a name such as main-pump is cut short at its first sign or space.
        cut_short = [known for known in self._components if known.startswith(name) and not known.isidentifier()]
        if cut_short:
            hint = f"Put a name such as `{cut_short[0]}` between backticks."
        else:
            hint = suggestion(name, self._components)
        raise Problem(f"names {shown(name)}, which is not a component. {hint}")


def _at_least(arguments: list[Node]) -> Node:
    """Return the node for atleast(k, …), which is the k-th largest of the other arguments."""
    k, *operands = arguments
    is_whole_number = k.operation == "constant" and k.number.is_integer()
    if not is_whole_number or not 1 <= k.number <= len(operands):
        raise Problem(f"has atleast(k, …) of {len(operands)} values, so k must be a whole number from 1 to that.")
    return Node("atleast", tuple(operands), k.number)


def _constant(number: object) -> Node:
    """Return the node for a number. The value of a parameter can be anything, so it is checked here."""
    if isinstance(number, bool) or not isinstance(number, int | float) or not math.isfinite(number):
        raise Problem(f"has the value {shown(number)} where it needs a finite number.")
    return Node("constant", number=float(number))
