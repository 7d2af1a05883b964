"""Measures of SymPy formulas, taken without expanding them."""

from __future__ import annotations

import math

import sympy

from ..common.errors import ExpressionError
from .angles import LARGEST_MULTIPLE
from .expression import LAPLACE

_MOST_TERMS = 200
"""Nothing is expanded to more terms than this."""
_FEW = 48
"""Expressions with more terms or symbols than this are realised as written, without a search for a better form."""


def _terms(formula: sympy.Expr) -> tuple[int, int]:
    """Bound the numbers of terms in the expanded numerator and denominator, without expanding."""
    if formula.is_Pow and formula.exp.is_Integer:
        power = abs(int(formula.exp))
        above, below = (math.comb(count + power - 1, power) for count in _terms(formula.base))
        return (above, below) if formula.exp > 0 else (below, above)
    if not (formula.is_Add or formula.is_Mul):
        return 1, 1
    parts = [_terms(part) for part in formula.args]
    below = math.prod(part[1] for part in parts)
    above = math.prod(p[0] for p in parts) if formula.is_Mul else sum(p[0] * below // p[1] for p in parts)
    return min(above, 10**9), min(below, 10**9)


def is_small(formula: sympy.Expr) -> bool:
    return occurrences(formula) <= _MOST_TERMS and (
        len(formula.free_symbols) <= 1 or max(_terms(formula)) <= _MOST_TERMS
    )


def is_worth_rewriting(formula: sympy.Expr) -> bool:
    return occurrences(formula) <= _FEW and (len(formula.free_symbols) <= 1 or max(_terms(formula)) <= 2 * _FEW)


def occurrences(formula: sympy.Expr) -> int:
    """Count the symbols in the formula with its powers written out, which bounds its channels as written."""
    if formula.is_Pow:
        return abs(int(formula.exp)) * occurrences(formula.base)
    if formula.is_Function:
        multiples = (abs(term.as_coeff_Mul()[0]) for term in sympy.Add.make_args(formula.args[0]) if term.free_symbols)
        return sum(
            2 * int(multiple if multiple.is_Integer and multiple <= LARGEST_MULTIPLE else 1) for multiple in multiples
        )
    return sum(map(occurrences, formula.args)) if formula.args else int(formula.is_Symbol)


def is_small_polynomial(formula: sympy.Expr) -> bool:
    return bool(is_worth_rewriting(formula) and formula.is_polynomial())


def to_float(formula: sympy.Expr) -> float:
    if formula.has(sympy.zoo, sympy.nan):
        raise ExpressionError("the expression divides by zero")
    value = float(formula)
    if not math.isfinite(value):
        raise ExpressionError("the expression holds a number too large to compute with")
    return value


def order_in_s(formula: sympy.Expr) -> int:
    """Return the power of s that the formula grows with, unless leading terms cancel."""
    if not formula.has(LAPLACE):
        return 0
    if formula.is_Pow:
        return int(formula.exp) * order_in_s(formula.base)
    if formula.is_Mul:
        return sum(map(order_in_s, formula.args))
    return max(map(order_in_s, formula.args), default=1)


def is_expanded(*formulas: sympy.Expr) -> bool:
    """Whether the formulas are sums of monomials already, whose size is then the user's own."""
    return all(_terms(formula)[0] <= len(sympy.Add.make_args(formula)) for formula in formulas)


def list_factors(product: sympy.Expr) -> list[sympy.Expr]:
    """List the factors of a product of polynomials, with its powers written out."""
    if product.is_Pow:
        return list_factors(product.base) * int(product.exp)
    return [factor for part in product.args for factor in list_factors(part)] if product.is_Mul else [product]
