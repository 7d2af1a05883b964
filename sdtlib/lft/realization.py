"""From expressions to LFTs with few channels.

No method is minimal for every expression, so several are tried: the expression as written, its factored form, and
Horner schemes of its numerator and denominator taken together. The form with the fewest states wins, then the one
with the fewest repetitions.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from .angles import plane_rotation
from .core import Lft, block, constant, coordinate, repeat
from .errors import ExpressionError, IllPosedError, InvalidValueError
from .expression import LAPLACE, Expression, Quantity, as_expression, by_name, finite
from .linear import Array
from .reduction import minimize, reduce
from .variables import STATE, Variable

_MOST_TERMS = 200
"""Expressions that would expand to more terms than this are realised as written."""
_MOST_OCCURRENCES = 600

Polynomial = dict[tuple[int, ...], Array]
"""The matrix coefficient of each monomial, which is given by its exponents."""


def realize(value: Any) -> Lft:
    """Return a number, an expression, or a matrix of them, as an LFT. A flat list is one row."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.ndim <= 2:
        return constant(value)
    entries = np.array(value, dtype=object, ndmin=2)
    if entries.ndim != 2 or any(isinstance(entry, list | tuple | np.ndarray) for entry in entries.flat):
        raise InvalidValueError("a matrix must be a list of rows of equal length")
    if not any(isinstance(entry, Expression) for entry in entries.flat):
        return constant(np.array([finite(entry, "an entry") for entry in entries.flat]).reshape(entries.shape))
    builder = _Builder(quantities_in(entries))
    formulas = [[as_expression(entry).formula for entry in row] for row in entries]
    scalars = [[builder.scalar(formula) for formula in row] for row in formulas]
    if entries.size == 1:
        return scalars[0][0]
    forms = [minimize(block(scalars)), minimize(block([[scalar.T for scalar in row] for row in scalars]))]
    matrix = sympy.Matrix(formulas)
    if forms[0].variables and not matrix.has(LAPLACE) and all(_is_small_polynomial(entry) for entry in matrix):
        forms += [*builder.polynomial(matrix), *(form.T for form in builder.polynomial(matrix.T))]
    return _smallest(forms)


def realize_fraction(numerator: Expression, denominator: Expression) -> Lft:
    """Return the ratio of two polynomials in s. It has one state for each root of `denominator`: none cancels."""
    return _Builder(quantities_in([numerator, denominator])).fraction(numerator.formula, denominator.formula)


def quantities_in(value: Any) -> list[Quantity]:
    """List the quantities in an expression, or in nested sequences of expressions and numbers."""
    if isinstance(value, Expression):
        return list(value.quantities.values())
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        return [quantity for entry in value for quantity in quantities_in(entry)]
    return []


def _smallest(forms: Iterable[Lft]) -> Lft:
    return min(forms, key=lambda form: (form.states, form.order))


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


def _is_small(formula: sympy.Expr) -> bool:
    return _occurrences(formula) <= _MOST_TERMS and (
        len(formula.free_symbols) <= 1 or max(_terms(formula)) <= _MOST_TERMS
    )


def _occurrences(formula: sympy.Expr) -> int:
    """Count the symbols in the formula with its powers written out, which bounds its channels as written."""
    if formula.is_Pow:
        return abs(int(formula.exp)) * _occurrences(formula.base)
    return sum(map(_occurrences, formula.args)) if formula.args else int(formula.is_Symbol)


def _is_small_polynomial(formula: sympy.Expr) -> bool:
    return bool(_is_small(formula) and formula.is_polynomial())


def _number(formula: sympy.Expr) -> float:
    value = float(formula)
    if not math.isfinite(value):
        raise ExpressionError("the expression holds a number too large to compute with")
    return value


def _order_in_s(formula: sympy.Expr) -> int:
    """Return the power of s that the formula grows with, unless leading terms cancel."""
    if not formula.has(LAPLACE):
        return 0
    if formula.is_Pow:
        return int(formula.exp) * _order_in_s(formula.base)
    if formula.is_Mul:
        return sum(map(_order_in_s, formula.args))
    return max(map(_order_in_s, formula.args), default=1)


class _Builder:
    """Realises formulas in one set of quantities."""

    def __init__(self, quantities: Iterable[Quantity]) -> None:
        self._quantities = {quantity.formula: quantity for quantity in by_name(quantities).values()}
        self._known: dict[sympy.Expr, Lft] = {}

    def _expression(self, formula: sympy.Expr) -> Expression:
        return Expression(formula, [q for symbol, q in self._quantities.items() if formula.has(symbol)])

    def scalar(self, formula: sympy.Expr) -> Lft:
        if formula.is_number:
            return constant(_number(formula))
        if _occurrences(formula) > _MOST_OCCURRENCES:
            raise ExpressionError(f"written out, the expression names parameters or s over {_MOST_OCCURRENCES} times")
        return self._best(formula, factor=len(formula.free_symbols) > 1)

    def _best(self, formula: sympy.Expr, factor: bool = False) -> Lft:
        if formula not in self._known:
            methods: list[Callable[[sympy.Expr], Lft]] = [self._as_written]
            if _occurrences(formula) > len(formula.free_symbols) and not formula.is_Function and _is_small(formula):
                methods += [self._as_fraction] + [lambda formula: self._as_written(sympy.factor(formula))] * factor
            forms, failures = [], []
            for method in methods:
                try:
                    forms.append(reduce(method(formula)))
                except ExpressionError as error:
                    failures.append(error)
            if not forms:
                raise failures[-1]
            self._known[formula] = _smallest(forms)
        return self._known[formula]

    def _as_written(self, formula: sympy.Expr) -> Lft:
        if formula.is_number:
            return constant(_number(formula))
        if formula in self._quantities:
            quantity = self._quantities[formula]
            return coordinate(Variable(quantity)) * quantity.scale + np.array([[quantity.nominal]])
        if isinstance(formula, sympy.sin | sympy.cos):
            if formula.has(LAPLACE):
                raise ExpressionError(f"{self._expression(formula)} is not a rational function of s")
            return plane_rotation(self._expression(formula.args[0]))[int(isinstance(formula, sympy.sin)), 0]
        if formula.is_Add:
            total = functools.reduce(operator.add, map(self._best, formula.args))
            return minimize(total) if total.states else total
        if formula.has(LAPLACE):
            return self._cascade(formula)
        if formula.is_Mul:
            return functools.reduce(operator.matmul, map(self._best, formula.args))
        base = self._best(formula.base)
        if formula.exp < 0:
            base = self._exchanged(base, formula.base)
        return functools.reduce(operator.matmul, [base] * abs(int(formula.exp)))

    def _exchanged(self, lft: Lft, formula: sympy.Expr) -> Lft:
        try:
            return lft.exchanged(1)
        except IllPosedError:
            what = "the leading coefficient of " if formula.has(LAPLACE) else ""
            raise ExpressionError(
                f"division by zero: {what}{self._expression(formula)} is zero at the nominal values"
            ) from None

    def _as_fraction(self, formula: sympy.Expr) -> Lft:
        return self.fraction(*sympy.fraction(sympy.cancel(formula)))

    def _cascade(self, formula: sympy.Expr) -> Lft:
        """Realise a product as sections in series, each a factor of the denominator with factors of the numerator."""
        above: list[sympy.Expr] = []
        below: list[sympy.Expr] = []
        for factor in sympy.Mul.make_args(formula):
            base, power = factor.as_base_exp()
            if base.has(LAPLACE):
                numerator, denominator = sympy.fraction(sympy.together(base))[:: 1 if power > 0 else -1]
                above += _factors(numerator) * abs(int(power))
                below += _factors(denominator) * abs(int(power))
            else:
                above.append(factor)
        for factor in list(above):
            if factor in below:
                above.remove(factor)
                below.remove(factor)
        gain = 1 / sympy.Mul(*(factor for factor in below if not factor.has(LAPLACE)))
        sections = [(sympy.S.One, factor) for factor in below if factor.has(LAPLACE)]
        for factor in sorted(above, key=_order_in_s, reverse=True):
            symbols = factor.free_symbols - {LAPLACE}
            sections.sort(key=lambda section: (-len(symbols & section[1].free_symbols), _room(section)))
            if not factor.has(LAPLACE) and not (sections and symbols & sections[0][1].free_symbols):
                gain *= factor
                continue
            sections.sort(key=lambda section: _room(section) < _order_in_s(factor))
            numerator, denominator = factor, sympy.S.One
            while sections and (denominator == 1 or _room((numerator, denominator)) < 0):
                more = sections.pop(0)
                numerator, denominator = numerator * more[0], denominator * more[1]
            if _room((numerator, denominator)) < 0:
                raise self._improper(formula)
            sections.append((numerator, denominator))
        return functools.reduce(operator.matmul, [self.fraction(*section) for section in sections], self._best(gain))

    def _improper(self, formula: sympy.Expr) -> ExpressionError:
        return ExpressionError(
            f"{self._expression(formula)} has more zeros than poles, so its gain has no bound. "
            "Add a roll-off, such as s / (0.001*s + 1) in place of s."
        )

    def fraction(self, numerator: sympy.Expr, denominator: sympy.Expr) -> Lft:
        """Realise numerator and denominator as one column, so that they share their channels, and divide."""
        if denominator == 0:
            raise ExpressionError("the denominator is zero")
        if not (_is_small(numerator) and _is_small(denominator)) and not _is_expanded(numerator, denominator):
            raise ExpressionError("the expression is too large. Split it into several blocks.")
        if sympy.degree(numerator, LAPLACE) > sympy.degree(denominator, LAPLACE):
            raise self._improper(numerator / denominator)
        column = _smallest(self.polynomial(sympy.Matrix([numerator, denominator])))
        return self._exchanged(column[[1, 0], :], denominator)[1, 0]

    def polynomial(self, matrix: sympy.Matrix) -> list[Lft]:
        """Return Horner forms of a matrix of polynomials, divided by its highest power of s."""
        polynomials, options = sympy.parallel_poly_from_expr([*matrix, LAPLACE])
        generators = list(options.gens)
        position = generators.index(LAPLACE)
        degree = max(max(polynomial.degree(LAPLACE), 0) for polynomial in polynomials[:-1])
        terms: Polynomial = {}
        for index, polynomial in enumerate(polynomials[:-1]):
            for exponents, coefficient in polynomial.terms():
                key = (*exponents[:position], degree - exponents[position], *exponents[position + 1 :])
                if coefficient:
                    terms.setdefault(key, np.zeros(matrix.shape)).flat[index] = _number(coefficient)
        factors = [coordinate(STATE) if symbol == LAPLACE else self._as_written(symbol) for symbol in generators]
        orders = [_common_first(position)] + ([_state_first(position)] if degree and len(generators) > 1 else [])
        return [_horner(terms, factors, choose) for choose in orders]


def _is_expanded(*formulas: sympy.Expr) -> bool:
    """Whether the formulas are sums of monomials already, whose size is then the user's own."""
    return all(_terms(formula)[0] <= len(sympy.Add.make_args(formula)) for formula in formulas)


def _factors(product: sympy.Expr) -> list[sympy.Expr]:
    """List the factors of a product of polynomials, with its powers written out."""
    if product.is_Pow:
        return _factors(product.base) * int(product.exp)
    return [factor for part in product.args for factor in _factors(part)] if product.is_Mul else [product]


def _room(section: tuple[sympy.Expr, sympy.Expr]) -> int:
    return _order_in_s(section[1]) - _order_in_s(section[0])


Choice = Callable[[Array], int]
"""Picks the variable to factor out, given the number of monomials that hold each."""


def _common_first(state: int) -> Choice:
    return lambda counts: state if counts[state] == counts.max() else int(np.argmax(counts))


def _state_first(state: int) -> Choice:
    """The order of the companion form, which never has more states than its degree."""
    return lambda counts: state if counts[state] else int(np.argmax(counts))


def _horner(terms: Mapping[tuple[int, ...], Array], factors: Sequence[Lft], choose: Choice) -> Lft:
    """Realise a polynomial as a constant plus terms ``inner @ variable``, with each `inner` in the same form."""
    parts = []
    remaining = dict(terms)
    while (counts := np.count_nonzero(list(remaining), axis=0) if remaining else np.zeros(1)).any():
        index = choose(counts)
        inner = {(*k[:index], k[index] - 1, *k[index + 1 :]): remaining.pop(k) for k in list(remaining) if k[index]}
        form = _horner(inner, factors, choose)
        parts.append(form @ repeat(factors[index], form.shape[1]))
    return minimize(functools.reduce(operator.add, [*parts, *map(constant, remaining.values())]))
