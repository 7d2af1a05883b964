"""Reads arithmetic from text. Nothing is ever run as Python."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from ..common.errors import ExpressionError, unknown_name
from ..common.units import NUMBER
from .expression import Expression, cos, sin

LONGEST = 10_000
DEEPEST = 40
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<name>{NAME}(?:\.\w+)*(?:\[[-0-9: ]*\])?)|(?P<symbol>\*\*|[-+*/^()])|(?P<other>\S)"
)
_ANGLE_UNITS = {"deg": math.pi / 180, "rad": 1.0}
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}


def _of_numbers(function: Callable[[float], float]) -> Callable[[Any], float]:
    def checked(value: Any) -> float:
        if not isinstance(value, float):
            raise ExpressionError(
                f"{function.__name__} of {value} has no linear fractional form: it takes only numbers"
            )
        return function(value)

    return checked


FUNCTIONS: Mapping[str, Callable[[Any], Any]] = {
    "sin": sin,
    "cos": cos,
    "tan": lambda angle: sin(angle) / cos(angle),
    **{function.__name__: _of_numbers(function) for function in (math.sqrt, math.exp, math.log, math.log10)},
}


def parse(text: str, lookup: Callable[[str], Any]) -> Any:
    """Return the value of `text`, with `lookup` giving the value of each name other than `pi`.

    >>> parse("2 * x^2 - cos(60 deg)", {"x": 3.0}.get)
    17.5
    """
    if len(text) > LONGEST:
        raise ExpressionError(f"the expression has {len(text)} characters, and the limit is {LONGEST}")
    return _Parser(text, lookup).whole()


def parse_expression(text: str, names: Mapping[str, float | Expression]) -> float | Expression:
    """Return the value of `text`, an expression of the given `names`."""

    def lookup(name: str) -> float | Expression:
        if name not in names:
            raise unknown_name("name", name, [*names, "pi"])
        return names[name]

    value: float | Expression = parse(text, lookup)
    return value.at() if isinstance(value, Expression) and value.formula.is_number else value


class _Parser:
    """Recursive descent; a power binds tighter than a sign, and groups to the right."""

    def __init__(self, text: str, lookup: Callable[[str], Any]) -> None:
        self._shown = repr(text if len(text) <= 60 else text[:57] + "...")
        self._lookup = lookup
        self._depth = 0
        text = text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
        tokens = [(match.lastgroup or "", match.group()) for match in _TOKEN.finditer(text)]
        for kind, word in tokens:
            if word == "," and re.search("[0-9],[0-9]", text):
                raise self._error("a decimal comma is not read. Write a point, and no separator of thousands.")
            if kind == "other":
                raise self._error(f"{word!r} has no meaning in an expression, which holds only arithmetic and no code")
        self._tokens = [("end", ""), *((kind, "^" if word == "**" else word) for kind, word in reversed(tokens))]

    def _error(self, cause: str) -> ExpressionError:
        return ExpressionError(f"cannot read {self._shown}: {cause}")

    def _take(self, *words: str) -> str:
        return self._tokens.pop()[1] if self._tokens[-1][1] in words else ""

    def _expect(self, word: str) -> None:
        kind, found = self._tokens.pop()
        if found == word:
            return
        if kind == "end":
            raise self._error("a bracket is not closed")
        if found == ")":
            raise self._error("a bracket closes too many")
        hint = ". If it is a unit, give the number in SI: only deg and rad work inside an expression"
        raise self._error(f"an operator such as * is missing before {found!r}{hint if found.isalpha() else ''}")

    def _apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            result = function(*arguments)
        except ZeroDivisionError:
            raise self._error("it divides by zero") from None
        except OverflowError:
            result = math.inf
        except ValueError as error:
            raise self._error(getattr(error, "cause", "a function's argument is outside its domain")) from None
        if isinstance(result, complex):
            raise self._error("it takes the root of a negative number")
        if isinstance(result, float) and not math.isfinite(result):
            raise self._error("a power or product in it is too large to compute with")
        return result

    def _refuse_degrees(self) -> None:
        """Refuse ``1/2 deg``, which reads as half a degree but would divide by two degrees."""
        if len(self._tokens) > 2 and self._tokens[-1][0] == "number" and self._tokens[-2][1] == "deg":
            raise self._error("it is unclear what deg applies to. Write it as in (1 deg) / 2 or x / (2 deg).")

    def whole(self) -> Any:
        value = self._sum()
        self._expect("")
        return value

    def _sum(self) -> Any:
        value = self._product()
        while symbol := self._take("+", "-"):
            value = self._apply(_OPERATIONS[symbol], value, self._product())
        return value

    def _product(self) -> Any:
        value = self._signed()
        while symbol := self._take("*", "/"):
            if symbol == "/":
                self._refuse_degrees()
            value = self._apply(_OPERATIONS[symbol], value, self._signed())
        return value

    def _signed(self) -> Any:
        self._depth += 1
        if self._depth > DEEPEST:
            raise self._error(f"it nests deeper than {DEEPEST} levels")
        if sign := self._take("+", "-"):
            value = self._signed() if sign == "+" else -self._signed()
        else:
            value = self._atom()
            if self._take("^"):
                self._refuse_degrees()
                value = self._apply(operator.pow, value, self._signed())
        self._depth -= 1
        return value

    def _atom(self) -> Any:
        kind, word = self._tokens.pop()
        if kind == "number":
            return self._apply(float, word) * _ANGLE_UNITS.get(self._take(*_ANGLE_UNITS), 1.0)
        if word == "(":
            return self._bracketed()
        if kind != "name":
            raise self._error(f"a value is missing {f'before {word!r}' if word else 'at the end'}")
        if not self._take("("):
            return math.pi if word == "pi" else self._lookup(word)
        if word not in FUNCTIONS:
            raise self._error(f"{unknown_name('function', word, FUNCTIONS).cause} A product needs its *.")
        return self._apply(FUNCTIONS[word], self._bracketed())

    def _bracketed(self) -> Any:
        value = self._sum()
        self._expect(")")
        return value
