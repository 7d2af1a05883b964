"""A control law that its designer wrote in discrete time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from ..common.errors import ExpressionError, IllPosedError
from ..numerics.linear import EPSILON
from .control_law import fixed, tidy
from .core import Lft, block, diagonal
from .discretization import in_continuous_time
from .expression import LAPLACE, Expression, as_expression
from .realization import realize, realize_fraction
from .reduction import minimize
from .system import without_period
from .time_base import speaking_of_z
from .variables import STATE

GIVEN_ROUNDING = 8 * EPSILON
"""What the few operations that made the coefficients of a given law leave in them, as a share of their size."""
WIDEST_SPLIT = 1e-4
"""Rounding splits a triple pole at 1 by its cube root, about 1e-5. A pole further out is no integrator."""
_LONGER_LAG = 5 / 8
"""Any share of a period above 1/2 sends z = -1 to a stable pole, this one to -8/T."""


class LawInZ:
    """Laws side by side on a diagonal. Each of `parts` is an LFT in 1/z, or a list of rows of expressions of z.

    It serves where a `ControlLaw` does. A part that is given as an LFT keeps all its states.
    """

    def __init__(self, parts: Sequence[Lft | Sequence[Sequence[Any]]]) -> None:
        self._is_written_out = not any(isinstance(part, Lft) for part in parts)
        with speaking_of_z(1.0):
            self._law = diagonal([part if isinstance(part, Lft) else _realize_rows(part) for part in parts])

    def discrete(self, method: str, period: float, prewarp: float | None, values: Mapping[str, float]) -> Lft:
        """Return the law in 1/z, with the quantities in `values` fixed. It needs no rule, so the rest is ignored."""
        return tidy(fixed(self._law, values), drop_idle=self._is_written_out)

    def continuous(self, period: Lft) -> Lft:
        """Return the law in 1/s whose Tustin form this is. A pole at z = -1 has none, and becomes a fast one."""
        try:
            return in_continuous_time(self._law, period)
        except IllPosedError:
            return in_continuous_time(self._law, period, _LONGER_LAG)


def realize_fraction_in_z(numerator: Expression, denominator: Expression) -> Lft:
    """Return the ratio of two polynomials with rounded coefficients, in which s stands for z, as an LFT in 1/z.

    No root cancels. A pole that only the rounding has moved away from 1 is put back there.
    """
    with speaking_of_z(1.0):
        return _around_its_poles(realize_fraction, numerator, _with_exact_integrators(denominator))


def _with_exact_integrators(denominator: Expression) -> Expression:
    """Drop the lowest terms in z - 1 of a polynomial of numbers, if rounding its coefficients could cause them."""
    polynomial = sympy.Poly(denominator.formula, LAPLACE)
    sizes = sympy.Poly([abs(each) for each in polynomial.all_coeffs()], LAPLACE).shift(1).all_coeffs()[::-1]
    terms = polynomial.shift(1).all_coeffs()[::-1]
    count = next((power for power, size in enumerate(sizes) if abs(terms[power]) > GIVEN_ROUNDING * size), 0)
    if any(abs(terms[power] / terms[count]) > WIDEST_SPLIT ** (count - power) for power in range(count)):
        return denominator
    return Expression(sympy.Poly([*terms[count:][::-1], *[0] * count], LAPLACE).shift(-1).as_expr())


def _realize_rows(rows: Sequence[Sequence[Any]]) -> Lft:
    entries = [[_around_its_poles(realize, without_period(as_expression(entry))) for entry in row] for row in rows]
    return entries[0][0] if len(rows) == len(rows[0]) == 1 else minimize(block(entries))


def _around_its_poles(realizer: Callable[..., Lft], *expressions: Expression) -> Lft:
    """Realise a function in powers of z or, if its poles lie nearer to 1 than to 0 on average, in powers of z - 1.

    That change of variable is made in exact fractions. So ``z^2 - 1.9 z + 0.9`` keeps a root at exactly 1, and slow
    poles lose no digits to the rounding of coefficients that nearly cancel (Middleton and Goodwin 1986).
    """
    plain = realizer(*expressions)
    states = plain.groups.get(STATE, np.zeros(0, int))
    if plain.matrix[states, states].sum() <= len(states) / 2:
        return plain
    try:
        moved = realizer(*map(_in_differences, expressions))
    except ExpressionError:
        return plain
    if moved.states != plain.states:
        return plain
    matrix, states = moved.matrix.copy(), moved.groups[STATE]
    matrix[states, states] += 1
    return Lft(matrix, moved.channels)


def _in_differences(expression: Expression) -> Expression:
    """Put 1 + s for s, and gather each polynomial by powers again."""
    formula = expression.formula.xreplace({LAPLACE: 1 + LAPLACE})
    formula = formula.replace(lambda part: part.is_Add and part.has(LAPLACE) and part.is_polynomial(), sympy.expand)
    return Expression(formula, expression.quantities.values())
