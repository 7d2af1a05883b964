"""Writes expressions as text that `parser` reads back, with all the digits of their numbers."""

from __future__ import annotations

from collections.abc import Callable

import sympy

from .expression import Expression, Quantity

_SMALL = 10_000
"""A ratio of whole numbers below this, such as 1/3, is written as one. A longer one is rounded to a double."""


def plain_number(value: float) -> int | float:
    """Return a whole number without its decimal point."""
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else float(value)


def as_text(expression: Expression, name_of: Callable[[Quantity], str] = lambda quantity: quantity.name) -> str:
    """Return the text of an expression, in which each quantity is called what `name_of` says.

    >>> from sdtlib import Parameter, s
    >>> as_text(0.5 * Parameter("w", 2, percent=5) ** 2 / (s + 1) - s / 3)
    '-s/3 + 0.5*w^2/(s + 1)'
    """
    quantities = {quantity.formula: quantity for quantity in expression.quantities.values()}

    def total(formula: sympy.Expr) -> str:
        return " + ".join(map(product, formula.as_ordered_terms())).replace(" + -", " - ")

    def product(formula: sympy.Expr) -> str:
        factors = formula.as_ordered_factors()
        number = sympy.Mul(*(factor for factor in factors if factor.is_number))
        above, below = _ratio(abs(number))
        for base, power in (factor.as_base_exp() for factor in factors if not factor.is_number):
            (above if power > 0 else below).append(atom(base) + (f"^{abs(power)}" if abs(power) != 1 else ""))
        return "-" * bool(number < 0) + "/".join(["*".join(above) or "1", *below])

    def atom(formula: sympy.Expr) -> str:
        if formula.is_Symbol:
            return name_of(quantities[formula]) if formula in quantities else str(formula)
        return f"{formula.func}({total(formula.args[0])})" if formula.is_Function else f"({total(formula)})"

    return total(expression.formula)


def _ratio(number: sympy.Expr) -> tuple[list[str], list[str]]:
    """Return the factors above and below the line for a number that is not negative. A factor of 1 is left out."""
    text = repr(plain_number(float(number)))
    if number.is_Rational and number != sympy.Rational(text) and max(number.p, number.q) < _SMALL:
        return [str(number.p)] * (number.p != 1), [str(number.q)]
    return [text] * (text != "1"), []
