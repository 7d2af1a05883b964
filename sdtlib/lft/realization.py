"""From expressions to LFTs with few channels.

No method is minimal for every expression, so several are tried: the expression as written, its factored form, and
Horner schemes of its numerator and denominator taken together. The form with the fewest states wins, then the one
with the fewest repetitions.
"""

from __future__ import annotations

import contextlib
import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import sympy

from ..common.arguments import finite
from ..common.errors import ExpressionError, IllPosedError, ImproperError, InvalidValueError
from .angles import plane_rotation
from .core import Lft, block, constant, coordinate
from .expression import LAPLACE, SHIFT, Expression, Quantity, as_expression, by_name, longest_number
from .formulas import (
    is_expanded,
    is_small,
    is_small_polynomial,
    is_worth_rewriting,
    list_factors,
    occurrences,
    order_in_s,
    to_float,
)
from .horner import horner_forms
from .narrow_features import least_repetitions, lost_parameters
from .reduction import minimize, reduce, with_small_terms_apart
from .variables import Variable

_MOST_OCCURRENCES = 600
_FACTORING_BITS = 128
"""Factoring looks for a prime above the coefficients, which takes too long for longer ones."""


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
    written = block(scalars)
    forms = [minimize(written), minimize(block([[scalar.T for scalar in row] for row in scalars]))]
    if (complete := with_small_terms_apart(written, forms[0])) is not None:
        return complete
    matrix = sympy.Matrix(formulas)
    if forms[0].variables and not matrix.has(LAPLACE) and all(is_small_polynomial(entry) for entry in matrix):
        with contextlib.suppress(ExpressionError):
            forms += [*builder.polynomial(matrix), *(form.T for form in builder.polynomial(matrix.T))]
    return _smallest(forms)


def realize_fraction(numerator: Expression, denominator: Expression) -> Lft:
    """Return the ratio of two polynomials in s. It has one state for each root of `denominator`: none cancels."""
    return realize_fractions([numerator], denominator)


def realize_fractions(numerators: Sequence[Expression], denominator: Expression) -> Lft:
    """Return a column of ratios of polynomials in s, which share the states of their one denominator."""
    builder = _Builder(quantities_in([*numerators, denominator]))
    return builder.fractions([numerator.formula for numerator in numerators], denominator.formula)


def quantities_in(value: Any) -> list[Quantity]:
    """List the quantities in an expression, or in nested sequences of expressions and numbers."""
    if isinstance(value, Expression):
        return list(value.quantities.values())
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        return [quantity for entry in value for quantity in quantities_in(entry)]
    return []


def _smallest(forms: Iterable[Lft]) -> Lft:
    return min(forms, key=lambda form: (form.states, form.order))


class _Builder:
    """Realises formulas in one set of quantities."""

    def __init__(self, quantities: Iterable[Quantity]) -> None:
        self._quantities = {quantity.formula: quantity for quantity in by_name(quantities).values()}
        self._known: dict[sympy.Expr, Lft] = {}

    def _expression(self, formula: sympy.Expr) -> Expression:
        return Expression(formula, [q for symbol, q in self._quantities.items() if formula.has(symbol)])

    def scalar(self, formula: sympy.Expr) -> Lft:
        if formula.is_number:
            return constant(to_float(formula))
        if formula.has(SHIFT):
            raise ExpressionError(
                f"{self._expression(formula)} is discrete in time, and only a function of s can be used here"
            )
        if occurrences(formula) > _MOST_OCCURRENCES:
            raise ExpressionError(f"written out, the expression names parameters or s over {_MOST_OCCURRENCES} times")
        if lost := lost_parameters(formula, self._quantities):
            raise self._too_narrow(formula, " and ".join(lost))
        return self._best(formula, factor=len(formula.free_symbols) > 1 and longest_number(formula) <= _FACTORING_BITS)

    def _best(self, formula: sympy.Expr, factor: bool = False) -> Lft:
        if formula not in self._known:
            methods: list[Callable[[sympy.Expr], Lft]] = [self._as_written]
            if (
                occurrences(formula) > len(formula.free_symbols)
                and not formula.is_Function
                and is_worth_rewriting(formula)
            ):
                methods.append(self._as_fraction)
                if factor:
                    methods.append(lambda formula: self._as_written(sympy.factor(formula)))
            forms, failures = [], []
            for method in methods:
                try:
                    forms.append(reduce(method(formula)))
                except ExpressionError as error:
                    failures.append(error)
            if not forms:
                raise failures[-1]
            self._known[formula] = _smallest(self._complete(forms, formula))
        return self._known[formula]

    def _complete(self, forms: list[Lft], formula: sympy.Expr) -> list[Lft]:
        """Return the forms in which rounding has cancelled no pole of the formula, or refuse if there is none."""
        for name, least in least_repetitions(formula, self._quantities).items():
            forms = [
                form for form in forms if sum(len(form.groups[v]) for v in form.variables if v.name == name) >= least
            ]
            if not forms:
                raise self._too_narrow(formula, name)
        return forms

    def _too_narrow(self, formula: sympy.Expr, name: str) -> ExpressionError:
        return ExpressionError(
            f"{self._expression(formula)} has a peak or a notch in {name} that is too narrow for double "
            f"precision, seen from the nominal value. Move the nominal value of {name} closer to it."
        )

    def _as_written(self, formula: sympy.Expr) -> Lft:
        if formula.is_number:
            return constant(to_float(formula))
        if formula in self._quantities:
            quantity = self._quantities[formula]
            return coordinate(Variable(quantity)) * quantity.scale + np.array([[quantity.nominal]])
        if isinstance(formula, sympy.sin | sympy.cos):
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
        numerator, denominator = sympy.fraction(self._expression(sympy.cancel(formula)).formula)
        return self.fractions([numerator], denominator)

    def _cascade(self, formula: sympy.Expr) -> Lft:
        """Realise a product as sections in series, each a factor of the denominator with factors of the numerator."""
        above: list[sympy.Expr] = []
        below: list[sympy.Expr] = []
        for factor in sympy.Mul.make_args(formula):
            base, power = factor.as_base_exp()
            if base.has(LAPLACE):
                numerator, denominator = sympy.fraction(sympy.together(base))[:: 1 if power > 0 else -1]
                above += list_factors(numerator) * abs(int(power))
                below += list_factors(denominator) * abs(int(power))
            else:
                above.append(factor)
        for factor in list(above):
            if factor in below:
                above.remove(factor)
                below.remove(factor)
        gain = 1 / sympy.Mul(*(factor for factor in below if not factor.has(LAPLACE)))
        sections = [(sympy.S.One, factor) for factor in below if factor.has(LAPLACE)]
        for factor in sorted(above, key=order_in_s, reverse=True):
            symbols = factor.free_symbols - {LAPLACE}
            sections.sort(key=lambda section: (-len(symbols & section[1].free_symbols), _relative_degree(section)))
            if not factor.has(LAPLACE) and not (sections and symbols & sections[0][1].free_symbols):
                gain *= factor
                continue
            sections.sort(key=lambda section: _relative_degree(section) < order_in_s(factor))
            numerator, denominator = factor, sympy.S.One
            while sections and (denominator == 1 or _relative_degree((numerator, denominator)) < 0):
                more = sections.pop(0)
                numerator, denominator = numerator * more[0], denominator * more[1]
            if _relative_degree((numerator, denominator)) < 0:
                raise self._improper(formula)
            sections.append((numerator, denominator))
        parts = [self.fractions([numerator], denominator) for numerator, denominator in sections]
        return functools.reduce(operator.matmul, parts, self._best(gain))

    def _improper(self, formula: sympy.Expr) -> ImproperError:
        return ImproperError(
            f"{self._expression(formula)} has more zeros than poles, so its gain has no bound. "
            "Add a roll-off, such as s / (0.001*s + 1) in place of s."
        )

    def fractions(self, numerators: Sequence[sympy.Expr], denominator: sympy.Expr) -> Lft:
        """Realise numerators and denominator as one column, so that they share their channels, and divide."""
        if not all(is_small(part) or is_expanded(part) for part in (denominator, *numerators)):
            raise ExpressionError("the expression is too large. Split it into several blocks.")
        degree = sympy.degree(denominator, LAPLACE)
        if degree < 0:
            raise ExpressionError("the denominator is zero")
        for numerator in numerators:
            if sympy.degree(numerator, LAPLACE) > degree:
                raise self._improper(numerator / denominator)
        column = _smallest(self.polynomial(sympy.Matrix([denominator, *numerators])))
        return self._exchanged(column, denominator)[1:, 0]

    def polynomial(self, matrix: sympy.Matrix) -> list[Lft]:
        return horner_forms(matrix, self._as_written, self._quantities)


def _relative_degree(section: tuple[sympy.Expr, sympy.Expr]) -> int:
    return order_in_s(section[1]) - order_in_s(section[0])
